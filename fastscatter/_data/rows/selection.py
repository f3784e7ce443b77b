"""Order statistics of many distances, without a sorted copy of them."""

import math

import numpy as np

from fastscatter_kernels.ranks.buckets import sift

from ..._parallel.schedule import run_tasks
from ..._util.typing import Array
from .buckets import scattered

_SORT_UP_TO = 2**16  # rows; sorting a copy this small costs less than sampling would
_MOST_SIFTS = 32  # positions; a pass for each of more would also cost more than a sort
_SIFTED = 2**16  # rows in a task


def order_statistics(values: Array, wanted: Array, *, workers: int | None) -> Array:
    """The entries of sorted `values` (n,) at the 0-based positions `wanted`."""
    n = len(values)
    if n <= _SORT_UP_TO or len(wanted) > _MOST_SIFTS:
        return np.sort(values)[wanted]
    size = 8 * math.isqrt(n)
    sample = np.sort(scattered(values, size))
    margin = 2 * math.isqrt(size)  # 4 standard errors
    sample = np.concatenate([np.zeros(margin), sample, np.full(margin, np.inf)])
    statistics = np.empty(len(wanted))
    cells = wanted * size // n
    while (cells >= 0).any():
        in_pass = cells >= max(cells.max() - 1, 0)  # neighbouring positions share a pass
        low = sample[cells.max()]
        high = sample[cells.max() + 2 * margin]
        statistics[in_pass] = _between(values, wanted[in_pass], low, high, workers)
        cells[in_pass] = -1
    return statistics


def _between(values: Array, wanted: Array, low: float, high: float, workers: int | None) -> Array:
    """One pass that keeps only the values between two bounds, which should enclose the answers."""

    def run(_: None, first: int) -> tuple[tuple[int, ...], Array]:
        buffer = np.empty(_SIFTED)
        counts = sift(values[first : first + _SIFTED], low, high, buffer)
        return counts, buffer[: counts[2]].copy()

    sifted = run_tasks(run, None, range(0, len(values), _SIFTED), workers=workers)
    ends = np.sum([counts for counts, _ in sifted], axis=0).cumsum()
    if wanted.min() < ends[0] or wanted.max() >= ends[3]:  # the sample misled
        return np.partition(values, wanted)[wanted]
    kept = np.concatenate([[low, high], *(part for _, part in sifted)])
    positions = np.clip(wanted - ends[1] + 1, 0, len(kept) - 1)
    kept.partition(positions)
    return kept[positions]
