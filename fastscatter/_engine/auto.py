"""The choice that ``method="auto"`` makes: the refit for a few small groups, and else blocks."""

from dataclasses import replace

import numpy as np
from scipy import special

from fastscatter_kernels.layout import TIED_ROWS

from .._design.sizes import has_tiny_group
from .._input.groups import Groups
from .._nulls.base import DEFAULT_RESAMPLES, Calibration
from .._nulls.blocks import BlockPermutation
from .._nulls.refit import Refit
from .._rows.base import Rows
from .._statistics.base import Measurement, Statistic
from .._statistics.rank import HEAVY_TIES
from .._util.typing import Array

_BUDGET = 3e9  # of the refit, in the units of `costs`: under two seconds on two cores
_FEWEST = 999  # the budget must allow this many resamples
_MOST_GROUPS = 20
_LARGE_GROUP = 500  # rows, from which blocks have the power of the refit
_MOST_DRIFT = 0.035  # the bias that skew may give the refit's statistic, in standard deviations


class Auto(BlockPermutation):
    method = "auto"

    def takes_stacks(self, statistic: Statistic, groups: Groups) -> bool:
        return super().takes_stacks(statistic, groups) and not self._may_refit(statistic, groups)

    def calibrate(self, statistic: Statistic, rows: Rows, measured: Measurement) -> Calibration:
        if not self._may_refit(statistic, rows.groups) or _misleads_refit(rows, measured):
            return super().calibrate(statistic, rows, measured)
        null = Refit(self.resampling)
        if self.resampling.n_resamples is None:
            affordable = max(int(_BUDGET / statistic.cost(rows.sizes, rows.k)), 199)
            hundreds = (affordable + 1) // 100
            count = min(100 * hundreds - 1, DEFAULT_RESAMPLES)
            null = Refit(replace(self.resampling, n_resamples=count), stops_early=True)
        return null.calibrate(statistic, rows, measured)

    def _may_refit(self, statistic: Statistic, groups: Groups) -> bool:
        """Whether the design suits the refit, before any look at the values."""
        sizes = groups.sizes
        if self.design.option_that_needs_blocks(groups):
            return False
        if sizes.min() < 2:  # a single row fills no block
            return True
        if len(sizes) > _MOST_GROUPS or sizes.min() >= _LARGE_GROUP or has_tiny_group(sizes):
            return False
        # Beside a far larger group, blocks lose too little to be worth a coarse p-value.
        wanted = DEFAULT_RESAMPLES if sizes.max() > 10 * sizes.min() else _FEWEST
        return statistic.cost(sizes, groups.k) * wanted <= _BUDGET


def _misleads_refit(rows: Rows, measured: Measurement) -> bool:
    """Residuals about fitted locations are far from exchangeable under heavy ties or skew."""
    if rows.sizes.min() < 2:
        return False
    if measured.fitted.reports[0, TIED_ROWS] >= HEAVY_TIES * rows.n:
        return True
    residuals = rows.residuals(measured.fitted.places, measured.whiteners)
    return is_too_skewed(residuals, rows.sizes)


def is_too_skewed(z: Array, sizes: Array, level: float = 1e-3) -> bool:
    """Whether whitened residuals (n, k) are clearly skewed, and by enough to shift the refit."""
    n, k = z.shape
    size = np.abs(z).max(axis=1, keepdims=True)
    z = z / np.where(size > 0, size, 1.0)
    length = np.maximum(np.sqrt((z * z).sum(axis=1, keepdims=True)), 1.0)
    signs = z / length
    ranks = (length * size).ravel().argsort().argsort()
    centred_ranks = (ranks + 0.5) / n - 0.5
    # On symmetric data a row's sign is independent of its distance, and this is chi-square.
    skew = 12 * k / n * ((centred_ranks @ signs) ** 2).sum()
    drift = (skew - k) / n * np.sqrt((1 / sizes).sum())
    return bool(drift > _MOST_DRIFT and special.chdtrc(k, skew) < level)
