"""The choice that ``method="auto"`` makes."""

import math
from dataclasses import replace

import numpy as np

from .._nulls.base import DEFAULT_RESAMPLES, Calibration, Null
from .._nulls.refit import Refit
from .._rows.base import Rows
from .._statistics.base import Measurement, Statistic
from .._util.errors import CalibrationWarning, Remedy, warn

BUDGET = 3e9  # in the units of `costs`: under two seconds on two cores
_FEWEST = 199  # resamples that are worth drawing


class Auto(Null):
    method = "auto"

    def calibrate(
        self, statistic: Statistic, rows: Rows, measured: Measurement
    ) -> Calibration | None:
        cost, sizes, k, null = statistic.cost, rows.sizes, rows.k, Refit(self.run)
        if cost(sizes, k) * _FEWEST > BUDGET:
            # Sizes at which the null law has settled: its error goes as √(m - 1) k / n_i.
            sizes = np.minimum(sizes, max(1000, math.ceil(15 * k * math.sqrt(len(sizes) - 1))))
            null.subsample = sizes, min(rows.n, max(10 * int(sizes.sum()), 1_000_000 // (k + 8)))
        if (affordable := int(BUDGET / cost(sizes, k))) < _FEWEST:
            found = (
                f"Permuting {len(sizes):,} groups with k = {k:,} is past the budget, so the "
                "p-value is the chi-square one. That rejects too often on skewed data. Pass "
            )
            warn(CalibrationWarning(found, Remedy(method="permutation", n_resamples=199), "."))
            return None
        if self.run.n_resamples is None:
            count = min((affordable + 1) // 100 * 100 - 1, DEFAULT_RESAMPLES)
            null.run, null.stops_early = replace(self.run, n_resamples=count), True
        return null.calibrate(statistic, rows, measured)
