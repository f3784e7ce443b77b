"""Ranks, scores and order statistics of an array that one thread handles whole."""

import numpy as np

from ..layout import SCALE, TIE, TIED_ROWS
from ..runtime.jit import Array, inner, kernel
from ..runtime.memory import address_of, bits_of, view

# Without its sign, any bit pattern is a key that the sort can place: -0.0 and NaN included.
MAGNITUDE = 2**63 - 1
LONG_RUN = 4  # rows in runs this long count as tied; chance and symmetry make shorter ones
_CROWDED = 24  # a bin with more keys is split again, which bounds the insertion sort's work


def new_rank_scratch(n: int) -> Array:
    """Scratch for ranking up to `n` values, which must be fewer than 2^32."""
    return np.empty(5 * n + n // _CROWDED + 4, dtype=np.int64)


@inner
def sort_rows(values: Array, scratch: Array) -> tuple[Array, Array]:
    """The non-negative `values` (n,) in order, and the row of each, as views of `scratch`.

    A counting sort on the leading bits in which the keys differ, repeated inside crowded bins,
    leaves every key near its place. Each round uses up at least five of the 63 bits.
    """
    n = len(values)
    base = address_of(scratch)
    keys = view(base, n, np.int64)
    old_keys = view(base + 8 * n, n, np.int64)
    rows = view(base + 16 * n, n, np.uint32)
    old_rows = view(base + 20 * n, n, np.uint32)
    counts = view(base + 24 * n, 4 * n + 2, np.uint32)
    pending = view(base + 40 * n + 8, 2 * (n // _CROWDED + 1), np.uint32)
    for j in range(n):
        keys[j] = bits_of(values[j]) & MAGNITUDE
        rows[j] = j
    pending[0] = 0
    pending[1] = n
    top = 2
    while top > 0:
        top -= 2
        start = pending[top]
        stop = pending[top + 1]
        # Zero lies hundreds of octaves below the rest, so it has bin 0 and stays out of the range.
        floor = MAGNITUDE
        least = MAGNITUDE
        most = 0
        for i in range(np.uint64(start), np.uint64(stop)):
            key = keys[i]
            old_keys[i] = key
            old_rows[i] = rows[i]
            floor = min(floor, (key - 1) & MAGNITUDE)
            least = min(least, key)
            most = max(most, key)
        if least >= most:
            continue
        floor += 1
        spacing = (most - floor) / (4.0 * (stop - start))
        shift = max((bits_of(spacing) >> 52) - 1022, 0)
        bins = ((most - floor) >> shift) + 2
        for b in range(bins):
            counts[b] = 0
        for i in range(np.uint64(start), np.uint64(stop)):
            counts[np.uint64(max(((old_keys[i] - floor) >> shift) + 1, 0))] += 1
        at = np.int64(start)
        for b in range(bins):
            count = counts[b]
            counts[b] = at
            if count > _CROWDED:
                pending[top] = at
                pending[top + 1] = at + count
                top += 2
            at += count
        for i in range(np.uint64(start), np.uint64(stop)):
            key = old_keys[i]
            slot = np.uint64(max(((key - floor) >> shift) + 1, 0))
            place = counts[slot]
            counts[slot] = place + 1
            keys[place] = key
            rows[place] = old_rows[i]
    for j in range(1, n):
        key = keys[j]
        if key < keys[j - 1]:
            row = rows[j]
            at = np.int64(j)
            while at > 0 and key < keys[np.uint64(at - 1)]:
                keys[np.uint64(at)] = keys[np.uint64(at - 1)]
                rows[np.uint64(at)] = rows[np.uint64(at - 1)]
                at -= 1
            keys[np.uint64(at)] = key
            rows[np.uint64(at)] = row
    return view(base, n, np.float64), rows


@kernel
def score_sets(sets: Array, values: Array, table: Array, reports: Array, scratch: Array) -> None:
    """In the given sets of n `values`, replace each by ``table[2R - 2]``, R being its mid-rank.

    Sorted neighbours a <= b are tied if b - a <= TIE * b. Reports get TIED_ROWS, and the median
    as their SCALE.
    """
    n = (len(table) + 1) // 2
    for b in sets:
        set_values, tie, tied_rows, first = values[b * n : (b + 1) * n], reports[b, TIE], 0, 0
        ordered, rows = sort_rows(set_values, scratch)
        for j in range(n):
            if j + 1 < n and ordered[j + 1] - ordered[j] <= tie * ordered[j + 1]:
                continue
            score = set_values[rows[j]] = table[np.uint64(first + j)]
            if first < j:
                tied_rows += j + 1 - first if j + 1 - first >= LONG_RUN else 0
                while first < j:
                    set_values[rows[np.uint64(first)]] = score
                    first += 1
            first = j + 1
        reports[b, TIED_ROWS] = tied_rows
        reports[b, SCALE] = (ordered[(n - 1) // 2] + ordered[n // 2]) / 2


@inner
def select(values: Array, position: int) -> float:
    """The order statistic at the 0-based `position`, about which `values` is left partitioned."""
    start = 0
    stop = len(values)
    state = 1
    pivot = 0.0
    strip_ties = False
    while stop - start > 1:
        if not strip_ties:
            # The median of three scattered values, so that no natural order is a bad one
            state = state * 6364136223846793005 + 1442695040888963407
            span = stop - start
            a = values[start + ((((state >> 44) & 0xFFFFF) * span) >> 20)]
            b = values[start + ((((state >> 24) & 0xFFFFF) * span) >> 20)]
            c = values[start + (span >> 1)]
            pivot = max(min(a, b), min(max(a, b), c))
        split = start
        for i in range(np.uint64(start), np.uint64(stop)):
            value = values[i]
            values[i] = values[np.uint64(split)]
            values[np.uint64(split)] = value
            split += (value < pivot) | (strip_ties & (not value > pivot))
        if position >= split:
            # Nothing lay below the pivot: the next round takes out all that equal it.
            strip_ties = split == start
            start = split
        elif strip_ties:
            break
        else:
            stop = split
    return values[position]
