"""Integrals over (0, 1) of functions that may jump, or be unbounded at either end.

Panels halve in width towards both ends, and are bisected until a Chebyshev series resolves the
integrand. What lies beyond the last panels is summed as a geometric series, whose ratio also
shows whether the integral exists.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from .._util.typing import Array

_OCTAVES = 36  # any deeper, and 1 - u keeps too few digits for a function that sees only u
_MAX_PANELS = 8192  # in one round, which bounds the work on a function that never resolves
_MAX_BISECTIONS = 50  # a panel is then 2⁻⁵⁰ of its first width, near the limit of float64
# The relative error past which an integral is refused. A judgement: rough functions pass, and the
# error is still too small to matter in a p-value.
_ACCEPTABLE = 1e-5
# The octaves of u⁻ᵃ have the ratio 2ᵃ⁻¹, which is 1 where the integral diverges. The margin keeps
# rounding from passing such a series as convergent.
_DIVERGENT_RATIO = 0.999

# Clenshaw-Curtis. Its nodes include a panel's ends, so no jump can hide between two panels.
_NODES = chebyshev.chebpts2(17)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, 16))
_WEIGHTS = (1 / (1 - np.arange(0, 17, 2) ** 2)) @ _TO_SERIES[::2]
_EDGES = np.concatenate([2.0 ** np.arange(-_OCTAVES, -6), np.arange(1, 33) / 64])


def integrate(
    function: Callable[[Array, Array], Array], least: float = 0.0, tol: float = 1e-14
) -> float:
    """The integral of ``function(u, 1 - u)``, or NaN if it diverges or cannot be resolved.

    Errors are judged against the integral of the absolute value, or `least` if that is larger.
    """
    count = len(_EDGES) - 1
    # A panel is measured from its nearer end; `origin` is the first-round panel it came from.
    start = np.tile(_EDGES[:-1], 2)
    width = np.tile(np.diff(_EDGES), 2)
    origin = np.arange(2 * count)
    sums = np.zeros(2 * count)
    error = 0.0
    size = least
    for bisection in range(_MAX_BISECTIONS + 1):
        near = start[:, None] + width[:, None] * (_NODES + 1) / 2
        upper = (origin >= count)[:, None]
        u = np.where(upper, 1 - near, near)
        v = np.where(upper, near, 1 - near)
        values = function(u.ravel(), v.ravel()).reshape(u.shape)
        if not np.isfinite(values).all():
            return math.nan
        size = max(size, width @ (np.abs(values) @ _WEIGHTS))
        errors = width * np.abs(values @ _TO_SERIES[-4:].T).sum(axis=1)
        rounding = 2.0**-51 * u[:, 0] * np.ptp(values, axis=1)  # of the nodes themselves
        split = errors > tol * size + rounding
        if bisection == _MAX_BISECTIONS or 2 * split.sum() > _MAX_PANELS:
            split[:] = False
        np.add.at(sums, origin[~split], (width * (values @ _WEIGHTS))[~split])
        error += errors[~split].sum()
        if not split.any():
            break
        start = start[split]
        width = width[split] / 2
        origin = origin[split]
        start = np.append(start, start + width)
        width = np.tile(width, 2)
        origin = np.tile(origin, 2)
    size = max(least, np.abs(sums).sum())
    if error > _ACCEPTABLE * size:
        return math.nan
    return float(sums.sum() + _tail(sums[:count], tol * size) + _tail(sums[count:], tol * size))


def _tail(octaves: Array, negligible: float) -> float:
    """The sum of the octaves beyond the outermost, ``octaves[0]``."""
    last, before = octaves[:2]
    if abs(last) < _DIVERGENT_RATIO * abs(before):
        return float(last * (last / (before - last)))
    return 0.0 if abs(last) <= negligible else math.nan
