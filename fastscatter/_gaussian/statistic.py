"""The statistics of the Gaussian family: functions of the groups' means and covariances."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from fastscatter_kernels.fit import covariances
from fastscatter_kernels.statistics import gaussian

from .._data.input.groups import Groups
from .._data.rows.base import Rows
from .._engine.features import features_of, matrices_of
from .._engine.statistic import Measurement, Statistic
from .._fit.covariance import Covariances, fit_covariances
from .._fit.fitted import Fitted
from .._parallel import costs
from .._parallel.blas import blas_held_for
from .._parallel.schedule import run_tasks
from .._util.errors import DegenerateDataError, PackageWarning
from .._util.typing import Array
from . import diagnosis as gaussian_diagnosis

_LAST_STAGE = {
    gaussian.NO_KURTOSIS: covariances.POOLED_COVARIANCE,
    gaussian.LIKELIHOOD: covariances.GROUP_COVARIANCES,
}


@dataclass
class GaussianStatistic(Statistic):
    title: str
    form: int
    """One of the forms in the kernels' `gaussian`."""
    unbiased: bool
    """The divisors and weights are n_i - 1, not n_i."""
    standardised: bool = False
    """The data are whitened residuals, so a pass may start at 0 and I."""

    def __post_init__(self) -> None:
        self.takes_blocks = self.form == gaussian.COMMON_KURTOSIS and not self.unbiased

    def degrees(self, m: int, k: int) -> tuple[int, int, int]:
        dfs = super().degrees(m, k)
        return (dfs[0], 0, 0) if self.form == gaussian.LIKELIHOOD else dfs

    def check(self, groups: Groups) -> None:
        gaussian_diagnosis.check_sizes(groups, self.form)

    def blank(self, fitted: Fitted, m: int) -> Measurement:
        sets, k, _ = fitted.whiteners.shape
        measured = Measurement(fitted, np.zeros((sets, 3)), np.zeros((sets, m, k, k)))
        if self.form != gaussian.LIKELIHOOD:
            measured.weights = np.zeros((sets, 2, m))
        if self.form in (gaussian.COMMON_KURTOSIS, gaussian.SEPARATE_KURTOSIS):
            common = self.form == gaussian.COMMON_KURTOSIS
            measured.details["kurtosis"] = np.zeros(sets if common else (sets, m))
        return measured

    def measure(self, rows: Rows) -> Measurement:
        form = self.form
        sizes = rows.sizes
        divisors = rows.sizes - float(self.unbiased)
        last = _LAST_STAGE.get(form, covariances.DISTANCES)
        fitted, by_group = fit_covariances(rows, divisors, last, self.standardised)
        _, matrices, powers = by_group
        measured = self.blank(fitted, len(sizes))
        measured.matrices = matrices
        values = measured.values
        if form == gaussian.LIKELIHOOD:
            values[:, 0] = np.vecdot(_divergences(fitted, by_group, rows.workers), divisors)
            return measured
        kappas = np.zeros((rows.sets, len(sizes)))
        results = kappas, measured.weights, values
        scratch = np.empty((rows.k, rows.k))
        gaussian.wald_statistics(
            form, powers, sizes, divisors, matrices, fitted.reports, results, scratch
        )
        if measured.details:
            common = form == gaussian.COMMON_KURTOSIS
            measured.details["kurtosis"] = kappas[:, 0] if common else kappas
        return measured

    def block_features(self, blocks: Rows, counts: Array, measured: Measurement) -> Array:
        whiteners = measured.fitted.whiteners
        places = measured.fitted.places.repeat(np.tile(counts, blocks.sets), axis=0)
        if not blocks.is_stack:
            chunks = blocks.chunks_of_groups()
            sums: Any = (blocks.select(chunk).moments(places[chunk], whiteners) for chunk in chunks)
        else:
            sums = [blocks.moments(places, whiteners)]
        matrices = matrices_of(sums, blocks, places, whiteners, centre=True)
        k, kappa = blocks.k, measured.details["kurtosis"]
        with np.errstate(all="ignore"):  # in a data set that failed
            per_row = np.column_stack([1 / (k * ((k + 2) * kappa + 2)), 1 / (2 * (1 + kappa))])
        return features_of(matrices, blocks, per_row)

    def for_residuals(self, measured: Measurement) -> "GaussianStatistic":
        return replace(self, standardised=True)

    def cost(self, sizes: Array, k: int) -> float:
        m = len(sizes)
        return 1.5 * costs.per_pass(int(sizes.sum()), m, k) + 0.5 * m * k**3

    def explain(self, rows: Rows, fitted: Fitted) -> DegenerateDataError:
        return gaussian_diagnosis.explain(rows, fitted.reports[0], self.form)

    def warnings(self, reports: Array, groups: Groups, method: str) -> list[PackageWarning]:
        return gaussian_diagnosis.chi_square_warnings(groups) if method == "asymptotic" else []


def _divergences(fitted: Fitted, by_group: Covariances, workers: int | None) -> Array:
    """(sets, m). It fills in the groups' matrices."""
    count, k, _ = by_group.whiteners.shape
    results = by_group.matrices.reshape(count, k, k), np.empty(count)

    def run(_: None, chosen: Array) -> None:
        root = np.empty((k, k))
        gaussian.divergences(chosen, fitted.whiteners, by_group.whiteners, root, results)

    step = max(int(costs.TASK / costs.per_group(k)), 1)
    tasks = [np.arange(first, min(first + step, count)) for first in range(0, count, step)]
    with blas_held_for(k):
        run_tasks(run, None, tasks, workers=workers)
    return results[1].reshape(len(fitted.whiteners), -1)


@dataclass
class BoxStatistic(GaussianStatistic):
    """Bartlett's modified likelihood ratio M, scaled as in Box (1949)."""

    as_f: bool = False

    def measure(self, rows: Rows) -> Measurement:
        measured = super().measure(rows)
        statistic = measured.values[:, 0]
        statistic[measured.fitted.failed] = 0.0
        self.rescale(statistic, rows.sizes, rows.k)
        return measured

    def rescale(self, statistic: Array, sizes: Array, k: int) -> None:
        """Turn values of M into Box's chi-square or F, in place."""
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

    def df_denominator(self, sizes: Array, k: int) -> float | None:
        return _box_constants(sizes, k)[3] if self.as_f else None

    def tails(self, values: Array, sizes: Array, k: int) -> Array:
        if not self.as_f:
            return super().tails(values, sizes, k)
        df1, df2 = _box_constants(sizes, k)[2:]
        if df2 > 1e9 * df1:  # the limit is then more accurate than SciPy's F
            return special.chdtrc(df1, df1 * values)
        return special.fdtrc(df1, df2, values)


def _box_constants(sizes: Array, k: int) -> tuple[float, float, int, float]:
    """Box's c1, c2 - c1², and the two degrees of freedom."""
    m = len(sizes)
    free = sizes - 1.0
    c1 = ((1 / free).sum() - 1 / free.sum()) * (2 * k * k + 3 * k - 1) / (6 * (k + 1) * (m - 1))
    c2 = ((1 / free**2).sum() - 1 / free.sum() ** 2) * (k - 1) * (k + 2) / (6 * (m - 1))
    gap = float(c2 - c1 * c1)
    df1 = (m - 1) * k * (k + 1) // 2
    return float(c1), gap, df1, (df1 + 2) / abs(gap) if gap else math.inf
