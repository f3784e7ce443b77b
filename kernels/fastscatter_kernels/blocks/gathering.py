"""Copying blocks of rows out of the user's arrays, with each column contiguous."""

import math

import numpy as np

from ..layout import ADDRESS, COLUMN_STRIDE, COUNT, EXTENT, INDEX, ITEM_SIZE, ROW_STRIDE, STEP
from ..runtime.jit import Array, inlined, inner, kernel
from ..runtime.memory import flattened, view
from ..runtime.simd import LANES, fill, gather, if_less, prefetch, row_starts, store_part, total

_AHEAD = 32  # rows


@inlined
def _start_of(segment: Array, index: Array, row: int) -> int:
    row *= segment[STEP]
    if len(index):
        row = index[np.uint64(row)]
    return row * segment[ROW_STRIDE]


@inner
def _next_present(source: Array, segment: Array, index: Array, row: int, shift: int) -> float:
    """A column's first value that is not missing, from this row on and round the block."""
    size = segment[COUNT]
    for ahead in range(size):
        value = source[_start_of(segment, index, (row + ahead) % size) + shift]
        if not math.isnan(value):
            return value
    return 0.0


@inner
def _gather(
    source: Array, segment: Array, factors: Array, limit: float, anchor: Array, block: Array
) -> bool:
    k, size = block.shape
    across, length = segment[COLUMN_STRIDE], segment[COUNT] * segment[STEP]
    index = view(segment[INDEX], length if segment[INDEX] else 0, np.int64)
    first = _start_of(segment, index, 0)
    middle = _start_of(segment, index, size // 2)
    last = _start_of(segment, index, size - 1)
    # The median of three values is near the others even where one row is wild.
    for j in range(k):
        a, b, c = source[first + j * across], source[middle + j * across], source[last + j * across]
        anchor[j] = max(min(a, b), min(max(a, b), c))
        if math.isnan(a) or math.isnan(b) or math.isnan(c):
            u = _next_present(source, segment, index, 0, j * across)
            v = _next_present(source, segment, index, size // 3, j * across)
            w = _next_present(source, segment, index, 2 * size // 3, j * across)
            anchor[j] = max(min(u, v), min(max(u, v), w))
    jump = max(across * source.itemsize, 64)
    span = min(k * across * source.itemsize + 56, 32 * jump)
    step, stride, flat = segment[STEP], segment[ROW_STRIDE], flattened(block)
    added = fill(anchor, 0.0)
    for r in range(0, size, LANES):
        for ahead in range(r + _AHEAD, min(r + _AHEAD + LANES, size)):
            address = segment[ADDRESS] + _start_of(segment, index, ahead) * source.itemsize
            for offset in range(0, span, jump):
                prefetch(address + offset)
        starts = row_starts(index, r, size - 1, step, stride)
        for j in range(k):
            values = (gather(source, starts, j * across) - anchor[j]) * factors[j]
            values = if_less(limit, values, limit, values)
            values = if_less(values, -limit, -limit, values)
            added = added + values
            store_part(flat, j * size + r, size - r, values)
    return math.isnan(total(added))


@kernel
def gather_blocks(
    segments: Array, factors: Array, limit: float, anchor: Array, blocks: Array
) -> bool:
    """Fill `blocks` (count, k, size) with the rows, less a point among them, times `factors`.

    There is one row of factors for all blocks, or one for each. Values are clipped at `limit`.
    A NaN stays one, and the result says whether there may be any.
    """
    has_gaps = False
    for i in range(len(blocks)):
        segment, block_factors = segments[i], factors[min(i, len(factors) - 1)]
        if segment[ITEM_SIZE] == 8:
            doubles = view(segment[ADDRESS], segment[EXTENT], np.float64)
            has_gaps |= _gather(doubles, segment, block_factors, limit, anchor, blocks[i])
        else:
            singles = view(segment[ADDRESS], segment[EXTENT], np.float32)
            has_gaps |= _gather(singles, segment, block_factors, limit, anchor, blocks[i])
    return has_gaps
