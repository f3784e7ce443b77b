"""Reading rows through segments: the only kernels that touch the user's memory."""

import numpy as np

from .jit import Array, inner
from .layout import (
    ADDRESS,
    ANCHOR,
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
from .simd import LANES, fma, gather, if_less, load_float64, magnitude, row_starts, store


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


@inner
def _transpose(
    source: Array, segment: Array, first: int, rows: int, place: Array, k: int, block: Array
) -> None:
    step, across = segment[STEP], segment[COLUMN_STRIDE]
    stride = segment[ROW_STRIDE]
    index = view(segment[INDEX], segment[COUNT] * step if segment[INDEX] else 0, np.int64)
    direct = len(index) == 0 and step * stride == 1
    numbers = load_float64(block, LANE_NUMBERS)
    # Whole pairs of vectors, so that a float32 block is filled to a vector's end too.
    for r in range(0, rows + (-rows & (8 * LANES // block.itemsize - 1)), LANES):
        away = numbers * 0.0
        if direct and r + LANES <= rows:
            for j in range(k):
                centred = load_float64(source, first + r + j * across) - place[ANCHOR, j]
                away = fma(magnitude(centred), place[CLOSENESS, j], away)
                store(block, COLUMNS + j * PITCH + r, centred - place[OFFSET, j])
        else:
            starts = row_starts(index, first + r, first + rows - 1, step, stride)
            for j in range(k):
                centred = gather(source, starts, j * across) - place[ANCHOR, j]
                away = fma(magnitude(centred), place[CLOSENESS, j], away)
                store(block, COLUMNS + j * PITCH + r, centred - place[OFFSET, j])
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
