"""The sums of blocks that are too long to hold, piece by piece, as their rows are read in order.

What a block would estimate from all its rows comes from some of them: a `place` (2, k) has its
location and its columns' factors, and a `profile` what `encode_blocks` learns of its distances.
"""

import numpy as np

from ..layout import COUNT
from ..runtime.jit import Array, kernel
from ..runtime.memory import aligned, as_matrix
from .centring import FARTHEST, measure_rows, weigh_as_student
from .encoding import (
    CELL_SCORES,
    LOG_MEDIAN,
    MARGINALS,
    SCORED,
    TYPICAL,
    WIDTH,
    Scratch,
    log_excess,
    sum_distances,
    sum_products,
    weigh,
)
from .gathering import copy_rows
from .products import measure
from .ranking import look_up, to_cells
from .sums import inner_product, sum_of

SQUARES, SCORES, MORE_SUMS = range(3)  # that follow a block's features among its sums


@kernel
def locate_pieces(
    segments: Array, blocks: Array, places: Array, dampings: Array, buffer: Array, sums: Array
) -> None:
    """Add each segment's Σ w z and then Σ w to its block's `sums`, with w = 1/(1 + d²/damping).

    `buffer` has room for a piece with one more column.
    """
    k = places.shape[2]
    most = len(buffer) // (k + 1)
    for i in range(len(segments)):
        b, count = blocks[i], segments[i, COUNT]
        for first in range(0, count, most):
            size = min(most, count - first)
            z, weights = as_matrix(buffer, k, size), buffer[k * size : (k + 1) * size]
            copy_rows(segments[i], first, places[b, 0], places[b, 1], FARTHEST, z)
            measure_rows(z, weights)
            weigh_as_student(weights, 1.0, dampings[b], weights)
            for j in range(k):
                sums[b, j] += inner_product(weights, z[j])
            sums[b, k] += sum_of(weights)


@kernel
def sum_pieces(
    segments: Array,
    blocks: Array,
    places: Array,
    profiles: Array,
    scoring: tuple[Array, Array, Array, Array],
    scratch: Scratch,
    spare: tuple[Array, Array],
    sums: Array,
) -> None:
    """Add each segment's features to its block's `sums`, times its rows, or products its scores.

    `spare` has room for a piece, and for its features.
    """
    (whiteners, constants, _, tail_tables), (buffer, feature) = scoring, spare
    (sheet, pitch, matrix, rows, _), k = scratch, places.shape[2]
    sheet, most = aligned(sheet), rows.shape[1]
    for i in range(len(segments)):
        b, count = blocks[i], segments[i, COUNT]
        profile, target = profiles[b], sums[b]
        for first in range(0, count, most):
            size = min(most, count - first)
            z = as_matrix(buffer, k, size)
            squares, scores, roots = rows[0][:size], rows[1][:size], rows[2][:size]
            copy_rows(segments[i], first, places[b, 0], places[b, 1], FARTHEST, z)
            measure(z, whiteners[0], sheet, pitch, squares)
            log_excess(squares, profile[LOG_MEDIAN], scores)
            sum_distances(z, squares, scores, constants[0], tail_tables[0], feature)
            to_cells(scores, profile[WIDTH], scores)
            look_up(profile[CELL_SCORES:], scores)
            weigh(squares, profile[TYPICAL], scores, 1.0, roots)
            sum_products(z, SCORED, whiteners[0], roots, sheet, pitch, matrix, feature)
            for w in range(MARGINALS + k):
                feature[w] *= np.float32(size)
            for w in range(len(feature)):
                target[w] += feature[w]
            target[len(feature) + SQUARES] += sum_of(squares)
            target[len(feature) + SCORES] += sum_of(scores)
