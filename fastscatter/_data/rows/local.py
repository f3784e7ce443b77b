"""Rows in this process, in memory or mapped: swept by a pool of threads, or whole by one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from fastscatter_kernels import layout
from fastscatter_kernels.fit import start
from fastscatter_kernels.fit.centres import anchor_blocks, find_centres
from fastscatter_kernels.passes import pieces, sweep
from fastscatter_kernels.passes.moments import moment_pieces
from fastscatter_kernels.passes.narrow import MOST_COLUMNS
from fastscatter_kernels.random.cutting import renumber
from fastscatter_kernels.ranks.ranking import new_rank_scratch, score_sets
from fastscatter_kernels.statistics.spreads import typical_distances

from ..._parallel import costs
from ..._parallel.blas import blas_held_for, single_threaded_blas
from ..._parallel.schedule import run_tasks
from ..._util.typing import Array
from ..input.groups import Groups, group_values
from ..input.missing import explain_nonfinite
from .base import AddPieces, Distances, RankScorer, Rows
from .centres import centred_by_passes
from .cut import Cut
from .packing import is_mapped, is_worth_packing, pack
from .ranking import score_in_place
from .segments import counting, describe, divide, split_by_work, thin
from .selection import order_statistics
from .within import separated

STRIPE_CELLS = 1 << 25
_SCANNED_CELLS = 1 << 19  # in one task of the search for values that are not finite
_PIECE_TASKS = 8
_NO_VALUES = np.empty(0)
_NEVER = np.zeros(1, np.int64)


class LocalRows(Rows):
    segments: Array
    owned: Any = None  # any index or copy that the segments point into

    def __init__(self, groups: Groups, workers: int | None, segments: Array | None = None) -> None:
        self.groups = groups
        self.k = groups.k
        self.workers = workers
        self.sizes = groups.sizes if segments is None else segments[:, layout.COUNT].copy()
        self.segments = describe(groups.arrays) if segments is None else segments
        self.n = sum(self.sizes.tolist())

    def __reduce__(self) -> tuple:
        return LocalRows, (self.groups, self.workers)  # addresses mean nothing elsewhere

    def start(self, settings: Array, places: Array) -> None:
        def run(_: None, part: slice) -> None:
            values = np.empty(max(start.PROBES, self.sizes[part].max()))
            start.start_places(self.segments[part], self.k, settings, places[part], values)

        work = 10.0 * self.sizes if self.k == 1 else np.full(len(self.sizes), 300.0 * self.k)
        run_tasks(run, None, split_by_work(work, 4e5), workers=self.workers)

    def select(self, chosen: Any) -> "LocalRows":
        return self._sharing(LocalRows(self.groups, self.workers, self.segments[chosen].copy()))

    def thinned(self, steps: Array) -> "LocalRows":
        return self._sharing(LocalRows(self.groups, self.workers, thin(self.segments, steps)))

    def _sharing(self, some: "LocalRows") -> "LocalRows":
        """Some of these rows may outlive the rest, so they too must keep their memory alive."""
        some.owned = self.owned
        return some

    def sweep(self, places: Array, whiteners: Array) -> Array:
        return self.run_pass(sweep.FIT, places, whiteners, _NO_VALUES)

    def as_stack_below(self, work: float) -> Rows:
        if not self.is_stack and costs.per_pass(self.n, len(self.sizes), self.k) < work:
            return Stack(self.groups, self.segments, self.sizes, _NEVER)
        return self

    def packed(self, by_rows: bool = False) -> Rows:
        if not is_worth_packing(self.groups, self.segments, self.n, by_rows):
            return self
        segments, values = pack(self.segments, self.k, self.workers)
        rows = LocalRows(self.groups, self.workers, segments)
        rows.owned = values
        return rows

    def moments(self, places: Array, whiteners: Array) -> Array:
        def run(piece_table: Array, sums: Array) -> None:
            buffer = layout.new_buffer(self.k)
            moment_pieces(piece_table, self.segments, places, whiteners, sums, buffer)

        with blas_held_for(self.k):
            return self._by_pieces(run)

    def distances(self, places: Array, whiteners: Array, reports: Array) -> "LocalDistances":
        values = self._new_values()
        pieces.report_unreadable(self.run_pass(sweep.DISTANCES, places, whiteners, values), reports)
        return self._distances(places, whiteners, values)

    def _new_values(self) -> Array:
        return np.empty(self.n)

    def _distances(self, places: Array, whiteners: Array, values: Array) -> "LocalDistances":
        kind = StackDistances if self.is_stack else LocalDistances
        return kind(self, self.n, places, whiteners, values)

    def residuals(self, places: Array, whiteners: Array) -> Array:
        values = np.empty((self.sets * self.n, self.k))
        self.run_pass(sweep.RESIDUALS, places, whiteners, values.ravel())
        return values

    def head(self, limit: int) -> "LocalRows":
        segments = self.segments.copy()
        segments[:, layout.COUNT] = np.minimum(self.sizes, limit)
        return self._sharing(LocalRows(self.groups, self.workers, segments))

    def taken(self, positions: Array) -> "LocalRows":
        ends = self.sizes.cumsum()
        counts = np.diff(positions.searchsorted(ends), prepend=0)
        index = positions - (ends - self.sizes).repeat(counts)
        segments = self.segments.copy()
        renumber(segments, counts, index)
        segments[:, layout.COUNT] = counts
        segments[:, layout.INDEX] = index.ctypes.data + 8 * (counts.cumsum() - counts)
        some = LocalRows(self.groups, self.workers, segments)
        some.owned = index, self.owned
        return some

    def in_blocks(self, cut: Cut) -> "LocalRows":
        by_set = self.segments.reshape(self.sets, len(self.sizes), -1)
        segments, index = cut.apply(by_set, self.workers)
        blocks = LocalRows(self.groups, self.workers, segments[0])
        if isinstance(self, Stack):
            blocks = Stack(self.groups, segments, blocks.sizes, self.stop)
        elif (cells := self.n * self.k) > 8 * STRIPE_CELLS:
            stripe = max(cut.size * STRIPE_CELLS // cells, 1)
            blocks = Striped(self.groups, self.workers, segments[0], stripe)
        blocks.owned = index, self.owned
        return blocks

    def map_groups(self, function: Callable[[Array, slice], Any], cells: int) -> list[Any]:
        def run(_: None, part: slice) -> Any:
            return function(self.segments[part], part)

        parts = self.chunks_of_groups(max(cells // (int(self.sizes.max()) * self.k), 1))
        with single_threaded_blas():
            return run_tasks(run, None, parts, workers=self.workers)

    def centred_distances(self, whiteners: Array, scales: Array) -> Distances:
        places = layout.new_places(len(self.segments), self.k)
        values = self._new_values()
        each = len(places) // len(whiteners)
        size = self.sizes[0]

        def run(_: None, part: slice) -> None:
            part_whiteners = whiteners[part.start // each : (part.stop - 1) // each + 1]
            scratch = layout.new_sums(1, self.k, matrix=False)[0], layout.new_buffer(self.k)
            segments = self.segments[part]
            anchor_blocks(segments, self.k, places[part])
            part_values = values[part.start * size :]
            find_centres(segments, scales[part], part_whiteners, places[part], part_values, scratch)

        work = self.sizes * costs.per_row(self.k) + 300.0
        tasks = (
            split_by_work(work, costs.TASK / 2) if not self.is_stack else [slice(0, len(places))]
        )
        with blas_held_for(self.k):
            run_tasks(run, None, tasks, workers=self.workers)
        return self._distances(places, whiteners, values)

    def explain_nonfinite(self, nan_policy: str) -> None:
        arrays = self.groups.arrays
        step = max(_SCANNED_CELLS // self.k, 1)
        parts = [x[first : first + step] for x, _, _ in arrays for first in range(0, len(x), step)]
        workers = self.workers if self.n * self.k > 4 * _SCANNED_CELLS else 1
        if not all(run_tasks(lambda _, x: np.isfinite(x).all(), None, parts, workers=workers)):
            explain_nonfinite(self.groups, nan_policy)

    def excerpt(self, i: int, limit: int) -> Array:
        return group_values(self.groups, i, limit)

    def run_pass(self, mode: int, places: Array, whiteners: Array, values: Array) -> Array:
        """One pass of `sweep.sweep` over all rows. Returns the groups' sums."""
        narrow = self.k <= MOST_COLUMNS and mode < sweep.RESIDUALS

        def run(piece_table: Array, sums: Array) -> None:
            buffer = layout.new_buffer(self.k, whiteners.dtype.type)
            arguments = mode, piece_table, self.segments, places, whiteners, values, sums, buffer
            if narrow:
                pieces.sweep_narrow_pieces(*arguments, layout.new_sums(1, self.k)[0])
            else:
                pieces.sweep_pieces(*arguments)

        has_matrix = mode not in (sweep.DISTANCES, sweep.CENTRE) or narrow
        with blas_held_for(self.k):
            return self._by_pieces(run, has_matrix)

    def _by_pieces(self, run: Callable[[Array, Array], None], matrix: bool = True) -> Array:
        """The groups' sums, from a function that fills those of some pieces."""
        table, tasks = self._pieces
        parts = np.empty((len(table), *layout.new_sums(0, self.k, matrix).shape[1:]))
        run_tasks(lambda _, task: run(table[task], parts[task]), None, tasks, workers=self.workers)
        if len(table) == len(self.sizes):
            return parts
        sums = layout.new_sums(len(self.sizes), self.k, matrix)
        sums[:, layout.SUM_SCALARS, layout.NEAREST] = np.inf
        pieces.merge_sums(parts, table[:, 0].copy(), sums)
        return sums

    @cached_property
    def _pieces(self) -> tuple[Array, list[slice]]:
        return divide(self.sizes, self.k)


class Striped(LocalRows):
    """Blocks of data that may be mapped from a file larger than the memory.

    Each block has rows all over its group. So a pass takes a `stripe` of rows from every block
    before the next, which reads the file in order.
    """

    def __init__(self, groups: Groups, workers: int | None, segments: Array, stripe: int) -> None:
        super().__init__(groups, workers, segments)
        self.stripe = stripe
        self.is_read_in_order = is_mapped(groups)

    def select(self, chosen: Any) -> LocalRows:
        return self._sharing(Striped(self.groups, self.workers, self.segments[chosen], self.stripe))

    def add_by_group(self, add: AddPieces, shape: tuple[int, int]) -> Array:
        sums, size = np.zeros(shape, np.float32), int(self.sizes[0])
        for first in range(0, size, self.stripe):
            segments = self.segments.copy()
            segments[:, layout.INDEX] += 8 * first
            segments[:, layout.COUNT] = min(self.stripe, size - first)
            add_in_parallel(add, segments, np.arange(len(segments)), sums, self.workers)
        return sums

    def centred_distances(self, whiteners: Array, scales: Array) -> Distances:
        sums_about = partial(self.run_pass, sweep.CENTRE, whiteners=whiteners, values=_NO_VALUES)
        return centred_by_passes(self, sums_about, whiteners, scales)

    def _by_pieces(self, run: Callable[[Array, Array], None], matrix: bool = True) -> Array:
        def run_task(shared: tuple[Array, Array], task: slice) -> None:
            table, sums = shared
            run(table[task], sums[task])

        whole = _whole_groups(self.sizes.tobytes(), 1)
        size = self.sizes[0]
        tasks = split_by_work(np.full(len(whole), self.stripe * costs.per_row(self.k)), costs.TASK)
        sums = layout.new_sums(len(whole), self.k, matrix)
        for first in range(0, size, self.stripe):
            stripe_pieces = whole + np.array([0, first, min(first + self.stripe - size, 0), first])
            part = np.zeros_like(sums)
            run_tasks(run_task, (stripe_pieces, part), tasks, workers=self.workers)
            sums += part
        return sums


def add_in_parallel(
    add: AddPieces, segments: Array, groups: Array, sums: Array, workers: int | None
) -> None:
    """Each group must have only one of the segments, unless there is one worker."""

    def run(_: None, part: slice) -> None:
        add(segments[part], groups[part], sums)

    counts = segments[:, layout.COUNT]
    with single_threaded_blas():
        run_tasks(run, None, split_by_work(counts, counts.sum() / _PIECE_TASKS), workers=workers)


class Stack(LocalRows):
    """Small data sets of one design. Each step is one compiled call for all, on this thread."""

    is_stack = True
    stop: Array
    """A flag that makes the kernels return early."""

    def __init__(self, groups: Groups, segments: Array, sizes: Array, stop: Array) -> None:
        self.groups = groups
        self.k = groups.k
        self.workers = 1
        self.stop = stop
        self.segments = segments if segments.ndim == 2 else segments.reshape(-1, segments.shape[2])
        self.sizes = sizes
        self.sets = len(self.segments) // len(sizes)
        self.n = sum(sizes.tolist())
        self.scratch = layout.new_scratch(len(sizes), self.k)
        self.values = np.zeros(self.sets * self.n + start.PROBES)
        self.whole = _whole_groups(sizes.tobytes(), self.sets)

    @classmethod
    def of_batch(cls, groups: Groups, sets: Array) -> "Stack":
        """A copy of some of its data sets."""
        arrays = [array._replace(values=array.values[sets]) for array in groups.arrays]
        some = replace(groups, arrays=arrays, batch=len(sets))
        return cls(some, describe(arrays), groups.sizes, _NEVER)

    def select(self, chosen: Any) -> LocalRows:
        if self.sets == 1:
            return super().select(chosen)
        segments = self._by_set[:, chosen]
        return self._sharing(Stack(self.groups, segments, self.sizes[chosen], self.stop))

    def thinned(self, steps: Array) -> LocalRows:
        if self.sets == 1:
            return super().thinned(steps)
        segments = thin(self.segments, np.tile(steps, self.sets))
        return self._sharing(Stack(self.groups, segments, self.sizes // steps, self.stop))

    def map_groups(self, function: Callable[[Array, slice], Any], cells: int) -> list[Any]:
        """Several data sets make one chunk."""
        if self.sets == 1:
            return super().map_groups(function, cells)
        return [function(self.segments, slice(0, len(self.segments)))]

    @property
    def _by_set(self) -> Array:
        return self.segments.reshape(self.sets, len(self.sizes), -1)

    def start(self, settings: Array, places: Array) -> None:
        start.start_places(self.segments, self.k, settings, places, self.values)

    def some_sets(self, sets: Array) -> "Stack":
        return Stack(self.groups, self._by_set[sets], self.sizes, self.stop)

    def _new_values(self) -> Array:
        return self.values

    def run_pass(self, mode: int, places: Array, whiteners: Array, values: Array) -> Array:
        sums = layout.new_sums(len(places), self.k)
        buffer = self.scratch[3]
        with blas_held_for(self.k):
            pieces.sweep_pieces(
                mode, self.whole, self.segments, places, whiteners, values, sums, buffer
            )
        return sums

    def moments(self, places: Array, whiteners: Array) -> Array:
        sums = layout.new_sums(len(places), self.k)
        with blas_held_for(self.k):
            moment_pieces(self.whole, self.segments, places, whiteners, sums, self.scratch[3])
        return sums


@lru_cache(maxsize=16)
def _whole_groups(sizes: bytes, sets: int) -> Array:
    """A table of pieces as from `divide`, with one piece for each group."""
    counts = np.frombuffer(sizes * sets, np.int64)
    table = np.zeros((len(counts), 4), np.int64)
    table[:, 0] = np.arange(len(counts))
    table[:, 2] = counts
    table[1:, 3] = counts[:-1].cumsum()
    return table


@dataclass(slots=True)
class LocalDistances(Distances):
    rows: LocalRows
    n: int
    places: Array
    whiteners: Array
    values: Array

    def order_statistics(self, wanted: Array) -> Array:
        return order_statistics(self.values, wanted, workers=self.rows.workers)[None]

    def typical(self) -> Array:
        typical = np.empty((self.rows.sets, len(self.rows.sizes)))
        typical_distances(self.values, self.rows.sizes, typical)
        return typical

    def separate(self) -> None:
        m = len(self.rows.sizes)
        sets = self.rows.sets
        distances = self.values[: self.rows.sets * self.n]
        groups = np.tile(np.arange(m), sets)
        sizes = np.tile(self.rows.sizes, sets)
        distances[:] = separated(distances, groups, sizes, m)

    def scored_sums(self, scorers: Sequence[RankScorer], reports: Array) -> Array:
        self._score(scorers, reports)
        rows, whiteners = self.rows, self.whiteners
        if not self.in_float32:
            return rows.run_pass(sweep.SCORES, self.places, whiteners, self.values)
        sums = rows.run_pass(sweep.SCORES, self.places, whiteners.astype(np.float32), self.values)
        # Signs have length 1, so a trace is the sum of the scores that are not on the anchor.
        traces = np.add.reduceat(self.values, rows.sizes.cumsum() - rows.sizes)
        traces -= sums[:, layout.SUM_SCALARS, layout.ON_ANCHOR]
        diagonals = np.einsum("gii->gi", sums[:, layout.SUM_ROWS :])[:, : rows.k]
        diagonals += (traces - diagonals.sum(axis=1))[:, None] / rows.k
        return sums

    def scored_chunks(self, scorers: Sequence[RankScorer], reports: Array) -> Iterator[Array]:
        rows, whiteners = self.rows, self.whiteners
        if rows.is_stack:
            yield self.scored_sums(scorers, reports)
            return
        self._score(scorers, reports)
        for part in rows.chunks_of_groups():
            chunk = rows.select(part)
            values = self.values[rows.sizes[: part.start].sum() :]
            chunk_whiteners = whiteners[part] if len(whiteners) > 1 else whiteners
            yield chunk.run_pass(sweep.SCORES, self.places[part], chunk_whiteners, values)

    def _score(self, scorers: Sequence[RankScorer], reports: Array) -> None:
        score_in_place(self.values, scorers[0], reports[0], self.rows.workers)


class StackDistances(LocalDistances):
    def order_statistics(self, wanted: Array) -> Array:
        values = self.values[: -start.PROBES].reshape(-1, self.n).copy()
        values.sort()
        return values.take(wanted, 1)

    def _score(self, scorers: Sequence[RankScorer], reports: Array) -> None:
        chosen = counting(len(reports))
        scratch = new_rank_scratch(self.n)
        for scorer in set(scorers) if len(scorers) > 1 else scorers:
            if len(scorers) > 1:
                chosen = np.flatnonzero([set_scorer == scorer for set_scorer in scorers])
            score_sets(chosen, self.values, scorer.table(), reports, scratch)
