"""When a pass of a fit may run in float32, at about twice the speed.

Its rounding is then far below the step that it finds, and a fit ends on a float64 pass, unless
it is for the locations alone and k is so high that their rounding is lost in the statistic.
"""

import math

import numpy as np

from fastscatter_kernels import layout

from .._parallel import costs
from .._util.typing import Array

_LEAST_COLUMNS = 8  # with fewer, reading the rows costs more than the arithmetic
_LEAST_WORK = 1e7  # below this, a second compiled kernel is not worth its wait
_MOST_GROWTH = 1e3  # of rounding errors under whitening
_MOST_PASSES = 12  # in case rounding holds the steps up


def may_be_rough(n: int, settings: Array, whiteners: Array, memos: Array, before: Array) -> bool:
    """For the fits that are running, whose gaps in the pass before their last were `before`."""
    k, state = whiteners.shape[1], memos[:, layout.STATE]
    if (
        k < _LEAST_COLUMNS
        or n * costs.per_row(k) < _LEAST_WORK
        or settings[layout.SHAPE_KNOWN]
        or state[:, layout.PASS].max() + 1 >= min(_MOST_PASSES, settings[layout.MAX_PASSES])
    ):
        return False
    pivots = whiteners.diagonal(axis1=1, axis2=2)
    if not 1e-9 < pivots.min() <= np.abs(whiteners).max() < 1e9:
        return False
    if not whiteners[:, -1, :-1].any(axis=1).all():
        return False  # a diagonal start says nothing of the conditioning
    # On elliptical data a pass shrinks the gap by about the sampling error.
    least_rate = math.sqrt(k * len(memos) / n)
    gaps = np.minimum(state[:, layout.LAST_GAP], 1.0)
    rates = np.clip(gaps / before, least_rate, 1.0)
    growth = _growth(whiteners, memos)
    if may_end_rough(n, settings, whiteners, memos):
        return True
    # Generously: to miss the last pass costs a whole pass, and to expect it early half of one.
    is_last = (gaps * rates**2).max() <= 4 * settings[layout.TOLERANCE]
    return not is_last and bool((growth < np.minimum(1e7 * gaps * rates, _MOST_GROWTH)).all())


def may_end_rough(n: int, settings: Array, whiteners: Array, memos: Array) -> bool:
    """Locations off by δ move Q by up to about δ √(nk), and Q is of the order of k²."""
    k = whiteners.shape[1]
    wanted = settings[layout.LOCATIONS_ONLY] and k * k > math.sqrt(n * k)
    return bool(wanted and _growth(whiteners, memos).max() * math.sqrt(n * k) < k * k)


def _growth(whiteners: Array, memos: Array) -> Array:
    scaled = np.abs(whiteners) * memos[:, None, layout.UNITS, : whiteners.shape[1]]
    return scaled.max(axis=(1, 2)) / scaled.diagonal(axis1=1, axis2=2).min(axis=1)
