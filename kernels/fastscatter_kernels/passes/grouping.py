"""Labels to rows by group, in linear time: a hash table, a counting sort and a copy."""

import numpy as np

from ..layout import ADDRESS, COLUMN_STRIDE, COUNT, EXTENT, INDEX, ITEM_SIZE, ROW_STRIDE
from ..runtime.jit import Array, inlined, inner, kernel
from ..runtime.memory import view

# Cells (layout, address, stride, extra) say where the bytes of each row's label lie.
FIXED = 0  # `extra` bytes for each
OFFSETS = 1  # Arrow's: offsets of `stride` bytes into the text at `extra`
VIEWS = 2  # Arrow's: short text in place, or else in one of the buffers listed at `extra`
Cells = tuple[int, int, int, int]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inlined
def _locate(cells: Cells, row: int) -> tuple[int, int]:
    """The address and the length of a label."""
    kind, address, stride, extra = cells
    at = address + row * stride
    if kind == FIXED:
        return at, extra
    if kind == OFFSETS and stride == 8:
        ends = view(at, 2, np.int64)
        return extra + ends[0], ends[1] - ends[0]
    fields = view(at, 4, np.int32)
    if kind == OFFSETS:
        return extra + fields[0], fields[1] - fields[0]
    if fields[0] <= 12:
        return at + 4, fields[0]
    return view(extra, fields[2] + 1, np.int64)[fields[2]] + fields[3], fields[0]


@inlined
def _word(address: int, length: int) -> np.uint64:
    """Up to 8 of `length` > 0 bytes. An aligned word with any of them in it is safe to read."""
    length, shift = min(length, 8), np.uint64(8 * (address & 7))
    low = view(address & -8, 1, np.uint64)[0] >> shift
    high = view((address + length - 1) & -8, 1, np.uint64)[0] << (np.uint64(63) - shift)
    return (low | high << np.uint64(1)) << np.uint64(64 - 8 * length)


@kernel
def number_rows(
    cells: Cells, start: int, found: int, table: Array, known: Array, codes: Array
) -> tuple[int, int]:
    """Number the distinct labels in order of appearance, from row `start` on.

    `codes` (n,) receives the numbers. `known` receives each label's first row, address, length and
    first word, and holds `found` already. `table` is all -1, and its length is a power of two above
    that of `known`. Stops when `known` is full, and returns the next row and the new `found`.
    """
    before, found = found, 0
    for step in range(-before, len(codes) - start):
        # The known rows go first, which enters them in the fresh table under their old numbers.
        row = known[before + step, 0] if step < 0 else start + step
        address, length = _locate(cells, row)
        head = _word(address, length) if length else np.uint64(0)
        digest = (head ^ head >> np.uint64(32)) * _GOLDEN
        for j in range(8, length, 8):
            digest = (digest ^ _word(address + j, length - j)) * _GOLDEN
            digest = (digest ^ digest >> np.uint64(32)) * _GOLDEN
        slot = np.int64(((digest >> np.uint64(32)) * np.uint64(len(table))) >> np.uint64(32))
        code = np.int64(table[np.uint64(slot)])
        while code >= 0:
            other = known[np.uint64(code)]
            same = other[2] == length and other[3] == np.int64(head)
            for j in range(8, length if same else 0, 8):
                same &= _word(address + j, length - j) == _word(other[1] + j, length - j)
            if same:
                break
            slot = (slot + 1) & (len(table) - 1)
            code = np.int64(table[slot])
        if code < 0:
            if found == len(known):
                return row, found
            code = table[slot] = found
            other = known[found]
            other[0], other[1], other[2], other[3] = row, address, length, np.int64(head)
            found += 1
        codes[np.uint64(row)] = code
    return len(codes), found


@kernel
def count_codes(codes: Array, sizes: Array) -> None:
    """Add to `sizes` (m,) the rows of each group. Negative `codes` (n,) belong to none."""
    for code in codes:
        if code >= 0:
            sizes[code] += 1


@kernel
def place_rows(codes: Array, starts: Array, index: Array) -> None:
    """Write each group's row numbers into `index` from `starts` (m,), which is used up."""
    for row in range(len(codes)):
        code = codes[row]
        if code >= 0:
            index[starts[code]] = row
            starts[code] += 1


@inner
def _copy_rows(values: Array, segment: Array, start: int, stop: int, k: int, to: Array) -> None:
    index = view(segment[INDEX], segment[COUNT], np.int64)
    down, across = segment[ROW_STRIDE], segment[COLUMN_STRIDE]
    for r in range(start, stop):
        row = index[np.uint64(r)] * down
        for j in range(k):
            to[np.uint64(r * k + j)] = values[np.uint64(row + j * across)]


@kernel
def pack_rows(segments: Array, k: int, first: int, last: int, stripes: int, packed: Array) -> None:
    """Copy indexed groups to the consecutive rows of the `packed` segments, from stripe `first` on.

    A stripe is an equal share of every group. Shuffled groups have it in the same part of their
    array, which is then fetched from memory once.
    """
    for stripe in range(first, last):
        for g in range(len(segments)):
            own, to, n = segments[g], packed[g, ADDRESS], segments[g, COUNT]
            start, stop = n * stripe // stripes, n * (stripe + 1) // stripes
            if own[ITEM_SIZE] == 8:
                doubles = view(own[ADDRESS], own[EXTENT], np.float64)
                _copy_rows(doubles, own, start, stop, k, view(to, n * k, np.float64))
            else:
                singles = view(own[ADDRESS], own[EXTENT], np.float32)
                _copy_rows(singles, own, start, stop, k, view(to, n * k, np.float32))
