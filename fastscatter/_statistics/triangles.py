"""Symmetric and triangular k × k matrices for many blocks at once."""

import math
from functools import lru_cache

import numpy as np

from fastscatter_kernels.blocks.products import multiply_lower, weighted_products

from .._util.typing import Array

_MOST_COLUMNS = 64  # for the kernels. With more, the matrix products of BLAS are as fast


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
    if weights.min() >= 0:  # a product with its own transpose takes half the work
        left = right = z * np.sqrt(weights)[:, None]
    else:
        left, right = z * weights[:, None], z
    return (left @ right.mT).reshape(count, -1).take(triangle(k)[0], axis=1)


def times_lower(lower: Array, z: Array, out: Array | None = None) -> Array:
    """``lower @ z`` for a lower triangular matrix, which skips its zeros."""
    out = np.empty(z.shape, z.dtype) if out is None else out
    multiply_lower(np.ascontiguousarray(lower, z.dtype), np.ascontiguousarray(z), out)
    return out
