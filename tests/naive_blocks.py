"""The kernels of `compare` as their definitions read: in float64, with sorts and whole matrices."""

import numpy as np
from scipy import stats

from fastscatter_kernels.statistics import looks


def triangles(z, weights):
    return np.einsum("bir,bjr,br->bij", z, z, weights)[:, *np.tril_indices(z.shape[1])]


def features(z, scoring, hypothesis):
    """By name, for blocks (blocks, k, rows) of at most 128 rows, whose ranks are exact."""
    z, (damping, far, span) = z.astype(np.float64), scoring.constants[0]
    whitener = np.eye(z.shape[1]) if scoring.whitener is None else scoring.whitener
    squares = ((z if scoring.is_projection else whitener @ z) ** 2).sum(axis=1)
    excess = np.log(squares) - np.median(np.log(squares), axis=1, keepdims=True)
    cells = np.clip(excess / span * scoring.tail_tables.shape[1], 0, 1023).astype(int)
    shares = stats.rankdata(squares, axis=1) / (z.shape[2] + 1)
    scores = np.interp(shares, np.linspace(0, 1, scoring.quantiles.shape[1]), scoring.quantiles[0])
    weights = scores / scores.sum(axis=1, keepdims=True) / squares
    scale = (squares / (squares + damping)).mean(axis=1, keepdims=True)
    marginals = np.log(np.abs(z).mean(axis=2) + 0.02)
    if hypothesis == "correlation":
        z = z / np.sqrt(np.vecdot(z * z, weights[:, None]))[..., None]
    return {
        "scale": scale,
        "far": (squares / (squares + far)).mean(axis=1, keepdims=True),
        "tails": scoring.tail_tables[0][cells].mean(axis=1, keepdims=True),
        "marginals": marginals,
        "spreads": np.vecdot(z * z, weights[:, None]) * (scale if hypothesis == "equal" else 1),
        "columns": triangles(z, weights),
        "whitened": triangles(whitener @ z, weights),
    }


def matrices(entries):
    k = int(np.sqrt(2 * entries.shape[-1]))
    lower = np.zeros((*entries.shape[:-1], k, k))
    lower[..., *np.tril_indices(k)] = entries
    return lower + np.tril(lower, -1).mT


def statistic(number, contrasts, weights):
    """Of contrasts (draws, arms, entries), over all arms."""
    if number == looks.EIGENVALUE:
        return (np.linalg.eigvalsh(matrices(contrasts)) ** 2).max(axis=(1, 2))
    if number == looks.TRACELESS:
        whole = matrices(contrasts)
        means = np.einsum("daii->da", whole) / whole.shape[-1]
        return ((whole - means[..., None, None] * np.eye(whole.shape[-1])) ** 2).sum(axis=(1, 2, 3))
    if number == looks.MEAN:
        return ((contrasts @ weights) ** 2).sum(axis=1)
    if number == looks.LARGEST_APART:
        contrasts = contrasts - (contrasts @ weights)[..., None]
    if number in (looks.LARGEST, looks.LARGEST_APART):
        return ((contrasts**2).sum(axis=1) * weights).max(axis=1)
    squares = (contrasts**2).sum(axis=(1, 2))
    return -np.log1p(-squares) if number == looks.EXPLAINED else squares


def adjusted_pvalues(values, shares):
    """Westfall and Young's, from values (1 + draws, looks) that some draws exceed."""
    strengths = np.empty_like(values)
    for i, j in np.ndindex(values.shape):
        others = np.delete(values[:, j], i)
        skewness = np.clip(stats.skew(others), 0.2, 4.0)
        cube = 1 + skewness / 2 * (values[i, j] - others.mean()) / others.std()
        deviate = 6 / skewness * (np.cbrt(cube) - 1) + skewness / 6
        strengths[i, j] = np.log(shares[j]) - stats.norm.logsf(deviate)
    reached = (strengths.max(axis=1, keepdims=True) >= strengths[0]).mean(axis=0)
    return np.maximum(reached, (values >= values[0]).mean(axis=0))
