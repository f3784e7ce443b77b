"""How the rows of each group are cut into equal blocks."""

import math
from typing import NamedTuple

import numpy as np

from fastscatter_kernels.layout import COUNT, INDEX
from fastscatter_kernels.random import cutting

from ..._parallel.schedule import run_tasks
from ..._util.typing import Array
from .segments import split_by_work

_TURNS = 1 << 16  # positions in a random order that are drawn at a time


class Cut(NamedTuple):
    kind: str
    """One of "random", "consecutive", "clusters" and "paired"."""
    size: int
    counts: Array
    """Blocks in each group. Its other rows are left over."""
    seed: int
    labels: list[Array] | None = None
    """With clusters or strata: each row's block within its group, or -1."""
    clusters_each: int = 0
    """The clusters in a block, or 0 without clusters."""

    def blocks_of(self, group: int, size: int, first: int, count: int) -> Array:
        """The block, or -1, of each of `count` rows from position `first` in a group of `size`.

        It is for a cut without `labels`.
        """
        turns = np.arange(first, first + count)
        if self.kind == "random":
            tables = np.empty(cutting.ROUNDS * (math.isqrt(size) + 1), np.int64)
            cutting.draw_turns(self.seed, group, size, first, tables, turns)
        return np.where(turns < self.counts[group] * self.size, turns // self.size, -1)

    def apply(self, segments: Array, workers: int | None) -> tuple[Array, Array]:
        """The blocks' segments from the groups', (sets, m, fields), and the index that they use."""
        index = np.empty(self.counts.sum() * self.size, np.int64)
        starts = (self.counts.cumsum() - self.counts) * self.size
        sizes = segments[0, :, COUNT]

        def run(_: None, part: slice) -> None:
            longest = sizes[part].max()
            tables = cutting.ROUNDS * (math.isqrt(longest) + 1)
            width = max(tables, self.counts[part].max(), min(longest, _TURNS))
            scratch = np.empty((3, width), np.int64)
            seed = self.seed if self.kind == "random" else -1
            group_sizes = sizes[part].copy()
            target = index[starts[part.start] :]
            counts = self.counts[part]
            cutting.cut_groups(group_sizes, part.start, seed, self.size, counts, scratch, target)

        if self.labels is None:
            run_tasks(run, None, split_by_work(sizes, max(sizes.sum() / 8, 1e5)), workers=workers)
        else:
            orders = [
                labels.argsort(kind="stable")[np.count_nonzero(labels < 0) :]
                for labels in self.labels
            ]
            np.concatenate(orders, out=index)
        cutting.renumber(segments[0].copy(), self.counts * self.size, index)
        blocks = segments.repeat(self.counts, axis=1)
        blocks[..., COUNT] = self.size
        blocks[..., INDEX] = index.ctypes.data + 8 * self.size * np.arange(blocks.shape[1])
        return blocks, index
