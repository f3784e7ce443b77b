"""A pass cut into pieces for threads: sweeping each, and adding up their sums."""

import math

from .. import layout
from ..layout import (
    BUFFER_ROWS,
    INDEX,
    NEAREST,
    NEAREST_ROW,
    OFFSET,
    PLACE_SCALARS,
    REACH,
    SUM_SCALARS,
)
from ..runtime.jit import Array, inner, kernel
from ..triangular import clear, multiply
from .narrow import sweep_in_registers
from .sweep import FIT, RESIDUALS, sweep


@inner
def _merge(part: Array, whole: Array) -> None:
    nearest = min(part[SUM_SCALARS, NEAREST], whole[SUM_SCALARS, NEAREST])
    closer = nearest < whole[SUM_SCALARS, NEAREST]
    for i in range(len(part)):
        if i != NEAREST_ROW:
            for j in range(part.shape[1] if i < layout.SUM_ROWS else i - layout.SUM_ROWS + 1):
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
def report_unreadable(sums: Array, reports: Array) -> None:
    """Mark each data set in which a pass met a residual that is not finite."""
    for i in range(len(sums)):
        report = reports[i // (len(sums) // len(reports))]
        if sums[i, SUM_SCALARS, layout.UNREADABLE] and report[layout.STATUS] <= layout.EXHAUSTED:
            report[layout.STATUS] = layout.NON_FINITE


@kernel
def sweep_pieces(
    mode: int,
    pieces: Array,
    segments: Array,
    places: Array,
    whiteners: Array,
    values: Array,
    sums: Array,
    buffer: Array,
) -> None:
    """Sweep pieces (group, start, stop, position in `values`), each into its own sums.

    Each whitener serves an equal share of the groups: all, one, or those of one data set.
    """
    per_whitener = len(segments) // len(whiteners)
    width = whiteners.shape[1] if mode == RESIDUALS else 1
    for p in range(len(pieces)):
        i, start, stop = pieces[p, 0], pieces[p, 1], pieces[p, 2]
        piece_values = values[pieces[p, 3] * width :]
        whitener = whiteners[i // per_whitener]
        sweep(mode, segments[i], start, stop, places[i], whitener, piece_values, sums[p], buffer)


@kernel
def sweep_narrow_pieces(
    mode: int,
    pieces: Array,
    segments: Array,
    places: Array,
    whiteners: Array,
    values: Array,
    sums: Array,
    buffer: Array,
    spare: Array,
) -> None:
    """The same for k ≤ 3, in registers where it can be. `spare` is room for one piece's sums."""
    per_whitener = len(segments) // len(whiteners)
    for p in range(len(pieces)):
        i, start, stop = pieces[p, 0], pieces[p, 1], pieces[p, 2]
        segment, place, whitener = segments[i], places[i], whiteners[i // per_whitener]
        piece_values, whole = values[pieces[p, 3] :], sums[p]
        if segment[INDEX] or stop - start < 4 * BUFFER_ROWS:
            sweep(mode, segment, start, stop, place, whitener, piece_values, whole, buffer)
            continue
        clear(whole)
        whole[SUM_SCALARS, NEAREST] = math.inf
        reach = place[PLACE_SCALARS, REACH] if mode == FIT else 0.0
        if reach < math.inf:
            reach *= multiply(whitener, place[OFFSET], spare[NEAREST_ROW])
        for first in range(start, stop, BUFFER_ROWS):
            rest, end = piece_values[first - start :], min(first + BUFFER_ROWS, stop)
            if end - first < BUFFER_ROWS or not sweep_in_registers(
                mode, segment, first, place, whitener, reach, rest, whole
            ):
                sweep(mode, segment, first, end, place, whitener, rest, spare, buffer)
                _merge(spare, whole)
                reach = min(reach, whole[SUM_SCALARS, NEAREST])
