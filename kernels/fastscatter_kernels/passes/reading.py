"""Reading rows through segments: the only kernels that touch the user's memory."""

from typing import Any

import numpy as np

from .. import layout
from ..layout import (
    ADDRESS,
    BUFFER_ROWS,
    COLUMN_STRIDE,
    COUNT,
    EXTENT,
    INDEX,
    LIVE,
    ROW_STRIDE,
    STEP,
)
from ..runtime.jit import Array, inlined, inner
from ..runtime.memory import address_of, view
from ..runtime.simd import (
    LANES,
    fill,
    fma,
    gather,
    gather_pair,
    if_less,
    load,
    load_float64,
    magnitude,
    prefetch,
    row_starts,
    store,
    total,
)

Ahead = tuple[int, int, int]  # what is left to fetch: an address, and bytes a column and a row


@inner
def read_value(segment: Array, row: int, column: int) -> float:
    row *= segment[STEP]
    if segment[INDEX]:
        row = view(segment[INDEX], segment[COUNT] * segment[STEP], np.int64)[row]
    at = row * segment[ROW_STRIDE] + column * segment[COLUMN_STRIDE]
    if segment[layout.ITEM_SIZE] == 8:
        return view(segment[ADDRESS], segment[EXTENT], np.float64)[at]
    return view(segment[ADDRESS], segment[EXTENT], np.float32)[at]


@inner
def alignment(buffer: Array) -> int:
    """Elements to skip so that the buffer starts on a cache line."""
    return (-address_of(buffer) & 63) // buffer.itemsize


@inlined
def _column(place: Array, j: int) -> tuple[int, float, float, float]:
    """What `_centre` needs to know of column j."""
    return (
        layout.COLUMNS + j * layout.PITCH,
        place[layout.ANCHOR, j],
        place[layout.OFFSET, j],
        place[layout.CLOSENESS, j],
    )


@inlined
def _centre(values: Any, column: Any, r: int, away: Any, buffer: Array) -> Any:
    """Store a vector of a column as residuals, and add its distances from the anchor to `away`."""
    at, anchor, offset, closeness = column
    centred = values - anchor
    store(buffer, at + r, centred - offset)
    return fma(magnitude(centred), closeness, away)


@inlined
def _centre_rows(
    source: Array, starts: Any, across: int, place: Array, k: int, r: int, buffer: Array
) -> Any:
    """`_centre` every column of the rows that begin at `starts`."""
    away = fill(place, 0.0)
    paired = k & -2 if across == 1 else 0
    for j in range(0, paired, 2):
        left, right = gather_pair(source, starts, j)
        away = _centre(left, _column(place, j), r, away, buffer)
        away = _centre(right, _column(place, j + 1), r, away, buffer)
    for j in range(paired, k):
        away = _centre(gather(source, starts, j * across), _column(place, j), r, away, buffer)
    return away


@inner
def _any_near(away: Array, rows: int) -> bool:
    near = fill(away, 0.0)
    for r in range(0, rows, LANES):
        near = if_less(load(away, r), 1.0, 1.0, near)
    return total(near) > 0.0


@inlined
def _centre_columns(
    source: Array, segment: Array, first: int, rows: int, place: Array, k: int, buffer: Array
) -> Ahead:
    """Read whole vectors of C- or Fortran-ordered rows, a column's constants held in registers.

    Memory cannot keep up with these loops, so they fetch only half of the next buffer's rows.
    """
    size, near = source.itemsize, True  # until some columns show that no row is on the anchor
    away = view(address_of(buffer) + layout.LENGTH * buffer.itemsize, BUFFER_ROWS, np.float64)
    for r in range(0, rows, LANES):
        store(away, r, fill(away, 0.0))
    half = BUFFER_ROWS // 2 * size
    if segment[STEP] * segment[ROW_STRIDE] == 1:
        ahead = address_of(source) + (first + BUFFER_ROWS) * size
        jump = segment[COLUMN_STRIDE] * size
        for j in range(k):
            column, at = _column(place, j), first + j * segment[COLUMN_STRIDE]
            for r in range(0, rows, LANES):
                prefetch(ahead + j * jump + r // 2 * size)
                added = _centre(load_float64(source, at + r), column, r, load(away, r), buffer)
                if near:
                    store(away, r, added)
            near = near and _any_near(away, rows)
        ahead += half
    else:
        starts = row_starts(segment[:0], 0, LANES, 1, k)
        ahead, jump = address_of(source) + (first + BUFFER_ROWS) * k * size, half
        for j in range(0, k - 1, 2):
            column, next_column = _column(place, j), _column(place, j + 1)
            for r in range(0, rows, LANES):
                prefetch(ahead + j * half + r * size)
                left, right = gather_pair(source, starts, (first + r) * k + j)
                added = _centre(left, column, r, load(away, r), buffer)
                added = _centre(right, next_column, r, added, buffer)
                if near:
                    store(away, r, added)
            near = near and _any_near(away, rows)
        if k & 1:
            column = _column(place, k - 1)
            for r in range(0, rows, LANES):
                prefetch(ahead + (k - 1) * half + r // 2 * size)
                values = gather(source, starts, (first + r) * k + k - 1)
                store(away, r, _centre(values, column, r, load(away, r), buffer))
        ahead += k * half
    for r in range(0, rows, LANES):
        store(buffer, LIVE + r, if_less(load(away, r), 1.0, 0.0, 1.0))
    return ahead, jump, size // 2


@inner
def _transpose(
    source: Array, segment: Array, first: int, rows: int, place: Array, k: int, buffer: Array
) -> Ahead:
    step, across, size = segment[STEP], segment[COLUMN_STRIDE], source.itemsize
    stride, address = segment[ROW_STRIDE], segment[ADDRESS]
    index = view(segment[INDEX], segment[COUNT] * step if segment[INDEX] else 0, np.int64)
    numbers, done, ahead = load_float64(buffer, layout.LANE_NUMBERS), 0, (address, 0, 0)
    if not len(index) and (step * stride == 1 or (step * stride == k and across == 1)):
        done = rows & -LANES
        ahead = _centre_columns(source, segment, first, done, place, k, buffer)
    # Any rows, up to the end of a pair of the buffer's vectors.
    for r in range(done, rows + (-rows & (16 * LANES // buffer.itemsize - 1)), LANES):
        if across == 1 and first + r + BUFFER_ROWS < segment[COUNT]:
            coming = first + r + BUFFER_ROWS
            for start in row_starts(index, coming, segment[COUNT] - 1, step, stride):
                for line in range(0, k * size + 56, 64):
                    prefetch(address + start * size + min(line, k * size - 1))
        starts = row_starts(index, first + r, first + rows - 1, step, stride)
        away = _centre_rows(source, starts, across, place, k, r, buffer)
        store(buffer, LIVE + r, if_less(numbers, rows - r, if_less(away, 1.0, 0.0, 1.0), 0.0))
    return ahead


@inner
def read_rows(segment: Array, first: int, rows: int, place: Array, k: int, buffer: Array) -> Ahead:
    """Put the residuals of `rows` rows in the buffer's columns, and mark the live ones.

    Returns the part of the next buffer's rows that `whiten` should fetch.
    """
    for lane in range(LANES):
        buffer[layout.LANE_NUMBERS + lane] = lane
    if segment[layout.ITEM_SIZE] == 8:
        doubles = view(segment[ADDRESS], segment[EXTENT], np.float64)
        return _transpose(doubles, segment, first, rows, place, k, buffer)
    singles = view(segment[ADDRESS], segment[EXTENT], np.float32)
    return _transpose(singles, segment, first, rows, place, k, buffer)
