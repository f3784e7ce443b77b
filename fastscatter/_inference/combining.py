"""One p-value from several: by the rules of Fisher, Tippett and Šidák."""

import numpy as np

from .._util.typing import Array
from .tails import gamma_log_tail

# The shares of the level that go to the scale and the shape part. With many columns the scale part
# is so powerful that it needs little, unless there are few permutations.
TIPPETT_SHARES = {"tippett": np.array([0.1, 0.9]), "even tippett": np.array([0.5, 0.5])}


def combined(values: Array, laws: Array | None, rule: str = "fisher") -> Array:
    """Given the `laws` of the two parts, put their combination first among the three values.

    A law is a Gamma distribution's shape, origin and scale, so `laws` is (..., 2, 3). Fisher's rule
    gives -2 Σ log p. Tippett's gives -2 log of the least p over its part's share of the level, and
    turns the shape part into its -2 log p.
    """
    if laws is None:
        return values
    evidence = -2 * gamma_log_tail(values[..., 1:], laws)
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
    if len(pvalues) == 1:
        return pvalues[0]
    shares = shares.reshape(-1, *[1] * (pvalues.ndim - 1))
    least = (pvalues / shares).min(axis=0)
    with np.errstate(divide="ignore"):
        return -np.expm1(np.log1p(-np.minimum(least * shares, 1.0)).sum(axis=0))
