"""Copying rows that are scattered over their array into their groups, once for all passes."""

import mmap
from typing import Any

import numpy as np

from fastscatter_kernels.layout import COLUMN_STRIDE, COUNT, INDEX, ITEM_SIZE
from fastscatter_kernels.passes.grouping import pack_rows

from .._input.groups import Block, Groups
from .._parallel.schedule import run_tasks
from .._util.typing import Array
from .segments import describe

_LEAST_BYTES = 1 << 21  # below this, the rows stay in the cache wherever they lie
MOST_BYTES = 1 << 29
_LONG_ROW = 512  # bytes that are as quick to fetch from one place as from another
_STRIPE_BYTES = 1 << 17
_TASKS = 16


def is_worth_packing(groups: Groups, segments: Array, n: int) -> bool:
    row = groups.k * segments.item(ITEM_SIZE)
    return bool(
        _LEAST_BYTES <= n * row <= MOST_BYTES
        and segments[:, INDEX].all()
        and (segments[:, ITEM_SIZE] == segments[0, ITEM_SIZE]).all()
        and (row < _LONG_ROW or segments[0, COLUMN_STRIDE] > 1)
        and not any(_is_mapped(block.values) for block in groups.blocks)
    )


def _is_mapped(values: Any) -> bool:
    while isinstance(values, np.ndarray | memoryview):
        values = values.base if isinstance(values, np.ndarray) else values.obj
    return isinstance(values, mmap.mmap)


def pack(segments: Array, k: int, workers: int | None) -> tuple[Array, Array]:
    """The segments of a C-ordered copy, and that copy."""
    sizes = segments[:, COUNT].copy()
    values = np.empty((sizes.sum(), k), f"f{segments[0, ITEM_SIZE]}")
    packed = describe([Block(values, None, sizes)])
    each = max(min(values.nbytes // _STRIPE_BYTES, len(values) // (8 * len(sizes))) // _TASKS, 1)

    def run(_: None, task: int) -> None:
        pack_rows(segments, k, task * each, (task + 1) * each, _TASKS * each, packed)

    run_tasks(run, None, range(_TASKS), workers=workers)
    return packed, values
