"""Labels to rows by group, in linear time: a hash table, a counting sort and a copy."""

import numpy as np

from ..layout import ADDRESS, COLUMN_STRIDE, COUNT, EXTENT, INDEX, ITEM_SIZE, ROW_STRIDE
from ..runtime.jit import Array, inlined, inner, kernel
from ..runtime.memory import address_of, view
from ..runtime.simd import prefetch

# Cells (layout, address, stride, extra) say where the bytes of each row's label lie.
FIXED = 0  # `extra` bytes for each
OFFSETS = 1  # Arrow's: offsets of `stride` bytes into the text at `extra`
VIEWS = 2  # Arrow's: short text in place, or else in one of the buffers listed at `extra`
Cells = tuple[int, int, int, int]

PARTS = 4
_AHEAD = 24  # rows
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


@inlined
def _slot(head: np.uint64, address: int, length: int, table: Array) -> np.int64:
    digest, done = (head ^ head >> np.uint64(32)) * _GOLDEN, 8
    while done < length:
        digest = (digest ^ _word(address + done, length - done)) * _GOLDEN
        digest, done = (digest ^ digest >> np.uint64(32)) * _GOLDEN, done + 8
    return np.int64((digest >> np.uint64(32)) * np.uint64(len(table)) >> np.uint64(32))


@inlined
def _tails_agree(one: int, other: int, length: int) -> bool:
    done = 8
    while done < length and _word(one + done, length - done) == _word(other + done, length - done):
        done += 8
    return done >= length


@inlined
def _number_short(cells: Cells, row: int, table: Array, known: Array, codes: Array) -> int:
    """A shortcut, while labels of one word are found at the first try. Returns the next row."""
    while row < len(codes):
        address, length = _locate(cells, row)
        if not 0 < length <= 8:
            break
        head = _word(address, length)
        code = table[np.uint64(_slot(head, 0, 0, table))]
        old = view(address_of(known) + 32 * code, 4, np.int64)
        if code < 0 or old[2] != length or old[3] != np.int64(head):
            break
        codes[np.uint64(row)] = code
        row += 1
    return row


@kernel
def number_rows(
    cells: Cells, start: int, n_known: int, table: Array, known: Array, codes: Array
) -> tuple[int, int]:
    """Number the distinct labels in order of appearance, from row `start` on.

    `codes` (n,) receives the numbers. `known` receives each label's first row, address, length and
    first word, and holds `n_known` already. `table` is all -1, and its length is a power of two
    above that of `known`. Stops when `known` is full, and returns the next row and the new count.
    """
    before, n_known = n_known, 0
    while start < len(codes):
        # The known rows go first, which enters them in the fresh table under their old numbers.
        if n_known < before:
            row = known[n_known, 0]
        else:
            row = min(_number_short(cells, start, table, known, codes), len(codes) - 1)
            start = row + 1
        address, length = _locate(cells, row)
        head = _word(address, length) if length else np.uint64(0)
        slot = _slot(head, address, length, table)
        while True:
            code = np.int64(table[np.uint64(slot)])
            if code < 0:
                if n_known == len(known):
                    return row, n_known
                code = table[slot] = np.int64(n_known)
                new = known[n_known]
                new[0], new[1], new[2], new[3] = row, address, length, np.int64(head)
                n_known += 1
            old = view(address_of(known) + 32 * code, 4, np.int64)
            same = old[2] == length and old[3] == np.int64(head)
            if same and _tails_agree(address, old[1], length):
                break
            slot = (slot + 1) & (len(table) - 1)
        codes[np.uint64(row)] = code
    return start, n_known


@kernel
def count_codes(codes: Array, sizes: Array) -> None:
    """Add to `sizes` (PARTS, m) the rows of each group in each part. Negative codes have none.

    Parts go side by side, since a count would otherwise wait for its own last change.
    """
    each = -(-len(codes) // PARTS)
    for first in range(each):
        for part in range(PARTS):
            row = first + part * each
            code = codes[np.uint64(row)] if row < len(codes) else -1
            if code >= 0:
                sizes[part, np.uint64(code)] += 1


@kernel
def place_rows(codes: Array, starts: Array, index: Array) -> None:
    """Write each group's row numbers into `index` from `starts` (PARTS, m), which is used up."""
    each = -(-len(codes) // PARTS)
    for first in range(each):
        for part in range(PARTS):
            row = first + part * each
            code = codes[np.uint64(row)] if row < len(codes) else -1
            if code >= 0:
                at = starts[part, np.uint64(code)]
                starts[part, np.uint64(code)], index[np.uint64(at)] = at + 1, row


@inner
def _copy_rows(values: Array, segment: Array, start: int, stop: int, k: int, to: Array) -> None:
    index = view(segment[INDEX], segment[COUNT] if segment[INDEX] else 0, np.int64)
    down, across, size = segment[ROW_STRIDE], segment[COLUMN_STRIDE], values.itemsize
    for r in range(start, stop):
        row = r * down
        if len(index):
            row = index[np.uint64(r)] * down
            ahead = address_of(values) + index[np.uint64(min(r + _AHEAD, stop - 1))] * down * size
            prefetch(ahead)
            prefetch(ahead + (k - 1) * across * size)
        for j in range(k):
            to[np.uint64(r * k + j)] = values[np.uint64(row + j * across)]


@kernel
def pack_rows(segments: Array, k: int, stripe: int, stripes: int, packed: Array) -> None:
    """Copy one of some equal shares of each group to the `packed` segments, in C order."""
    for g in range(len(segments)):
        segment, to, n = segments[g], packed[g, ADDRESS], segments[g, COUNT]
        start, stop = n * stripe // stripes, n * (stripe + 1) // stripes
        if segment[ITEM_SIZE] == 8:
            doubles = view(segment[ADDRESS], segment[EXTENT], np.float64)
            _copy_rows(doubles, segment, start, stop, k, view(to, n * k, np.float64))
        else:
            singles = view(segment[ADDRESS], segment[EXTENT], np.float32)
            _copy_rows(singles, segment, start, stop, k, view(to, n * k, np.float32))
