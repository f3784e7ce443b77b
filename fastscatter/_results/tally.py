"""P-values from resampled statistics."""

from typing import Any

import numpy as np
from scipy import special

from .._util.typing import Array

# The shares of the level that go to the scale and the shape part. With many columns the scale part
# is so powerful that it needs little, unless there are few permutations.
TIPPETT_SHARES = {"tippett": np.array([0.1, 0.9]), "even tippett": np.array([0.5, 0.5])}


def reaches(draws: Array, observed: Any) -> Array:
    """Which draws are at least as large as what was observed, or short of it by rounding only."""
    return draws >= observed * (1 - 1e-6) - 1e-9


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
        log_tail = np.log(special.gammaincc(a, x))
        # Past underflow, by the first terms of the continued fraction.
        log_far_tail = (
            a * np.log(x) - x - special.gammaln(a) - np.log(x + 1 - a + (a - 1) / (x + 3 - a))
        )
    evidence = -2 * np.where((log_tail < -600) & (x < np.inf), log_far_tail, log_tail)
    if rule == "fisher":
        values[..., 0] = evidence.sum(axis=-1)
    else:
        weighted = evidence + 2 * np.log(TIPPETT_SHARES[rule])
        values[..., 0] = np.maximum(weighted.max(axis=-1), 0.0)
        values[..., 2] = evidence[..., 1]
    return values


def least_of(pvalues: Array, shares: Array) -> Array:
    """The p-value of the least of independent p-values, each over its share of the level.

    They lie along the first axis. This is Šidák's correction, with weights.
    """
    shares = shares.reshape(-1, *[1] * (pvalues.ndim - 1))
    least = (pvalues / shares).min(axis=0)
    with np.errstate(divide="ignore"):
        return -np.expm1(np.log1p(-np.minimum(least * shares, 1.0)).sum(axis=0))


class SequentialStop:
    """Besag and Clifford's rule: stop once enough draws have reached each observed value."""

    WANTED = np.array([40, 10, 10])  # for the statistic, and for each part

    def __init__(self, observed: Array) -> None:
        self.wanted = self.WANTED
        self._observed = observed
        self._reached = np.zeros(3, np.int64)

    def test(self, draws: Array) -> bool:
        """Count the next draws, and say whether to stop."""
        self._reached += reaches(draws[:, :3], self._observed).sum(axis=0)
        return bool((self._reached >= self.wanted).all())

    def trim(self, draws: Array) -> Array:
        """Drop the draws after the stopping point, so that the size of tasks does not matter."""
        if not (self._reached >= self.wanted).all():
            return draws
        tallies = reaches(draws[:, :3], self._observed).cumsum(axis=0)
        last = (tallies >= self.wanted).all(axis=1).argmax()
        return draws[: last + 1]
