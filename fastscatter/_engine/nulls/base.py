"""The interface of a null distribution: a method that turns a statistic into p-values."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from ..._blocks.design import PLAIN, Design
from ..._data.input.groups import Groups
from ..._data.rows.base import Rows
from ..._inference.draws import Resampling
from ..._inference.floors import HIGH_FLOOR, floor_of_rows, high_floor_warnings
from ..._inference.refit import FEWEST_ROWS
from ..._inference.tally import tally
from ..._util.errors import InputError, Mention, PackageWarning, Remedy
from ..._util.limits import check_gathered
from ..._util.typing import Array
from ..statistic import Measurement, Statistic


@dataclass(slots=True)
class Calibration:
    """The p-values of some data sets, and how they were obtained. Each list is by data set."""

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

    def move_to(self, pvalues: Array) -> None:
        """Replace the p-values, and scale their intervals by the same factors."""
        factors = np.where(pvalues == self.pvalues, 1.0, pvalues / np.maximum(self.pvalues, 1e-300))
        self.intervals = np.minimum(self.intervals * factors[..., None], 1.0)
        self.intervals[..., 1] = np.maximum(self.intervals[..., 1], pvalues)
        self.pvalues = pvalues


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
            problem = Mention(**{option: ...}), " needs blocks, which ", Mention(method=self.method)
            remedy = Remedy(method="block-permutation")
            raise InputError(problem, " does not use. Pass ", remedy, ".")
        self.design.check(rows.groups)
        if self.gathers and rows.segments is None:
            check_gathered(self.method, rows.n, rows.k)

    def takes_stacks(self, statistic: Statistic, groups: Groups) -> bool:
        """Whether `calibrate` takes many data sets of this design at once."""
        return False

    def on_threads(self, workers: int | None) -> Self:
        """The same null, for use inside a task."""
        return replace(self, resampling=self.resampling.on_threads(workers))


def floor_warnings(
    null: Null, groups: Groups, calibration: Calibration | None
) -> list[PackageWarning]:
    """A warning if the floor of the first data set is high, with a remedy where one exists."""
    if calibration is None or not calibration.floors[0] > HIGH_FLOOR:
        return []
    floor, blocks = float(calibration.floors[0]), calibration.blocks[0]
    remedy: tuple = ()
    if blocks and null.design.has_exchangeable_rows(groups):
        fits = groups.sizes.min() >= FEWEST_ROWS
        if fits and floor_of_rows(groups.sizes) < floor:
            refit = Remedy(method="permutation")
            remedy = " For some power at a less exact level, pass ", refit, "."
    if blocks and null.design.block_size and null.design.block_size > 2:
        remedy = " Lower ", Mention(block_size=...), "."
    n_tiers = len(blocks.tiers) if blocks and blocks.tiers else 1
    return high_floor_warnings(floor, null.resampling.n_resamples, groups, remedy, n_tiers)
