"""Gamma and Beta quantiles that stay accurate in both tails.

Each takes the probability `u` and its complement `v` = 1 - u, and inverts the smaller of the two.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from .._util.typing import Array

# Below exp(-40) the first term of a distribution function's series is exact in float64.
_LOG_TINY = -40.0


def log_probability(u: Array, v: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.where(u <= 0.5, np.log(u), np.log1p(-v))


def gamma_quantile(a: float, u: Array, v: Array) -> Array:
    return _by_tail(partial(special.gammaincinv, a), partial(special.gammainccinv, a), u, v)


def beta_quantile(a: float, b: float, u: Array, v: Array) -> Array:
    if b > 1e17 * max(a, 50.0):  # the Gamma limit is exact here, and SciPy's inverse is not
        return gamma_quantile(a, u, v) / b
    return _by_tail(partial(special.betaincinv, a, b), partial(special.betainccinv, a, b), u, v)


def log_gamma_quantile(a: float, u: Array, v: Array) -> Array:
    """Finite even where the quantile underflows."""
    series = (log_probability(u, v) + special.gammaln(a + 1)) / a
    with np.errstate(divide="ignore"):
        return np.where(series < _LOG_TINY, series, np.log(gamma_quantile(a, u, v)))


def log_beta_quantile(a: float, b: float, u: Array, v: Array) -> Array:
    """Finite even where the quantile underflows."""
    series = (log_probability(u, v) + math.log(a) + special.betaln(a, b)) / a
    with np.errstate(divide="ignore"):
        direct = np.log(beta_quantile(a, b, u, v))
    return np.where(series + math.log1p(b) < _LOG_TINY, series, direct)


def _by_tail(
    lower: Callable[[Array], Array], upper: Callable[[Array], Array], u: Array, v: Array
) -> Array:
    u = np.asarray(u, dtype=np.float64)
    v = np.asarray(v, dtype=np.float64)
    low = u <= 0.5
    quantile = np.empty(u.shape)
    quantile[low] = lower(u[low])
    quantile[~low] = upper(v[~low])
    return quantile
