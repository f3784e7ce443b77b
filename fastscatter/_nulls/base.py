"""What a way to a p-value supplies to the engine."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from .._design.design import PLAIN, Design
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
    """How many resamples to draw and from which stream, and where the work runs."""

    n_resamples: int | None
    seed: int
    workers: int | None
    executor: Any
    progress: bool

    @property
    def where(self) -> dict[str, Any]:
        return {"workers": self.workers, "executor": self.executor, "progress": self.progress}

    def on_threads(self, workers: int | None) -> "Run":
        """For use inside a task."""
        return replace(self, workers=workers, executor=None, progress=False)


@dataclass(slots=True)
class Calibration:
    """The p-values of some data sets, and for each of them how they were found."""

    methods: list[Any]
    pvalues: Array  # (sets, 3)
    intervals: Array  # (sets, 3, 2)
    draws: list[Any]
    counts: Array  # (sets, 2): resamples, and those among them that did not converge
    blocks: list[Any]
    floors: Array  # (sets,): the least p-value that the design and the method allow
    cautions: list[Caution] = field(default_factory=list)

    @classmethod
    def blank(cls, sets: int) -> "Calibration":
        pvalues, intervals = np.full((sets, 3), np.nan), np.full((sets, 3, 2), np.nan)
        counts = np.zeros((sets, 2), np.int64)
        draws, floors = [np.empty(0)] * sets, np.full(sets, np.nan)
        return cls([None] * sets, pvalues, intervals, draws, counts, [None] * sets, floors)

    @classmethod
    def from_draws(cls, method: str, draws: Array, observed: Array) -> "Calibration":
        """For one data set, from resampled values (resamples, 3)."""
        pvalues, intervals = tally(draws, observed)
        counts = np.array([[len(draws), 0]])
        whole, floors = draws[:, 0].copy(), np.array([1 / (len(draws) + 1)])
        return cls([method], pvalues[None], intervals[None], [whole], counts, [None], floors)

    def set_floor(self, floor: float) -> None:
        self.floors[:] = floor
        np.maximum(self.pvalues, floor, out=self.pvalues)
        np.maximum(self.intervals[..., 1], floor, out=self.intervals[..., 1])

    def take(self, b: int, other: "Calibration", i: int) -> None:
        """Make data set `b` what data set `i` is in another calibration."""
        for name in ("pvalues", "intervals", "draws", "counts", "blocks", "floors"):
            getattr(self, name)[b] = getattr(other, name)[i]

    def move(self, b: int, pvalues: Array) -> None:
        """Give data set `b` other p-values, with intervals as wide in proportion."""
        factors = pvalues / np.maximum(self.pvalues[b], 1e-300)
        self.intervals[b] = np.minimum(self.intervals[b] * factors[:, None], 1.0)
        self.pvalues[b] = pvalues


@dataclass
class Null(ABC):
    """A null distribution. It pickles, and threads may share it."""

    run: Run
    design: Design = field(default=PLAIN, kw_only=True)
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
        option = self.design.option_that_needs_blocks(rows.groups)
        if option and not self.takes_blocks:
            found = Mention(**{option: ...}), " needs blocks, which ", Mention(method=self.method)
            raise InputError(found, " has not. Pass ", Remedy(method="block-permutation"), ".")
        self.design.check(rows.groups)
        if self.gathers and rows.segments is None:
            check_gathered(self.method, rows.n, rows.k)

    def takes_stacks(self, statistic: Statistic, groups: Groups) -> bool:
        """Whether `calibrate` takes many data sets of this design at once."""
        return False

    def on_threads(self, workers: int | None) -> Self:
        """The same null, for use inside a task."""
        return replace(self, run=self.run.on_threads(workers))
