"""Scores of the ranks within blocks, by counting. It needs no sort, and ties share a score."""

from ..runtime.jit import Array, kernel
from ..runtime.simd import fill, if_less, lanes, load_part, store_part


@kernel
def score_ranks(values: Array, pivots: Array, table: Array, scratch: Array, scores: Array) -> None:
    """Rank each row of `values` among its entries at the p `pivots`, and look up the `scores`.

    The table has 2p + 1 entries: for p, plus the pivots below a value, less those above it.
    `scratch` has room for the pivots' values, and then for a row.
    """
    count, size = values.shape
    chosen, balances = scratch[: len(pivots)], scratch[len(pivots) :]
    for i in range(count):
        row = values[i]
        for p in range(len(pivots)):
            chosen[p] = row[pivots[p]]
        for r in range(0, size, lanes(row)):
            value = load_part(row, r, size - r)
            below, above = fill(row, 0.0), fill(row, 0.0)
            for p in range(len(pivots)):
                below = if_less(chosen[p], value, below + 1.0, below)
                above = if_less(value, chosen[p], above + 1.0, above)
            store_part(balances, r, size - r, below - above)
        for r in range(size):
            scores[i, r] = table[len(pivots) + int(balances[r])]
