"""The largest absolute eigenvalue of symmetric matrices, one in each lane, by Lanczos' method.

An array here holds a vector for each of its entries. A matrix is its lower triangle, row by row.
"""

from typing import Any

from ..runtime.elementary import larger
from ..runtime.jit import Array, inner
from ..runtime.simd import fill, fma, if_less, lanes, largest_lane, load, magnitude, root, store

# A judgement: each step costs a product with the matrix, and tightens the bound. Data and
# permutations get the same bound, so it can cost power but not the level.
STEPS = 12
_HALVINGS = 20  # of a bracket from x to 3x, which leaves a relative error of 2e-6


def scratch_entries(k: int) -> int:
    return 2 * k + 2 * (STEPS + 1)


@inner
def _multiply(triangle: Array, k: int, x: Array, y: Array) -> None:
    """Add A x to y, two rows at a time, reading each entry of the triangle once."""
    step = lanes(x)
    if k % 2:
        store(y, 0, fma(load(triangle, 0), load(x, 0), load(y, 0)))
    for i in range(k % 2, k, 2):
        upper, at = i * (i + 1) // 2 * step, i * step
        lower = upper + at + step
        x_a, x_b, y_a, y_b = load(x, at), load(x, at + step), load(y, at), load(y, at + step)
        for j in range(0, at, step):
            a, b, x_j = load(triangle, upper + j), load(triangle, lower + j), load(x, j)
            y_a, y_b = fma(a, x_j, y_a), fma(b, x_j, y_b)
            store(y, j, fma(a, x_a, fma(b, x_b, load(y, j))))
        between = load(triangle, lower + at)
        store(y, at, fma(load(triangle, upper + at), x_a, fma(between, x_b, y_a)))
        store(y, at + step, fma(load(triangle, lower + at + step), x_b, fma(between, x_a, y_b)))


@inner
def _spectral_radius(diagonal: Array, squares: Array, size: int) -> Any:
    """Of a tridiagonal matrix T, by bisection for the least x that makes x ± T positive definite.

    Entry i of `squares` is the square of the one to the left of entry i of the `diagonal`.
    """
    step, unit = lanes(diagonal), fill(diagonal, 1e-18)
    for i in range(0, size * step, step):
        unit = larger(larger(magnitude(load(diagonal, i)), root(load(squares, i))), unit)
    for i in range(0, size * step, step):  # so that no leading minor leaves the range of float32
        store(diagonal, i, load(diagonal, i) / unit)
        store(squares, i, load(squares, i) / (unit * unit))
    high, gap = fill(diagonal, 3.0), 1.0
    for _ in range(_HALVINGS):
        x = high - gap
        plus = minus = last_plus = last_minus = least = fill(diagonal, 1.0)
        for i in range(0, size * step, step):
            entry, square = load(diagonal, i), load(squares, i) * -1.0
            plus, last_plus = fma(x + entry, plus, square * last_plus), plus
            minus, last_minus = fma(x - entry, minus, square * last_minus), minus
            lesser = if_less(plus, minus, plus, minus)
            least = if_less(lesser, least, lesser, least)
        high, gap = if_less(0.0, least, x, high), gap / 2
    return high * unit


@inner
def largest_eigenvalue(triangle: Array, k: int, scratch: Array) -> Any:
    """With k > STEPS it is a lower bound.

    The start is the axis of the largest diagonal entry, which no order or sign of columns changes.
    """
    step, zero = lanes(scratch), fill(scratch, 0.0)
    x, y, diagonal = scratch, scratch[k * step :], scratch[2 * k * step :]
    squares, largest, is_free = diagonal[(STEPS + 1) * step :], zero, zero + 1.0
    for i in range(k):
        largest = larger(magnitude(load(triangle, i * (i + 3) // 2 * step)), largest)
    for i in range(k):
        is_axis = if_less(magnitude(load(triangle, i * (i + 3) // 2 * step)), largest, 0.0, is_free)
        is_free = is_free - is_axis
        store(x, i * step, is_axis)
        store(y, i * step, zero)
    store(squares, 0, zero)
    size = 0
    while size < min(k, STEPS):
        _multiply(triangle, k, x, y)
        along = square = zero
        for i in range(0, k * step, step):
            along = fma(load(x, i), load(y, i), along)
        for i in range(0, k * step, step):
            rest = load(y, i) - along * load(x, i)
            store(y, i, rest)
            square = fma(rest, rest, square)
        length = if_less(1e-6 * largest, root(square), root(square), 0.0)
        store(diagonal, size * step, along)
        size += 1
        store(squares, size * step, length * length)
        if not largest_lane(length) > 0.0:
            break
        inverse = if_less(0.0, length, 1.0 / length, 0.0)  # a lane that is done goes on with zeros
        for i in range(0, k * step, step):
            rest = load(y, i)
            store(y, i, (zero - length) * load(x, i))
            store(x, i, rest * inverse)
    return _spectral_radius(diagonal, squares, size)
