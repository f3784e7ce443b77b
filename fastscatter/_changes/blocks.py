"""Consecutive blocks of a series, with gaps between them as long as its dependence."""

import math

from .._blocks.encoder import room_for
from .._blocks.grid import Grid

LEAST_SIZE = 4  # rows of a block, which spends one on its location
GAPS_IN_PERIOD = 4  # so that the gaps take a quarter of the rows at most
# A split in the middle of 12 blocks has a floor of 0.002, and of 20 blocks 1e-5. The work of a draw
# grows with the blocks.
_FEWEST_BLOCKS, _ENOUGH_BLOCKS, _MOST_BLOCKS = 12, 20, 1024


def independent_size(n: int, k: int) -> int:
    """The block size for n independent rows: about √n / 2, or more if memory is short."""
    most = min(_MOST_BLOCKS, room_for(k, n).most)
    return max(math.isqrt(n) // 2, -(-n // most), LEAST_SIZE)


def affordable_gap(n: int, wanted: int) -> int:
    """The wanted gap, halved at most to give enough blocks, and cut further for the fewest."""
    enough = n // (GAPS_IN_PERIOD * _ENOUGH_BLOCKS)
    fewest = n // (GAPS_IN_PERIOD * _FEWEST_BLOCKS)
    return min(wanted, max(enough, wanted // 2), fewest)


def rows_needed(wanted: int) -> int:
    """The length of a series that has enough blocks with half of the wanted gap."""
    return wanted // 2 * GAPS_IN_PERIOD * _ENOUGH_BLOCKS


def stride_of(count: int) -> int:
    """The blocks from one candidate split to the next. A long scan skips some, to save time."""
    return min(max(count // 40, 1), 4)


def grid_between(start: int, stop: int, k: int, gap: int) -> Grid:
    """Blocks in the middle of these rows, as many as make whole strides."""
    n = max(stop - start, 0)
    least = max(independent_size(max(n, 1), k), GAPS_IN_PERIOD * gap, LEAST_SIZE + gap)
    count = n // least
    count -= count % stride_of(count)
    period = n // count if count else least
    first = start + (n - count * period + gap) // 2
    return Grid(first, count, period, period - gap)
