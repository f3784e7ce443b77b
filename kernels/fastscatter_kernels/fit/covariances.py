"""Means and covariances from the sums of a pass, as a place and a whitener.

Summing products squares the condition number. So each pass is judged by how much it magnified
rounding, and where that is too much, another is made under the whitener that it gave.
"""

import math

from .. import layout
from ..layout import ANCHOR, COLLAPSED, CONVERGED, CULPRIT, OFFSET, PASSES, RUNNING, SUM_ROWS
from ..runtime.jit import Array, inner, kernel
from ..triangular import (
    cholesky,
    clear,
    copy,
    invert,
    is_diagonal,
    mirror,
    multiply_lower,
    solve,
    solve_lower,
    symmetric_product,
)

# Stages: what the next pass is for.
BEGIN, POOLED_COVARIANCE, DISTANCES, GROUP_COVARIANCES, DONE = 0, 1, 2, 3, 4
_MOST_PASSES = 12  # a pass gains six digits, so only a singular covariance needs more
_UNCENTRED = layout.NEAREST_ROW  # after `centre`, this row of the sums holds each Σ z_j²
_MOST_MAGNIFIED = 1e5  # leaves a covariance good to about 1e-11
_LEAST_PIVOT = 1e-13  # above the rounding of the sums
# A direction is flat if it is this thin beside the spread of its columns, or beside their means.
_BESIDE_SPREAD, _BESIDE_MEAN = 1e-12, 1e-14


@inner
def scale_columns(places: Array, whitener: Array) -> None:
    """Start a whitener that brings the columns of these groups to about unit size."""
    clear(whitener)
    for j in range(len(whitener)):
        spread = 1e-300
        for g in range(len(places)):
            spread = max(spread, places[g, layout.SPREAD, j])
        whitener[j, j] = 1.0 / spread


@inner
def centre(sums: Array, rows: int, whitener: Array, place: Array) -> None:
    """Move the place to the group's mean, and take the products about it."""
    k, vector = len(whitener), sums[layout.VECTOR_SUM]
    for i in range(k):
        sums[_UNCENTRED, i] = sums[SUM_ROWS + i, i]
        mean = vector[i] / rows
        for j in range(i + 1):
            sums[SUM_ROWS + i, j] -= mean * vector[j]
    solve(whitener, vector)
    for j in range(k):
        place[OFFSET, j] += vector[j] / rows


@inner
def _is_flat(places: Array, whitener: Array, root: Array, noise: Array) -> bool:
    """Whether the rounding of the data could account for a whole whitened coordinate."""
    k = len(whitener)
    for i in range(k):
        noise[i] = 0.0
        for j in range(i + 1):
            noise[i] += _BESIDE_SPREAD * abs(root[i, j])
        mean = 0.0
        for g in range(len(places)):
            mean = max(mean, abs(places[g, ANCHOR, i] + places[g, OFFSET, i]))
        noise[i] += _BESIDE_MEAN * mean
        whitened = 0.0
        for j in range(i + 1):
            whitened += abs(whitener[i, j]) * noise[j]
        if not whitened < 1.0:
            return True
    return False


@inner
def settle(sums: Array, divisor: float, places: Array, whitener: Array, squares: Array) -> int:
    """Update the whitener of a pass to that of the groups' pooled covariance.

    The sums are centred. Returns RUNNING if another pass is needed. `squares` is (3, k, k)
    scratch: its first two are left with the new whitener's inverse, and the update.
    """
    k, factor, update, squared = len(whitener), squares[0], squares[1], squares[2, 0]
    for i in range(k):
        squared[i] = 0.0
        for j in range(i + 1):
            factor[i, j] = 0.0
        for g in range(len(sums)):
            squared[i] += sums[g, _UNCENTRED, i] / divisor
            for j in range(i + 1):
                factor[i, j] += sums[g, SUM_ROWS + i, j]
        for j in range(i + 1):
            factor[i, j] /= divisor
    status = CONVERGED
    for i in range(k):
        if not squared[i] < math.inf:
            return layout.NON_FINITE
        if squared[i] < 1e-200:
            status = COLLAPSED
        factor[i, i] = max(factor[i, i], _LEAST_PIVOT * squared[i])
    if status == COLLAPSED:
        return status
    cholesky(factor, k, _LEAST_PIVOT)
    invert(factor, update)
    for i in range(k):
        magnified = 0.0
        for j in range(i + 1):
            magnified += update[i, j] ** 2 * squared[j]
        if not magnified < _MOST_MAGNIFIED:
            status = RUNNING
    if is_diagonal(whitener):  # as in the first pass, which then needs no further cubic step
        for i in range(k - 1, -1, -1):
            unit = 1 / whitener[i, i]
            for j in range(i + 1):
                factor[i, j] *= unit
                whitener[i, j] = update[i, j] * whitener[j, j]
    else:
        solve_lower(factor, whitener)
        invert(whitener, factor)
    return COLLAPSED if _is_flat(places, whitener, factor, squared) else status


@inner
def whitened_covariance(
    sums: Array, divisor: float, update: Array, product: Array, matrix: Array
) -> None:
    """matrix = update @ covariance @ update', from centred sums. `product` is scratch."""
    clear(product)
    for i in range(len(matrix)):  # the covariance is this triangle plus its transpose
        for j in range(i + 1):
            product[i, j] = sums[SUM_ROWS + i, j] / divisor
        product[i, i] /= 2
    multiply_lower(update, product)
    symmetric_product(product, update, 1.0, matrix)
    mirror(matrix)


@inner
def _settle_groups(
    first: bool, sums: Array, divisors: Array, places: Array, group_whiteners: Array, squares: Array
) -> tuple[int, int]:
    """Turn each group's first whitener into its own. Returns the worst status and its group."""
    worst, culprit = CONVERGED, -1
    for g in range(len(sums)):
        whitener = group_whiteners[g]
        status = settle(sums[g : g + 1], divisors[g], places[g : g + 1], whitener, squares)
        if first and status != CONVERGED:  # the pooled whitener does not suit this group
            scale_columns(places[g : g + 1], whitener)
            status = RUNNING
        if status > worst:
            worst, culprit = status, g
    return worst, culprit


@inner
def _keep(sums: Array, divisors: Array, squares: Array, matrices: Array, powers: Array) -> None:
    """Store each group's whitened covariance, and its Σ d² and Σ d⁴ in this pass."""
    for g in range(len(sums)):
        whitened_covariance(sums[g], divisors[g], squares[1], squares[2], matrices[g])
        powers[g, 1] = sums[g, layout.SUM_SCALARS, layout.WEIGHT]
        for j in range(matrices.shape[1]):
            powers[g, 0] += sums[g, SUM_ROWS + j, j]


@kernel
def advance_covariances(
    stages: Array,
    last: int,
    sizes: Array,
    divisors: Array,
    sums: Array,
    fitted: tuple[Array, Array, Array],
    by_group: tuple[Array, Array, Array],
    squares: Array,
) -> bool:
    """Take each data set to its next stage. Returns whether any needs another pass.

    `last` is the final stage that is wanted. `fitted` holds reports, places and whiteners, and
    `by_group` the whiteners under which the pass was made, their matrices and their powers.
    """
    m, running = len(sizes), False
    (reports, all_places, whiteners), (all_group_whiteners, matrices, powers) = fitted, by_group
    for b in range(len(stages)):
        stage, groups = stages[b], slice(b * m, (b + 1) * m)
        if stage == DONE:
            continue
        report, places, whitener, group_whiteners = (
            reports[b],
            all_places[groups],
            whiteners[b],
            all_group_whiteners[groups],
        )
        status, culprit, divisor, stages[b] = RUNNING, -1, 0.0, POOLED_COVARIANCE
        if stage == BEGIN:
            scale_columns(places, whitener)
        else:
            report[PASSES] += 1
            for g in range(m):
                centre(sums[b * m + g], sizes[g], group_whiteners[g], places[g])
                divisor += divisors[g]
            if stage != GROUP_COVARIANCES:
                status = settle(sums[groups], divisor, places, whitener, squares)
        if status == CONVERGED and last == DISTANCES != stage:
            status, stages[b] = RUNNING, DISTANCES
        if status == CONVERGED and last != GROUP_COVARIANCES:
            _keep(sums[groups], divisors, squares, matrices[b], powers[b])
        if last == GROUP_COVARIANCES and (status == CONVERGED or stage == last):
            first, stages[b] = stage != last, last
            status, culprit = _settle_groups(
                first, sums[groups], divisors, places, group_whiteners, squares
            )
        elif status == RUNNING:
            for g in range(m):
                copy(whitener, group_whiteners[g])
        if status == RUNNING and report[PASSES] < _MOST_PASSES:
            running = True
        else:
            report[layout.STATUS] = COLLAPSED if status == RUNNING else status
            report[CULPRIT], stages[b] = culprit, DONE
    return running
