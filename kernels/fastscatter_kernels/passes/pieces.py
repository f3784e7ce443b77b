"""A pass cut into pieces for threads: sweeping each, and adding up their sums."""

import math

from ..layout import BLOCK, INDEX, NEAREST, NEAREST_ROW, OFFSET, PLACE_SCALARS, REACH, SUM_SCALARS
from ..runtime.jit import Array, inner, kernel
from ..triangular import clear, multiply
from .narrow import MOST_COLUMNS, sweep_block
from .sweep import FIT, RESIDUALS, sweep


@inner
def _merge(part: Array, whole: Array) -> None:
    nearest = min(part[SUM_SCALARS, NEAREST], whole[SUM_SCALARS, NEAREST])
    closer = nearest < whole[SUM_SCALARS, NEAREST]
    for i in range(len(part)):
        if i != NEAREST_ROW:
            for j in range(part.shape[1]):
                whole[i, j] += part[i, j]
        elif closer:
            for j in range(part.shape[1]):
                whole[i, j] = part[i, j]
    whole[SUM_SCALARS, NEAREST] = nearest


@kernel
def merge_sums(parts: Array, groups: Array, sums: Array) -> None:
    """Add each part to its group's sums, in order. New sums need an infinite NEAREST."""
    for p in range(len(parts)):
        _merge(parts[p], sums[groups[p]])


@kernel
def sweep_pieces(
    mode: int,
    pieces: Array,
    segments: Array,
    places: Array,
    whiteners: Array,
    values: Array,
    sums: Array,
    spare: Array,
    block: Array,
) -> None:
    """Sweep pieces (group, start, stop, position in `values`), each into its own sums.

    `whiteners` holds one matrix for all groups, or one for each. `spare` is room for one
    piece's sums, and is used only up to MOST_COLUMNS.
    """
    k = whiteners.shape[1]
    for p in range(len(pieces)):
        i, start, stop = pieces[p, 0], pieces[p, 1], pieces[p, 2]
        segment, place, whitener = segments[i], places[i], whiteners[i if len(whiteners) > 1 else 0]
        own, whole = values[pieces[p, 3] * (k if mode == RESIDUALS else 1) :], sums[p]
        if k > MOST_COLUMNS or segment[INDEX] or mode == RESIDUALS or stop - start < 4 * BLOCK:
            sweep(mode, segment, start, stop, place, whitener, own, whole, block)
            continue
        clear(whole)
        whole[SUM_SCALARS, NEAREST] = math.inf
        reach = place[PLACE_SCALARS, REACH] if mode == FIT else 0.0
        if reach < math.inf:
            reach *= multiply(whitener, place[OFFSET], spare[NEAREST_ROW])
        for first in range(start, stop, BLOCK):
            rest, end = own[first - start :], min(first + BLOCK, stop)
            if end - first < BLOCK or not sweep_block(
                mode, segment, first, place, whitener, reach, rest, whole
            ):
                sweep(mode, segment, first, end, place, whitener, rest, spare, block)
                _merge(spare, whole)
                reach = min(reach, whole[SUM_SCALARS, NEAREST])
