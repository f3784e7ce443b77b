"""The encoder's kernel: from a block's residuals to its features, while they are in the cache."""

import math

import numpy as np

from ..runtime.elementary import log
from ..runtime.jit import Array, inner, kernel
from ..runtime.memory import aligned, flattened
from ..runtime.simd import fill, lanes, load_part, root, store_part, total
from .products import (
    add_products,
    copy_scaled,
    measure,
    new_matrix,
    new_sheet,
    take_triangle,
    whiten,
)
from .ranking import (
    CELLS,
    MOST_PIVOTS,
    RANK_SCRATCH,
    look_up,
    score_at,
    score_row,
    tabulate_cells,
    to_cells,
)
from .selection import neighbours_at
from .sums import inner_product, mean_size, multiply, sum_of

# The first features of a block. Then come k marginals, k spreads, and the triangles.
SCALE, FAR, TAILS, MARGINALS = range(4)
# The profile of a block: the median of log d², the mean d², and a typical one despite wild rows. In
# a long block, also the width of the logs about their median, and the scores of their cells.
LOG_MEDIAN, MEAN_SQUARE, TYPICAL, WIDTH, CELL_SCORES = range(5)
PROFILE = CELL_SCORES + CELLS
# The constants of a scoring.
DAMPING, FAR_SQUARE, TAIL_SPAN, CONSTANTS = range(4)
# How rows count in the products: by their scores; with the columns rescaled too; or all alike.
SCORED, RESCALED, ALIKE = range(3)
LEAST_MARGINAL = 0.02  # spreads, added to a block's: ties can leave it none
_ON_LOCATION = 1e-6  # of a block's typical d². A nearer row has no direction but that of rounding

Scratch = tuple[Array, int, Array, Array, Array]


def new_scratch(k: int, size: int, reduced: int) -> Scratch:
    """A sheet, its pitch, a matrix, three values for each row, and three rows for the ranks."""
    is_projection = 0 < reduced < k
    rows = np.empty((3, size), np.float32)
    ranking = np.empty((3, max(RANK_SCRATCH, PROFILE)), np.float32)
    matrix = new_matrix(reduced if is_projection else k)
    return *new_sheet(k, size, reduced * is_projection), matrix, rows, ranking


@inner
def log_excess(squares: Array, log_median: float, excess: Array) -> None:
    size = len(squares)
    for r in range(0, size, lanes(squares)):
        store_part(excess, r, size - r, log(load_part(squares, r, size - r)) - log_median)


@inner
def take_profile(squares: Array, damping: float, excess: Array, profile: Array) -> None:
    """Its first three entries, and each log d² less their median."""
    size, added = len(squares), sum_of(squares)
    low, high = neighbours_at(squares, (size - 1) // 2)
    profile[LOG_MEDIAN] = math.log(low * (low if size % 2 else high)) / 2
    profile[MEAN_SQUARE], profile[TYPICAL] = added / max(size - 1, 1), min(added / size, damping)
    log_excess(squares, profile[LOG_MEDIAN], excess)


@inner
def tabulate(quantiles: Array, n_pivots: int, table: Array) -> None:
    """The score of each mid-rank in a short block."""
    for i in range(2 * n_pivots + 1):
        table[i] = score_at(quantiles, (i + 1) / (2 * n_pivots + 2))


@inner
def score_rows(
    squares: Array, excess: Array, pivots: Array, quantiles: Array, ranking: Array, scores: Array
) -> None:
    """By their ranks. `ranking` has the table of `tabulate`, scratch, and the block's profile."""
    if len(squares) <= MOST_PIVOTS:
        score_row(squares, pivots, ranking[0], ranking[1], scores)
        return
    profile = ranking[2]
    profile[WIDTH] = mean_size(excess) + 1e-6
    to_cells(excess, profile[WIDTH], scores)
    tabulate_cells(scores, quantiles, profile[CELL_SCORES:])
    look_up(profile[CELL_SCORES:], scores)


@inner
def weigh(squares: Array, typical: float, scores: Array, whole: float, roots: Array) -> None:
    """The roots of weights w for which w d² is a row's score over the `whole`."""
    size = len(squares)
    for r in range(0, size, lanes(squares)):
        square = load_part(squares, r, size - r) + _ON_LOCATION * typical
        store_part(roots, r, size - r, root(load_part(scores, r, size - r) * (1 / whole) / square))


@inner
def _mean_score(squares: Array, damping: float) -> float:
    added = fill(squares, 0.0)
    for r in range(0, len(squares), lanes(squares)):
        square = load_part(squares, r, len(squares) - r)
        added = added + square / (square + damping)
    return total(added) / len(squares)


@inner
def _mean_tail_score(excess: Array, span: float, table: Array) -> float:
    rate, last, added = np.float32(len(table) / span), np.float32(len(table) - 1), 0.0
    for r in range(len(excess)):
        added += table[np.uint32(np.int32(min(max(excess[r] * rate, np.float32(0)), last)))]
    return added / len(excess)


@inner
def sum_distances(
    block: Array, squares: Array, excess: Array, constants: Array, tail_table: Array, feature: Array
) -> None:
    """The features up to the marginals, which are left as mean sizes."""
    feature[SCALE] = _mean_score(squares, constants[DAMPING])
    feature[FAR] = _mean_score(squares, constants[FAR_SQUARE])
    feature[TAILS] = _mean_tail_score(excess, constants[TAIL_SPAN], tail_table)
    for j in range(len(block)):
        feature[MARGINALS + j] = mean_size(block[j])


@inner
def sum_products(
    block: Array,
    rule: int,
    whitener: Array,
    roots: Array,
    sheet: Array,
    pitch: int,
    matrix: Array,
    feature: Array,
) -> None:
    """The other features, with no scale in the spreads. The sheet is as `measure` has left it."""
    (k, size), reduced = block.shape, len(whitener)
    has_columns = k > 1 and not 0 < reduced < k
    spreads, columns = feature[MARGINALS + k :], feature[MARGINALS + 2 * k :]
    whitened = columns[has_columns * k * (k + 1) // 2 :]
    is_whitened = reduced == k and rule != RESCALED
    if is_whitened:
        copy_scaled(sheet, pitch, k, roots, sheet, pitch)
        add_products(sheet, pitch, k, size, 1.0, matrix)
        take_triangle(matrix, k, whitened)
    copy_scaled(flattened(block), size, k, roots, sheet, pitch)
    for j in range(k if rule == RESCALED or not has_columns else 0):
        column = sheet[j * pitch : j * pitch + size]
        spreads[j] = inner_product(column, column)
        if rule == RESCALED and spreads[j] > 0.0:
            multiply(column, 1 / math.sqrt(spreads[j]))
            spreads[j] = 1.0
    if has_columns:
        add_products(sheet, pitch, k, size, 1.0, matrix)
        for j in range(k):
            spreads[j] = matrix[j, j]
        take_triangle(matrix, k, columns)
    if reduced and not is_whitened:
        y = sheet[whiten(sheet, pitch, size, whitener) :]
        add_products(y, pitch, reduced, size, 1.0, matrix)
        take_triangle(matrix, reduced, whitened)


@kernel
def encode_blocks(
    blocks: Array,
    rule: int,
    pivots: Array,
    scoring: tuple[Array, Array, Array, Array],
    scratch: Scratch,
    features: Array,
    profiles: Array,
) -> None:
    """From residuals (blocks, k, rows): `features`, and as much of `profiles` as there is room for.

    Each data set of the `scoring` serves an equal share of the blocks.
    """
    whiteners, constants, quantiles, tail_tables = scoring
    sheet, pitch, matrix, rows, ranking = scratch
    sheet, each = aligned(sheet), len(blocks) // len(whiteners)
    squares, scores, roots, profile = rows[0], rows[1], rows[2], ranking[2]
    for b in range(len(blocks)):
        block, s = blocks[b], b // each
        if b % each == 0:
            tabulate(quantiles[s], len(pivots), ranking[0])
        measure(block, whiteners[s], sheet, pitch, squares)
        take_profile(squares, constants[s, DAMPING], scores, profile)
        sum_distances(block, squares, scores, constants[s], tail_tables[s], features[b])
        if rule == ALIKE:
            for r in range(len(roots)):
                roots[r] = math.sqrt(1 / len(roots))
        else:
            score_rows(squares, scores, pivots, quantiles[s], ranking, scores)
            weigh(squares, profile[TYPICAL], scores, sum_of(scores), roots)
        sum_products(block, rule, whiteners[s], roots, sheet, pitch, matrix, features[b])
        for i in range(profiles.shape[1]):
            profiles[b, i] = profile[i]


@kernel
def finish_features(k: int, restores_scale: bool, features: Array) -> None:
    """Once a block's rows are all summed: take the marginals' logs, and scale the spreads."""
    for b in range(len(features)):
        marginals = features[b][MARGINALS:]
        for j in range(0, k, lanes(marginals)):
            store_part(marginals, j, k - j, log(load_part(marginals, j, k - j) + LEAST_MARGINAL))
        multiply(marginals[k : 2 * k], features[b, SCALE] if restores_scale else 1.0)
