"""Where a statistic comes from: the between-group sum split by group and by pair of groups.

`whitened` is (..., m, k, k) and `weights` is (..., 2, m), as in `GroupMatrices`.
"""

import math

import numpy as np

from ..._util.limits import MAX_MATRIX_CELLS
from ..._util.typing import Array

_CHUNK_CELLS = 1 << 18


def _shares(weights: Array) -> Array:
    total = weights.sum(axis=-1, keepdims=True)
    return weights / np.where(total == 0, 1.0, total)  # a part that is absent has no weight


def _deviations(whitened: Array, weights: Array) -> tuple[Array, Array]:
    """Traces (..., m) and flat traceless parts (..., m, k²), about their weighted means."""
    k = whitened.shape[-1]
    shares = _shares(weights)
    traces = np.trace(whitened, axis1=-2, axis2=-1)
    traceless = whitened.reshape(*traces.shape, k * k).copy()
    traceless[..., :: k + 1] -= traces[..., None] / k
    traceless -= shares[..., 1:, :] @ traceless
    return traces - (shares[..., 0, :] * traces).sum(axis=-1, keepdims=True), traceless


def _squared_norms(rows: Array) -> Array:
    return np.einsum("...j,...j->...", rows, rows)


def by_group(whitened: Array, weights: Array) -> Array:
    """(..., 2, m): each group's term of the scale part and of the shape part."""
    traces, traceless = _deviations(whitened, weights)
    return weights * np.stack([traces**2, _squared_norms(traceless)], axis=-2)


def by_pair(whitened: Array, weights: Array) -> Array:
    """(..., m, m): the terms of (5.5). Only the result is of that size."""
    m = whitened.shape[-3]
    rows_in_all = math.prod(whitened.shape[:-2])
    if rows_in_all * m > MAX_MATRIX_CELLS:
        raise ValueError(
            f"contributions for m = {m:,} groups would hold {rows_in_all * m:,} cells, past the "
            f"limit of {MAX_MATRIX_CELLS:,}. Use group_contributions, which has one term per group."
        )
    traces, traceless = _deviations(whitened, weights)
    norms = _squared_norms(traceless)
    # a_i a_j / Σa as a product of like factors, so that the result is exactly symmetric.
    a, b = np.moveaxis(np.sqrt(weights * _shares(weights)), -2, 0)
    terms = traceless @ traceless.swapaxes(-1, -2)
    step = max(_CHUNK_CELLS // rows_in_all, 1)
    for start in range(0, m, step):
        i = (..., slice(start, start + step), None)
        j = (..., None, slice(None))
        rows = terms[..., start : start + step, :]
        shape = np.maximum(norms[i] + norms[j] - 2 * rows, 0.0)
        rows[...] = a[i] * a[j] * (traces[i] - traces[j]) ** 2 + b[i] * b[j] * shape
    terms[..., range(m), range(m)] = 0.0
    return terms
