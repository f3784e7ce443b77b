"""Ranks of a large array: distribute it into buckets by value, and rank each in the cache."""

import numpy as np

from ..runtime.jit import Array, inner, kernel
from ..runtime.memory import bits_of
from .ranking import LONG_RUN, MAGNITUDE, sort_rows

# A bucket's first and last runs of ties may go on next door, so their ranks are settled later.
_FIRST_RUN = -2.0
_LAST_RUN = -1.0
_CHUNK = 1024


@kernel
def classify(
    values: Array,
    splitters: Array,
    guide: Array,
    floor: int,
    shift: int,
    depth: int,
    buckets: Array,
    counts: Array,
) -> None:
    """Set `buckets` (n,) to the number of `splitters` at or below each value's bits, and count.

    ``guide[(bits - floor) >> shift]``, with the index clipped, is short of that number by less
    than 2^(depth + 1). `splitters` is padded so that the search stays inside it.
    """
    last = len(guide) - 1
    # One level of the search at a time over a chunk, so that the loads do not wait for each other
    for start in range(0, len(values), _CHUNK):
        first, stop = np.uint64(start), np.uint64(min(start + _CHUNK, len(values)))
        for i in range(first, stop):
            key = bits_of(values[i]) & MAGNITUDE
            buckets[i] = guide[np.uint64(min(max((key - floor) >> shift, 0), last))]
        for level in range(depth, -1, -1):
            for i in range(first, stop):
                splitter = splitters[np.uint64(buckets[i] + (1 << level) - 1)]
                # A shift, because a choice would compile to a branch that is mispredicted
                buckets[i] += np.int64(bits_of(values[i]) & MAGNITUDE >= splitter) << level
        for i in range(first, stop):
            counts[buckets[i]] += 1


@kernel
def distribute(values: Array, buckets: Array, cursors: Array, bucketed: Array) -> None:
    """Copy each value to its bucket's cursor in `bucketed`."""
    for i in range(len(values)):
        bucket = buckets[i]
        bucketed[np.uint64(cursors[bucket])] = values[i]
        cursors[bucket] += 1


@kernel
def sift(values: Array, low: float, high: float, kept: Array) -> tuple[int, int, int, int]:
    """Keep the values between `low` and `high`. Counts those below, on, between and on them."""
    below = up_to_low = count = up_to_high = 0
    for i in range(len(values)):
        below += values[i] < low
        up_to_low += values[i] <= low
        up_to_high += values[i] <= high
    for i in range(len(values)):
        value = kept[np.uint64(count)] = values[i]
        count += (value > low) & (value < high)
    return below, up_to_low - below, count, up_to_high - up_to_low - count


@kernel
def rank_buckets(
    bucketed: Array, jobs: Array, tie_tolerance: float, scratch: Array, reports: Array
) -> None:
    """Rank buckets. A job is a start, a size, whether all are tied, and how many values are less.

    The rows of `reports` receive what `_rank_bucket` returns.
    """
    for b in range(len(jobs)):
        values = bucketed[jobs[b, 0] : jobs[b, 0] + jobs[b, 1]]
        if jobs[b, 2]:
            report = _mark_one_run(values)
        else:
            report = _rank_bucket(values, jobs[b, 3], tie_tolerance, scratch)
        reports[b, 0], reports[b, 1], reports[b, 2], reports[b, 3], reports[b, 4] = report


@inner
def _rank_bucket(values: Array, below: int, tie_tolerance: float, scratch: Array) -> tuple:
    """Replace `values` by `below` plus their mid-ranks, but only mark the first and last runs.

    Returns the least and the greatest value, the lengths of those two runs, and the number of
    rows in long runs between them.
    """
    ordered, rows = sort_rows(values, scratch)
    n = len(values)
    first_run = n
    tied_rows = 0
    first = 0
    for j in range(n - 1):
        if ordered[j + 1] - ordered[j] <= tie_tolerance * ordered[j + 1]:
            continue
        rank = 0.5 * (2 * below + first + j + 2)
        if first == 0:
            rank = _FIRST_RUN
            first_run = j + 1
        elif j + 1 - first >= LONG_RUN:
            tied_rows += j + 1 - first
        values[rows[j]] = rank
        while first < j:
            values[rows[np.uint64(first)]] = rank
            first += 1
        first = j + 1
    for j in range(first, n):
        values[rows[j]] = _LAST_RUN
    return ordered[0], ordered[n - 1], first_run, n - first, tied_rows


@inner
def _mark_one_run(values: Array) -> tuple:
    """`_rank_bucket` for values known to be all tied, which needs no scratch."""
    least = greatest = values[0]
    for i in range(len(values)):
        least = min(least, values[i])
        greatest = max(greatest, values[i])
        values[i] = _LAST_RUN
    return least, greatest, len(values), len(values), 0


@kernel
def collect(values: Array, buckets: Array, cursors: Array, bucketed: Array, ends: Array) -> None:
    """Undo `distribute`, from the same cursors. `ends` (buckets, 2) ranks the marked runs."""
    for i in range(len(values)):
        bucket = buckets[i]
        at = cursors[bucket]
        cursors[bucket] = at + 1
        rank = bucketed[np.uint64(at)]
        # No branch: among ties, marks and ranks alternate at random.
        values[i] = max(rank, ends[bucket, np.uint64(rank == _LAST_RUN)] * (rank < 0))
