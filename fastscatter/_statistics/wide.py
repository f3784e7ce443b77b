"""The wide statistic: for any k, invariant to each column's units but not to every linear map."""

from dataclasses import replace

import numpy as np

from fastscatter_kernels import layout

from .._fit.columnwise import standardise
from .._fit.diagnosis import ALL_CONSTANT, check_lone_rows
from .._fit.fitted import Fitted
from .._input.groups import Groups
from .._rows.base import Rows
from .._util.errors import DegenerateDataError
from .._util.limits import check_wide
from .._util.typing import Array
from .base import Measurement, Statistic


class Standardised(Measurement):
    """Its values are left to the null, which chooses between whole groups and blocks."""

    rows: Array  # (n, k). Neither is a field, since a batch keeps neither
    tied: float


class WideStatistic(Statistic):
    title = "Wide test of scatter homogeneity"
    combine = "tippett"

    @property
    def fits_shape(self) -> bool:
        return False

    def degrees(self, m: int, k: int) -> tuple[int, int, int]:
        """The whole and the shape part are each -2 log of a tail probability."""
        return (2, m - 1, 2) if k > 1 else (m - 1, m - 1, 0)

    def check(self, groups: Groups) -> None:
        check_lone_rows(groups)
        check_wide(int(groups.sizes.sum()), groups.k)

    def no_fit(self, sets: int, m: int, k: int) -> Fitted:
        return replace(Fitted.zeros(sets, m, 0), locations=np.zeros((sets, m, k)))

    def blank(self, fitted: Fitted, m: int) -> Standardised:
        sets = len(fitted.reports)
        return Standardised(fitted, np.zeros((sets, 3)), np.zeros((sets, m, 0, 0)))

    def measure(self, rows: Rows) -> Standardised:
        sizes, m = rows.sizes, len(rows.sizes)
        measured, x = self.blank(self.no_fit(1, m, rows.k), m), np.empty((rows.n, rows.k))
        report, longest = measured.fitted.reports[0], int(sizes.max())
        for i, own in enumerate(np.split(x, sizes.cumsum()[:-1])):
            own[:] = rows.excerpt(i, longest)
        if not np.isfinite([x.min(), x.max()]).all():
            report[layout.STATUS] = layout.NON_FINITE
            return measured
        measured.fitted.locations[0], spreads, measured.tied = standardise(x, sizes)
        if spreads.any():
            report[layout.SCALE] = np.exp(np.log(spreads[spreads > 0]).mean())
        else:
            report[layout.STATUS] = layout.COLLAPSED
        measured.rows, report[layout.PASSES] = x, 1
        return measured

    def cost(self, sizes: Array, k: int) -> float:
        n = int(sizes.sum())
        return n * k * (20 + 0.05 * min(n, k))

    def explain(self, rows: Rows, fitted: Fitted) -> DegenerateDataError:
        return DegenerateDataError(ALL_CONSTANT)
