"""Consecutive blocks of a series, with gaps between them as long as its dependence."""

import math
from dataclasses import dataclass

import numpy as np

from ..._input.groups import Groups, InputArray
from ..._rows.base import Rows
from ..._rows.local import LocalRows
from ..._statistics import residuals
from ..._statistics.comparison import features
from ..._statistics.comparison.reading import Reader
from ..._statistics.comparison.scoring import Scoring
from ..._util.typing import Array
from ..comparing.testing import room_for

LEAST_SIZE = 4
GAPS_IN_PERIOD = 4
_FEWEST_BLOCKS, _ENOUGH_BLOCKS, _MOST_BLOCKS = 12, 20, 1024
_FITTED_ROWS, _FITTED_ROWS_PER_COLUMN = 1024, 40


@dataclass(frozen=True)
class Grid:
    """Block i has `size` rows from ``first + i * period``."""

    first: int
    count: int
    period: int
    size: int

    def edge(self, i: int) -> int:
        """The middle of the gap before block i."""
        return self.first + i * self.period - (self.period - self.size) // 2

    def rows_of(self, x: Array, workers: int | None) -> LocalRows:
        """The blocks as groups. Nothing is copied."""
        starts = self.first + self.period * np.arange(self.count)
        index = (starts[:, None] + np.arange(self.size)).ravel()
        sizes = np.full(self.count, self.size)
        groups = Groups([InputArray(x, index, sizes)], sizes, x.shape[1], tuple(range(self.count)))
        return LocalRows(groups, workers)


def quick_fit(blocks: Rows, hypothesis: str) -> tuple[Reader, Scoring]:
    """Fit the scores to fewer rows than `compare` does, since a search fits many stretches."""
    rows = max(_FITTED_ROWS, _FITTED_ROWS_PER_COLUMN * blocks.k)
    return features.fit(residuals.sample_of(blocks, rows, 8), hypothesis)[:2]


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
