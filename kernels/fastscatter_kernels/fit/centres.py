"""The centres of blocks: smooth medians, each of which rests on its block's own rows.

A centre starts at the mean, and moves to the mean weighted by 1/(1 + d/s), where d is a row's
distance and s half a typical one, until a step is below the sampling error. Unlike the spatial
median it never settles on a row, so ties and k = 1 need no care, and two or three steps do.
"""

import math

from .. import layout
from ..layout import ANCHOR, OFFSET, PLACE_SCALARS, SHARPNESS, SUM_SCALARS, VECTOR_SUM
from ..passes.reading import read_value
from ..passes.sweep import CENTRE, DISTANCES, sweep
from ..runtime.jit import Array, inner, kernel
from ..triangular import multiply, solve

MOST_STEPS = 300  # a step divides an outlier's influence by about the block's size


@kernel
def anchor_blocks(segments: Array, k: int, places: Array) -> None:
    """Anchor places of zeros on each block's first row, so that equal rows have equal residuals."""
    for i in range(len(segments)):
        for j in range(k):
            places[i, ANCHOR, j] = read_value(segments[i], 0, j)
            places[i, layout.CLOSENESS, j] = 1e305


@inner
def is_settled(step: float, rows: int, k: int) -> bool:
    """Whether a step, in units of the typical distance, is below the sampling error."""
    return not step * math.sqrt(rows) > min(k, 4) / 4


@inner
def _step(sums: Array, rows: int, scale: float, whitener: Array, place: Array) -> bool:
    """Move a centre by the sums of a pass. Returns whether it needs another."""
    k, step, sharpness = len(whitener), sums[VECTOR_SUM], place[PLACE_SCALARS, SHARPNESS]
    back = sums[layout.NEAREST_ROW]  # from the anchor to the centre
    away = multiply(whitener, place[OFFSET], back)
    anchored = sums[SUM_SCALARS, layout.ON_ANCHOR] / (1.0 + away * sharpness)
    length = 0.0
    for j in range(k):
        step[j] = (step[j] - anchored * back[j]) / (sums[SUM_SCALARS, layout.WEIGHT] + anchored)
        length += (step[j] / scale) ** 2
    solve(whitener, step)
    for j in range(k):
        place[OFFSET, j] += step[j]
        place[layout.DIRECTION, j] = place[OFFSET, j]
    place[PLACE_SCALARS, SHARPNESS], place[PLACE_SCALARS, layout.SIGN_SQUARE] = 2.0 / scale, 1.0
    return sharpness == 0.0 or not is_settled(math.sqrt(length), rows, k)


@kernel
def step_centres(
    sums: Array, rows: int, scales: Array, whiteners: Array, places: Array, moving: Array
) -> None:
    """`_step` each block that is `moving`, and say there whether it still is."""
    for i in range(len(places)):
        if moving[i]:
            whitener = whiteners[i // (len(places) // len(whiteners))]
            moving[i] = _step(sums[i], rows, scales[i], whitener, places[i])


@kernel
def find_centres(
    segments: Array, scales: Array, whiteners: Array, places: Array, values: Array, scratch: tuple
) -> None:
    """Take each block through all its steps, and to its distances, while it is in the cache."""
    sums, buffer = scratch
    for i in range(len(places)):
        whitener = whiteners[i // (len(places) // len(whiteners))]
        rows = segments[i, layout.COUNT]
        for _ in range(MOST_STEPS):
            sweep(CENTRE, segments[i], 0, rows, places[i], whitener, scales, sums, buffer)
            if not _step(sums, rows, scales[i], whitener, places[i]):
                break
        distances = values[i * rows :]
        sweep(DISTANCES, segments[i], 0, rows, places[i], whitener, distances, sums, buffer)
