"""A missing value takes the place of its own block's centre, and so has a residual of about 0."""

import numpy as np

from .._util.typing import Array

_RIDGE = 1e-10  # of covariates that are at most 1, for blocks with too few values to fit them


def filled(z: Array, covariates: int) -> Array:
    """Blocks (blocks, k, rows) without NaN. The last columns are covariates, and have none."""
    gaps = np.isnan(z)
    if covariates:
        return np.where(gaps, _predictions(np.where(gaps, 0.0, z), gaps, covariates), z)
    counts = z.shape[2] - np.count_nonzero(gaps, axis=2, keepdims=True)
    ordered = np.sort(z)  # with NaN last
    low, high = (np.take_along_axis(ordered, at // 2, axis=2) for at in (counts - 1, counts))
    return np.where(gaps, np.where(counts > 0, low / 2 + high / 2, 0), z)


def _predictions(z: Array, gaps: Array, covariates: int) -> Array:
    """Of each column, by least squares on the rows that have it."""
    x = z[:, -covariates:]
    x = x / (np.abs(x).max(axis=2, keepdims=True) + 1e-300)
    x = np.concatenate([np.ones_like(x[:, :1]), x], axis=1)
    count, width, size = x.shape
    products = (x[:, :, None] * x[:, None]).reshape(count, -1, size)
    normal = (~gaps @ products.mT).reshape(count, -1, width, width) + _RIDGE * np.eye(width)
    slopes = np.linalg.solve(normal, (np.clip(z, -1e100, 1e100) @ x.mT)[..., None])
    return slopes[..., 0] @ x
