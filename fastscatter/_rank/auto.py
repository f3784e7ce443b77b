"""The choice that ``method="auto"`` makes: the refit for a few small groups, and else blocks.

Between the two lie groups of some hundreds of symmetric rows. Their locations' errors no longer
matter, so small blocks about those locations have the refit's power, and need no resampling.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from fastscatter_kernels.layout import BY_GROUP, KNOWN, TIED_ROWS

from .._blocks.design import Design
from .._data.input.groups import Groups
from .._data.rows.base import Rows
from .._engine.nulls.base import Calibration
from .._engine.nulls.blocks import BlockPermutation
from .._engine.nulls.refit import Refit
from .._engine.statistic import Measurement, Statistic
from .._inference.draws import DEFAULT_RESAMPLES
from .._inference.refit import (
    HEAVY_TIES,
    RefitLimits,
    skew_statistic,
    suits_design,
    suits_residuals,
)
from .._util.typing import Array
from .statistic import RankStatistic

# bench.level and bench.random_designs study the level on both sides of these limits.
_LIMITS = RefitLimits(range(2, 500), most_groups=20, most_ties=HEAVY_TIES, skew_level=1e-3)
_BUDGET = 3e9  # of the refit, in the units of `costs`: under two seconds on two cores
_FEWEST = 999  # the budget must allow this many resamples, for a floor of 0.001
_FAR_LARGER = 10  # beside such a group, blocks lose too little to be worth a coarse p-value

# For blocks about the groups' locations; bench.locations studies level and power at these limits.
_LEAST_ROWS = 150  # in a group
_ROWS_PER_COLUMN = 10  # in a group, at least
_MOST_RATIO = 2  # of two groups' sizes. A smaller group's residuals are a little too short
_FEWEST_COLUMNS = 4  # with fewer, two humps leave a group's location too uncertain
_SKEW_LEVEL = 0.03  # stricter than the refit's, because nothing here allows for skew
_BLOCKS_EACH = 40  # in the smallest group: enough for the closed form, with few rows left over


class Auto(BlockPermutation):
    method = "auto"

    def takes_stacks(self, statistic: Statistic, groups: Groups) -> bool:
        refits = self._may_refit(statistic, groups) and not self._may_trust(statistic, groups)
        return super().takes_stacks(statistic, groups) and not refits

    def calibrate(self, statistic: Statistic, rows: Rows, measured: Measurement) -> Calibration:
        if self._may_trust(statistic, rows.groups):
            sets = np.flatnonzero(_look_symmetric(rows, measured))
            if len(sets) == rows.sets:
                return self._about_locations(statistic, rows, measured)
            if rows.sets > 1 or measured.fitted.all_failed:
                return self._of_some_sets(statistic, rows, measured, sets)
        if not self._refits(statistic, rows, measured):
            return super().calibrate(statistic, rows, measured)
        null = Refit(self.resampling)
        if self.resampling.n_resamples is None:
            affordable = max(int(_BUDGET / statistic.cost(rows.sizes, rows.k)), 199)
            hundreds = (affordable + 1) // 100
            count = min(100 * hundreds - 1, DEFAULT_RESAMPLES)
            null = Refit(replace(self.resampling, n_resamples=count), stops_early=True)
        return null.calibrate(statistic, rows, measured)

    def _about_locations(
        self, statistic: Statistic, rows: Rows, measured: Measurement
    ) -> Calibration:
        assert isinstance(statistic, RankStatistic)
        as_known = replace(statistic, model=statistic.model._replace(rule=KNOWN))
        design = Design(block_size=int(rows.sizes.min()) // _BLOCKS_EACH)
        return BlockPermutation(self.resampling, design=design).calibrate(as_known, rows, measured)

    def _of_some_sets(
        self, statistic: Statistic, rows: Rows, measured: Measurement, sets: Array
    ) -> Calibration:
        """The others get NaN, so that the batch tests them alone."""
        calibration = Calibration.blank(rows.sets)
        if len(sets):
            some = self._about_locations(statistic, rows.some_sets(sets), measured.some_sets(sets))
            for i, b in enumerate(sets.tolist()):
                calibration.take(b, some, i)
                calibration.methods[b] = some.methods[i]
            calibration.warnings = some.warnings
        return calibration

    def _may_trust(self, statistic: Statistic, groups: Groups) -> bool:
        """Whether the design lets the groups' fitted locations stand for the true ones."""
        if type(statistic) is not RankStatistic or statistic.model.rule != BY_GROUP:
            return False
        smallest = groups.sizes.min()
        is_large = smallest >= max(_LEAST_ROWS, _ROWS_PER_COLUMN * groups.k)
        is_even = groups.sizes.max() <= _MOST_RATIO * smallest
        suits = is_large and is_even and groups.k >= _FEWEST_COLUMNS
        return bool(suits) and self._may_refit(statistic, groups)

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


def _look_symmetric(rows: Rows, measured: Measurement) -> Array:
    """Flags the data sets whose residuals show neither ties nor any sign of skew."""
    fitted = measured.fitted
    residuals = rows.residuals(fitted.places, measured.whiteners).reshape(-1, rows.n, rows.k)
    residuals[fitted.failed] = 0.0
    shows_no_skew = special.chdtrc(rows.k, skew_statistic(residuals)) > _SKEW_LEVEL
    return shows_no_skew & (fitted.reports[:, TIED_ROWS] == 0) & ~fitted.failed
