"""Rows of at most three columns, swept in registers instead of through a buffer.

If a buffer's worth of rows holds an unusual one, they are all left to `sweep`. The two give the
same distances bit for bit, so equal rows stay tied whichever of them reads each.
"""

from typing import Any

import numpy as np

from .. import layout
from ..layout import (
    ADDRESS,
    ANCHOR,
    BUFFER_ROWS,
    CLOSENESS,
    COLUMN_STRIDE,
    EXTENT,
    ITEM_SIZE,
    SUM_ROWS,
)
from ..runtime.jit import Array, inlined, inner
from ..runtime.memory import view
from ..runtime.simd import (
    LANES,
    fill,
    fma,
    gather,
    if_less,
    load,
    magnitude,
    prefetch,
    root,
    row_starts,
    store,
    total,
)
from .sweep import DISTANCES, LONGEST, SCORES

MOST_COLUMNS = 3


@inlined
def _column(segment: Array, place: Array, whitener: Array, j: int) -> tuple:
    """Column j's position, anchor, offset, closeness and row of the whitener, or else zeros."""
    if j >= len(whitener):
        return 0, 0.0, 0.0, 0.0, (0.0, 0.0, 0.0)
    row = np.float64(whitener[j, 0]), np.float64(whitener[j, min(1, j)]), np.float64(whitener[j, j])
    return (
        j * segment[COLUMN_STRIDE],
        place[ANCHOR, j],
        place[layout.OFFSET, j],
        place[CLOSENESS, j],
        row,
    )


@inlined
def _residuals(source: Array, starts: Any, at: int, column: Any, away: Any) -> tuple:
    """A vector of a column's residuals, and `away` plus its distances from the anchor."""
    position, anchor, offset, closeness, _ = column
    centred = gather(source, starts, at + position) - anchor
    return centred - offset, fma(magnitude(centred), closeness, away)


@inlined
def _sweep(
    mode: int,
    source: Array,
    segment: Array,
    first: int,
    columns: Any,
    reach: float,
    values: Array,
    sums: Array,
) -> bool:
    address, pace = segment[ADDRESS], segment[layout.STEP] * segment[layout.ROW_STRIDE]
    starts = row_starts(segment[:0], 0, LANES, 1, pace)
    a, b, c = columns[0][4], columns[1][4], columns[2][4]  # the whitener's rows
    shortest = max(reach, 1.0 / LONGEST)
    # (u, v, w) is a whitened row: su is the sum of u, vu the sum of v u, and so on.
    unusual = weight = su = sv = sw = uu = vu = vv = wu = wv = ww = zero = fill(values, 0.0)
    for r in range(0, BUFFER_ROWS, LANES):
        at = (first + r) * pace
        for row in range(BUFFER_ROWS // 2, BUFFER_ROWS // 2 + LANES, 2):
            prefetch(address + (at + row * pace) * source.itemsize)
        x, away = _residuals(source, starts, at, columns[0], zero)
        y, away = _residuals(source, starts, at, columns[1], away)
        z, away = _residuals(source, starts, at, columns[2], away)
        u, v, w = x * a[0], fma(y, b[1], x * b[0]), fma(z, c[2], fma(y, c[1], x * c[0]))
        length = root(fma(w, w, fma(v, v, u * u)))
        unusual = if_less(shortest, length, if_less(length, LONGEST, unusual, 1.0), 1.0)
        unusual = if_less(away, 1.0, 1.0, unusual)
        if mode == DISTANCES:
            store(values, r, length)
            continue
        factor = 1.0 / length
        u, v, w = u * factor, v * factor, w * factor
        weight, su, sv, sw = weight + factor, su + u, sv + v, sw + w
        x, y, z = u, v, w
        if mode == SCORES:
            score = load(values, r)
            x, y, z = u * score, v * score, w * score
        uu, vu, vv = fma(x, u, uu), fma(y, u, vu), fma(y, v, vv)
        wu, wv, ww = fma(z, u, wu), fma(z, v, wv), fma(z, w, ww)
    if total(unusual):
        return False
    if mode != DISTANCES:
        sums[layout.SUM_SCALARS, layout.WEIGHT] += total(weight)
        for j, (signs, products) in enumerate(((su, uu), (sv, vu), (sw, wu))):
            sums[layout.VECTOR_SUM, j] += total(signs)
            sums[SUM_ROWS + j, 0] += total(products)
        sums[SUM_ROWS + 1, 1] += total(vv)
        sums[SUM_ROWS + 2, 1] += total(wv)
        sums[SUM_ROWS + 2, 2] += total(ww)
    return True


@inner
def sweep_in_registers(
    mode: int,
    segment: Array,
    first: int,
    place: Array,
    whitener: Array,
    reach: float,
    values: Array,
    sums: Array,
) -> bool:
    """Add BUFFER_ROWS rows of a segment with no index to `sums`, in any mode but RESIDUALS.

    Returns False, and adds nothing, if a row is on the anchor, within `reach` or out of range.
    """
    columns = (
        _column(segment, place, whitener, 0),
        _column(segment, place, whitener, 1),
        _column(segment, place, whitener, 2),
    )
    if segment[ITEM_SIZE] == 8:
        doubles = view(segment[ADDRESS], segment[EXTENT], np.float64)
        return _sweep(mode, doubles, segment, first, columns, reach, values, sums)
    singles = view(segment[ADDRESS], segment[EXTENT], np.float32)
    return _sweep(mode, singles, segment, first, columns, reach, values, sums)
