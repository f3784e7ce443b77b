"""What a way to a p-value supplies to the engine."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from .._results.tally import tally
from .._rows.base import Rows
from .._statistics.base import Measurement, Statistic
from .._util.errors import Caution
from .._util.limits import check_gathered
from .._util.typing import Array

DEFAULT_RESAMPLES = 9999


@dataclass(slots=True)
class Run:
    """How many resamples to draw, from which stream, and where the work runs."""

    n_resamples: int | None
    seed: int
    workers: int | None
    executor: Any
    progress: bool

    @property
    def where(self) -> dict[str, Any]:
        return {"workers": self.workers, "executor": self.executor, "progress": self.progress}


@dataclass(slots=True)
class Calibration:
    """The p-values of some data sets, and for each of them how they were found."""

    methods: list[Any]
    pvalues: Array  # (sets, 3)
    intervals: Array  # (sets, 3, 2)
    draws: list[Any]
    counts: Array  # (sets, 2): resamples, and those among them that did not converge
    cautions: list[Caution] = field(default_factory=list)

    @classmethod
    def blank(cls, sets: int) -> "Calibration":
        pvalues, intervals = np.full((sets, 3), np.nan), np.full((sets, 3, 2), np.nan)
        counts = np.zeros((sets, 2), np.int64)
        return cls([None] * sets, pvalues, intervals, [np.empty(0)] * sets, counts)

    @classmethod
    def from_draws(cls, method: str, draws: Array, observed: Array) -> "Calibration":
        """For one data set, from resampled values (resamples, 3)."""
        pvalues, intervals = tally(draws, observed)
        counts = np.array([[len(draws), 0]])
        return cls([method], pvalues[None], intervals[None], [draws[:, 0].copy()], counts)


@dataclass
class Null(ABC):
    """A null distribution. It pickles, and threads may share it."""

    run: Run
    method: ClassVar[str]
    gathers: ClassVar[bool] = False
    """It holds a whole resample in one process."""

    @abstractmethod
    def calibrate(
        self, statistic: Statistic, rows: Rows, measured: Measurement
    ) -> Calibration | None:
        """The p-values of data that were measured. None stands for the asymptotic ones."""

    def check(self, rows: Rows) -> None:
        """Raise if these rows are past this null's limits."""
        if self.gathers and rows.segments is None:
            check_gathered(self.method, rows.n, rows.k)

    def takes_stacks(self, statistic: Statistic, sizes: Array, k: int) -> bool:
        """Whether `calibrate` takes many data sets of this design at once."""
        return False

    def on_threads(self, workers: int | None) -> Self:
        """The same null, for use inside a task."""
        return replace(self, run=replace(self.run, workers=workers, executor=None, progress=False))
