"""Other two-sample statistics, written from their formulas, to measure power against.

Each takes two arrays of rows, and is larger where they differ more. None is calibrated: a study
holds each to its true 5% point. Those that also see locations first centre each group, so that all
answer the same question.
"""

import numpy as np
from scipy import stats

Array = np.ndarray
_CHUNK = 1024  # rows or columns of a large matrix that are held at once
_FOLDS = 5


def _centred(x: Array) -> Array:
    return x - x.mean(axis=0)


def cai_liu_xia(a: Array, b: Array) -> float:
    """Cai, Liu & Xia (2013): the largest squared difference in a covariance, over its variance."""
    groups, largest = (_centred(a), _centred(b)), 0.0
    squares = [x * x for x in groups]
    for first in range(0, a.shape[1], _CHUNK):
        chunk = slice(first, first + _CHUNK)
        covariances = [x[:, chunk].T @ x[:, first:] / len(x) for x in groups]
        fourths = [x[:, chunk].T @ x[:, first:] / len(x) for x in squares]
        variance = sum(
            (fourth - covariance**2) / len(x)
            for fourth, covariance, x in zip(fourths, covariances, groups, strict=True)
        )
        gaps = covariances[0] - covariances[1]
        largest = max(largest, (gaps**2 / np.where(variance > 0, variance, np.inf)).max())
    return float(largest)


def li_chen(a: Array, b: Array) -> float:
    """Li & Chen (2012): an unbiased estimate of tr (Σ1 - Σ2)², as a normal deviate."""
    a, b = _centred(a), _centred(b)
    first, second = _trace_of_square(a), _trace_of_square(b)
    across = _squared_products(a, b) / ((len(a) - 1) * (len(b) - 1))
    return float((first + second - 2 * across) / (2 * first / len(b) + 2 * second / len(a)))


def _squared_products(a: Array, b: Array) -> float:
    """The sum of the squares of all inner products, through the smaller matrices."""
    if a.shape[1] < min(len(a), len(b)):
        return ((a.T @ a) * (b.T @ b)).sum()
    return ((a @ b.T) ** 2).sum()


def _trace_of_square(x: Array) -> float:
    """The U-statistic for tr Σ², from centred rows."""
    n, lengths = len(x), (x * x).sum(axis=1)
    pairs = _squared_products(x, x) - lengths @ lengths
    # A centred row's products with the other rows add up to minus its squared length.
    triples = lengths @ lengths - pairs
    quadruples = lengths.sum() ** 2 - 4 * triples - 2 * pairs
    return (pairs - 2 * triples / (n - 2) + quadruples / ((n - 2) * (n - 3))) / (n * (n - 1))


def frechet(a: Array, b: Array) -> float:
    """The squared Fréchet distance between centred Gaussians with the groups' covariances."""
    first, second = (np.linalg.qr(_centred(x), mode="r") / np.sqrt(len(x) - 1) for x in (a, b))
    # For S = R'R, the trace of the root of S1 S2 is the sum of the singular values of R1 R2'.
    shared = np.linalg.svd(first @ second.T, compute_uv=False).sum()
    return float((first**2).sum() + (second**2).sum() - 2 * shared)


def mmd(a: Array, b: Array) -> float:
    """The unbiased squared maximum mean discrepancy, with a Gaussian kernel.

    The kernel's standard deviation is the median distance among at most 1,024 evenly spaced rows.
    """
    a, b = _centred(a), _centred(b)
    pooled = np.vstack([a, b])
    some = pooled[:: -(-len(pooled) // _CHUNK)]
    squared_width = np.median(_squared_distances(some, some)[np.triu_indices(len(some), 1)])

    def total(x: Array, y: Array) -> float:
        chunks = (x[first : first + _CHUNK] for first in range(0, len(x), _CHUNK))
        return sum(
            np.exp(_squared_distances(chunk, y) / (-2 * squared_width)).sum() for chunk in chunks
        )

    within = sum((total(x, x) - len(x)) / (len(x) * (len(x) - 1)) for x in (a, b))
    return float(within - 2 * total(a, b) / (len(a) * len(b)))


def _squared_distances(x: Array, y: Array) -> Array:
    return (x * x).sum(axis=1)[:, None] + (y * y).sum(axis=1) - 2 * x @ y.T


def classifier(a: Array, b: Array) -> float:
    """The cross-validated area under the ROC curve of a quadratic discriminant.

    It is linear in the squares and products of the standardised columns. Each group's covariance
    is shrunk halfway to the pooled one, and that to the identity as the columns near the rows in
    number. Row i of a group belongs to fold i mod 5.
    """
    groups = _centred(a), _centred(b)
    deviations = np.vstack(groups).std(axis=0)
    groups = [x / np.where(deviations > 0, deviations, 1.0) for x in groups]
    areas = []
    for fold in range(_FOLDS):
        form = _discriminant(*(np.delete(x, np.s_[fold::_FOLDS], axis=0) for x in groups))
        held_out = [x[fold::_FOLDS] for x in groups]
        first, second = (((x @ form) * x).sum(axis=1) for x in held_out)
        ranks = stats.rankdata(np.concatenate([first, second]))[len(first) :]
        areas.append((ranks.mean() - (len(second) + 1) / 2) / len(first))
    return float(np.mean(areas))


def _discriminant(a: Array, b: Array) -> Array:
    """The matrix of a quadratic form that is larger on rows like those of b."""
    n, k = len(a) + len(b), a.shape[1]
    products = a.T @ a, b.T @ b
    pooled, shrinkage = sum(products) / n, k / (k + n)
    precisions = []
    for product, x in zip(products, (a, b), strict=True):
        blend = (product / len(x) + pooled) / 2
        size = np.trace(blend) / k
        precisions.append(np.linalg.inv((1 - shrinkage) * blend + shrinkage * size * np.eye(k)))
    return precisions[0] - precisions[1]


PEERS = {
    "Cai, Liu & Xia": cai_liu_xia,
    "Li & Chen": li_chen,
    "Fréchet": frechet,
    "MMD": mmd,
    "Classifier": classifier,
}
