"""The largest absolute eigenvalue of many symmetric matrices, by Lanczos' method."""

import math

import numpy as np

from ..runtime.jit import Array, inner, kernel
from ..runtime.simd import fill, fma, lanes, load, store, total

# A judgement: each step costs a product with the matrix, and tightens the bound. Data and
# permutations get the same bound, so it can cost power but not the level.
STEPS = 12
_HALVINGS = 20  # of a bracket from x to 3x, which leaves a relative error of 2e-6


@inner
def _multiply(triangle: Array, k: int, x: Array, y: Array) -> None:
    """Add A x to y, reading each entry of A's lower triangle once."""
    start, width = 0, lanes(triangle)
    for i in range(k):
        x_i, whole = x[i], i & -(2 * width)
        even = odd = fill(triangle, 0.0)
        for j in range(0, whole, 2 * width):
            a, b = load(triangle, start + j), load(triangle, start + j + width)
            even = fma(a, load(x, j), even)
            odd = fma(b, load(x, j + width), odd)
            store(y, j, fma(a, x_i, load(y, j)))
            store(y, j + width, fma(b, x_i, load(y, j + width)))
        product = np.float32(total(even + odd)) + triangle[start + i] * x_i
        for j in range(whole, i):
            entry = triangle[np.uint64(start + j)]
            product += entry * x[np.uint64(j)]
            y[np.uint64(j)] += entry * x_i
        y[i] += product
        start += i + 1


@inner
def _spectral_radius(diagonal: Array, squares: Array, size: int) -> float:
    """Of a tridiagonal matrix T, by bisection for the least x that makes x ± T positive definite.

    ``squares[i]`` is the square of the entry to the left of ``diagonal[i]``.
    """
    low = 0.0
    for i in range(size):
        low = max(low, abs(diagonal[i]), math.sqrt(squares[i]))
    high = 3.0 * low
    for _ in range(_HALVINGS):
        x = (low + high) / 2
        plus = minus = 1.0
        for i in range(size):
            plus = x + diagonal[i] - squares[i] / plus
            minus = x - diagonal[i] - squares[i] / minus
            if min(plus, minus) <= 0.0:
                break
        if min(plus, minus) > 0.0:
            high = x
        else:
            low = x
    return high


@kernel
def largest_eigenvalues(
    triangles: Array, k: int, vectors: Array, tridiagonal: Array, eigenvalues: Array
) -> None:
    """For float32 lower triangles, row after row. With k > STEPS the values are lower bounds.

    The start is the axis of the largest diagonal entry, which no order or sign of columns changes.
    `vectors` (2, k) and `tridiagonal` (2, STEPS + 1) are scratch.
    """
    diagonal, squares = tridiagonal[0], tridiagonal[1]
    for t in range(len(triangles)):
        triangle, x, y = triangles[t], vectors[0], vectors[1]
        axis, largest = 0, 0.0
        for i in range(k):
            x[i] = y[i] = 0.0
            if abs(triangle[i * (i + 3) // 2]) > largest:
                axis, largest = i, abs(triangle[i * (i + 3) // 2])
        x[axis], squares[0], size = 1.0, 0.0, 0
        while size < min(k, STEPS):
            _multiply(triangle, k, x, y)
            along = square = 0.0
            for i in range(k):
                along += x[i] * y[i]
            for i in range(k):
                y[i] -= along * x[i]
                square += y[i] * y[i]
            diagonal[size] = along
            size += 1
            squares[size] = square
            length = math.sqrt(square)
            if length <= 1e-6 * largest:
                break
            inverse = 1.0 / length
            for i in range(k):
                x[i], y[i] = y[i] * inverse, -length * x[i]
        eigenvalues[t] = _spectral_radius(diagonal, squares, size)
