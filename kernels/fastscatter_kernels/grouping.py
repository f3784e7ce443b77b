"""Labels to rows by group, in linear time: a hash table and a counting sort."""

import numpy as np

from .jit import Array, inner, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inner
def _find_slot(words: Array, row: int, table: Array, first: Array) -> int:
    """The slot that holds the code of `row`, or the empty one where it belongs."""
    digest = np.uint64(0)
    for j in range(words.shape[1]):
        digest = (digest ^ (digest >> np.uint64(29)) ^ np.uint64(words[row, j])) * _GOLDEN
    slot = np.int64(((digest >> np.uint64(32)) * np.uint64(len(table))) >> np.uint64(32))
    while table[slot] >= 0:
        other = first[table[slot]]
        same = True
        for j in range(words.shape[1]):
            same &= words[row, j] == words[other, j]
        if same:
            break
        slot = (slot + 1) & (len(table) - 1)
    return int(slot)


@kernel
def number_rows(words: Array, codes: Array) -> Array:
    """Number the distinct rows of `words` (n, w) in order of appearance, into `codes` (n,).

    Returns the row at which each number first appears.
    """
    first = np.empty(1024, np.int64)
    table = np.full(4 * len(first), -1, np.int32)
    found = 0
    for row in range(len(words)):
        slot = _find_slot(words, row, table, first)
        if table[slot] < 0:
            table[slot] = found
            first[found] = row
            found += 1
        codes[row] = table[slot]
        if found == len(first):
            first = np.concatenate((first, first))
            table = np.full(4 * len(first), -1, np.int32)
            for code in range(found):
                table[_find_slot(words, first[code], table, first)] = code
    return first[:found]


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
