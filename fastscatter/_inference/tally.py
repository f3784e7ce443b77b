"""P-values from resampled statistics."""

from typing import Any

import numpy as np
from scipy import special

from .._util.typing import Array

# Two values are tied if they differ by less than their error. In float64 that is ten times the
# tolerance of a resample's fit, and in float32 the rounding of a sum of some hundred terms.
_FIT_ERROR, _ROUNDINGS = 1e-6, 100
_NEAR_ZERO = 1e-9  # a statistic of 0 comes out as rounding, which no relative tolerance covers


def lowered(observed: Any, dtype: type = np.float64) -> Any:
    """The least value that is tied with what was observed, in arithmetic of this type."""
    tolerance = max(_FIT_ERROR, _ROUNDINGS * float(np.finfo(dtype).eps))
    return observed * (1 - tolerance) - _NEAR_ZERO


def reaches(draws: Array, observed: Any, dtype: type = np.float64) -> Array:
    """Which draws are at least as large as what was observed, or tied with it."""
    return draws >= lowered(observed, dtype)


def tally(draws: Array, observed: Array) -> tuple[Array, Array]:
    """(b + 1)/(B + 1) and the 95% Clopper-Pearson interval, for each column of the draws."""
    total = len(draws)
    b = reaches(draws, observed).sum(axis=0)
    low = np.where(b > 0, special.betaincinv(np.maximum(b, 1), total - b + 1, 0.025), 0.0)
    high = np.where(b < total, special.betaincinv(b + 1, np.maximum(total - b, 1), 0.975), 1.0)
    return (b + 1) / (total + 1), np.column_stack([low, high])


def is_at_floor(pvalue: Any, drawn: Any, method: Any) -> Any:
    """Where no resample reached the statistic, so that more would lower the p-value.

    A refit that stops on a clear difference gives the floor of the resamples that it had planned.
    """
    reached = pvalue * (np.asarray(drawn) + 1.0)
    stopped = (np.asarray(method) == "permutation") & (reached < 1)
    return (np.asarray(drawn) > 0) & (np.isclose(reached, 1.0, rtol=1e-9, atol=0.0) | stopped)
