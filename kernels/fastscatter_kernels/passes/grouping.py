"""Labels to rows by group, in linear time: a hash table and a counting sort."""

import numpy as np

from ..runtime.jit import Array, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@kernel
def number_rows(
    words: Array, start: int, found: int, table: Array, first: Array, codes: Array
) -> tuple[int, int]:
    """Number the distinct rows of `words` (n, w) in order of appearance, from row `start` on.

    `codes` (n,) receives the numbers and `first` the row at which each first appears; `found`
    of them are known. `table` is all -1, and its length is a power of two above that of `first`.
    Stops when `first` is full, and returns the next row and the new `found`.
    """
    known = found
    found = 0
    for step in range(-known, len(words) - start):
        # The known rows go first, which enters them in the fresh table under their old numbers.
        row = first[known + step] if step < 0 else start + step
        digest = np.uint64(0)
        for j in range(words.shape[1]):
            digest = (digest ^ (digest >> np.uint64(29)) ^ np.uint64(words[row, j])) * _GOLDEN
        slot = np.int64(((digest >> np.uint64(32)) * np.uint64(len(table))) >> np.uint64(32))
        while table[slot] >= 0:
            other = first[table[slot]]
            j = 0
            while j < words.shape[1] and words[row, j] == words[other, j]:
                j += 1
            if j == words.shape[1]:
                break
            slot = (slot + 1) & (len(table) - 1)
        if table[slot] < 0:
            if found == len(first):
                return row, found
            table[slot] = found
            first[found] = row
            found += 1
        codes[row] = table[slot]
    return len(words), found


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
