"""What a way to a p-value supplies to the engine."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from .._input.groups import Groups
from .._results.tally import tally
from .._rows.base import Rows
from .._statistics.base import Measurement, Statistic
from .._util.errors import Caution, InputError, Mention, Remedy
from .._util.limits import check_gathered
from .._util.typing import Array

DEFAULT_RESAMPLES = 9999


@dataclass(slots=True)
class Run:
    """How many resamples to draw and from which stream, where the work runs, and any blocks."""

    n_resamples: int | None
    seed: int
    workers: int | None
    executor: Any
    progress: bool
    block_size: int | None = None
    serial: bool = False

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
    blocks: list[Any]
    cautions: list[Caution] = field(default_factory=list)

    @classmethod
    def blank(cls, sets: int) -> "Calibration":
        pvalues, intervals = np.full((sets, 3), np.nan), np.full((sets, 3, 2), np.nan)
        counts = np.zeros((sets, 2), np.int64)
        return cls([None] * sets, pvalues, intervals, [np.empty(0)] * sets, counts, [None] * sets)

    @classmethod
    def from_draws(cls, method: str, draws: Array, observed: Array) -> "Calibration":
        """For one data set, from resampled values (resamples, 3)."""
        pvalues, intervals = tally(draws, observed)
        counts = np.array([[len(draws), 0]])
        return cls([method], pvalues[None], intervals[None], [draws[:, 0].copy()], counts, [None])


@dataclass
class Null(ABC):
    """A null distribution. It pickles, and threads may share it."""

    run: Run
    method: ClassVar[str]
    takes_blocks: ClassVar[bool] = False
    gathers: ClassVar[bool] = False
    """It holds a whole resample in one process."""

    @abstractmethod
    def calibrate(
        self, statistic: Statistic, rows: Rows, measured: Measurement
    ) -> Calibration | None:
        """The p-values of data that were measured. None stands for the asymptotic ones."""

    def check(self, rows: Rows) -> None:
        """Raise if this null does not suit these rows, or they are past its limits."""
        if not self.takes_blocks and (option := self.asks_for_blocks(rows.groups)):
            found = Mention(**{option: ...}), " needs blocks, which ", Mention(method=self.method)
            raise InputError(found, " has not. Pass ", Remedy(method="block-permutation"), ".")
        if self.gathers and rows.segments is None:
            check_gathered(self.method, rows.n, rows.k)

    def asks_for_blocks(self, groups: Groups) -> str | None:
        """The option that does."""
        if groups.clusters is not None:
            return "clusters"
        return "serial" if self.run.serial else "block_size" if self.run.block_size else None

    def takes_stacks(self, statistic: Statistic, groups: Groups) -> bool:
        """Whether `calibrate` takes many data sets of this design at once."""
        return False

    def on_threads(self, workers: int | None) -> Self:
        """The same null, for use inside a task."""
        return replace(self, run=replace(self.run, workers=workers, executor=None, progress=False))
