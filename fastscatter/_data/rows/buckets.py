"""Distributing many distances into buckets of consecutive values and similar size."""

import math

import numpy as np

from fastscatter_kernels.ranks.buckets import classify, collect, distribute

from ..._parallel.schedule import run_tasks
from ..._util.typing import Array
from .base import RankScorer

_SAMPLES_PER_BUCKET = 16
_MOST_BUCKETS = 2**14  # their numbers fit in 16 bits, with room for those that ties add
_CELLS_PER_BUCKET = 16
_GOLDEN = (math.sqrt(5) - 1) / 2


class Buckets:
    """About sqrt(n) / 4 buckets. Arrays that are given the same `sample` get the same edges.

    Only a bucket that is `tied` throughout can be much larger than the others. Those come last in
    `bucketed`.
    """

    def __init__(self, values: Array, sample: Array, tie: float, workers: int | None) -> None:
        n = len(values)
        grain = _grain_of(tie)
        splitters = _splitters(sample, grain)
        plan = _search_plan(splitters)
        rows = min(max(-(-n // 8), 2**15), 2**19)
        self.chunks = [slice(start, start + rows) for start in range(0, n, rows)]
        self.of_row = np.empty(n, dtype=np.uint16)
        self.bucketed = np.empty(n)
        self.tied = np.diff(np.concatenate([[0], splitters, [2**63 - 1]])) <= grain
        counts = np.zeros((len(self.chunks), len(self.tied)), dtype=np.int64)

        def count(_: None, c: int) -> None:
            classify(values[self.chunks[c]], *plan, self.of_row[self.chunks[c]], counts[c])

        def place(_: None, c: int) -> None:
            chunk = self.chunks[c]
            distribute(values[chunk], self.of_row[chunk], self.cursors[c].copy(), self.bucketed)

        run_tasks(count, None, range(len(counts)), workers=workers)
        self.sizes = counts.sum(axis=0)
        order = self.tied.argsort(kind="stable")
        self.starts = np.empty_like(self.sizes)
        self.starts[order] = self.sizes[order].cumsum() - self.sizes[order]
        self.cursors = self.starts + counts.cumsum(axis=0) - counts
        run_tasks(place, None, range(len(counts)), workers=workers)

    def __sizeof__(self) -> int:
        return self.bucketed.nbytes + self.of_row.nbytes

    def score(
        self, ranks: Array, ends: Array, scorer: RankScorer, scores: Array, workers: int | None
    ) -> None:
        """Fill `scores`, in the order of the rows, from `ranks`, in the order of `bucketed`."""

        def run(_: None, c: int) -> None:
            chunk = self.chunks[c]
            of_row = np.require(
                self.of_row[chunk], None, ["A", "W"]
            )  # if received, it may be unaligned
            collect(scores[chunk], of_row, self.cursors[c].copy(), ranks, ends)
            scorer.apply(scores[chunk])

        run_tasks(run, None, range(len(self.chunks)), workers=workers)


def _grain_of(tie_tolerance: float) -> int:
    """Values whose bits differ by less than a grain are tied."""
    return 1 << max(int(tie_tolerance * 2**52).bit_length() - 1, 0)


def sample_size(n: int) -> int:
    return _SAMPLES_PER_BUCKET * min(math.isqrt(n) // 4 + 2, _MOST_BUCKETS)


def scattered(values: Array, size: int) -> Array:
    # Steps of the golden ratio cannot coincide with a period in the rows.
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
