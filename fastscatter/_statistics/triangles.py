"""Symmetric and triangular k × k matrices for many blocks at once."""

import math
from functools import lru_cache

import numpy as np

from .._util.typing import Array


@lru_cache(maxsize=4)
def triangle(k: int) -> tuple[Array, Array]:
    """Where the lower triangle lies in a flat k × k matrix, and its diagonal in that triangle."""
    return np.flatnonzero(np.tri(k, dtype=bool)), np.arange(1, k + 1).cumsum() - 1


def order_of(triangles: Array) -> int:
    """k, for triangles of k(k + 1)/2 entries along the last axis."""
    return math.isqrt(2 * triangles.shape[-1])


def products(z: Array) -> Array:
    """The lower triangle of Σ z z' for each block of z (blocks, k, rows)."""
    return (z @ z.mT).reshape(len(z), -1).take(triangle(z.shape[1])[0], axis=1)


def times_lower(lower: Array, z: Array, out: Array | None = None) -> Array:
    """``lower @ z`` for a lower triangular matrix, in strips that skip most of its zeros."""
    out = np.empty_like(z) if out is None else out
    step = max(-(-len(lower) // 4), 64)
    for first in range(0, len(lower), step):
        strip = slice(first, first + step)
        stop = first + step
        np.matmul(lower[strip, :stop], z[:, :stop], out=out[:, strip])
    return out
