"""How the logarithms of spreads compare between groups, and whether the groups' tails differ."""

import numpy as np

from .._util.typing import Array
from .estimates import Estimates
from .intervals import GroupIntervals
from .units import Units

# A log spread of n Gaussian rows has about the variance 0.75/n, and a tail weight 0.04/n.
_SPREAD_VARIANCE, _TAIL_VARIANCE = 0.75, 0.04
# Both are judgements. The note on tails needs strong evidence, so that false ones are rare, and a
# gap of 3% in the ratio of the two spreads, so that large groups do not get it for a trifle.
_CLEAR_PVALUE, _CLEAR_GAP = 1e-3, 0.03
_LEAST_FOR_TAILS = 100  # rows. Fewer hardly reach into the tails


def compare_spreads(logs: Estimates, units: Units, confidence: float) -> tuple[Array, Array, Array]:
    """The ratios to the pooled spread (p, m), their intervals (p, m, 2) and the p-values (p,)."""
    gaussian = _gaussian(_SPREAD_VARIANCE, logs, units)
    intervals = GroupIntervals(logs, units, gaussian)
    gaps, ends = intervals.against_pooled(confidence, _bias(intervals))
    gaps_for_test = _for_test(logs, intervals.common())
    pvalues = GroupIntervals(gaps_for_test, units, gaussian, for_test=True).pvalues()
    with np.errstate(over="ignore"):
        return np.exp(gaps), np.exp(ends), pvalues


def heaviest_and_lightest(tails: Estimates, units: Units) -> tuple[int, int] | None:
    """The groups with the heaviest and the lightest tails, if the groups clearly differ in that."""
    values = np.where(units.sizes >= _LEAST_FOR_TAILS, tails.values, np.nan)
    gaussian = _gaussian(_TAIL_VARIANCE, tails, units)
    pvalues = GroupIntervals(tails._replace(values=values), units, gaussian).pvalues()
    # The mean over the columns takes half of the chance of an error, and the columns the rest.
    pvalues[:-1] *= len(pvalues) - 1
    gaps = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
    clear = (2 * pvalues < _CLEAR_PVALUE) & (gaps > _CLEAR_GAP)
    if not clear.any():
        return None
    clearest = values[np.where(clear, pvalues, np.inf).argmin()]
    return int(np.nanargmax(clearest)), int(np.nanargmin(clearest))


def _gaussian(per_row: float, estimates: Estimates, units: Units) -> Array:
    """The variances (p, m) for unrelated columns, of which the last figure is the mean."""
    variances = np.tile(per_row / units.sizes, (len(estimates.values), 1))
    variances[-1] /= len(variances) - 1
    return variances


def _bias(spreads: GroupIntervals) -> Array:
    """The size that the bias of each group's log spreads may have, which no averaging removes.

    For n rows it ranges from -1.3/n on uniform data to 3/n on Cauchy data.
    """
    typical = np.median(spreads.variances[:-1], axis=0)
    # Dependent rows count for fewer, but for no fewer than their units.
    effective_size = np.maximum(spreads.units.df + 1, 0.4 / typical)
    return np.maximum(1.2 / effective_size, 0.6 * typical)


def _for_test(logs: Estimates, common: Array) -> Estimates:
    """The gaps from the common value, corrected for a small group's long lower tail.

    A gap below zero becomes the root of a gamma deviance, as in Bartlett's test.
    """
    gaps = logs.values - common
    below = np.minimum(gaps, 0.0)
    deviances = 2 * np.maximum(np.expm1(below) - below, 0.0)
    return logs._replace(values=np.where(gaps < 0, -np.sqrt(deviances), gaps))
