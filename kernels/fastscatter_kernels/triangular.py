"""Dense algebra on lower triangles.

Beyond FEW_COLUMNS the cubic steps go to BLAS, panel by panel, which skips the triangles' zeros and
still lets a pivot be raised. BLAS must then be held to one thread, or it would fight with ours.
"""

import math

import numpy as np

from .layout import ANCHOR, OFFSET, SCALE
from .runtime.blas import LEFT, PLAIN, RIGHT, TRANSPOSED, UPPER, syr2k, syrk, trmm, trsm
from .runtime.jit import Array, inner, kernel
from .runtime.memory import address_of, view
from .runtime.simd import LANES, fma, load_double, total

FEW_COLUMNS = 32
_PANEL = 128  # columns: enough for BLAS to reach its speed


@inner
def clear(array: Array) -> None:
    flat = view(address_of(array), array.size, np.float64)
    for i in range(len(flat)):
        flat[i] = 0.0


@inner
def copy(source: Array, target: Array) -> None:
    """Copy one C-ordered float64 array to another of its size."""
    origin = view(address_of(source), source.size, np.float64)
    flat = view(address_of(target), target.size, np.float64)
    for i in range(len(flat)):
        flat[i] = origin[i]


@inner
def dot(a: Array, b: Array, count: int) -> float:
    # Four partial sums hide the adder's latency; the order stays fixed.
    s0 = s1 = s2 = s3 = 0.0
    done = count & -(2 * LANES) if count >= 32 else 0
    if done:
        sums = load_double(a, 0) * load_double(b, 0)
        for i in range(2 * LANES, done, 2 * LANES):
            sums = fma(load_double(a, i), load_double(b, i), sums)
        s0 = total(sums)
    for i in range(done, count - 3, 4):
        s0 += a[i] * b[i]
        s1 += a[i + 1] * b[i + 1]
        s2 += a[i + 2] * b[i + 2]
        s3 += a[i + 3] * b[i + 3]
    for i in range(count & -4, count):
        s0 += a[i] * b[i]
    return (s0 + s1) + (s2 + s3)


@inner
def multiply(lower: Array, vector: Array, out: Array) -> float:
    """out = lower @ vector, which may be in place. Returns its length."""
    square = largest = 0.0
    for i in range(len(lower) - 1, -1, -1):
        value = 0.0
        for j in range(i + 1):
            value += lower[i, j] * vector[j]
        out[i] = value
        square += value * value
        largest = max(largest, abs(value))
    return math.sqrt(square) if largest < 1e150 else largest  # beyond that, its order is enough


@inner
def solve(lower: Array, vector: Array) -> None:
    """vector = lower⁻¹ @ vector."""
    for i in range(len(lower)):
        value = vector[i]
        for j in range(i):
            value -= lower[i, j] * vector[j]
        vector[i] = value / lower[i, i]


@inner
def is_diagonal(lower: Array) -> bool:
    for i in range(len(lower)):
        for j in range(i):
            if lower[i, j] != 0.0:
                return False
    return True


@inner
def cholesky(matrix: Array, k: int, floor: float) -> float:
    """Factor in place. Returns the least pivot, relative to its diagonal entry.

    Pivots are raised to `floor` times that entry, so that the factor always exists.
    """
    least, pitch, panel = 1.0, matrix.shape[1], max(min(k // 8, _PANEL // 2), FEW_COLUMNS)
    for i in range(k):
        row, done = matrix[i], i - i % panel
        if 0 < done == i:
            rows = min(panel, k - i)
            trsm((LEFT, UPPER, TRANSPOSED, PLAIN, i, rows, 1.0, matrix, pitch, row, pitch))
        for j in range(done, i):
            row[j] = (row[j] - dot(row, matrix[j], j)) / matrix[j, j]
        entry = max(row[i], 1e-200)
        pivot = row[i] - dot(row, row, i)
        if not pivot >= least * entry:
            least = pivot / entry
        row[i] = math.sqrt(max(pivot, floor * entry))
    return least


@inner
def _by_panels(is_inverse: bool, factor: Array, lower: Array) -> None:
    k = len(lower)
    for j in range(0, k, _PANEL):
        corner, columns = factor[j][j:], lower[j][j:]
        arguments = (
            RIGHT,
            UPPER,
            PLAIN,
            PLAIN,
            min(_PANEL, k - j),
            k - j,
            1.0,
            corner,
            k,
            columns,
            k,
        )
        if is_inverse:
            trsm(arguments)
        else:
            trmm(arguments)


@kernel
def solve_lower(factor: Array, lower: Array) -> None:
    """lower = factor⁻¹ @ lower, whose upper triangle is zero."""
    if len(lower) > FEW_COLUMNS:
        _by_panels(True, factor, lower)
        return
    for i in range(len(lower)):
        for j in range(i):
            weight = factor[i, j]
            for column in range(j + 1):
                lower[i, column] -= weight * lower[j, column]
        weight = 1.0 / factor[i, i]
        for column in range(i + 1):
            lower[i, column] *= weight


@inner
def multiply_lower(factor: Array, lower: Array) -> None:
    """lower = factor @ lower, whose upper triangle is zero."""
    if len(lower) > FEW_COLUMNS:
        _by_panels(False, factor, lower)
        return
    for i in range(len(lower) - 1, -1, -1):
        for column in range(i + 1):
            value = 0.0
            for j in range(column, i + 1):
                value += factor[i, j] * lower[j, column]
            lower[i, column] = value


@inner
def invert(lower: Array, inverse: Array) -> None:
    clear(inverse)
    for i in range(len(lower)):
        inverse[i, i] = 1.0
    solve_lower(lower, inverse)


@inner
def scale(lower: Array, factor: float) -> None:
    for i in range(len(lower)):
        for j in range(i + 1):
            lower[i, j] *= factor


@inner
def symmetric_product(a: Array, b: Array, factor: float, product: Array) -> None:
    """The lower triangle of factor × (a b' + b a'), for matrices whose upper triangles are zero."""
    k = len(a)
    if k <= FEW_COLUMNS:
        for i in range(k):
            for j in range(i + 1):
                product[i, j] = factor * (dot(a[i], b[j], j + 1) + dot(b[i], a[j], j + 1))
        return
    for j in range(0, k, _PANEL):
        left, right, corner = a[j][j:], b[j][j:], product[j][j:]
        rows, width, kept = k - j, min(_PANEL, k - j), min(j, 1.0)
        if address_of(a) == address_of(b):
            syrk((UPPER, TRANSPOSED, rows, width, 2 * factor, left, k, kept, corner, k))
        else:
            syr2k((UPPER, TRANSPOSED, rows, width, factor, left, k, right, k, kept, corner, k))


@inner
def mirror(matrix: Array) -> None:
    """Copy the lower triangle to the upper, in strips that stay in the cache."""
    for first in range(0, len(matrix), 16):
        for j in range(min(first + 16, len(matrix))):
            for i in range(max(first, j), min(first + 16, len(matrix))):
                matrix[j, i] = matrix[i, j]


@kernel
def describe_fits(whiteners: Array, places: Array, results: tuple[Array, ...]) -> None:
    """Fill each root = whitener⁻¹ and shape of determinant 1. Multiply SCALE by det(root)^(1/k)."""
    roots, shapes, locations, reports = results
    for b in range(len(whiteners)):
        root, shape, k = roots[b], shapes[b], whiteners.shape[1]
        for g in range(locations.shape[1]):
            place = places[b * locations.shape[1] + g]
            for j in range(k):
                locations[b, g, j] = place[ANCHOR, j] + place[OFFSET, j]
        invert(whiteners[b], root)
        log_size = 0.0
        for i in range(k):
            log_size += math.log(root[i, i]) / k
        size = math.exp(log_size)
        reports[b, SCALE] *= size
        scale(root, 1 / size)  # or else its squares could overflow
        symmetric_product(root, root, 0.5, shape)
        mirror(shape)
        scale(root, size)
