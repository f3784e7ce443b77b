"""The choice that ``method="auto"`` makes: the refit for a few small groups, and else blocks."""

from dataclasses import replace

from fastscatter_kernels.layout import TIED_ROWS

from .._data.input.groups import Groups
from .._data.rows.base import Rows
from .._engine.nulls.base import Calibration
from .._engine.nulls.blocks import BlockPermutation
from .._engine.nulls.refit import Refit
from .._engine.statistic import Measurement, Statistic
from .._inference.draws import DEFAULT_RESAMPLES
from .._inference.refit import HEAVY_TIES, RefitLimits, suits_design, suits_residuals

# bench.level and bench.random_designs study the level on both sides of these limits.
_LIMITS = RefitLimits(range(2, 500), most_groups=20, most_ties=HEAVY_TIES, skew_level=1e-3)
_BUDGET = 3e9  # of the refit, in the units of `costs`: under two seconds on two cores
_FEWEST = 999  # the budget must allow this many resamples, for a floor of 0.001
_FAR_LARGER = 10  # beside such a group, blocks lose too little to be worth a coarse p-value


class Auto(BlockPermutation):
    method = "auto"

    def takes_stacks(self, statistic: Statistic, groups: Groups) -> bool:
        return super().takes_stacks(statistic, groups) and not self._may_refit(statistic, groups)

    def calibrate(self, statistic: Statistic, rows: Rows, measured: Measurement) -> Calibration:
        if not self._refits(statistic, rows, measured):
            return super().calibrate(statistic, rows, measured)
        null = Refit(self.resampling)
        if self.resampling.n_resamples is None:
            affordable = max(int(_BUDGET / statistic.cost(rows.sizes, rows.k)), 199)
            hundreds = (affordable + 1) // 100
            count = min(100 * hundreds - 1, DEFAULT_RESAMPLES)
            null = Refit(replace(self.resampling, n_resamples=count), stops_early=True)
        return null.calibrate(statistic, rows, measured)

    def _refits(self, statistic: Statistic, rows: Rows, measured: Measurement) -> bool:
        if rows.sizes.min() < 2:  # a single row fills no block
            return self.design.has_exchangeable_rows(rows.groups)
        if not self._may_refit(statistic, rows.groups):
            return False
        tied = measured.fitted.reports[0, TIED_ROWS] / rows.n
        residuals = rows.residuals(measured.fitted.places, measured.whiteners)
        return suits_residuals(_LIMITS, tied, residuals, rows.sizes)

    def _may_refit(self, statistic: Statistic, groups: Groups) -> bool:
        """Whether the design suits the refit, and the budget allows it."""
        sizes = groups.sizes
        if not suits_design(_LIMITS, self.design, groups):
            return False
        wanted = DEFAULT_RESAMPLES if sizes.max() > _FAR_LARGER * sizes.min() else _FEWEST
        return statistic.cost(sizes, groups.k) * wanted <= _BUDGET
