"""Symmetric and triangular k × k matrices for many blocks at once."""

import math
from functools import lru_cache

import numpy as np

from fastscatter_kernels.blocks.products import (
    new_matrix,
    new_sheet,
    weighted_products,
    whiten_blocks,
)

from .._util.typing import Array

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
    count, k, size = z.shape
    triangles = np.empty((count, k * (k + 1) // 2), np.float32)
    scratch = *new_sheet(k, size), new_matrix(k), np.empty(size, np.float32)
    weights = np.ascontiguousarray(weights, np.float32)
    weighted_products(np.ascontiguousarray(z), weights, scratch, triangles)
    return triangles


def whitened(z: Array, whitener: Array, out: Array | None = None) -> Array:
    """``whitener @ z``, for a matrix that is lower triangular if it is square."""
    (count, k, size), reduced = z.shape, len(whitener)
    out = np.empty((count, reduced, size), np.float32) if out is None else out
    whiten_blocks(np.ascontiguousarray(z), whitener, *new_sheet(k, size, reduced % k), out)
    return out


@lru_cache(maxsize=4)
def _places(k: int) -> Array:
    """(k, k): where each entry of a symmetric matrix lies in its triangle."""
    rows = np.arange(k, dtype=np.int32)
    lower = np.maximum.outer(rows, rows)
    return lower * (lower + 1) // 2 + np.minimum.outer(rows, rows)


def as_matrices(triangles: Array) -> Array:
    return triangles.take(_places(order_of(triangles)), axis=-1)


def leading_vectors(matrices: Array) -> Array:
    """The eigenvectors of the largest absolute eigenvalues, in a Krylov space if k is large."""
    if matrices.shape[1] > 2 * _KRYLOV_STEPS:
        bases = map(_krylov_basis, matrices)
        pairs = zip(bases, matrices, strict=True)
        return np.array(
            [leading_vector(basis @ matrix @ basis.T) @ basis for basis, matrix in pairs]
        )
    values, vectors = np.linalg.eigh(matrices.astype(np.float64))
    return np.where(values[:, -1:] > -values[:, :1], vectors[..., -1], vectors[..., 0])


def leading_vector(matrix: Array) -> Array:
    return leading_vectors(matrix[None])[0]


def _krylov_basis(matrix: Array) -> Array:
    basis = np.eye(1, len(matrix), int(np.abs(matrix.diagonal()).argmax()), matrix.dtype)
    for _ in range(_KRYLOV_STEPS):
        step = image = matrix @ basis[-1]
        for _ in range(2):  # once leaves rounding errors along the basis
            step = step - (basis @ step) @ basis
        if (length := np.linalg.norm(step)) <= 1e-5 * np.linalg.norm(image):
            break
        basis = np.vstack([basis, step / length])
    return basis
