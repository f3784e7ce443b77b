"""Means and covariances from the sums of a pass, as a place and a whitener.

Summing products squares the condition number. So each pass is judged by how much it magnified
rounding, and where that is too much, another is made under the whitener that it gave.
"""

import math

from ..layout import (
    ANCHOR,
    COLLAPSED,
    CONVERGED,
    NEAREST_ROW,
    NON_FINITE,
    OFFSET,
    RUNNING,
    SPREAD,
    SUM_ROWS,
    VECTOR_SUM,
)
from ..runtime.jit import Array, inner
from ..triangular import cholesky, clear, dot, set_identity, solve, solve_lower

_UNCENTRED = NEAREST_ROW  # after `centre`, this row of the sums holds each Σ z_j²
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
            spread = max(spread, places[g, SPREAD, j])
        whitener[j, j] = 1.0 / spread


@inner
def centre(sums: Array, rows: int, whitener: Array, place: Array) -> None:
    """Move the place to the group's mean, and take the products about it."""
    k, vector = len(whitener), sums[VECTOR_SUM]
    for i in range(k):
        sums[_UNCENTRED, i] = sums[SUM_ROWS + i, i]
        mean = vector[i] / rows
        for j in range(i + 1):
            sums[SUM_ROWS + i, j] -= mean * vector[j]
    solve(whitener, vector)
    for j in range(k):
        place[OFFSET, j] += vector[j] / rows


@inner
def invert(lower: Array, inverse: Array) -> None:
    set_identity(inverse)
    solve_lower(lower, inverse)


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
            return NON_FINITE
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
    solve_lower(factor, whitener)
    invert(whitener, factor)
    return COLLAPSED if _is_flat(places, whitener, factor, squared) else status


@inner
def whitened_covariance(
    sums: Array, divisor: float, update: Array, product: Array, matrix: Array
) -> None:
    """matrix = update @ covariance @ update', from centred sums. `product` is scratch."""
    k = len(matrix)
    for i in range(k):
        for j in range(i + 1):
            matrix[i, j] = matrix[j, i] = sums[SUM_ROWS + i, j] / divisor
    for i in range(k):
        for j in range(i + 1):
            product[i, j] = dot(update[i], matrix[j], i + 1)
    for i in range(k):
        for j in range(i + 1):
            matrix[i, j] = matrix[j, i] = dot(product[i], update[j], j + 1)
