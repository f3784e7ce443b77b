"""The fit of an encoder to blocks (sets × blocks, k, rows). `_blocks/scoring.py` tells why.

`student` has the degrees of some Student laws, and the median and the 0.9 quantile of their d²/k.
"""

import math

import numpy as np

from ..runtime.elementary import clipped, log
from ..runtime.jit import Array, inner, kernel
from ..runtime.memory import aligned, flattened
from ..runtime.simd import (
    fill,
    fma,
    if_less,
    lanes,
    load,
    load_part,
    magnitude,
    root,
    store,
    store_part,
    total,
)
from ..triangular import cholesky, invert
from .encoding import (
    DAMPING,
    FAR_SQUARE,
    MARGINALS,
    TAIL_SPAN,
    TYPICAL,
    Scratch,
    score_rows,
    tabulate,
    take_profile,
    weigh,
)
from .products import TINY, add_products, copy_scaled, measure, take_triangle
from .selection import extremes, neighbours_at, quantile, split_at
from .sums import inner_product, sum_of


@kernel
def column_spreads(blocks: Array, clip: float, lengths: Array, spreads: Array) -> None:
    """The root mean square deviations within blocks, clipped at `clip` median non-zero ones."""
    count, size = len(blocks) // len(spreads), blocks.shape[2]
    for s in range(len(spreads)):
        for j in range(blocks.shape[1]):
            for b in range(count):
                for r in range(0, size, lanes(lengths)):
                    z = load_part(blocks[s * count + b, j], r, size - r)
                    store_part(lengths, b * size + r, size - r, magnitude(z))
            zeros = split_at(lengths, 0.0)[0]
            typical = neighbours_at(lengths, min((zeros + len(lengths)) // 2, len(lengths) - 1))[0]
            factor = 1 / typical if typical > 1e-300 else 0.0
            squares, between = fill(lengths, 0.0), 0.0
            for b in range(count):
                added = fill(lengths, 0.0)
                for r in range(0, size, lanes(lengths)):
                    z = load_part(blocks[s * count + b, j], r, size - r) * factor
                    z = clipped(z, clip)
                    added, squares = added + z, fma(z, z, squares)
                between += total(added) ** 2 / size
            within = max(total(squares) - between, 0.0)
            spreads[s, j] = typical * math.sqrt(within / (count * max(size - 1, 1)))


@inner
def _damping(squares: Array, k: int, student: Array) -> float:
    """ν times the squared scale of the Student law whose far distances are as spread as these."""
    degrees, middles, fars = student[0], student[1], student[2]
    zeros = split_at(squares, 1e-10 * sum_of(squares) / len(squares))[0]
    count = len(squares) - zeros
    middle = neighbours_at(squares, zeros + count // 2)[0]
    far = neighbours_at(squares, zeros + 9 * count // 10)[0]
    middle = max(middle, far * middles[0] / fars[0])  # most rows may lie on one point
    best, least = 0, math.inf
    for i in range(len(degrees)):
        ratio = fars[i] / middles[i] * middle / far
        if max(ratio, 1 / ratio) < least:
            best, least = i, max(ratio, 1 / ratio)
    return degrees[best] * middle / (k * middles[best])


@kernel
def location_dampings(blocks: Array, student: Array, squares: Array, dampings: Array) -> None:
    """The damping for distances from the blocks' means, in units of their mean square."""
    count, (_, k, size) = len(blocks) // len(dampings), blocks.shape
    for s in range(len(dampings)):
        for r in range(len(squares)):
            squares[r] = TINY
        for b in range(count):
            for j in range(k):
                column, target = blocks[s * count + b, j], squares[b * size :]
                mean = sum_of(column) / size
                for r in range(0, size, lanes(column)):
                    z = load_part(column, r, size - r) - mean
                    store_part(target, r, size - r, fma(z, z, load_part(target, r, size - r)))
        dampings[s] = _damping(squares, k, student) * len(squares) / sum_of(squares)


@inner
def _measure_all(blocks: Array, whitener: Array, sheet: Array, pitch: int, squares: Array) -> None:
    size = blocks.shape[2]
    for b in range(len(blocks)):
        measure(blocks[b], whitener, sheet, pitch, squares[b * size : (b + 1) * size])


@inner
def _whitener_of(matrix: Array, shrinkage: float, shapes: Array, whitener: Array) -> None:
    """From sums of products, which are cleared. `shapes` (2, k, k) is scratch."""
    k, shape, mean = len(whitener), shapes[0], 1e-30
    for i in range(k):
        mean += matrix[i, i] / k
    for i in range(k):
        variance = max(matrix[i, i], 1e-6 * mean)
        for j in range(i + 1):
            shape[i, j] = (1 - shrinkage) / mean * matrix[i, j]
            matrix[i, j] = 0.0
        shape[i, i] += shrinkage / mean * variance
    cholesky(shape, k, 1e-14)
    invert(shape, shapes[1])
    for i in range(k):
        for j in range(i + 1):
            whitener[i, j] = shapes[1, i, j]


@kernel
def fit_whiteners(
    blocks: Array,
    steps: int,
    shrinkage: float,
    student: Array,
    scratch: Scratch,
    squares: Array,
    shapes: Array,
    whiteners: Array,
) -> None:
    """Each step weighs the rows as Student's likelihood does, under the last step's whitener."""
    count, (_, k, size) = len(blocks) // len(whiteners), blocks.shape
    sheet, pitch, matrix, rows, _ = scratch
    sheet, roots = aligned(sheet), rows[0]
    for s in range(len(whiteners)):
        of_set, whitener = blocks[s * count : (s + 1) * count], whiteners[s]
        for step in range(steps):
            _measure_all(of_set, whitener[: k if step else 0], sheet, pitch, squares)
            damping = _damping(squares, k, student)
            for b in range(count):
                for r in range(0, size, lanes(roots)):
                    square = load_part(squares, b * size + r, size - r)
                    store_part(roots, r, size - r, 1.0 / root(square + damping))
                copy_scaled(flattened(of_set[b]), size, k, roots, sheet, pitch)
                add_products(sheet, pitch, k, size, 1.0, matrix)
            _whitener_of(matrix, shrinkage, shapes, whitener)


@inner
def _tail_table(excess: Array, start: float, most: float, table: Array) -> float:
    """-log of the share of rows that lie farther, less `start`. Returns the table's span."""
    span = max(1.01 * extremes(excess)[1], 1e-3)
    for i in range(len(table)):
        table[i] = 0.0
    for value in excess:
        table[min(max(int(value * (len(table) / span) + 0.5), 0), len(table) - 1)] += 1.0
    farther = np.float32(len(excess) + 1)
    for i in range(len(table)):
        farther -= table[i]
        table[i] = farther
    for i in range(0, len(table), lanes(table)):
        score = log((len(excess) + 1) / load(table, i)) - start
        store(table, i, if_less(score, 0.0, 0.0, if_less(most, score, most, score)))
    return span


@kernel
def fit_scores(
    blocks: Array,
    pivots: Array,
    student: Array,
    settings: tuple[float, float, float],
    scratch: Scratch,
    by_row: Array,
    scoring: tuple[Array, Array, Array, Array],
    moments: Array,
) -> None:
    """Fill in the rest of a `scoring` that has its whiteners, and the weighted rows' `moments`.

    Those are each column's Σ u and Σ u² for u = w z², and any triangle of Σ u u', in the places of
    the marginals, the spreads and the columns. The settings are the far quantile, and the start and
    the most of the tail score. `by_row` is scratch.
    """
    (whiteners, constants, quantiles, tail_tables), (far, start, most) = scoring, settings
    count, (_, k, size) = len(blocks) // len(whiteners), blocks.shape
    sheet, pitch, matrix, rows, ranking = scratch
    sheet, squares, excess, scores, roots = aligned(sheet), by_row[0], by_row[1], rows[0], rows[1]
    has_products = k > 1 and not 0 < whiteners.shape[1] < k
    for s in range(len(whiteners)):
        of_set = blocks[s * count : (s + 1) * count]
        _measure_all(of_set, whiteners[s], sheet, pitch, squares)
        damping = constants[s, DAMPING] = _damping(squares, k, student)
        constants[s, FAR_SQUARE] = quantile(squares, far) + damping
        for i in range(quantiles.shape[1]):
            square = quantile(squares, i / (quantiles.shape[1] - 1))
            quantiles[s, i] = square / (square + damping)
        tabulate(quantiles[s], len(pivots), ranking[0])
        for b in range(count):
            of_block = squares[b * size : (b + 1) * size]
            block_excess = excess[b * size : (b + 1) * size]
            take_profile(of_block, damping, block_excess, ranking[2])
            score_rows(of_block, block_excess, pivots, quantiles[s], ranking, scores)
            weigh(of_block, ranking[2, TYPICAL], scores, sum_of(scores), roots)
            copy_scaled(flattened(of_set[b]), size, k, roots, sheet, pitch)
            for j in range(k):
                column = sheet[j * pitch : (j + 1) * pitch]
                for r in range(0, size, lanes(sheet)):
                    store(column, r, load(column, r) * load(column, r))
                moments[s, MARGINALS + j] += sum_of(column[:size])
                moments[s, MARGINALS + k + j] += inner_product(column[:size], column)
            if has_products:
                add_products(sheet, pitch, k, size, 1.0, matrix)
        take_triangle(matrix, k * has_products, moments[s][MARGINALS + 2 * k :])
        constants[s, TAIL_SPAN] = _tail_table(excess, start, most, tail_tables[s])
