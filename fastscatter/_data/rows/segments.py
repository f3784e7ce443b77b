"""Describing rows to the kernels by address, and dividing them into pieces of similar work."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from fastscatter_kernels.layout import (
    ADDRESS,
    BUFFER_ROWS,
    COLUMN_STRIDE,
    COUNT,
    EXTENT,
    INDEX,
    ITEM_SIZE,
    SEGMENT_FIELDS,
    STEP,
)

from ..._parallel import costs
from ..._util.typing import Array
from ..input.groups import InputArray

_LEAST_TASK = 1e5  # nanoseconds
_TASKS = 16  # in a pass, unless that would make them longer than _MOST_TASK
_MOST_TASK = 2e7
_MOST_CELLS = 1 << 21  # in the partial sums of a pass


def describe(arrays: Sequence[InputArray]) -> Array:
    """Segments (m, fields), or (batch, m, fields). They are valid while the arrays are alive."""
    records: list[int] = []
    for values, index, _ in arrays:
        size = values.itemsize
        (rows, k) = values.shape[-2:]
        (down, across) = values.strides[-2:]
        down = down // size
        across = across // size
        extent = (rows - 1) * down + (k - 1) * across + 1
        where, taken = (0, rows) if index is None else (index.ctypes.data, len(index))
        records += values.ctypes.data, extent, size, down, across, where, 1, taken
    segments = np.array(records, np.int64).reshape(-1, SEGMENT_FIELDS)
    if len(arrays) == 1 and len(sizes := arrays[0].sizes) > 1:
        segments = segments.repeat(len(sizes), axis=0)
        before = sizes.cumsum() - sizes
        segments[:, COUNT] = sizes
        if where:
            segments[:, INDEX] += 8 * before
        else:
            segments[:, ADDRESS] += before * (down * size)
            segments[:, EXTENT] -= before * down
    if values.ndim == 2:
        return segments
    batch = np.empty((len(values), len(segments), SEGMENT_FIELDS), dtype=np.int64)
    batch[:] = segments
    strides = np.array([array.values.strides[0] for array in arrays])
    batch[:, :, ADDRESS] += np.arange(len(values))[:, None] * strides
    return batch


def received(array: Array) -> Array:
    """The array as the kernels are compiled for it. A received one may be unaligned."""
    return np.require(array, requirements=["C", "A", "W"])


@lru_cache(maxsize=16)
def counting(n: int) -> Array:
    """0 to n - 1. Shared: do not write."""
    return np.arange(n)


def thin(segments: Array, steps: Array) -> Array:
    """Every steps[i]-th row of group i."""
    thinned = segments.copy()
    thinned[:, STEP] *= steps
    thinned[:, COUNT] //= steps
    return thinned


def from_column(segments: Array, j: int) -> Array:
    """The same rows without their first j columns."""
    later, skipped = segments.copy(), j * segments[:, COLUMN_STRIDE]
    later[:, ADDRESS] += skipped * segments[:, ITEM_SIZE]
    later[:, EXTENT] -= skipped
    return later


def split_by_work(work: Array, target: float) -> list[slice]:
    """Slices of consecutive items, each with about `target` work."""
    shares = (work.cumsum() - work / 2) // target
    edges = [0, *(np.flatnonzero(shares[1:] != shares[:-1]) + 1).tolist(), len(work)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def divide(sizes: Array, k: int) -> tuple[Array, list[slice]]:
    """Pieces (group, start, stop, position among all rows), and a slice of them for each task."""
    n = int(sizes.sum())
    row = costs.per_row(k)
    target = min(max(n * row / _TASKS, _LEAST_TASK), _MOST_TASK)
    target = max(target, n * row / max(_MOST_CELLS // (k + 3) ** 2, 2))
    counts = np.maximum(np.rint(sizes * (row / target)), 1).astype(np.int64)
    lengths = -(-sizes // (counts * BUFFER_ROWS)) * BUFFER_ROWS
    counts = np.maximum(-(-sizes // np.maximum(lengths, 1)), 1)
    group = np.arange(len(sizes)).repeat(counts)
    start = (np.arange(len(group)) - (counts.cumsum() - counts)[group]) * lengths[group]
    stop = np.minimum(start + lengths[group], sizes[group])
    pieces = np.stack([group, start, stop, (sizes.cumsum() - sizes)[group] + start], axis=1)
    return pieces, split_by_work((stop - start) * row + 100.0, target)
