"""The statistics of `compare` and their permutations, in plain NumPy and float64."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._util.typing import Array
from ._rank import _as_rows

# Each statistic's relative share of the level, as in `_inference.parts`. They are a judgement:
# any fixed weights keep the level, and a larger one buys power at the cost of the other parts.
_WEIGHTS = {
    "scale": [1.25, 0.25, 0.0],
    "tails": [2.25],
    "shape": [2.5, 0.5],
    "direction": [1.0, 0.75],
    "entry": [1.5, 1.0, 0.5],
}
# The statistics that other kinds of difference move too, and those that check them.
_CHECKS = {0: 2, 1: 2, 8: 10}


def compare(
    *samples: ArrayLike, block_size: int, serial: bool = False, n_resamples: int = 999, rng: Any = 0
) -> dict[str, float]:
    """The adjusted p-value of each part of `fastscatter.compare`, for equal scatter.

    It uses one cut, exact eigenvalues and exact ranks, and needs more rows than columns. Among
    three or more groups it leaves out the further looks at single groups.

    Parameters
    ----------
    *samples : (n_i, k) arrays
        One per group.
    block_size : int
        Rows in a block.
    serial : bool
        Blocks of consecutive rows, instead of random ones.
    n_resamples : int
        The permutations to draw.
    rng : int, numpy.random.Generator or None
        For the cut and the permutations.

    Returns
    -------
    dict
        By the names of the parts. The least is the p-value of the whole.

    See Also
    --------
    fastscatter.compare : The same on compiled kernels, for any design.

    References
    ----------
    .. [1] Westfall, P. H. and Young, S. S. (1993). Resampling-Based Multiple Testing. Wiley.

    Examples
    --------
    >>> import fastscatter as fs
    >>> a, b = fs.sample(fs.Student(3), 800, 3, rng=0).reshape(2, 400, 3)
    >>> fs.reference.compare(a, 2 * b, block_size=20)["scale"] < 0.01
    True
    """
    rng, groups = np.random.default_rng(rng), [_as_rows(x) for x in samples]
    counts = np.array([len(x) // block_size for x in groups])
    ordered = groups if serial else [rng.permutation(x) for x in groups]
    used = [x[: count * block_size] for x, count in zip(ordered, counts, strict=True)]
    blocks = np.concatenate(used).reshape(counts.sum(), block_size, -1)
    features, variances = _features(_residuals(blocks))

    orders = [np.arange(len(blocks)), *(rng.permutation(len(blocks)) for _ in range(n_resamples))]
    values = np.array([_statistics(features, variances, order, counts) for order in orders])
    pvalues = stats.rankdata(-values, "max", axis=0) / len(values)
    evidence = pvalues / np.maximum(np.concatenate(list(_WEIGHTS.values())), 1e-300)
    adjusted = (evidence.min(axis=1)[:, None] <= evidence[0]).mean(axis=0)
    checked = adjusted.copy()
    for j, check in _CHECKS.items():
        if pvalues[0, check] > 0.05:
            checked[j] = max(adjusted[j], pvalues[0, check])
    checked[checked.argmin() if checked.min() <= 0.05 else adjusted.argmin()] = adjusted.min()
    names = np.array([name for name, weights in _WEIGHTS.items() for _ in weights])
    return {name: float(checked[names == name].min()) for name in _WEIGHTS}


def _residuals(blocks: Array) -> Array:
    """In robust spreads, and about each block's own weighted mean."""
    lengths = np.abs(blocks - np.median(blocks, axis=1, keepdims=True))
    clipped = np.minimum(lengths, 7 * np.median(lengths, axis=(0, 1)))
    z = blocks / np.sqrt((clipped**2).mean(axis=(0, 1)))
    z = z - z.mean(axis=1, keepdims=True)
    squares = (z * z).sum(axis=2)
    damping = max(_damping(squares, z.shape[2]) / squares.mean(), 0.25)
    for _ in range(3):
        squares = (z * z).sum(axis=2, keepdims=True)
        weights = 1 / (squares + damping * (squares**0.125).mean(axis=1, keepdims=True) ** 8)
        z = z - (weights * z).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    return z


def _damping(squares: Array, k: int) -> float:
    """The c in the weights 1/(d² + c) of the Student law that fits the squared distances."""
    degrees = np.array([1.0, 2.0, 3.0, 4.5, 7.0, 12.0, 20.0, 40.0])
    middle, far = np.quantile(squares, [0.5, 0.9])
    middles, fars = stats.f.ppf(0.5, k, degrees), stats.f.ppf(0.9, k, degrees)
    best = np.abs(np.log(fars / middles) - np.log(far / middle)).argmin()
    return float(degrees[best] * middle / (k * middles[best]))


def _features(z: Array) -> tuple[list[Array], Array]:
    """Each block's three scores, two vectors and two matrices, and the products' variances."""
    count, size, k = z.shape
    odds, y = 10 * (k / (count * (size - 1))) ** 2, z
    for _ in range(2):
        squares = (y * y).sum(axis=2, keepdims=True)
        weighted = (z / np.sqrt(squares + _damping(squares, k))).reshape(-1, k)
        shape = weighted.T @ weighted
        y = z @ np.linalg.inv(np.linalg.cholesky(shape + odds * np.diag(np.diag(shape)))).T
    squares = (y * y).sum(axis=2, keepdims=True)
    damping = _damping(squares, k)
    scores = squares / (squares + damping)
    by_rank = np.quantile(scores, stats.rankdata(squares, axis=1).ravel() / (size + 1))
    weights = by_rank.reshape(squares.shape) / squares
    far = squares / (squares + damping + np.quantile(squares, 0.9))

    excess = np.log(squares) - np.median(np.log(squares), axis=1, keepdims=True)
    rarity = -np.log(1 - stats.rankdata(excess).reshape(count, size) / (excess.size + 1))
    tails = np.clip(rarity - np.clip(np.log(excess.size / 75), 1.0, 3.5), 0.0, 2.5)
    products = (weights * z)[..., :, None] * z[..., None, :]
    features = [scores.sum(axis=(1, 2)), far.sum(axis=(1, 2)), tails.sum(axis=1)]
    marginals = np.log(np.abs(z).mean(axis=1) + 0.02)
    features += [marginals, (weights * z * z).sum(axis=1) * scores.mean(axis=1)]
    features += [(weights * y).mT @ y, products.sum(axis=1)]
    variances = (products**2).mean(axis=(0, 1)) - np.diag(np.diag(products.mean(axis=(0, 1))) ** 2)
    return [feature - feature.mean(axis=0) for feature in features], variances


def _statistics(
    features: list[Array], variances: Array, order: Array, counts: Array
) -> list[float]:
    """In the order of `_WEIGHTS`."""
    sums = (np.add.reduceat(feature[order], counts.cumsum() - counts) for feature in features)
    contrasts = ((total.T / np.sqrt(counts)).T for total in sums)
    scale, far, tails, marginals, spreads, whitened, columns = contrasts
    noise = features[3].var(axis=0)
    precisions = 1 / (len(order) * noise + 30 * np.median(noise))
    overall = marginals @ precisions / precisions.sum()
    values: list[Any] = [scale @ scale, far @ far, overall @ overall, tails @ tails]
    for matrices in whitened, columns:
        traces = np.trace(matrices, axis1=1, axis2=2)
        values.append((matrices**2).sum() - traces @ traces / len(variances))
    values += [np.abs(np.linalg.eigvalsh(matrices)).max() for matrices in (whitened, columns)]
    values.append(((spreads**2).sum(axis=0) / variances.diagonal()).max())
    values.append(np.tril((columns**2).sum(axis=0) / variances, -1).max())
    relative = marginals - overall[:, None] * (len(variances) > 1)
    return [*values, ((relative**2).sum(axis=0) * precisions).max()]
