"""Intervals and p-values for figures that each group estimates, on a near-normal scale."""

import numpy as np
from scipy import special

from .._util.typing import Array
from .estimates import Estimates
from .units import Units

# A judgement: more steadies a small group's variance, but widens its intervals where the other
# groups truly vary more.
_BORROWED = 50.0  # the degrees of freedom that a group's variance takes from the pooled one


class GroupIntervals:
    """Compares p figures among m groups. A group is left out of any figure in which it has NaN.

    `gaussian` holds the variances that independent Gaussian rows would give, as (m,) or (p, m).
    """

    def __init__(
        self, estimates: Estimates, units: Units, gaussian: Array, for_test: bool = False
    ) -> None:
        self.units = units
        self.known = ~np.isnan(estimates.values)
        self.values = np.where(self.known, estimates.values, 0.0)
        variances = estimates.covariances
        self.links = None  # (p, m, m): the correlations between the groups' errors
        if units.shared:
            variances = variances.diagonal(axis1=1, axis2=2)
            self.links = _correlations(estimates.covariances, units)
        self.variances = self._moderated(variances, gaussian, for_test)
        # A variance from heavy-tailed influence values has fewer degrees of freedom than rows.
        efficiency = 2 / np.maximum(estimates.kurtosis - 1, 2) if units.are_rows else 1.0
        # Dependence differs from group to group, so other groups add no degrees of freedom on it.
        df = np.minimum(units.df + _BORROWED, units.total_df) if units.are_rows else units.df
        self.df = np.maximum(efficiency * df, 1.0)  # (p, m), or (m,) where all figures share it
        self.total_df = np.ravel(efficiency) * units.total_df

    def _moderated(self, variances: Array, gaussian: Array, for_test: bool) -> Array:
        """Each group's own variance, raised where the other groups or Gaussian rows suggest more.

        A small group's own variance is noisy, and is often too small just where its estimate is
        far off. It is never lowered, since a large one may be the only sign of a wild row.
        """
        df = self.units.df
        borrowed = _BORROWED / (df + _BORROWED)
        expected = gaussian
        if not self.units.are_rows and not (for_test and len(df) > 2):
            # The design effect is each group's own: the mean over its figures. A test of several
            # groups pools it, since the one whose variance is too small by chance would decide.
            design_effect = (self.known * variances / gaussian).sum(axis=0)
            design_effect /= np.maximum(self.known.sum(axis=0), 1)
            expected = gaussian * np.maximum(design_effect, 1e-9)
        pooled = (self._shares(df) * variances / expected).sum(axis=1, keepdims=True)
        blend = (1 - borrowed) * variances + borrowed * pooled * expected
        return np.maximum(np.maximum(variances, blend), borrowed * gaussian)

    def by_group(self, confidence: float) -> tuple[Array, Array]:
        """Each group's figure (p, m) and its interval (p, m, 2)."""
        return self._with_interval(self.values, self.variances, confidence)

    def against_pooled(self, confidence: float, bias: Array) -> tuple[Array, Array]:
        """The same for each figure less the mean of all, weighted by the groups' sizes.

        The intervals allow for a `bias` (m,) of either sign, which cancels between like groups.
        """
        shares = self._shares(self.units.sizes)
        errors = np.sqrt(self.variances)
        with_mean = errors * self._linked(errors * shares)
        variances = self.variances - 2 * with_mean + (shares * with_mean).sum(axis=1, keepdims=True)
        gaps = self.values - (shares * self.values).sum(axis=1, keepdims=True)
        net_bias = bias - (shares * bias).sum(axis=1, keepdims=True)
        return self._with_interval(gaps, np.maximum(variances, 0.0) + net_bias**2, confidence)

    def common(self) -> Array:
        """The best estimate of each figure if all groups share it, (p, 1)."""
        return (self._shares(1 / self.variances) * self.values).sum(axis=1, keepdims=True)

    def pvalues(self) -> Array:
        """For equal figures in all groups: the weighted sum of squares between them, as an F.

        Where units are shared, the degrees of freedom are Box's (1954).
        """
        shares = self._shares(1 / self.variances)
        gaps = self.values - self.common()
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
        uncertainty = (self.known * (1 - shares) ** 2 / self.df).sum(axis=1)
        second = (groups - 1.0) ** 2 / np.maximum(uncertainty, 1e-300)
        second = np.minimum(second, self.total_df).clip(1)
        return np.where(groups > 1, special.fdtrc(df, second, between / mean), np.nan)

    def _shares(self, weights: Array) -> Array:
        """The weights of the groups that have each figure, scaled to add up to 1."""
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


def _correlations(covariances: Array, units: Units) -> Array:
    """The correlations of the groups' errors, shrunk from ±1, which few units give by chance."""
    variances = covariances.diagonal(axis1=1, axis2=2)
    roots = np.sqrt(np.where(variances > 0, variances, np.inf))
    correlations = covariances / (roots[:, :, None] * roots[:, None, :])
    correlations *= 1 - 1 / (units.total_df + 1)
    correlations[:, *np.diag_indices(len(units.sizes))] = 1.0
    return correlations
