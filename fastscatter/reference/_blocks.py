"""Block permutation in plain NumPy."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util.typing import Array
from ._rank import Result, _as_rows, _fit_group, _fit_shape, _mid_ranks, _score, _whiten


def block_test(
    *samples: ArrayLike,
    block_size: int,
    score: Any = "vdw",
    serial: bool = False,
    n_resamples: int = 9999,
    rng: Any = 0,
) -> Result:
    """The block statistic, its parts, and its p-value from plain permutations of the blocks.

    Parameters
    ----------
    *samples : (n_i, k) arrays
        One per group; 1-D means k = 1.
    block_size : int
        Rows in a block.
    score : str, PowerScore, density, callable or None
        As for `rank_test`, or None for the pseudo-Gaussian test.
    serial : bool
        Blocks of consecutive rows, instead of random ones.
    n_resamples : int
        The permutations to draw.
    rng : int, numpy.random.Generator or None
        Their seed.

    Returns
    -------
    Result
        The block statistic, its parts and its permutation p-value.

    See Also
    --------
    fastscatter.rank_test : Its ``method="block-permutation"`` is the compiled form.

    References
    ----------
    .. [1] Hallin, M. and Paindaveine, D. (2008). Optimal rank-based tests for homogeneity of
       scatter. Annals of Statistics 36, 1261-1298. The parts are those of equations (5.5) and
       (5.9).
    .. [2] Phipson, B. and Smyth, G. K. (2010). Permutation p-values should never be zero.
       Statistical Applications in Genetics and Molecular Biology 9, article 39.

    Examples
    --------
    >>> import fastscatter as fs
    >>> a, b = fs.sample(fs.Student(3), 400, 2, rng=0).reshape(2, 200, 2)
    >>> fs.reference.block_test(a, 3 * b, block_size=10, n_resamples=999).pvalue
    0.001
    """
    rng, groups = np.random.default_rng(rng), [_as_rows(x) for x in samples]
    m, k, counts = len(groups), groups[0].shape[1], [len(x) // block_size for x in groups]
    ordered = groups if serial else [rng.permutation(x) for x in groups]
    used = [x[: count * block_size] for x, count in zip(ordered, counts, strict=True)]
    blocks = np.concatenate(used).reshape(-1, block_size, k)
    S, weights = _covariances(groups, blocks) if score is None else _scored(groups, blocks, score)

    traces = np.trace(S, axis1=1, axis2=2)
    traceless = (S - traces[:, None, None] * np.eye(k) / k).reshape(len(S), -1)
    f = np.column_stack([traces * np.sqrt(weights[0]), traceless * np.sqrt(weights[1])])
    f = (f - f.mean(axis=0)) * np.sqrt(block_size)
    starts = np.cumsum(counts) - counts

    def squares(features: Array) -> Array:
        return (1 / np.array(counts)) @ np.add.reduceat(features, starts) ** 2

    observed = squares(f)
    draws = np.array([squares(rng.permutation(f)).sum() for _ in range(n_resamples)])
    pvalue = (1 + (draws >= observed.sum() * (1 - 1e-9)).sum()) / (1 + n_resamples)
    scale, shape = float(observed[0]), float(observed[1:].sum())
    return Result(scale + shape, (m - 1) * k * (k + 1) // 2, float(pvalue), scale, shape)


def _covariances(groups: list[Array], blocks: Array) -> tuple[Array, tuple[float, float]]:
    """Each block's covariance in the frame of the pooled one, and the weights of (5.9)."""
    residuals, k = np.concatenate([x - x.mean(axis=0) for x in groups]), blocks.shape[2]
    root = np.linalg.cholesky(residuals.T @ residuals / len(residuals))
    kappa = (_whiten(residuals, root)[1] ** 4).mean() / (k * (k + 2)) - 1
    z = (blocks - blocks.mean(axis=1, keepdims=True)) @ np.linalg.inv(root).T
    return z.swapaxes(1, 2) @ z / z.shape[1], (1 / (k * ((k + 2) * kappa + 2)), 0.5 / (1 + kappa))


def _scored(groups: list[Array], blocks: Array, score: Any) -> tuple[Array, tuple[float, float]]:
    """Each block's mean of K U U' about its own centre, under the rank test's shape."""
    k, fits = blocks.shape[2], [_fit_group(x, 1e-11, 10_000) for x in groups]
    directions, rho = map(np.concatenate, zip(*(f[3:] for f in fits), strict=True))
    root = _fit_shape(directions, rho, 1e-11, 10_000)
    scale = np.median(_whiten(np.concatenate([fit.residuals for fit in fits]), root)[1])
    z = np.array([_about_centre(_whiten(x - x[0], root)[0], scale) for x in blocks])
    d = np.linalg.norm(z, axis=2, keepdims=True)
    K, J = _score(score, k)
    scores = K(_mid_ranks(d.ravel()) / (d.size + 1)).reshape(d.shape)
    U = z / np.where(d > 0, d, 1.0)
    on_centre = (scores * (d == 0)).sum(axis=1)[..., None] * np.eye(k) / k  # it has no direction
    S = ((scores * U).swapaxes(1, 2) @ U + on_centre) / blocks.shape[1]
    return S, (1 / (J - k * k), k * (k + 2) / (2 * J))


def _about_centre(z: Array, scale: float) -> Array:
    """From the mean, take weighted means until a step is below the sampling error."""
    z = z - z.mean(axis=0)
    while True:
        step = np.average(z, axis=0, weights=1 / (1 + 2 * np.linalg.norm(z, axis=1) / scale))
        z = z - step
        if np.linalg.norm(step) * np.sqrt(len(z)) <= scale * min(z.shape[1], 4) / 4:
            return z
