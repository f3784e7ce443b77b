"""Choosing a score from the pooled distances.

The gaps between the logarithms of a few order statistics depend on the radial density and on
nothing else. The candidate whose gaps fit best gives the score. Under the null hypothesis the
order statistics are independent of the ranks and signs, so the choice does not affect the level.
"""

from functools import lru_cache

import numpy as np

from .._util.typing import Array
from .densities import Gaussian, PowerExponential, Student
from .functions import resolve_score

# Tails from heavier than Cauchy to lighter than Gaussian. The grid is a judgement: a finer one
# would fit a little better, but each candidate that is chosen needs its own scores.
_DENSITIES = (
    Gaussian(),
    *map(Student, (0.5, 1, 2, 3, 5, 8, 15, 40)),
    *map(PowerExponential, (0.5, 2, 5)),
)
CANDIDATES = tuple(map(resolve_score, _DENSITIES))
# The quantiles that are compared. They reach further into the upper tail, where densities differ.
_LEVELS = np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99])


def positions(n: int) -> Array:
    """The order statistics that the choice needs, counted from 0."""
    return np.unique(np.clip(np.rint(_LEVELS * (n + 1)), 1, n).astype(np.int64)) - 1


@lru_cache(maxsize=64)
def _expected(n: int, k: int) -> tuple[Array, Array]:
    """Each candidate's log gaps, and the share of the rows that each gap spans."""
    u = (positions(n) + 1) / (n + 1)
    gaps = np.diff([density.radial_log_quantile(u, 1 - u, k) for density in _DENSITIES])
    return np.log(gaps), np.diff(u)


def choose(distances: Array, n: int, k: int) -> Array:
    """An index into CANDIDATES for each row of order statistics, taken at `positions`."""
    expected, shares = _expected(n, k)
    gaps = np.diff(np.log(np.clip(distances, 1e-300, 1e300)))
    # Ties and rows on the location leave gaps that say nothing about the tails.
    usable = (gaps > 1e-8) & (distances[:, :-1] > 0)
    misfit = np.log(np.where(usable, gaps, 1.0))[:, None, :] - expected
    # The logarithm of a gap across j rows has a variance of about 1/j.
    return (misfit**2 * (usable * shares)[:, None, :]).sum(axis=2).argmin(axis=1)
