"""Copying blocks of rows out of the user's arrays, with each column contiguous."""

import math

import numpy as np

from ..layout import ADDRESS, COLUMN_STRIDE, COUNT, EXTENT, INDEX, ITEM_SIZE, ROW_STRIDE, STEP
from ..passes.reading import read_value
from ..runtime.elementary import clipped
from ..runtime.jit import Array, inner, kernel
from ..runtime.memory import address_of, flattened, view
from ..runtime.simd import (
    LANES,
    fill,
    gather,
    gather_pair,
    prefetch,
    row_starts,
    store_part,
    total,
)

_AHEAD = 24  # rows


@inner
def _next_present(segment: Array, row: int, column: int) -> float:
    """A column's first value that is not missing, from this row on and round the block."""
    size = segment[COUNT]
    for ahead in range(row, row + size):
        value = read_value(segment, ahead - size * (ahead >= size), column)
        if not math.isnan(value):
            return value
    return 0.0


@inner
def _copy(
    source: Array,
    segment: Array,
    first: int,
    anchor: Array,
    factors: Array,
    limit: float,
    to: Array,
) -> bool:
    (k, size), flat, added = to.shape, flattened(to), fill(anchor, 0.0)
    step, stride, across = segment[STEP], segment[ROW_STRIDE], segment[COLUMN_STRIDE]
    index = view(segment[INDEX], segment[COUNT] * step if segment[INDEX] else 0, np.int64)
    jump, last = max(across * source.itemsize, 64), segment[COUNT] - 1
    end = min((k - 1) * across * source.itemsize, 32 * jump)
    paired = k & -2 if across == 1 else 0
    for r in range(0, size, LANES):
        coming = row_starts(index, first + r + _AHEAD, last, step, stride)
        for offset in range(0, end + jump, jump):
            address = address_of(source) + min(offset, end)
            for start in coming:
                prefetch(address + start * source.itemsize)
        starts = row_starts(index, first + r, first + size - 1, step, stride)
        for j in range(0, paired, 2):
            left, right = gather_pair(source, starts, j)
            left = clipped((left - anchor[j]) * factors[j], limit)
            right = clipped((right - anchor[j + 1]) * factors[j + 1], limit)
            added = added + (left + right)
            store_part(flat, j * size + r, size - r, left)
            store_part(flat, (j + 1) * size + r, size - r, right)
        for j in range(paired, k):
            values = clipped((gather(source, starts, j * across) - anchor[j]) * factors[j], limit)
            added = added + values
            store_part(flat, j * size + r, size - r, values)
    return math.isnan(total(added))


@inner
def copy_rows(
    segment: Array, first: int, anchor: Array, factors: Array, limit: float, to: Array
) -> bool:
    """Fill `to` (k, rows) with the rows from `first` on, less the anchor, times the factors.

    Values are clipped at `limit`. A NaN stays one, and the result says whether there may be any.
    """
    if segment[ITEM_SIZE] == 8:
        doubles = view(segment[ADDRESS], segment[EXTENT], np.float64)
        return _copy(doubles, segment, first, anchor, factors, limit, to)
    singles = view(segment[ADDRESS], segment[EXTENT], np.float32)
    return _copy(singles, segment, first, anchor, factors, limit, to)


@kernel
def gather_blocks(
    segments: Array, factors: Array, limit: float, anchors: Array, blocks: Array
) -> bool:
    """`copy_rows` for each of the `blocks` (count, k, size), about a point among its rows.

    Each row of factors serves an equal share of the blocks. `anchors` gets those points, if it has
    a row for each.
    """
    has_gaps, size = False, blocks.shape[2]
    for i in range(len(blocks)):
        segment, block_factors = segments[i], factors[i * len(factors) // len(blocks)]
        anchor = anchors[i % len(anchors)]
        # The median of three values is near the others even where one row is wild.
        for j in range(len(anchor)):
            a, b = _next_present(segment, 0, j), _next_present(segment, size // 3, j)
            anchor[j] = max(min(a, b), min(max(a, b), _next_present(segment, 2 * size // 3, j)))
        has_gaps |= copy_rows(segment, 0, anchor, block_factors, limit, blocks[i])
    return has_gaps
