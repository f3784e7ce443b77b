"""Rank statistics for weaker hypotheses: proportional scatter, and equal correlations.

Distances are ranked within each group, or block, so its size does not matter, and only the shape
part of Q remains.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fastscatter_kernels import layout

from .._data.rows import within
from .._data.rows.base import Distances, Rows
from .._engine.features import features_of, matrices_of
from .._engine.result.contributions import by_group
from .._engine.statistic import Measurement
from .._fit.fitted import Fitted
from .._parallel.blas import single_threaded_blas
from .._rank_scores.functions import Score
from .._rank_scores.tables import RankToScoreWithin
from .._util.errors import PackageWarning
from .._util.typing import Array
from .skews import skew_warnings
from .statistic import RankStatistic

_SPREAD_STEPS = 2  # of the fixed point. Any number treats all blocks alike (bench.weaker)
_LARGEST_UNIT = 20.0  # of a block, in its group's median distances, so that wild rows cannot set it


@dataclass
class ProportionalStatistic(RankStatistic):
    score: Score

    title = "Rank test of proportional scatter"
    hypothesis = "proportional"

    def degrees(self, m: int, k: int) -> tuple[int, int, int]:
        df = (m - 1) * (k * (k + 1) // 2 - 1)
        return df, 0, df

    def blank(self, fitted: Fitted, m: int) -> Measurement:
        measured = super().blank(fitted, m)
        measured.group_whiteners = fitted.whiteners.repeat(m, axis=0)
        return measured

    @single_threaded_blas()
    def measure(self, rows: Rows) -> Measurement:
        rows = self.model.suit(rows)
        measured = self._fit(rows)
        fitted, whiteners = measured.fitted, measured.group_whiteners
        if not fitted.all_failed:
            distances = rows.distances(fitted.places, whiteners, fitted.reports)
        if fitted.all_failed:
            return measured
        scorer = self._rank_within(distances, rows, fitted.reports)
        middles = rows.sizes.cumsum() - (rows.sizes + 1) // 2
        medians = within.restored(distances.order_statistics(middles))
        sums = distances.scored_sums([scorer], fitted.reports)
        fitted.reports[:, layout.SCALE] = np.exp(np.log(medians) @ rows.sizes / rows.n)
        self.aggregate(sums, rows, [(0.0, self.score.weights(rows.k)[1])], measured)
        measured.values[:, 0] = measured.values[:, 2]  # the shape part is the whole statistic
        measured.values[:, 1] = 0.0
        whiteners /= np.where(medians > 1e-290, medians, 1.0).reshape(-1, 1, 1)
        return measured

    def _fit(self, rows: Rows) -> Measurement:
        return self.blank(self.model.fit(rows), len(rows.sizes))

    def _rank_within(self, distances: Distances, rows: Rows, reports: Array) -> RankToScoreWithin:
        """Have the distances ranked within each group, and return the scorer for such ranks."""
        distances.separate()
        reports[:, layout.TIE] = within.tie_after(reports[:, layout.TIE], len(rows.sizes))
        return RankToScoreWithin(self.score, rows.k, tuple(rows.sizes.tolist()))

    def block_features(self, blocks: Rows, counts: Array, measured: Measurement) -> Array:
        per_row = np.array([(0.0, self.score.weights(blocks.k)[1])])
        return features_of(self._block_matrices(blocks, counts, measured), blocks, per_row)

    def _block_matrices(
        self, blocks: Rows, counts: Array, measured: Measurement
    ) -> Iterable[Array]:
        whiteners = measured.group_whiteners.repeat(np.tile(counts, blocks.sets), axis=0)
        # A centre depends on the unit of distance. A group's would tie its blocks together.
        covariances = _covariances(blocks, counts, measured.fitted, whiteners)
        deviations = np.sqrt(np.abs(np.trace(covariances, axis1=1, axis2=2)))
        scales = np.clip(np.nan_to_num(deviations, nan=1.0), 1e-3, _LARGEST_UNIT)
        return self._matrices_under(whiteners, blocks, counts, measured.fitted, scales)

    def _matrices_under(
        self, whiteners: Array, blocks: Rows, counts: Array, fitted: Fitted, scales: Array
    ) -> Iterable[Array]:
        reports = fitted.reports.copy()
        distances = self.block_distances(blocks, counts, fitted, whiteners, scales)
        sums = distances.scored_chunks([self._rank_within(distances, blocks, reports)], reports)
        return matrices_of(sums, blocks, distances.places, whiteners, centre=False)


@dataclass
class CorrelationStatistic(ProportionalStatistic):
    """Each group's columns are divided by their spreads under its own shape.

    The matrices lose whatever an error in those spreads could explain, as in Jennrich's (1970) test
    for Gaussian data. On elliptical data that leaves a chi-square law.
    """

    title = "Rank test of equal correlations"
    hypothesis = "correlation"

    def degrees(self, m: int, k: int) -> tuple[int, int, int]:
        df = (m - 1) * k * (k - 1) // 2
        return df, 0, df

    def _fit(self, rows: Rows) -> Measurement:
        m, k = len(rows.sizes), rows.k
        fitted, group_fits = self.model.fit_apart(rows)
        if fitted.all_failed:
            return self.blank(fitted, m)
        shapes = group_fits.shapes.reshape(rows.sets, m, k, k)
        shapes[fitted.failed | ~np.isfinite(shapes).all(axis=(1, 2, 3))] = np.eye(k)
        spreads = np.sqrt(shapes.diagonal(axis1=2, axis2=3))[..., None, :]
        pooled = np.einsum("g,sgij->sij", rows.sizes / rows.n, shapes / spreads / spreads.mT)
        root = np.linalg.cholesky(pooled + 1e-14 * np.eye(k))
        fitted.whiteners[:] = np.tril(np.linalg.inv(root))
        fitted.reports[:, layout.TIE] = min(1e-10, 1e-3 / rows.n)
        measured = self.blank(fitted, m)
        units = np.where(fitted.failed.repeat(m), 1.0, group_fits.reports[:, layout.SCALE])
        measured.group_whiteners /= spreads.reshape(-1, 1, k) * units[:, None, None]
        return measured

    def aggregate(self, sums: Array, rows: Rows, per_row: list, measured: Measurement) -> None:
        super().aggregate(sums, rows, per_row, measured)
        measured.matrices[measured.fitted.failed] = 0.0
        measured.matrices = _without_spreads(measured.matrices, measured.fitted)
        measured.values[:, 2] = by_group(measured.matrices, measured.weights)[:, 1].sum(axis=1)

    def _block_matrices(
        self, blocks: Rows, counts: Array, measured: Measurement
    ) -> Iterable[Array]:
        """Each block finds its own spreads: a group's would tie its blocks together on skewed data.

        They start as standard deviations, and the scored signs then make them robust.
        """
        fitted = measured.fitted
        owners = np.tile(counts, blocks.sets)
        k = blocks.k
        root = fitted.roots[:, None]
        inverse = fitted.whiteners[:, None]
        by_set = (-1, counts.sum())
        whiteners = measured.group_whiteners.repeat(owners, axis=0).reshape(*by_set, k, k)
        factors = (root @ whiteners).diagonal(axis1=2, axis2=3)[..., None, :]
        scaling = (factors * np.eye(k)).reshape(-1, k, k)
        covariances = _covariances(blocks, counts, fitted, scaling)
        variances = k * covariances.reshape(whiteners.shape).diagonal(axis1=2, axis2=3)
        for _ in range(_SPREAD_STEPS):
            usable = (variances > 1e-12) & (variances < np.inf)
            factors = factors / np.sqrt(np.where(usable, variances, 1.0))[..., None, :]
            rescaled = (inverse * factors).reshape(-1, k, k)
            chunks = self._matrices_under(rescaled, blocks, counts, fitted, np.ones(len(rescaled)))
            matrices = np.concatenate(list(chunks)).reshape(whiteners.shape)
            matrices[fitted.failed] = 0.0
            variances = ((root @ matrices) * root).sum(axis=3)
        return [_without_spreads(matrices, fitted).reshape(-1, k, k)]

    def warnings_of_rows(self, rows: Rows) -> list[PackageWarning]:
        return skew_warnings(rows)

    @single_threaded_blas()
    def pool(self, rows: Rows, measured: Measurement) -> Array:
        """The residuals, turned back to the columns' axes, on which correlations depend."""
        return super().pool(rows, measured) @ measured.fitted.roots[0].T


def _covariances(blocks: Rows, counts: Array, fitted: Fitted, whiteners: Array) -> Array:
    """Of each block about its mean, under its own whitener."""
    places = fitted.places.repeat(np.tile(counts, blocks.sets), axis=0)
    sums = blocks.moments(places, whiteners)
    return next(matrices_of([sums], blocks, places, whiteners, centre=True))


def _without_spreads(matrices: Array, fitted: Fitted) -> Array:
    """I plus the part of each matrix (sets, m, k, k) that no rescaling of columns gives.

    With R = LL' the pooled correlations, rescaling adds A + A' in whitened coordinates, where
    A = L⁻¹ diag(c) L. Least squares for c has the normal matrix 2(R∘R⁻¹ + I).
    """
    root = fitted.roots[:, None]
    inverse = fitted.whiteners[:, None]
    unit = np.eye(matrices.shape[2])
    normal = np.linalg.inv((root @ root.mT) * (inverse.mT @ inverse) + unit)
    c = normal @ (inverse.mT * (root @ matrices)).sum(axis=3, keepdims=True)
    rescaling = inverse @ (c * root)
    return matrices - rescaling - rescaling.mT + unit
