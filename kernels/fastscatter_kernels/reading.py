"""Reading rows through segments: the only kernels that touch the user's memory."""

from typing import Any

import numpy as np

from .jit import Array, inlined, inner
from .layout import (
    ADDRESS,
    ANCHOR,
    BLOCK,
    CLOSENESS,
    COLUMN_STRIDE,
    COLUMNS,
    COUNT,
    EXTENT,
    INDEX,
    ITEM_SIZE,
    LANE_NUMBERS,
    LIVE,
    OFFSET,
    PITCH,
    ROW_STRIDE,
    STEP,
)
from .memory import address_of, view
from .simd import (
    LANES,
    fma,
    gather,
    gather_pair,
    if_less,
    load_float64,
    magnitude,
    prefetch,
    row_starts,
    store,
)


@inner
def read_value(segment: Array, row: int, column: int) -> float:
    row *= segment[STEP]
    if segment[INDEX]:
        row = view(segment[INDEX], segment[COUNT] * segment[STEP], np.int64)[row]
    at = row * segment[ROW_STRIDE] + column * segment[COLUMN_STRIDE]
    if segment[ITEM_SIZE] == 8:
        return view(segment[ADDRESS], segment[EXTENT], np.float64)[at]
    return view(segment[ADDRESS], segment[EXTENT], np.float32)[at]


@inner
def alignment(block: Array) -> int:
    """Elements to skip so that the block starts on a cache line."""
    return (-address_of(block) & 63) // block.itemsize


@inlined
def _centre(values: Any, j: int, place: Array, r: int, away: Any, block: Array) -> Any:
    """Store a vector of column j as residuals, and add its distances from the anchor to `away`."""
    centred = values - place[ANCHOR, j]
    store(block, COLUMNS + j * PITCH + r, centred - place[OFFSET, j])
    return fma(magnitude(centred), place[CLOSENESS, j], away)


@inlined
def _centre_rows(
    source: Array, starts: Any, at: int, across: int, place: Array, k: int, r: int, block: Array
) -> Any:
    """`_centre` every column of the rows that begin at ``at + starts``."""
    away = load_float64(block, LANE_NUMBERS) * 0.0
    paired = k & -2 if across == 1 else 0
    for j in range(0, paired, 2):
        left, right = gather_pair(source, starts, at + j)
        away = _centre(right, j + 1, place, r, _centre(left, j, place, r, away, block), block)
    for j in range(paired, k):
        away = _centre(gather(source, starts, at + j * across), j, place, r, away, block)
    return away


@inner
def _transpose(
    source: Array, segment: Array, first: int, rows: int, place: Array, k: int, block: Array
) -> None:
    step, across, size = segment[STEP], segment[COLUMN_STRIDE], source.itemsize
    stride, address = segment[ROW_STRIDE], segment[ADDRESS]
    index = view(segment[INDEX], segment[COUNT] * step if segment[INDEX] else 0, np.int64)
    numbers = load_float64(block, LANE_NUMBERS)
    done = 0 if len(index) else rows & -LANES
    if step * stride == 1:  # Fortran order
        for r in range(0, done, LANES):
            away = numbers * 0.0
            for j in range(k):
                values = load_float64(source, first + r + j * across)
                away = _centre(values, j, place, r, away, block)
            store(block, LIVE + r, if_less(away, 1.0, 0.0, 1.0))
    elif step * stride == k and across == 1:  # C order
        starts = row_starts(index[:0], 0, LANES, 1, k)
        for r in range(0, done, LANES):
            ahead = address + (first + r + BLOCK) * k * size
            for line in range(0, LANES * k * size, 64):
                prefetch(ahead + line)
            away = _centre_rows(source, starts, (first + r) * k, 1, place, k, r, block)
            store(block, LIVE + r, if_less(away, 1.0, 0.0, 1.0))
    else:
        done = 0
    # Any rows, in whole pairs of vectors, so that a float32 block is filled to a vector's end too.
    for r in range(done, rows + (-rows & (8 * LANES // block.itemsize - 1)), LANES):
        if across == 1 and first + r + BLOCK < segment[COUNT]:
            for start in row_starts(index, first + r + BLOCK, segment[COUNT] - 1, step, stride):
                for line in range(0, k * size + 56, 64):
                    prefetch(address + start * size + min(line, k * size - 1))
        starts = row_starts(index, first + r, first + rows - 1, step, stride)
        away = _centre_rows(source, starts, 0, across, place, k, r, block)
        store(block, LIVE + r, if_less(numbers, rows - r, if_less(away, 1.0, 0.0, 1.0), 0.0))


@inner
def read_block(segment: Array, first: int, rows: int, place: Array, k: int, block: Array) -> None:
    """Put the residuals of `rows` rows in the block's columns, and mark the live ones."""
    for lane in range(LANES):
        block[LANE_NUMBERS + lane] = lane
    if segment[ITEM_SIZE] == 8:
        doubles = view(segment[ADDRESS], segment[EXTENT], np.float64)
        _transpose(doubles, segment, first, rows, place, k, block)
    else:
        singles = view(segment[ADDRESS], segment[EXTENT], np.float32)
        _transpose(singles, segment, first, rows, place, k, block)
