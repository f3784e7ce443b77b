"""The statistics of the Gaussian family: functions of the groups' means and covariances."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from fastscatter_kernels import layout
from fastscatter_kernels.fit import start
from fastscatter_kernels.statistics import gaussian

from .._input.groups import Groups
from .._parallel import costs
from .._rows.base import Rows
from .._util.errors import CalibrationWarning
from .._util.typing import Array
from . import gaussian_diagnosis
from .base import Caution, Measurement, Statistic

_LARGEST_WHOLE = 3e5  # the cost of a pass up to which one compiled call beats the threads


@dataclass
class GaussianStatistic(Statistic):
    title: str
    form: int
    """One of the forms in the kernels' `gaussian`."""
    unbiased: bool
    """The divisors and weights are n_i - 1, not n_i."""
    resampled: bool = False
    """The p-value will not rest on the chi-square law."""
    standardised: bool = False
    """The data are whitened residuals, so a pass may start at 0 and I."""

    def __post_init__(self) -> None:
        self.has_parts = self.form != gaussian.LIKELIHOOD

    def check(self, groups: Groups) -> None:
        gaussian_diagnosis.check_sizes(groups, self.form)

    def blank(self, sets: int, m: int, k: int) -> Measurement:
        return self._allocate(sets, m, k)[0]

    def _allocate(self, sets: int, m: int, k: int) -> tuple[Measurement, Any]:
        """A blank measurement, and its arrays as the kernels take them."""
        measured = Measurement.zeros(sets, m, k)
        weights, kappas = np.zeros((sets, 2, m)), np.zeros((sets, m))
        if self.has_parts:
            measured.weights = weights
        if self.form == gaussian.COMMON_KURTOSIS:
            measured.details["kurtosis"] = kappas[:, 0]
        elif self.form == gaussian.SEPARATE_KURTOSIS:
            measured.details["kurtosis"] = kappas
        return measured, (*measured.arrays(), weights, kappas)

    def _settings(self) -> Array:
        settings = np.zeros(layout.SETTING_FIELDS)
        if self.standardised:
            settings[layout.STANDARDISED], settings[layout.LOCATION_RULE] = 1, layout.KNOWN
        return settings

    def _design(self, sizes: Array) -> tuple[int, Array, Array]:
        return self.form, sizes.copy(), sizes - float(self.unbiased)

    def measure(self, rows: Rows) -> Measurement:
        m, k = len(rows.sizes), rows.k
        if rows.segments is not None and costs.per_pass(rows.n, m, k) < _LARGEST_WHOLE:
            return self.measure_sets(rows.segments[None], k)
        measured, results = self._allocate(1, m, k)
        design, places = self._design(rows.sizes), measured.places[0]
        sums, frames, squares = layout.new_sums(0, k), np.empty((m, k, k)), np.empty((3, k, k))
        rows.start(self._settings(), places)
        stage = gaussian.BEGIN
        while True:
            stage = gaussian.advance(stage, *design, sums, frames, squares, results, 0)
            if stage == gaussian.DONE:
                return self._corrected(measured, rows.sizes, k)
            sums = rows.moments(places, frames)

    def measure_sets(self, segments: Array, k: int) -> Measurement:
        sets, m, _ = segments.shape
        sizes = segments[0, :, layout.COUNT]
        measured, results = self._allocate(sets, m, k)
        scratch = (
            layout.new_sums(m, k),
            np.empty((m, k, k)),
            np.empty((3, k, k)),
            np.empty(max(start.PROBES, sizes.max() if k == 1 else 0)),
            layout.new_block(k),
        )
        design = self._design(sizes)
        gaussian.gaussian_test_sets(segments, self._settings(), *design, results, scratch)
        return self._corrected(measured, sizes, k)

    def _corrected(self, measured: Measurement, sizes: Array, k: int) -> Measurement:
        """Apply the test's correction for small groups, if it has one."""
        return measured

    def for_residuals(self, measured: Measurement) -> "GaussianStatistic":
        return replace(self, standardised=True)

    def cost(self, sizes: Array, k: int) -> float:
        m = len(sizes)
        return 1.5 * costs.per_pass(int(sizes.sum()), m, k) + 0.5 * m * k**3

    def explain(self, rows: Rows, measured: Measurement) -> str:
        return gaussian_diagnosis.explain(rows, measured.reports[0], self.form)

    def cautions(self, reports: Array, groups: Groups) -> list[Caution]:
        doubt = None if self.resampled else gaussian_diagnosis.doubt_chi_square(groups)
        return [Caution(doubt, CalibrationWarning)] if doubt else []


@dataclass
class BoxStatistic(GaussianStatistic):
    """Bartlett's modified likelihood ratio M, scaled as in Box (1949)."""

    as_f: bool = False

    def _corrected(self, measured: Measurement, sizes: Array, k: int) -> Measurement:
        statistic = measured.reports[:, layout.STATISTIC]
        c1, gap, df1, df2 = _box_constants(sizes, k)
        if not self.as_f:
            statistic *= 1 - c1
        elif gap >= 0:
            statistic *= (1 - c1 - df1 / df2) / df1
        else:
            # This approximation has no mass beyond `bound`.
            bound = df2 / (1 - c1 + 2 / df2)
            with np.errstate(divide="ignore"):
                statistic *= df2 / (df1 * np.maximum(bound - statistic, 0.0))
        return measured

    def tail(self, statistic: Any, df: int, sizes: Array, k: int) -> tuple[Any, float | None]:
        if not self.as_f:
            return super().tail(statistic, df, sizes, k)
        df2 = _box_constants(sizes, k)[3]
        if df2 > 1e9 * df:  # the limit is then more accurate than SciPy's F
            return special.chdtrc(df, df * statistic), df2
        return special.fdtrc(df, df2, statistic), df2


def _box_constants(sizes: Array, k: int) -> tuple[float, float, int, float]:
    """Box's c1, c2 - c1², and the two degrees of freedom."""
    m, free = len(sizes), sizes - 1.0
    c1 = ((1 / free).sum() - 1 / free.sum()) * (2 * k * k + 3 * k - 1) / (6 * (k + 1) * (m - 1))
    c2 = ((1 / free**2).sum() - 1 / free.sum() ** 2) * (k - 1) * (k + 2) / (6 * (m - 1))
    gap, df1 = float(c2 - c1 * c1), (m - 1) * k * (k + 1) // 2
    return float(c1), gap, df1, (df1 + 2) / abs(gap) if gap else math.inf
