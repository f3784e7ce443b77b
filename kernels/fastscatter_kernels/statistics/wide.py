"""The wide test's refit, on the n × n inner products of the rows: no step depends on k.

A permutation orders the rows and splits them into the groups. Its inner products lie in a table,
where each group's columns are padded with zeros to whole vectors.
"""

import numpy as np

from ..ranks.ranking import select
from ..runtime.jit import Array, inner, kernel
from ..runtime.simd import LANES, fill, fma, load, store, total

FLOOR = 1e-10  # added to squared distances, whose median is about 1, so that none is zero
BLUR = 6.0  # a row within a few standard errors of its location has no direction to speak of
# Fixed counts, as a judgement: more steps come closer, but every permutation pays for STEPS.
STEPS, FIRST_STEPS = 5, 20  # towards a location: from the residuals' origin, and from the medians
_WEIGHTS, _SQUARES, _MEANS, _VARIANCES, _SHIFTS = range(5)  # rows of `lines`; m rows of shifts


def new_layout(sizes: Array) -> tuple[Array, Array]:
    """Each group's first row and first column of the table, and the ends of the last."""
    return np.append(0, sizes.cumsum()), np.append(0, ((sizes + LANES - 1) & -LANES).cumsum())


def new_scratch(rows: Array, columns: Array) -> tuple[Array, Array]:
    return np.zeros((rows[-1], columns[-1])), np.zeros((_SHIFTS + len(rows) - 1, columns[-1]))


@inner
def _gather(pool: Array, order: Array, rows: Array, columns: Array, table: Array) -> None:
    for j in range(len(order)):
        source, target = pool[order[j]], table[j]
        for i in range(len(rows) - 1):
            shift = np.uint64(columns[i] - rows[i])
            for r in range(np.uint64(rows[i]), np.uint64(rows[i + 1])):
                target[r + shift] = source[np.uint64(order[r])]


@inner
def _average(strip: Array, first: int, weights: Array, start: int, stop: int, means: Array) -> None:
    """The weighted mean of a group's rows of the table, in the columns from start to stop."""
    whole = len(strip) & -2
    for at in range(start, stop, LANES):
        even = odd = fill(means, 0.0)
        for j in range(0, whole, 2):
            even = fma(load(strip[j], at), weights[np.uint64(first + j)], even)
            odd = fma(load(strip[j + 1], at), weights[np.uint64(first + j + 1)], odd)
        if whole < len(strip):
            even = fma(load(strip[whole], at), weights[first + whole], even)
        store(means, at, even + odd)


@inner
def _dot(left: Array, right: Array, start: int, stop: int) -> float:
    sums = fill(left, 0.0)
    for at in range(start, stop, LANES):
        sums = fma(load(left, at), load(right, at), sums)
    return total(sums)


@inner
def _locate(strip: Array, first: int, last: int, damping: float, steps: int, lines: Array) -> float:
    """Fill in a group's weights and squared distances. Returns the variance of its location."""
    size, end, variance = len(strip), first + len(strip), 0.0
    weights, squares, means = lines[_WEIGHTS], lines[_SQUARES], lines[_MEANS]
    w, d, t = weights[first:end], squares[first:end], means[first:end]
    for j in range(size):
        d[j] = t[j] = strip[j, first + j] + FLOOR
    typical = select(t, size // 2)
    for _ in range(steps):
        mass = 0.0
        for j in range(size):
            w[j] = 1.0 / (d[j] + damping * typical)
        for j in range(size):
            mass += w[j]
        typical = size / mass
        for j in range(size):
            w[j] *= typical / size
        _average(strip, first, weights, first, last, means)
        centre, spread, overlap = _dot(weights, means, first, last), 0.0, 0.0
        for j in range(size):
            d[j] = max(strip[j, first + j] - 2.0 * t[j] + centre, 0.0)
            spread += w[j] * w[j] * d[j]
            overlap += w[j] * w[j]
        variance = spread / (1.0 + 1e-9 - overlap)
        for j in range(size):
            d[j] += variance + FLOOR
    return variance


@inner
def _centre(
    table: Array, rows: Array, columns: Array, damping: float, steps: int, lines: Array
) -> None:
    """Find shifts such that rows j and l, of groups g and h, have the centred inner product
    ``table[j, l] - shifts[h, j] - shifts[g, l]``."""
    weights = lines[_WEIGHTS]
    for g in range(len(rows) - 1):
        strip, shifts = table[rows[g] : rows[g + 1]], lines[_SHIFTS + g]
        lines[_VARIANCES, g] = _locate(strip, columns[g], columns[g + 1], damping, steps, lines)
        _average(strip, columns[g], weights, 0, columns[-1], shifts)
    for g in range(len(rows) - 1):
        shifts = lines[_SHIFTS + g]
        for h in range(len(rows) - 1):
            both = _dot(weights, shifts, columns[h], columns[h + 1])
            if h == g:
                both += lines[_VARIANCES, g]  # centring took this much from each product
            for at in range(columns[h], columns[h + 1], LANES):
                store(shifts, at, load(shifts, at) - both / 2)


@inner
def _sum_cosines(table: Array, rows: Array, columns: Array, lines: Array, sums: Array) -> None:
    """For each row, Σ g over the others and over the others of its group. Then Σ g² in all."""
    n, inverses = len(table), lines[_MEANS]
    for g in range(len(rows) - 1):
        blur = BLUR * lines[_VARIANCES, g]
        for at in range(columns[g], columns[g + 1]):
            is_row = at - columns[g] < rows[g + 1] - rows[g]
            inverses[at] = 1.0 / (lines[_SQUARES, at] + blur) if is_row else 0.0
    fourths = 0.0
    for g in range(len(rows) - 1):
        shifts, within = lines[_SHIFTS + g], 0.0
        for j in range(rows[g], rows[g + 1]):
            line, column = table[j], columns[g] + j - rows[g]
            inverse = inverses[column]
            line[column] = 2.0 * shifts[column]  # a row makes no pair with itself
            everywhere = squared = fill(line, 0.0)
            for h in range(len(rows) - 1):
                shift, part = lines[_SHIFTS + h, column], fill(line, 0.0)
                for at in range(columns[h], columns[h + 1], LANES):
                    product = load(line, at) - load(shifts, at) - shift
                    value = product * inverse * (product * load(inverses, at))
                    part, squared = part + value, fma(value, value, squared)
                everywhere = everywhere + part
                if h == g:
                    within += total(part)
            sums[j] = total(everywhere)
            fourths += total(squared)
        sums[n + g] = within
    sums[-1] = fourths


@kernel
def centre_pool(
    pool: Array, order: Array, layout: tuple[Array, Array], damping: float, scratch: tuple
) -> None:
    """Turn the rows' inner products into their residuals'. `order` counts from 0 to n - 1."""
    (rows, columns), (table, lines) = layout, scratch
    _gather(pool, order, rows, columns, table)
    _centre(table, rows, columns, damping, FIRST_STEPS, lines)
    for g in range(len(rows) - 1):
        for j in range(rows[g], rows[g + 1]):
            for h in range(len(rows) - 1):
                shift = lines[_SHIFTS + h, columns[g] + j - rows[g]]
                for r in range(rows[h], rows[h + 1]):
                    pool[j, r] -= shift + lines[_SHIFTS + g, columns[h] + r - rows[h]]
            pool[j, j] = max(pool[j, j], 0.0)


@kernel
def refit_permutations(
    pool: Array,
    orders: Array,
    layout: tuple[Array, Array],
    damping: float,
    scratch: tuple,
    squares: Array,
    sums: Array,
) -> None:
    """For each order, the rows' squared distances (n,), and sums (n + m + 1,) of g, the squared
    cosine of two residuals: over each row's pairs, over each group's, and of g² over all."""
    (rows, columns), (table, lines) = layout, scratch
    for b in range(len(orders)):
        _gather(pool, orders[b], rows, columns, table)
        _centre(table, rows, columns, damping, STEPS, lines)
        _sum_cosines(table, rows, columns, lines, sums[b])
        for g in range(len(rows) - 1):
            for j in range(rows[g], rows[g + 1]):
                squares[b, j] = lines[_SQUARES, columns[g] + j - rows[g]]
