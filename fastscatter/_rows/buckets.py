"""Divide a large array of distances into buckets of consecutive values and similar size."""

import math
from typing import NamedTuple

import numpy as np

from .._parallel.schedule import run_tasks
from .._util.typing import Array

_SAMPLES_PER_BUCKET = 16
_MOST_BUCKETS = 2**14  # their numbers fit in 16 bits, with room for those that ties add
_CELLS_PER_BUCKET = 16
_GOLDEN = (math.sqrt(5) - 1) / 2


class Buckets(NamedTuple):
    """Bucket b has the values whose bits are at least ``edges[b]`` and below ``edges[b + 1]``."""

    edges: Array
    of_row: Array
    chunks: list[slice]
    counts: Array  # (chunks, buckets)

    def cursors(self, starts: Array) -> Array:
        """Where each chunk's share of each bucket begins, if the buckets begin at `starts`."""
        return starts + (np.cumsum(self.counts, axis=0) - self.counts)


def grain_of(tie_tolerance: float) -> int:
    """Values whose bits differ by less than a grain are tied."""
    return 1 << max(int(tie_tolerance * 2**52).bit_length() - 1, 0)


def find_buckets(
    values: Array, grain: int, workers: int | None, sample: Array | None = None
) -> Buckets:
    """Classify `values` into about sqrt(n) / 4 buckets, with edges on multiples of `grain`.

    `grain` is a power of two, in units of the last bit. Only a bucket one grain wide can be much
    larger than the others. Arrays that are given the same `sample` get the same edges.
    """
    n = len(values)
    splitters = _splitters(scattered(values, sample_size(n)) if sample is None else sample, grain)
    rows = min(max(-(-n // 8), 2**15), 2**19)
    chunks = [slice(start, start + rows) for start in range(0, n, rows)]
    of_row = np.empty(n, dtype=np.uint16)
    shared = (values, _search_plan(splitters), of_row, len(splitters) + 1)
    counts = np.array(run_tasks(_classify, shared, chunks, workers=workers))
    return Buckets(np.concatenate([[0], splitters, [2**63 - 1]]), of_row, chunks, counts)


def deal(values: Array, buckets: Buckets, cursors: Array, size: int, workers: int | None) -> Array:
    """A new array of `size` with the values at their `cursors`, but none where that is negative."""
    dealt = np.empty(size)
    tasks = list(zip(buckets.chunks, cursors, strict=True))
    run_tasks(_deal, (values, buckets.of_row, dealt), tasks, workers=workers)
    return dealt


def sample_size(n: int) -> int:
    return _SAMPLES_PER_BUCKET * min(math.isqrt(n) // 4 + 2, _MOST_BUCKETS)


def scattered(values: Array, size: int) -> Array:
    # Steps of the golden ratio fall in with no period that the rows may have.
    turns = np.arange(size) * _GOLDEN
    return values[((turns - np.floor(turns)) * len(values)).astype(np.int64)]


def _splitters(sample: Array, grain: int) -> Array:
    sample = np.abs(sample)
    sample.sort()
    cuts = sample[_SAMPLES_PER_BUCKET // 2 :: _SAMPLES_PER_BUCKET].view(np.int64) & -grain
    repeated = cuts[1:] == cuts[:-1]
    # A grain that was drawn twice is closed off as a bucket of its own.
    cuts = np.sort(np.concatenate([cuts, cuts[1:][repeated] + grain]))
    return cuts[np.concatenate([[True], cuts[1:] > cuts[:-1]])]


def _search_plan(splitters: Array) -> tuple[Array, Array, int, int, int]:
    """The arguments with which the kernel `classify` finds a value among the splitters."""
    # Zero and the splitter that closes it off would stretch the cells over hundreds of octaves.
    floor = int(splitters[min(2 if splitters[0] == 0 else 0, len(splitters) - 1)])
    shift = ((int(splitters[-1]) - floor) // (_CELLS_PER_BUCKET * len(splitters))).bit_length()
    per_cell = np.bincount(np.maximum((splitters - floor) >> shift, 0))
    guide = (np.cumsum(per_cell) - per_cell).astype(np.uint16)
    depth = int(per_cell.max()).bit_length() - 1
    return np.concatenate([splitters, np.full(2 << depth, 2**63 - 1)]), guide, floor, shift, depth


def _classify(shared: tuple, chunk: slice) -> Array:
    from fastscatter_kernels.ranks.buckets import classify

    values, (splitters, guide, floor, shift, depth), of_row, buckets = shared
    counts = np.zeros(buckets, dtype=np.int64)
    classify(values[chunk], splitters, guide, floor, shift, depth, of_row[chunk], counts)
    return counts


def _deal(shared: tuple, task: tuple[slice, Array]) -> None:
    from fastscatter_kernels.ranks.buckets import deal

    values, of_row, dealt = shared
    chunk, cursors = task
    deal(values[chunk], of_row[chunk], cursors.copy(), dealt)
