"""The interface of a null distribution: a method that turns a statistic into p-values."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from .._design.design import PLAIN, Design
from .._input.groups import Groups
from .._results.tally import tally
from .._rows.base import Rows
from .._statistics.base import Measurement, Statistic
from .._util.errors import InputError, Mention, PackageWarning, Remedy
from .._util.limits import check_gathered
from .._util.typing import Array

DEFAULT_RESAMPLES = 9999


@dataclass(slots=True)
class Resampling:
    """How many resamples to draw and from which stream, and where the work runs."""

    n_resamples: int | None
    seed: int
    workers: int | None
    executor: Any
    progress: bool

    @property
    def where(self) -> dict[str, Any]:
        """The keyword arguments for `run_tasks`."""
        return {"workers": self.workers, "executor": self.executor, "progress": self.progress}

    def on_threads(self, workers: int | None) -> "Resampling":
        """A copy for use inside a task: with no executor and no progress bar."""
        return replace(self, workers=workers, executor=None, progress=False)


@dataclass(slots=True)
class Calibration:
    """The p-values of some data sets, and how they were found. Each list is by data set."""

    methods: list[Any]
    pvalues: Array  # (sets, 3): of the whole test, its scale part and its shape part
    intervals: Array  # (sets, 3, 2): confidence intervals for resampled p-values
    draws: list[Any]  # the resampled statistics
    counts: Array  # (sets, 2): resamples, and those among them that did not converge
    blocks: list[Any]
    floors: Array  # (sets,): the least p-value that the design and the method allow
    warnings: list[PackageWarning] = field(default_factory=list)

    @classmethod
    def blank(cls, sets: int) -> "Calibration":
        """NaN for every p-value."""
        return cls(
            methods=[None] * sets,
            pvalues=np.full((sets, 3), np.nan),
            intervals=np.full((sets, 3, 2), np.nan),
            draws=[np.empty(0)] * sets,
            counts=np.zeros((sets, 2), np.int64),
            blocks=[None] * sets,
            floors=np.full(sets, np.nan),
        )

    @classmethod
    def from_draws(cls, method: str, draws: Array, observed: Array) -> "Calibration":
        """For one data set, from resampled values (resamples, 3)."""
        pvalues, intervals = tally(draws, observed)
        return cls(
            methods=[method],
            pvalues=pvalues[None],
            intervals=intervals[None],
            draws=[draws[:, 0].copy()],
            counts=np.array([[len(draws), 0]]),
            blocks=[None],
            floors=np.array([1 / (len(draws) + 1)]),
        )

    def set_floor(self, floor: float) -> None:
        """Record the least possible p-value, and raise any below it."""
        self.floors[:] = floor
        np.maximum(self.pvalues, floor, out=self.pvalues)
        np.maximum(self.intervals[..., 1], floor, out=self.intervals[..., 1])

    def take(self, b: int, other: "Calibration", i: int) -> None:
        """Overwrite data set `b` with data set `i` of another calibration."""
        for name in ("pvalues", "intervals", "draws", "counts", "blocks", "floors"):
            getattr(self, name)[b] = getattr(other, name)[i]

    def move(self, b: int, pvalues: Array) -> None:
        """Replace the p-values of data set `b`, and scale its intervals by the same factors."""
        factors = pvalues / np.maximum(self.pvalues[b], 1e-300)
        self.intervals[b] = np.minimum(self.intervals[b] * factors[:, None], 1.0)
        self.pvalues[b] = pvalues


@dataclass
class Null(ABC):
    """A null distribution. It pickles, and threads may share it."""

    resampling: Resampling
    design: Design = field(default=PLAIN, kw_only=True)
    method: ClassVar[str]
    takes_blocks: ClassVar[bool] = False
    gathers: ClassVar[bool] = False
    """Whether it must hold all rows of a resample in one process."""

    @abstractmethod
    def calibrate(
        self, statistic: Statistic, rows: Rows, measured: Measurement
    ) -> Calibration | None:
        """The p-values of the measured statistic, or None to use the asymptotic ones."""

    def check(self, rows: Rows) -> None:
        """Raise if this null does not suit these rows, or they are past its limits."""
        option = self.design.option_that_needs_blocks(rows.groups)
        if option and not self.takes_blocks:
            found = Mention(**{option: ...}), " needs blocks, which ", Mention(method=self.method)
            remedy = Remedy(method="block-permutation")
            raise InputError(found, " does not use. Pass ", remedy, ".")
        self.design.check(rows.groups)
        if self.gathers and rows.segments is None:
            check_gathered(self.method, rows.n, rows.k)

    def takes_stacks(self, statistic: Statistic, groups: Groups) -> bool:
        """Whether `calibrate` takes many data sets of this design at once."""
        return False

    def on_threads(self, workers: int | None) -> Self:
        """The same null, for use inside a task."""
        return replace(self, resampling=self.resampling.on_threads(workers))
