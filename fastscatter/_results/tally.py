"""P-values from resampled statistics."""

from typing import Any

import numpy as np
from scipy import special

from .._util.typing import Array

# Of the level, for the scale and the shape part. With many columns the scale part is so sharp as to
# need little, unless the permutations are few.
TIPPETT_SHARES = {"tippett": np.array([0.1, 0.9]), "even tippett": np.array([0.5, 0.5])}


def reaches(draws: Array, observed: Any) -> Array:
    """Which draws are at least as large as what was observed, or short of it by rounding only."""
    return draws >= observed * (1 - 1e-6) - 1e-9


def tally(draws: Array, observed: Array) -> tuple[Array, Array]:
    """(b + 1)/(B + 1) and the 95% Clopper-Pearson interval, for each column of the draws."""
    total, b = len(draws), reaches(draws, observed).sum(axis=0)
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


def combined(values: Array, laws: Array | None, rule: str = "fisher") -> Array:
    """Given the `laws` of the two parts, put their combination first among the three values.

    A law is a Gamma distribution's shape, origin and scale, so `laws` is (..., 2, 3). Fisher's rule
    gives -2 Σ log p. Tippett's gives -2 log of the least p over its part's share of the level, and
    turns the shape part into its -2 log p.
    """
    if laws is None:
        return values
    a, origin, scale = np.moveaxis(laws, -1, 0)
    with np.errstate(all="ignore"):
        x = np.fmax((values[..., 1:] - origin) / scale, 0.0)
        direct = np.log(special.gammaincc(a, x))
        # Past underflow, by the first terms of the continued fraction.
        far = a * np.log(x) - x - special.gammaln(a) - np.log(x + 1 - a + (a - 1) / (x + 3 - a))
    surprises = -2 * np.where((direct < -600) & (x < np.inf), far, direct)
    if rule == "fisher":
        values[..., 0] = surprises.sum(axis=-1)
    else:
        values[..., 0] = np.maximum(
            (surprises + 2 * np.log(TIPPETT_SHARES[rule])).max(axis=-1), 0.0
        )
        values[..., 2] = surprises[..., 1]
    return values


def least_of(pvalues: Array, shares: Array) -> Array:
    """The p-value of the least of independent p-values, each over its share of the level.

    They lie along the first axis. This is Šidák's correction, with weights.
    """
    shares = shares.reshape(-1, *[1] * (pvalues.ndim - 1))
    least = (pvalues / shares).min(axis=0)
    with np.errstate(divide="ignore"):
        return -np.expm1(np.log1p(-np.minimum(least * shares, 1.0)).sum(axis=0))


class Enough:
    """Besag and Clifford's early stop, once draws have reached the `observed` values so often."""

    TIMES = np.array([40, 10, 10])  # the statistic, and each part

    def __init__(self, observed: Array | None) -> None:
        self._observed, self._reached = observed, np.zeros(3, np.int64)
        self.test = None if observed is None else self._add

    def _add(self, draws: Array) -> bool:
        self._reached += reaches(draws[:, :3], self._observed).sum(axis=0)
        return bool((self._reached >= self.TIMES).all())

    def trim(self, draws: Array) -> Array:
        """End at the very draw that was enough, however the draws were batched."""
        if not (self._reached >= self.TIMES).all():
            return draws
        tallies = reaches(draws[:, :3], self._observed).cumsum(axis=0)
        return draws[: (tallies >= self.TIMES).all(axis=1).argmax() + 1]
