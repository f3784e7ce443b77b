"""Small dense algebra on lower triangles. No BLAS: its threads would fight with ours."""

import math

import numpy as np

from .layout import ANCHOR, OFFSET, SCALE
from .runtime.jit import Array, inner, kernel
from .runtime.memory import address_of, view
from .runtime.simd import LANES, fill_double, fma, load_double, store, total

_WIDTH = 2 * LANES
_TILED = 32  # rows from here on go four at a time, which quarters the traffic from the cache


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
def _eliminate_four(matrix: Array, i: int) -> None:
    """The Cholesky factor's entries in rows i to i + 3, left of column i."""
    a, b, c, d = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
    for j in range(i):
        above, whole = matrix[j], j & -_WIDTH
        va = vb = vc = vd = fill_double(a, 0.0)
        for at in range(0, whole, _WIDTH):
            x = load_double(above, at)
            va, vb = fma(x, load_double(a, at), va), fma(x, load_double(b, at), vb)
            vc, vd = fma(x, load_double(c, at), vc), fma(x, load_double(d, at), vd)
        sa, sb, sc, sd = a[j] - total(va), b[j] - total(vb), c[j] - total(vc), d[j] - total(vd)
        for at in range(np.uint64(whole), np.uint64(j)):
            y = above[at]
            sa, sb, sc, sd = sa - y * a[at], sb - y * b[at], sc - y * c[at], sd - y * d[at]
        y = 1.0 / above[j]
        a[j], b[j], c[j], d[j] = sa * y, sb * y, sc * y, sd * y


@inner
def cholesky(matrix: Array, k: int, floor: float) -> float:
    """Factor in place. Returns the least pivot, relative to its diagonal entry.

    Pivots are raised to `floor` times that entry, so that the factor always exists.
    """
    least = 1.0
    for i in range(k):
        row, done = matrix[i], i & -4 if _TILED <= i < k & -4 else 0
        if 0 < done == i:
            _eliminate_four(matrix, i)
        for j in range(done, i):
            row[j] = (row[j] - dot(row, matrix[j], j)) / matrix[j, j]
        entry = max(row[i], 1e-200)
        pivot = row[i] - dot(row, row, i)
        if not pivot >= least * entry:
            least = pivot / entry
        row[i] = math.sqrt(max(pivot, floor * entry))
    return least


@inner
def _subtract_four(factor: Array, lower: Array, i: int, done: int) -> None:
    """From rows i to i + 3, take what the rows before `done` add to them."""
    for at in range(0, done, _WIDTH):
        a = b = c = d = fill_double(lower[0], 0.0)
        for j in range(at, done):
            x = load_double(lower[j], at)
            a, b = fma(x, factor[i, j], a), fma(x, factor[i + 1, j], b)
            c, d = fma(x, factor[i + 2, j], c), fma(x, factor[i + 3, j], d)
        for j, part in enumerate((a, b, c, d)):
            store(lower[i + j], at, load_double(lower[i + j], at) - part)


@kernel
def solve_lower(factor: Array, lower: Array) -> None:
    """lower = factor⁻¹ @ lower, whose upper triangle is zero."""
    for i in range(len(lower)):
        done = i & -_WIDTH if _TILED <= i < len(lower) & -4 else 0
        if done and i % 4 == 0:
            _subtract_four(factor, lower, i, done)
        for j in range(done, i):
            weight = factor[i, j]
            for column in range(j + 1):
                lower[i, column] -= weight * lower[j, column]
        weight = 1.0 / factor[i, i]
        for column in range(i + 1):
            lower[i, column] *= weight


@inner
def invert(lower: Array, inverse: Array) -> None:
    clear(inverse)
    for i in range(len(lower)):
        inverse[i, i] = 1.0
    solve_lower(lower, inverse)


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
        for i in range(k):
            for j in range(k):
                shape[i, j] = root[i, j] / size
        # Bottom right first: each entry overwrites one that later entries do not need.
        for i in range(k - 1, -1, -1):
            for j in range(i, -1, -1):
                shape[i, j] = shape[j, i] = dot(shape[i], shape[j], j + 1)
