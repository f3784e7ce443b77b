"""From the groups' sums to their matrices and the statistic, in time linear in m."""

from ..fit.anchors import add_anchored
from ..layout import ON_ANCHOR, SUM_ROWS, SUM_SCALARS
from ..runtime.jit import Array, inner, kernel
from ..triangular import clear


@inner
def between_groups(matrices: Array, weights: Array, mean: Array, values: Array) -> None:
    """(5.5), and its parts: Σ a (t - t̄)² of the traces, Σ b ‖T - T̄‖² of the traceless parts.

    `weights` holds a and b, (2, m). `mean` is k × k scratch.
    """
    m, k = len(matrices), len(mean)
    clear(mean)
    mean_trace = scale_total = shape_total = 0.0
    for g in range(m):
        scale_total += weights[0, g]
        shape_total += weights[1, g]
        for i in range(k):
            mean_trace += weights[0, g] * matrices[g, i, i]
            for j in range(i + 1):
                mean[i, j] += weights[1, g] * matrices[g, i, j]
    share = 1.0 / shape_total if shape_total else 0.0
    scale = shape = 0.0
    for g in range(m):
        trace = excess = square = 0.0
        for i in range(k):
            trace += matrices[g, i, i]
            excess += (matrices[g, i, i] - mean[i, i] * share) / k
        for i in range(k):
            for j in range(i):
                square += 2.0 * (matrices[g, i, j] - mean[i, j] * share) ** 2
            square += (matrices[g, i, i] - mean[i, i] * share - excess) ** 2
        scale += weights[0, g] * (trace - mean_trace / max(scale_total, 1e-300)) ** 2
        shape += weights[1, g] * square
    values[0], values[1], values[2] = scale + shape, scale, shape


@inner
def score_matrix(
    sums: Array, rows: int, place: Array, whitener: Array, vector: Array, matrix: Array
) -> None:
    """Fill a group's S = mean of K U U' from the sums of a pass over its scores."""
    k = len(whitener)
    for i in range(k):
        for j in range(i + 1):
            matrix[i, j] = sums[SUM_ROWS + i, j]
    if sums[SUM_SCALARS, ON_ANCHOR]:
        add_anchored(place, whitener, sums[SUM_SCALARS, ON_ANCHOR], vector, matrix)
    for i in range(k):
        for j in range(i + 1):
            matrix[i, j] = matrix[j, i] = matrix[i, j] / rows


@kernel
def rank_statistics(
    sums: Array,
    sizes: Array,
    places: Array,
    whiteners: Array,
    per_row: Array,
    results: tuple[Array, Array, Array],
    matrix: Array,
) -> None:
    """Fill each data set's weights, matrices and values, from one row's weights in all or each."""
    weights, matrices, values = results
    for b in range(len(values)):
        for g in range(len(sizes)):
            i, row_weights = b * len(sizes) + g, per_row[b % len(per_row)]
            weights[b, 0, g] = row_weights[0] * sizes[g]
            weights[b, 1, g] = row_weights[1] * sizes[g]
            whitener = whiteners[i // (len(sums) // len(whiteners))]
            score_matrix(sums[i], sizes[g], places[i], whitener, matrix[0], matrices[b, g])
        between_groups(matrices[b], weights[b], matrix, values[b])
