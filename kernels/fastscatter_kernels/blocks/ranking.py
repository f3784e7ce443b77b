"""Scores of the ranks within blocks, by counting. It needs no sort, and ties share a score."""

import math

import numpy as np

from ..runtime.jit import Array, inner, kernel
from ..runtime.simd import fill, if_less, lanes, load_part, magnitude, store_part

# A longer block is ranked among so many of its rows. That spares a sort, and its normal scores
# still correlate with the exact ones by 0.99.
MOST_PIVOTS = 128
_ROOM = MOST_PIVOTS + 4
RANK_SCRATCH = 2 * _ROOM
CELLS = 256  # for the distances of a longer block. A cell holds up to about 1% of them


@inner
def score_row(row: Array, pivots: Array, table: Array, scratch: Array, scores: Array) -> None:
    """Rank the row's values among its entries at the p `pivots`, and look up their `scores`.

    The table has 2p + 1 entries: for p, plus the pivots below a value, less those above it.
    """
    size, chosen, ties = len(row), scratch[:_ROOM], scratch[_ROOM:]
    for p in range(len(pivots) + 4):
        chosen[p], ties[p] = row[pivots[p]] if p < len(pivots) else math.inf, 0.0
    for r in range(0, size, lanes(row)):
        value = load_part(row, r, size - r)
        a = b = c = d = fill(row, 0.0)
        for p in range(0, len(pivots), 4):
            a, b = if_less(chosen[p], value, a + 1.0, a), if_less(chosen[p + 1], value, b + 1.0, b)
            c = if_less(chosen[p + 2], value, c + 1.0, c)
            d = if_less(chosen[p + 3], value, d + 1.0, d)
        store_part(scores, r, size - r, (a + b) + (c + d))
    # Equal pivots have as many below them, so that number leads a value to those that it ties.
    for pivot in pivots:
        below = np.uint32(np.int32(scores[pivot]))
        chosen[below] = row[pivot]
        ties[below] += 1.0
    for r in range(size):
        below = np.uint32(np.int32(scores[r]))
        tied = np.int32(ties[below]) if chosen[below] == row[r] else np.int32(0)
        scores[r] = table[np.uint32(2 * below + tied)]


@kernel
def score_ranks(values: Array, pivots: Array, table: Array, scratch: Array, scores: Array) -> None:
    for i in range(len(values)):
        score_row(values[i], pivots, table, scratch, scores[i])


@inner
def score_at(quantiles: Array, share: float) -> float:
    """Between evenly spaced quantiles, for a share below 1."""
    position = share * (len(quantiles) - 1)
    low, high = quantiles[int(position)], quantiles[int(position) + 1]
    return low + (position - int(position)) * (high - low)


@inner
def to_cells(values: Array, width: float, cells: Array) -> None:
    """For values about 0 that are typically of this width. Far cells are wider."""
    size = len(values)
    for r in range(0, size, lanes(values)):
        value = load_part(values, r, size - r)
        share = value / (magnitude(value) + width)
        store_part(cells, r, size - r, share * (CELLS / 2 - 1) + (CELLS / 2 + 0.5))


@inner
def tabulate_cells(cells: Array, quantiles: Array, table: Array) -> None:
    """The score of each cell's mid-rank."""
    for i in range(CELLS):
        table[i] = 0.0
    for cell in cells:
        table[np.uint32(np.int32(cell))] += np.float32(1)
    below = 0.5
    for i in range(CELLS):
        count = table[i]
        table[i] = score_at(quantiles, (below + count / 2) / (len(cells) + 1))
        below += count


@inner
def look_up(table: Array, cells: Array) -> None:
    for r in range(len(cells)):
        cells[r] = table[np.uint32(np.int32(cells[r]))]
