"""Symmetric and triangular k × k matrices for many blocks at once."""

import math
from functools import lru_cache

import numpy as np

from fastscatter_kernels.blocks.products import weighted_products

from .._util.typing import Array

_MOST_COLUMNS = 64  # for the kernel. With more, the matrix products of BLAS are as fast
_KRYLOV_STEPS = 32  # for one vector that describes a difference. A clear one needs far fewer


@lru_cache(maxsize=4)
def triangle(k: int) -> tuple[Array, Array]:
    """Where the lower triangle lies in a flat k × k matrix, and its diagonal in that triangle."""
    return np.flatnonzero(np.tri(k, dtype=bool)), np.arange(1, k + 1).cumsum() - 1


def order_of(triangles: Array) -> int:
    """k, for triangles of k(k + 1)/2 entries along the last axis."""
    return math.isqrt(2 * triangles.shape[-1])


@lru_cache(maxsize=4)
def entry_lengths(k: int) -> Array:
    """Factors that give a triangle the norm of its matrix: √2 where an entry stands for two."""
    lengths = np.full(k * (k + 1) // 2, math.sqrt(2), np.float32)
    lengths[triangle(k)[1]] = 1.0
    return lengths


def products(z: Array, weights: Array) -> Array:
    """The lower triangle of Σ w z z' for each block of z (blocks, k, rows). Each row has a w."""
    count, k, _ = z.shape
    weights = np.ascontiguousarray(weights, z.dtype)
    if k <= _MOST_COLUMNS:
        triangles = np.empty((count, k * (k + 1) // 2), z.dtype)
        weighted_products(np.ascontiguousarray(z), weights, triangles)
        return triangles
    weighted = z * weights[:, None]
    matrices = np.empty((count, k, k), z.dtype)
    for strip in _strips(k):
        stop = strip.stop
        np.matmul(weighted[:, strip], z[:, :stop].mT, out=matrices[:, strip, :stop])
    return matrices.reshape(count, -1).take(triangle(k)[0], axis=1)


def times_lower(lower: Array, z: Array, out: Array | None = None) -> Array:
    """``lower @ z`` for a lower triangular matrix."""
    out = np.empty_like(z) if out is None else out
    for strip in _strips(len(lower)):
        np.matmul(lower[strip, : strip.stop], z[:, : strip.stop], out=out[:, strip])
    return out


def _strips(k: int) -> list[slice]:
    """Ranges of a matrix's rows. Cut off at the diagonal, they skip most of the upper triangle."""
    step = max(math.ceil(k / 4), 64)
    return [slice(first, first + step) for first in range(0, k, step)]


def as_matrix(lower: Array) -> Array:
    k = order_of(lower)
    matrix = np.zeros((k, k), lower.dtype)
    matrix.ravel()[triangle(k)[0]] = lower
    return matrix + np.tril(matrix, -1).T


def leading_vector(matrix: Array) -> Array:
    """The eigenvector of the largest absolute eigenvalue, within a Krylov space if k is large."""
    basis = np.eye(len(matrix), dtype=matrix.dtype)
    if len(matrix) > 2 * _KRYLOV_STEPS:
        basis = basis[[np.abs(matrix.diagonal()).argmax()]]
        for _ in range(_KRYLOV_STEPS):
            step = image = matrix @ basis[-1]
            for _ in range(2):  # once leaves rounding errors along the basis
                step = step - (basis @ step) @ basis
            if (length := np.linalg.norm(step)) <= 1e-5 * np.linalg.norm(image):
                break
            basis = np.vstack([basis, step / length])
    values, vectors = np.linalg.eigh((basis @ matrix @ basis.T).astype(np.float64))
    return vectors[:, np.abs(values).argmax()] @ basis
