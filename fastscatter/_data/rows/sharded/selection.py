"""Exact order statistics of values that are spread over the workers.

Each round divides the interval that holds an answer into cells, counts the values below each edge,
and keeps one cell. Keys have 64 bits, so the rounds are few whatever the values are.
"""

import numpy as np

from ...._util.typing import Array
from .tasks import Scheduler, Task, task

_SIGN = np.uint64(1 << 63)
_INFINITY = np.uint64(0xFFF << 52)  # its key
_EDGES = 1 << 14  # in a round, over all intervals
_Counts = tuple[Array, Array, Array]


def sorted_keys(values: Array) -> Array:
    """Integers that are in the order of the float64 `values`."""
    bits = values.view(np.uint64)
    keys = bits ^ ((values.view(np.int64) >> 63).view(np.uint64) | _SIGN)
    keys.sort()
    return keys


def order_statistics(keys: list[Task], wanted: Array, scheduler: Scheduler) -> Array:
    """The values at the positions ``wanted[i]`` of set i. Each task maps sets to sorted keys."""
    cells = min(max(_EDGES // wanted.size, 16), 4096)
    low = np.zeros(wanted.shape, np.uint64)
    high = np.full(wanted.shape, _INFINITY)
    while (low < high).any():
        tasks = [task(_count, [part], low=low, high=high, cells=cells) for part in keys]
        below, next_key, last_key = scheduler.reduce(_merge, tasks)
        edge = (below <= wanted[..., None]).sum(axis=-1, keepdims=True)
        low = np.take_along_axis(next_key, edge - 1, axis=-1)[..., 0]
        high = np.take_along_axis(last_key, edge, axis=-1)[..., 0]
    return np.where(low >= _SIGN, low ^ _SIGN, ~low).view(np.float64)


def _count(sets: dict[int, Array], *, low: Array, high: Array, cells: int) -> _Counts:
    """For each edge: the keys below it, the least key from it on, and the greatest below it."""
    width = (high - low) // cells + 1
    edges = low[..., None] + width[..., None] * np.arange(cells + 1, dtype=np.uint64)
    below = np.zeros(edges.shape, dtype=np.int64)
    next_key = np.full_like(edges, _INFINITY)
    last_key = np.zeros_like(edges)
    for i, keys in sets.items():
        at = below[i] = keys.searchsorted(edges[i])
        next_key[i] = np.where(at < len(keys), keys.take(at, mode="clip"), _INFINITY)
        last_key[i] = np.where(at > 0, keys.take(at - 1, mode="clip"), 0)
    return below, next_key, last_key


def _merge(*parts: _Counts) -> _Counts:
    below, next_key, last_key = zip(*parts, strict=True)
    return np.sum(below, axis=0), np.min(next_key, axis=0), np.max(last_key, axis=0)
