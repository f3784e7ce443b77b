"""Locations that lie on or near an observation.

Weiszfeld's iteration crawls near a row and divides by zero on it. So the rows on the anchor are
left out of the sums, and their term of the objective, c ‖θ - anchor‖, is minimised exactly. Where
that puts θ on the anchor, their sign is the vector of length ρ ≤ 1 that balances the other signs,
and their U U' is topped up with (1 - ρ²) I/k: the statistic is then continuous in the data.
"""

import math

from .. import layout
from ..layout import (
    ANCHOR,
    ANCHORED,
    GAIN,
    OFFSET,
    ON_ANCHOR,
    PLACE_SCALARS,
    SIGN_SQUARE,
    SUM_SCALARS,
)
from ..runtime.jit import Array, inner
from ..triangular import multiply, solve


@inner
def set_closeness(place: Array, k: int) -> None:
    """Rows that differ from the anchor by rounding alone count as on it."""
    for j in range(k):
        slack = 1e-12 * place[layout.SPREAD, j] + 4.5e-16 * abs(place[ANCHOR, j])
        place[layout.CLOSENESS, j] = 1.0 / max(slack, 1e-305)


@inner
def propose_location(
    sums: Array, rows: int, place: Array, whitener: Array, stretch: float, step: Array
) -> float:
    """Fill `step`, in whitened units times GAIN. Returns the length of the mean sign, in effect."""
    k, scalars, target = len(whitener), place[PLACE_SCALARS], place[layout.DIRECTION]
    copies, weight = sums[SUM_SCALARS, ON_ANCHOR], sums[SUM_SCALARS, layout.WEIGHT] / stretch
    multiply(whitener, place[OFFSET], step)
    # Scaled by the weight, so that the units cancel before anything is squared.
    square = 0.0
    for j in range(k):
        target[j] = weight * step[j] + sums[layout.VECTOR_SUM, j]
        square += target[j] ** 2
    force = math.sqrt(square)
    kept = 1.0 - copies / force if force > copies else 0.0
    scalars[SIGN_SQUARE] = square / copies**2 if force < copies else 1.0
    scalars[ANCHORED] = copies if force <= copies else 0.0
    scalars[GAIN] = weight / rows
    square = 0.0
    for j in range(k):
        step[j] = (kept * target[j] - weight * step[j]) / rows
        square += step[j] ** 2
        target[j] /= -max(force, 1e-100)
    solve(whitener, target)
    return math.sqrt(square)


@inner
def move_location(
    sums: Array, place: Array, whitener: Array, step: Array, vector: Array, last: bool
) -> None:
    """Take `step`. Unless it is the last, a row much nearer than the anchor becomes the anchor."""
    k, scalars = len(whitener), place[PLACE_SCALARS]
    scalars[layout.REACH] = 0.8 if sums[SUM_SCALARS, ON_ANCHOR] else math.inf
    if scalars[ANCHORED]:
        for j in range(k):
            place[OFFSET, j] = 0.0
        return
    for j in range(k):
        vector[j] = step[j] / scalars[GAIN]
    solve(whitener, vector)
    for j in range(k):
        place[OFFSET, j] += vector[j]
    if last:
        # Where ρ is exactly 1, as on lattices, the location reaches the anchor only in the limit.
        away = multiply(whitener, place[OFFSET], vector) * scalars[GAIN]
        if sums[SUM_SCALARS, ON_ANCHOR] and away < 1e-10:
            for j in range(k):
                place[OFFSET, j] = 0.0
    elif sums[SUM_SCALARS, layout.NEAREST] < math.inf:
        for j in range(k):
            place[OFFSET, j] += place[ANCHOR, j] - sums[layout.NEAREST_ROW, j]
            place[ANCHOR, j] = sums[layout.NEAREST_ROW, j]
        set_closeness(place, k)
        scalars[layout.REACH] = 0.8


@inner
def add_anchored(
    place: Array, whitener: Array, weight: float, vector: Array, matrix: Array
) -> None:
    """Add `weight` times the U U' of a row on the anchor to a lower triangle."""
    k, sign_square = len(whitener), place[PLACE_SCALARS, SIGN_SQUARE]
    length = multiply(whitener, place[layout.DIRECTION], vector)
    if not length > 0.0:
        sign_square, length = 0.0, 1.0
    for i in range(k):
        factor = weight * sign_square * (vector[i] / length) / length
        for j in range(i + 1):
            matrix[i, j] += factor * vector[j]
        matrix[i, i] += weight * (1.0 - sign_square) / k
