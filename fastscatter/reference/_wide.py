"""The wide test's refit in plain NumPy, on the n × n inner products of the rows."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from .._util.typing import Array
from ._rank import Result, _as_rows

_FLOOR = 1e-10  # added to squared distances, whose median is about 1, so that none is zero


def wide_test(*samples: ArrayLike, n_resamples: int = 9999, rng: Any = 0) -> Result:
    """The wide statistic, its parts, and its p-value from permuted residuals. It needs k > 1.

    Parameters
    ----------
    *samples : (n_i, k) arrays
        One per group.
    n_resamples : int
        The permutations to draw.
    rng : int, numpy.random.Generator or None
        Their seed.

    Returns
    -------
    Result
        The statistic, its parts and its permutation p-value.

    See Also
    --------
    fastscatter.wide_test : Its ``method="permutation"`` is the compiled form.

    References
    ----------
    .. [1] Hallin, M. and Paindaveine, D. (2008). Optimal rank-based tests for homogeneity of
       scatter. Annals of Statistics 36, 1261-1298. Its split into scale and shape is kept here.
    .. [2] Phipson, B. and Smyth, G. K. (2010). Permutation p-values should never be zero.
       Statistical Applications in Genetics and Molecular Biology 9, article 39.

    Examples
    --------
    >>> import fastscatter as fs
    >>> a, b = fs.sample(fs.Student(3), 40, 100, rng=0).reshape(2, 20, 100)
    >>> fs.reference.wide_test(a, 5 * b, n_resamples=499).pvalue < 0.05
    True
    """
    groups = [_as_rows(x) for x in samples]
    labels = np.repeat(np.arange(len(groups)), [len(x) for x in groups])
    z = np.vstack([x - np.median(x, axis=0) for x in groups])
    z = np.column_stack([column / _spread(column) for column in z.T if column.any()])
    n, lengths = len(z), (z * z).sum(axis=1)
    unit = np.median(lengths[lengths > 0])
    products = z @ z.T / unit
    dimension = n * (n - 1) / _squared_cosines(products, lengths / unit + _FLOOR).sum()
    damping = 3 / (3 + dimension)
    df = (len(groups) - 1) * np.clip(dimension * (dimension + 1) / 2 - 1, 1, n * n)
    pool = _centre(products, labels, damping, steps=20)[0]

    whole, scale, shape = _values(pool, labels, damping, df)
    rng = np.random.default_rng(rng)
    orders = (rng.permutation(n) for _ in range(n_resamples))
    draws = np.array([_values(pool[np.ix_(o, o)], labels, damping, df)[0] for o in orders])
    pvalue = (1 + np.count_nonzero(draws >= whole - 1e-9)) / (1 + n_resamples)
    return Result(float(whole), 2, float(pvalue), float(scale), float(shape))


def _spread(deviations: Array) -> float:
    lengths = np.abs(deviations)
    typical = np.sort(lengths[lengths > 0])[np.count_nonzero(lengths) // 2]
    return np.sqrt(np.mean(np.minimum(lengths, 5 * typical) ** 2))


def _centre(
    products: Array, labels: Array, damping: float, steps: int
) -> tuple[Array, Array, Array]:
    """The residuals' inner products, their squared lengths, and their locations' variances.

    A location is a weighted mean, with the weights of Student's likelihood. With many columns they
    go as 1/d², and centring then takes the location's variance from every product within its group.
    """
    n = len(labels)
    centring, squares, variances = np.eye(n), np.empty(n), np.empty(n)
    for i in range(labels[-1] + 1):
        group = slice(*labels.searchsorted([i, i + 1]))
        within = products[group, group]
        d2 = within.diagonal() + _FLOOR
        typical = np.sort(d2)[len(d2) // 2]
        for _ in range(steps):
            w = 1 / (d2 + damping * typical)
            typical, w = 1 / w.mean(), w / w.sum()
            pulls = within @ w
            d2 = np.maximum(within.diagonal() - 2 * pulls + w @ pulls, 0.0)
            variance = (w * w) @ d2 / (1 + 1e-9 - w @ w)
            d2 += variance + _FLOOR
        centring[group, group] -= w
        squares[group], variances[group] = d2, variance
    together = labels[:, None] == labels
    return centring @ products @ centring.T + together * variances, squares, variances


def _squared_cosines(products: Array, squares: Array) -> Array:
    return products**2 / np.outer(squares, squares) * (1 - np.eye(len(squares)))


def _u_centred(matrix: Array) -> Array:
    """Less the effects of its rows and columns. The diagonal is 0 before and after."""
    n, sums = len(matrix), matrix.sum(axis=1)
    effects = (sums[:, None] + sums) / (n - 2) - sums.sum() / ((n - 1) * (n - 2))
    return (matrix - effects) * (1 - np.eye(n))


def _surprise(value: float, df: float) -> float:
    """-2 log of the chi-square tail, in Wilson and Hilferty's approximation."""
    deviate = (np.cbrt(value / df) - 1 + 2 / (9 * df)) / np.sqrt(2 / (9 * df))
    return -2 * special.log_ndtr(-deviate)


def _values(pool: Array, labels: Array, damping: float, df: float) -> tuple[float, float, float]:
    products, squares, variances = _centre(pool, labels, damping, steps=5)
    n, m, sizes = len(labels), labels[-1] + 1, np.bincount(labels)

    # Scale: an analysis of variance of the cubed ranks of the distances.
    scores = stats.rankdata(squares) ** 3
    scores -= scores.mean()
    explained = (np.bincount(labels, scores) ** 2 / sizes).sum() / (scores @ scores)
    scale = -(n - 1 - m / 2) * np.log(1 - explained)

    # Shape: are two residuals of one group more nearly parallel than two of different groups?
    g = _u_centred(_squared_cosines(products, squares + 6 * variances))
    design = _u_centred((labels[:, None] == labels) * (1 - np.eye(n)) / sizes[labels])
    z = (g * design).sum() / np.sqrt(2 * (g * g).sum() * (design * design).sum() / (n * (n - 3)))
    shape = _surprise(df + np.sqrt(2 * df) * z, df)

    whole = max(_surprise(scale, m - 1) + 2 * np.log(0.1), shape + 2 * np.log(0.9), 0.0)
    return whole, scale, shape
