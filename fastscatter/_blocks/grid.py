"""Evenly spaced blocks of one series in memory."""

from dataclasses import dataclass

import numpy as np

from .._data.input.groups import Groups, InputArray
from .._data.rows.local import LocalRows
from .._util.typing import Array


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
