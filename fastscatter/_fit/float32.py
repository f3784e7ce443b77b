"""When a pass may run in float32, at about twice the speed.

Early in a fit, its rounding errors are far below the step that it finds, and the last pass is
float64. Where k is so high that rounding hardly moves the statistic, the last pass for the
locations and the pass for the scored sums may be float32 too.
"""

import math

import numpy as np

from fastscatter_kernels import layout

from .._parallel import costs
from .._util.typing import Array

_LEAST_COLUMNS = 8  # with fewer, reading the rows costs more than the arithmetic
_LEAST_WORK = 1e7  # below this, compiling a float32 kernel is not worth the wait
_MOST_GROWTH = 1e3  # the factor by which whitening may magnify rounding errors: to 3e-5 at most
_ROUNDING = 3e-8  # the relative error of a float32 whitener, about 2⁻²⁵
_SHRINKAGE = 1e-5  # of correlations: well above the rounding, and far below the early steps
_MOST_PASSES = 12  # then float64 takes over, in case rounding has stalled the fit


def may_pass_in_float32(n: int, settings: Array, whiteners: Array, memos: Array) -> bool:
    """Whether the next pass of the running fits, over n rows in all, may use float32."""
    k = whiteners.shape[1]
    state = memos[:, layout.STATE]
    is_late = state[:, layout.PASS].max() + 1 >= min(_MOST_PASSES, settings[layout.MAX_PASSES])
    if settings[layout.SHAPE_KNOWN] or is_late or not _is_worthwhile(n, whiteners):
        return False
    if not whiteners[:, -1, :-1].any(axis=1).all():  # a diagonal start hides the conditioning
        return bool(state[:, layout.PASS].max() == 0)
    if may_end_in_float32(n, settings, whiteners, memos):
        return True
    # On elliptical data a pass shrinks the gap by about the sampling error.
    sampling = math.sqrt(k * len(memos) / n)
    growth = _error_growth(whiteners, memos[:, layout.UNITS])
    gaps = np.minimum(state[:, layout.LAST_GAP], 1.0)
    rates = np.where(state[:, layout.PASS] > 1, state[:, layout.RATE], min(sampling, 0.05))
    next_gaps = gaps * np.minimum(rates, 1.0)
    # Guess early: a last pass in float32 must be repeated, but a needless float64 one costs half.
    is_last = (next_gaps * rates).max() <= 2 * settings[layout.TOLERANCE]
    rounding = _ROUNDING * growth * max(1.0, math.sqrt(k) * sampling)
    return bool(not is_last and growth < _MOST_GROWTH and next_gaps.max() > rounding)


def shrink_correlations(sums: Array, memos: Array) -> None:
    """Far from the solution, shrink the correlations, or rounding may make them singular."""
    if memos[:, layout.STATE, layout.LAST_GAP].max() > 0.5:
        sums[:, layout.SUM_ROWS :] *= 1 - _SHRINKAGE
        np.einsum("gii->gi", sums[:, layout.SUM_ROWS :])[:] /= 1 - _SHRINKAGE


def may_end_in_float32(n: int, settings: Array, whiteners: Array, memos: Array) -> bool:
    """Whether even the last pass may use float32, in a fit that is needed for its locations."""
    wanted = settings[layout.LOCATIONS_ONLY] and memos[:, layout.STATE, layout.PASS].min() > 0
    return bool(wanted) and _is_rounding_negligible(n, whiteners, memos[:, layout.UNITS])


def may_score_in_float32(n: int, whiteners: Array, places: Array) -> bool:
    """Whether the scored sums may use float32. Their traces must then be computed separately."""
    spreads = places[:, layout.SPREAD].max(axis=0, keepdims=True)
    return _is_worthwhile(n, whiteners) and _is_rounding_negligible(n, whiteners, spreads)


def _is_worthwhile(n: int, whiteners: Array) -> bool:
    """Whether float32 would save time, and the whiteners are well within its range."""
    k = whiteners.shape[1]
    if k < _LEAST_COLUMNS or n * costs.per_row(k) < _LEAST_WORK:
        return False
    least = whiteners.diagonal(axis1=1, axis2=2).min()
    return bool(least > 1e-9 and max(whiteners.max(), -whiteners.min()) < 1e9)


def _is_rounding_negligible(n: int, whiteners: Array, units: Array) -> bool:
    """Residuals off by δ move Q by up to about δ √(nk), and Q is of the order of k²."""
    k = whiteners.shape[1]
    return k**3 > n and bool(_error_growth(whiteners, units) * math.sqrt(n * k) < k * k)


def _error_growth(whiteners: Array, units: Array) -> float:
    """About how much whitening can magnify a rounding error, for columns in these units."""
    units = units[:, : whiteners.shape[1]]
    largest = np.maximum(whiteners.max(axis=1), -whiteners.min(axis=1)) * units
    least = np.maximum((whiteners.diagonal(axis1=1, axis2=2) * units).min(axis=1), 1e-100)
    return (largest.max(axis=1) / least).max()
