"""Intervals and p-values for figures that each group estimates, on a near-normal scale."""

import numpy as np
from scipy import special

from ..._util.typing import Array
from .estimates import Estimates
from .units import Units

_BORROWED = 50.0  # the degrees of freedom that a group's variance takes from the pooled one


class Comparison:
    """Of p figures among m groups. A group whose figure is NaN takes no part in that figure."""

    def __init__(self, estimates: Estimates, units: Units, least: Array | float = 0.0) -> None:
        """`least` bounds the variances from below."""
        self.units, self.known = units, ~np.isnan(estimates.values)
        self.values = np.where(self.known, estimates.values, 0.0)
        own = estimates.covariances
        self.links = None  # (p, m, m): the correlations between the groups' errors
        if units.shared:
            own = own.diagonal(axis1=1, axis2=2)
            roots = np.sqrt(np.where(own > 0, own, np.inf))
            self.links = estimates.covariances / (roots[:, :, None] * roots[:, None, :])
            self.links[:, *np.diag_indices(len(units.sizes))] = 1.0
        # A small group's own variance is noisy, and errs along with its estimate. So it leans on
        # the variance per row of all groups, while a large group speaks for itself.
        per_row = np.maximum(own, least) * units.sizes
        pooled = (self._shares(units.df) * per_row).sum(axis=1, keepdims=True)
        blend = (units.df * per_row + _BORROWED * pooled) / (units.df + _BORROWED)
        self.variances = np.maximum(blend / units.sizes, 1e-24)
        # Heavy-tailed pulls make a variance less certain than its count of rows would say.
        worth = 2 / np.maximum(estimates.kurtosis - 1, 2) if units.are_rows else 1.0
        self.worth = np.ravel(worth)
        df = worth * np.minimum(units.df + _BORROWED, units.total_df)
        self.df = np.broadcast_to(np.maximum(df, 1.0), own.shape)

    def own(self, confidence: float) -> tuple[Array, Array]:
        """Each group's figure (p, m) and its interval (p, m, 2)."""
        return self._with_interval(self.values, self.variances, confidence)

    def against_pooled(self, confidence: float) -> tuple[Array, Array]:
        """The same for each figure less the mean of all, weighted by the groups' sizes."""
        shares = self._shares(self.units.sizes)
        errors = np.sqrt(self.variances)
        with_mean = errors * self._linked(errors * shares)
        variances = self.variances - 2 * with_mean + (shares * with_mean).sum(axis=1, keepdims=True)
        gaps = self.values - (shares * self.values).sum(axis=1, keepdims=True)
        return self._with_interval(gaps, np.maximum(variances, 0.0), confidence)

    def pvalues(self) -> Array:
        """For equal figures in all groups: the weighted sum of squares between them, as an F.

        Where units are shared, the degrees of freedom are Box's (1954).
        """
        shares = self._shares(1 / self.variances)
        gaps = self.values - (shares * self.values).sum(axis=1, keepdims=True)
        between = (self.known * gaps * gaps / self.variances).sum(axis=1)
        groups = self.known.sum(axis=1)
        mean = df = np.maximum(groups - 1.0, 1.0)
        if self.links is not None:
            along = np.sqrt(shares)
            centring = np.eye(len(along.T)) - along[:, :, None] * along[:, None, :]
            centring *= self.known[:, None]
            centred = centring @ self.links @ centring
            mean = np.maximum(np.trace(centred, axis1=1, axis2=2), 1e-9)
            df = np.clip(mean**2 / np.maximum((centred**2).sum(axis=(1, 2)), 1e-18), 1.0, df)
        # As in Welch's test, the groups with the least certain variances count most.
        doubt = (self.known * (1 - shares) ** 2 / self.df).sum(axis=1)
        second = (groups - 1.0) ** 2 / np.maximum(doubt, 1e-300)
        second = np.minimum(second, self.worth * self.units.total_df).clip(1)
        return np.where(groups > 1, special.fdtrc(df, second, between / mean), np.nan)

    def _shares(self, weights: Array) -> Array:
        weights = self.known * weights
        return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)

    def _linked(self, vectors: Array) -> Array:
        return vectors if self.links is None else (self.links @ vectors[..., None])[..., 0]

    def _with_interval(
        self, values: Array, variances: Array, confidence: float
    ) -> tuple[Array, Array]:
        margins = -special.stdtrit(self.df, (1 - confidence) / 2) * np.sqrt(variances)
        values = np.where(self.known, values, np.nan)
        return values, np.stack([values - margins, values + margins], axis=-1)
