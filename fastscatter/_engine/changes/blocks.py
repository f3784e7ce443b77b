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
class Layout:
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
    """From fewer rows than `compare` takes, since a search fits many stretches."""
    rows = max(_FITTED_ROWS, _FITTED_ROWS_PER_COLUMN * blocks.k)
    return features.fit(residuals.sample_of(blocks, rows, 8), hypothesis)[:2]


def plain_size(n: int, k: int) -> int:
    """For n independent rows. Blocks grow in size and in number alike, as far as memory allows."""
    most = min(_MOST_BLOCKS, room_for(k, n).most)
    return max(math.isqrt(n) // 2, -(-n // most), LEAST_SIZE)


def affordable_gap(n: int, wanted: int) -> int:
    """Up to half of a gap is given up for enough blocks, and more only for the fewest."""
    enough, fewest = (n // (GAPS_IN_PERIOD * count) for count in (_ENOUGH_BLOCKS, _FEWEST_BLOCKS))
    return min(wanted, max(enough, wanted // 2), fewest)


def rows_needed(wanted: int) -> int:
    """For enough blocks with half of this gap."""
    return wanted // 2 * GAPS_IN_PERIOD * _ENOUGH_BLOCKS


def blocks_in_run(count: int) -> int:
    """A scan of many blocks takes them a few at a time."""
    return min(max(count // 40, 1), 4)


def lay_out(start: int, stop: int, k: int, gap: int) -> Layout:
    """Whole runs of blocks in the middle of these rows."""
    n = max(stop - start, 0)
    least = max(plain_size(max(n, 1), k), GAPS_IN_PERIOD * gap, LEAST_SIZE + gap)
    count = n // least
    count -= count % blocks_in_run(count)
    period = n // count if count else least
    first = start + (n - count * period + gap) // 2
    return Layout(first, count, period, period - gap)
