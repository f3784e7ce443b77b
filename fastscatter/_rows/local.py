"""Rows in this process, in memory or mapped, swept by a pool of threads."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastscatter_kernels import layout
from fastscatter_kernels.fit import start
from fastscatter_kernels.passes import sweep
from fastscatter_kernels.passes.moments import moment_pieces
from fastscatter_kernels.passes.narrow import MOST_COLUMNS
from fastscatter_kernels.passes.pieces import merge_sums, sweep_pieces

from .._input.groups import Groups, group_values
from .._input.missing import explain_nonfinite
from .._parallel.schedule import run_tasks
from .._statistics.scores.functions import Score
from .._util.typing import Array
from .base import Distances, Rows
from .ranking import order_statistics, score_in_place
from .segments import cut, describe, runs, thin

_NO_VALUES = np.empty(0)


def random_positions(n: int, count: int, seed: int) -> Array:
    """Random rows, in order. Evenly spaced ones could follow a pattern in the data."""
    rng = np.random.default_rng(seed % 2**64)
    return np.sort(rng.choice(n, count, replace=False, shuffle=False))


class LocalRows(Rows):
    segments: Array

    def __init__(self, groups: Groups, workers: int | None, segments: Array | None = None) -> None:
        self.groups, self.k, self.workers = groups, groups.k, workers
        self.sizes = groups.sizes if segments is None else segments[:, layout.COUNT].copy()
        self.segments = describe(groups.blocks) if segments is None else segments
        self.n = sum(self.sizes.tolist())

    def __reduce__(self) -> tuple[Any, ...]:
        return LocalRows, (self.groups, self.workers)  # addresses mean nothing elsewhere

    def start(self, settings: Array, places: Array) -> None:
        def run(_: None, part: slice) -> None:
            values = np.empty(max(start.PROBES, self.sizes[part].max()))
            start.start_places(self.segments[part], self.k, settings, places[part], values)

        work = 10.0 * self.sizes if self.k == 1 else np.full(len(self.sizes), 300.0 * self.k)
        run_tasks(run, None, runs(work, 1e6), workers=self.workers)

    def select(self, chosen: Array) -> "LocalRows":
        return LocalRows(self.groups, self.workers, self.segments[chosen])

    def thinned(self, steps: Array) -> "LocalRows":
        return LocalRows(self.groups, self.workers, thin(self.segments, steps))

    def sweep(self, places: Array, whiteners: Array) -> Array:
        return self.run(sweep.FIT, places, whiteners, _NO_VALUES)

    def moments(self, places: Array, whiteners: Array) -> Array:
        pieces, tasks = self.pieces
        parts = layout.new_sums(len(pieces), self.k)

        def run(_: None, task: slice) -> None:
            block = layout.new_block(self.k)
            moment_pieces(pieces[task], self.segments, places, whiteners, parts[task], block)

        run_tasks(run, None, tasks, workers=self.workers)
        if len(pieces) == len(self.sizes):
            return parts
        with np.errstate(over="ignore", invalid="ignore"):
            return np.add.reduceat(parts, np.flatnonzero(pieces[:, 1] == 0))

    def distances(self, places: Array, whitener: Array) -> "LocalDistances | None":
        values = np.empty(self.n)
        sums = self.run(sweep.DISTANCES, places, whitener[None], values)
        if sums[:, layout.SUM_SCALARS, layout.UNREADABLE].any():
            return None
        return LocalDistances(self, places, whitener, values)

    def residuals(self, places: Array, whitener: Array, limit: int, seed: int) -> Array:
        rows = self
        if limit < self.n:
            chosen = random_positions(self.n, limit, seed)
            rows, index = self._take(chosen)  # noqa: RUF059 (the segments point into it)
        values = np.empty((rows.n, self.k))
        rows.run(sweep.RESIDUALS, places, whitener[None], values.ravel())
        return values

    def explain_nonfinite(self, nan_policy: str) -> None:
        explain_nonfinite(self.groups, nan_policy)

    def excerpt(self, i: int, limit: int) -> Array:
        return group_values(self.groups, i, limit)

    def run(self, mode: int, places: Array, whiteners: Array, values: Array) -> Array:
        """One pass of `sweep.sweep` over all rows. Returns the groups' sums."""
        pieces, tasks = self.pieces
        parts = layout.new_sums(len(pieces), self.k)

        def run(_: None, task: slice) -> None:
            spare = layout.new_sums(1, min(self.k, MOST_COLUMNS))[0]
            scratch = spare, layout.new_block(self.k, whiteners.dtype.type)
            sweep_pieces(
                mode, pieces[task], self.segments, places, whiteners, values, parts[task], *scratch
            )

        run_tasks(run, None, tasks, workers=self.workers)
        if len(pieces) == len(self.sizes):
            return parts
        sums = layout.new_sums(len(self.sizes), self.k)
        sums[:, layout.SUM_SCALARS, layout.NEAREST] = np.inf
        merge_sums(parts, pieces[:, 0].copy(), sums)
        return sums

    @cached_property
    def pieces(self) -> tuple[Array, list[slice]]:
        return cut(self.sizes, self.k)

    def _take(self, chosen: Array) -> tuple["LocalRows", Array]:
        """The rows at sorted positions among all rows, and the index that must outlive them."""
        ends = self.sizes.cumsum()
        owners = ends.searchsorted(chosen, side="right")
        counts = np.bincount(owners, minlength=len(ends))
        blocks = self.groups.blocks
        if len(blocks) == 1 and blocks[0].index is not None:
            index = blocks[0].index[chosen]
        else:
            index = chosen - (ends - self.sizes)[owners]
            for i, block in enumerate(blocks):
                if block.index is not None:
                    index[owners == i] = block.index[index[owners == i]]
        segments = self.segments.copy()
        segments[:, layout.COUNT] = counts
        segments[:, layout.INDEX] = index.ctypes.data + 8 * (counts.cumsum() - counts)
        return LocalRows(self.groups, self.workers, segments), index


@dataclass
class LocalDistances(Distances):
    rows: LocalRows
    places: Array
    whitener: Array
    values: Array

    def order_statistics(self, wanted: Array) -> Array:
        return order_statistics(self.values, wanted, workers=self.rows.workers)

    def scored_sums(self, score: Score, tie: float, wanted: Array) -> tuple[Array, Array, int]:
        rows = self.rows
        found, tied = score_in_place(
            self.values, score, rows.k, tie, workers=rows.workers, wanted=wanted
        )
        return rows.run(sweep.SCORES, self.places, self.whitener[None], self.values), found, tied
