"""How Kendall's tau compares between groups, on the scale of atanh(tau).

On that scale the variance hardly depends on tau.
"""

import numpy as np

from .._util.typing import Array
from .estimates import Estimates, Ranked
from .intervals import GroupIntervals
from .units import Units


def compare_correlations(
    taus: Estimates, ranked: list[Ranked], pairs: Array, units: Units, confidence: float
) -> tuple[Array, Array, Array]:
    """The correlations (p, m), their intervals (p, m, 2) and the p-values (p,)."""
    n = units.sizes.astype(float)
    when_unrelated = 2 * (2 * n + 5) / (9 * n * (n - 1))
    transformed = _transformed(taus, _steps_from_ties(ranked, pairs, n), units)
    intervals = GroupIntervals(transformed, units, when_unrelated)
    correlations = _as_correlation(taus.values)
    ends = _as_correlation(np.tanh(intervals.by_group(confidence)[1]))
    ends[..., 0] = np.minimum(ends[..., 0], correlations)
    ends[..., 1] = np.maximum(ends[..., 1], correlations)
    for_test = _for_test(transformed, intervals.common())
    pvalues = GroupIntervals(for_test, units, when_unrelated, for_test=True).pvalues()
    pvalues[np.ptp(taus.values, axis=1) == 0] = 1.0
    return correlations, ends, pvalues


def _steps_from_ties(ranked: list[Ranked], pairs: Array, n: Array) -> Array:
    """About how far one row can move tau because both columns have ties, (p, m).

    Two columns that each have one rare value have tau = 1 when those fall in the same row.
    """
    untied = np.column_stack([group.untied for group in ranked])
    rarity = 2 * n / np.maximum(untied, 2 * (n - 1)) - 2 * n / (n * (n - 1))
    return np.sqrt(rarity[pairs[:, 0]] * rarity[pairs[:, 1]])


def _transformed(taus: Estimates, steps: Array, units: Units) -> Estimates:
    """atanh(tau), and its variances."""
    n = units.sizes
    limit = 1 - 2 / (n * (n - 1.0)) - steps / 2  # half a step short of full agreement
    tau = np.clip(np.nan_to_num(taus.values), -limit, limit)
    slope = 1 / (1 - tau * tau)
    # Where all pairs agree no row has influence, so Fieller, Hartley & Pearson's (1957) variance
    # stands in.
    added = (np.abs(tau) == limit) * 0.437 / (n - 4) + (slope * steps) ** 2
    covariances = _scaled(taus.covariances, slope)
    if units.shared:
        each = np.arange(len(n))
        covariances[:, each, each] += added
    else:
        covariances += added
    return Estimates(np.where(np.isnan(taus.values), np.nan, np.arctanh(tau)), covariances)


def _for_test(transformed: Estimates, common: Array) -> Estimates:
    """The gaps from the common value, without atanh where that would lengthen them.

    A small group can come near ±1 by chance. There the gap is that of a score test: the one in tau
    itself, times the slope at the common value.
    """
    tau = np.tanh(transformed.values)
    slope = np.cosh(common) ** 2
    gaps = transformed.values - common
    scores = (tau - np.tanh(common)) * slope
    shorter = np.abs(scores) < np.abs(gaps)
    # A tau near ±1 has a small variance even if chance put it there. So its variance takes only
    # the root of the factor that the delta method gives.
    slopes = np.where(shorter, np.sqrt((1 - tau * tau) * slope), 1.0)
    return Estimates(np.where(shorter, scores, gaps), _scaled(transformed.covariances, slopes))


def _scaled(covariances: Array, slopes: Array) -> Array:
    """The delta method, for variances (p, m) or covariances (p, m, m)."""
    if covariances.ndim == 2:
        return covariances * slopes**2
    return covariances * slopes[:, :, None] * slopes[:, None, :]


def _as_correlation(tau: Array) -> Array:
    """Exact for every elliptical distribution (Lindskog, McNeil & Schmock, 2003)."""
    return np.sin(np.pi / 2 * tau)
