"""The passes of a fit over rows in shards: each shard runs the kernels of `LocalRows`."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fastscatter_kernels import layout
from fastscatter_kernels.fit import start
from fastscatter_kernels.passes import sweep
from fastscatter_kernels.passes.pieces import merge_sums

from ...._util.typing import Array
from ...input.groups import Groups, InputArray
from ..base import AddPieces, Distances, Rows
from ..centres import centred_by_passes
from ..cut import Cut
from ..local import LocalRows, add_in_parallel
from ..segments import received
from .cutting import block_tasks
from .ranks import ShardedDistances
from .selection import order_statistics, sorted_keys
from .shards import (
    BEFORE,
    COUNT,
    GROUP,
    SHARD,
    Shard,
    by_shard,
    new_shares,
    select_shares,
    thin_shares,
)
from .tasks import Scheduler, Task, task

THINNED_CELLS = 1 << 20  # a thinned sample up to this size is fitted on the client
_JOINED_CELLS = 1 << 25  # the most that one task of `map_groups` gathers
_Sums = tuple[Array, Array]  # groups, which may repeat, and sums for each


@dataclass(eq=False)
class ShardedRows(Rows):
    groups: Groups
    """Its `arrays` are empty, since the rows are in the shards."""
    sizes: Array
    shares: Array
    shards: list[Task]
    scheduler: Scheduler
    workers: int | None
    is_finite: bool = False
    """Whether all values are known to be."""
    _excerpts: dict[int, list[Array]] = field(default_factory=dict, init=False)

    is_read_in_order = True

    def __post_init__(self) -> None:
        self.gathers_groups = self.scheduler.holds_shards
        self.k = self.groups.k
        self.n = int(self.sizes.sum())

    def start(self, settings: Array, places: Array) -> None:
        settings, known = settings.copy(), settings.copy()
        known[layout.LOCATION_RULE] = layout.KNOWN
        if self.k == 1 and settings[layout.LOCATION_RULE] != layout.KNOWN:
            low, high = self._middle_values().T
            with np.errstate(over="ignore"):
                places[:, layout.ANCHOR, 0] = low
                places[:, layout.OFFSET, 0] = (high - low) / 2
            settings = known
        self._spaced(start.PROBES).start(settings, places)
        # Where the probes of a column are all equal, only the other rows can give it a scale.
        flat = np.flatnonzero((places[:, layout.SPREAD, : self.k] == 0).any(axis=1))
        if len(flat):
            tasks = self.select(flat)._tasks(_find_spreads, settings=known, places=places[flat])
            _, merged = self.scheduler.reduce(_merge_spreads, tasks)
            for row in (layout.CLOSENESS, layout.SPREAD):
                unset = places[flat, layout.SPREAD] == 0
                places[flat, row] = np.where(unset, merged[:, row], places[flat, row])

    def select(self, chosen: Any) -> "ShardedRows":
        chosen = np.arange(len(self.sizes))[chosen]
        shares = select_shares(self.shares, chosen, len(self.sizes))
        return replace(self, sizes=self.sizes[chosen], shares=shares)

    def with_columns(self, groups: Groups, kept: Array) -> "ShardedRows":
        tasks = [task(Shard.with_columns, [shard], kept=kept) for shard in self.shards]
        return replace(self, groups=groups, shards=self.scheduler.keep(tasks))

    def thinned(self, steps: Array) -> Rows:
        shares = thin_shares(self.shares, self.sizes, steps)
        rows = replace(self, sizes=self.sizes // steps, shares=shares)
        return rows.taken() if rows.n * self.k <= THINNED_CELLS else rows

    def sweep(self, places: Array, whiteners: Array) -> Array:
        return self._add_up(self._tasks(_sweep, mode=sweep.FIT, places=places, whiteners=whiteners))

    def moments(self, places: Array, whiteners: Array) -> Array:
        return self._add_up(self._tasks(_moments, places=places, whiteners=whiteners))

    def distances(self, places: Array, whiteners: Array, reports: Array) -> ShardedDistances:
        def add_scored(scores: list[Task]) -> Array:
            model = {"places": places, "whiteners": whiteners}
            return self._add_up(
                [
                    task(_scored, [shard, shard_scores], shares=shares, **model)
                    for (shard, shares), shard_scores in zip(parts, scores, strict=True)
                ]
            )

        parts = self._used_shards()
        tasks = self._tasks(_distances, places=places, whiteners=whiteners)
        shares_by_shard = [shares for _, shares in parts]
        distances = ShardedDistances(tasks, shares_by_shard, self.scheduler, add_scored)
        if any(sample is None for sample in distances.samples):
            reports[0, layout.STATUS] = layout.NON_FINITE
        distances.places = places
        return distances

    def residuals(self, places: Array, whiteners: Array) -> Array:
        return self.taken().residuals(places, whiteners)

    def head(self, limit: int) -> LocalRows:
        counts = np.minimum(self.sizes, limit)
        skipped = (self.sizes - counts).cumsum() - (self.sizes - counts)
        return self.taken(np.arange(counts.sum()) + skipped.repeat(counts))

    def in_blocks(self, cut: Cut) -> "ShardedRows":
        used = self._used_shards()
        pairs = [block_tasks(shard, shard_shares, self.sizes, cut) for shard, shard_shares in used]
        shards = self.scheduler.keep([shard for shard, _ in pairs])
        shares = new_shares(self.scheduler.fetch([tally for _, tally in pairs]))
        sizes = np.full(cut.counts.sum(), cut.size)
        return replace(self, sizes=sizes, shares=shares, shards=shards)

    def map_groups(self, function: Callable[[Array, slice], Any], cells: int) -> list[Any]:
        if not self.gathers_groups:
            return self.taken().map_groups(function, cells)
        # The rows of a chunk of groups meet on one worker. Large chunks keep the tasks few.
        most = max(cells, min(self.n * self.k // (4 * self.scheduler.threads), _JOINED_CELLS))
        per_chunk = max(most // (int(self.sizes.max()) * self.k), 1)
        tasks = []
        for part in self.chunks_of_groups(per_chunk):
            gathered = []
            spans = []
            for shard, shares in self.select(part)._used_shards():
                taken = task(Shard.take, [shard], shares=shares, counts=shares[:, COUNT], rows=None)
                gathered.append(taken)
                spans.append(shares[:, [GROUP, BEFORE, COUNT]])
            options = {"spans": np.concatenate(spans), "first": part.start, "cells": cells}
            tasks.append(task(_map_joined, gathered, apply=function, **options))
        return [result for results in self.scheduler.fetch(tasks) for result in results]

    def add_by_group(self, add: AddPieces, shape: tuple[int, int]) -> Array:
        if self.scheduler.holds_shards:
            return self.scheduler.reduce(_add, self._tasks(_sums_of_shard, add=add, shape=shape))
        sums = np.zeros(shape, np.float32)
        self.scheduler.fetch(self._tasks(_add_pieces, add=add, sums=sums, workers=self.workers))
        return sums

    def centred_distances(self, whiteners: Array, scales: Array) -> Distances:
        def sums_about(places: Array) -> Array:
            tasks = self._tasks(_sweep, mode=sweep.CENTRE, places=places, whiteners=whiteners)
            return self._add_up(tasks)

        return centred_by_passes(self, sums_about, whiteners, scales)

    def explain_nonfinite(self, nan_policy: str) -> None:
        if self.is_finite:
            return
        options = {"groups": self.groups, "nan_policy": nan_policy}
        tasks = [task(Shard.first_nonfinite, [shard], **options) for shard in self.shards]
        if faults := [fault for fault in self.scheduler.fetch(tasks) if fault is not None]:
            raise min(faults, key=lambda fault: fault[0])[1]

    def excerpt(self, i: int, limit: int) -> Array:
        if limit not in self._excerpts:  # a diagnosis asks for every group in turn
            values, _, sizes = self._spaced(limit).groups.arrays[0]
            self._excerpts[limit] = np.split(values, sizes.cumsum()[:-1])
        return self._excerpts[limit][i].copy()

    def _add_up(self, tasks: list[Task]) -> Array:
        return self.scheduler.reduce(_merge_sums, tasks)[1]

    def _used_shards(self) -> list[tuple[Task, Array]]:
        """Each shard that has any of the rows, and its shares."""
        return [(self.shards[i], self.shares[held]) for i, held in by_shard(self.shares[:, SHARD])]

    def _tasks(self, function: Callable[..., Any], **constants: Any) -> list[Task]:
        used = self._used_shards()
        return [task(function, [shard], shares=shares, **constants) for shard, shares in used]

    def _spaced(self, limit: int) -> LocalRows:
        """At most `limit` evenly spaced rows of each group."""
        counts = np.minimum(self.sizes, limit)
        group = np.arange(len(counts)).repeat(counts)
        position = np.arange(len(group)) - (counts.cumsum() - counts)[group]
        firsts = self.sizes.cumsum() - self.sizes
        return self.taken(firsts[group] + position * self.sizes[group] // counts[group])

    def taken(self, positions: Array | None = None) -> LocalRows:
        """By default, all rows."""
        counts = self.shares[:, COUNT]
        sizes = self.sizes
        firsts = counts.cumsum() - counts
        if positions is not None:
            counts = np.diff(positions.searchsorted(counts.cumsum()), prepend=0)
            sizes = np.diff(positions.searchsorted(sizes.cumsum()), prepend=0)
        tasks = []
        targets = []
        homes = self.shares[:, SHARD]
        sources = [(i, held) for i, held in by_shard(homes) if counts[held].any()]
        destinations = by_shard(homes.repeat(counts))
        for (i, held), (_, target) in zip(sources, destinations, strict=True):
            rows = (
                None if positions is None else positions[target] - firsts[held].repeat(counts[held])
            )
            asked = {"shares": self.shares[held], "counts": counts[held], "rows": rows}
            tasks.append(task(Shard.take, [self.shards[i]], **asked))
            targets.append(target)
        values = np.empty((sizes.sum(), self.k))
        for i, taken in self.scheduler.results(tasks):
            values[targets[i]] = taken
        groups = replace(self.groups, arrays=[InputArray(values, None, sizes)], sizes=sizes)
        return LocalRows(groups, self.workers)

    def _middle_values(self) -> Array:
        """(m, 2): the two middle values of each group, for k = 1."""
        keys = self.scheduler.keep(self._tasks(_column_keys))
        wanted = np.column_stack([(self.sizes - 1) // 2, self.sizes // 2])
        return order_statistics(keys, wanted, self.scheduler)


def _map_joined(
    *gathered: Array, apply: Callable[[Array, slice], Any], spans: Array, first: int, cells: int
) -> list[Any]:
    """Join rows that came from several shards, and apply a function to their groups.

    `spans` has the group, the first position in it and the count of each range of rows.
    """
    group, before, count = spans.T
    sizes = np.bincount(group, count).astype(np.int64)
    starts = (sizes.cumsum() - sizes)[group] + before
    index = np.empty(sizes.sum(), np.int64)
    taken = np.arange(len(index))
    index[taken + (starts - count.cumsum() + count).repeat(count)] = taken
    values = np.concatenate(gathered)
    rows = LocalRows(Groups([InputArray(values, index, sizes)], sizes, values.shape[1], ()), 1)

    def among_all(segments: Array, part: slice) -> Any:
        return apply(segments, slice(first + part.start, first + part.stop))

    return rows.map_groups(among_all, cells)


def _add_pieces(
    shard: Shard, *, shares: Array, add: AddPieces, sums: Array, workers: int | None
) -> None:
    add_in_parallel(add, shard.rows(shares).segments, shares[:, GROUP].copy(), sums, workers)


def _sums_of_shard(shard: Shard, *, shares: Array, add: AddPieces, shape: tuple[int, int]) -> Array:
    sums = np.zeros(shape, np.float32)
    _add_pieces(shard, shares=shares, add=add, sums=sums, workers=1)
    return sums


def _add(*sums: Array) -> Array:
    return functools.reduce(np.add, sums)


def _column_keys(shard: Shard, *, shares: Array) -> dict[int, Array]:
    column = shard.take(shares=shares, counts=shares[:, COUNT], rows=None)[:, 0]
    np.nan_to_num(column, copy=False, posinf=0, neginf=0)  # the next pass reports those
    groups, firsts = np.unique(shares[:, GROUP], return_index=True)
    parts = np.split(column, shares[:, COUNT].cumsum()[firsts[1:] - 1])
    return {i: sorted_keys(values) for i, values in zip(groups.tolist(), parts, strict=True)}


def _fit_of(shares: Array, places: Array, whiteners: Array) -> tuple[Array, Array]:
    """Each share's place, and its group's whitener or the common one."""
    group = shares[:, GROUP]
    return places[group], whiteners.copy() if len(whiteners) == 1 else whiteners[group]


def _sweep(shard: Shard, *, mode: int, shares: Array, places: Array, whiteners: Array) -> _Sums:
    sums = shard.rows(shares).run_pass(mode, *_fit_of(shares, places, whiteners), np.empty(0))
    return _merge_sums((shares[:, GROUP], sums))


def _moments(shard: Shard, *, shares: Array, places: Array, whiteners: Array) -> _Sums:
    sums = shard.rows(shares).moments(*_fit_of(shares, places, whiteners))
    return _merge_sums((shares[:, GROUP], sums))


def _distances(shard: Shard, *, shares: Array, places: Array, whiteners: Array) -> Array | None:
    reports = np.zeros((1, layout.REPORT_FIELDS))
    distances = shard.rows(shares).distances(*_fit_of(shares, places, whiteners), reports)
    return None if reports[0, layout.STATUS] else distances.values


def _scored(
    shard: Shard, scores: Array, *, shares: Array, places: Array, whiteners: Array
) -> _Sums:
    fit = _fit_of(shares, places, whiteners)
    sums = shard.rows(shares).run_pass(sweep.SCORES, *fit, received(scores))
    return _merge_sums((shares[:, GROUP], sums))


def _merge_sums(*parts: _Sums) -> _Sums:
    all_groups = np.concatenate([part_groups for part_groups, _ in parts])
    groups, positions = np.unique(all_groups, return_inverse=True)
    stacked = np.concatenate([sums for _, sums in parts])
    sums = np.zeros((len(groups), *stacked.shape[1:]))
    sums[:, layout.SUM_SCALARS, layout.NEAREST] = np.inf
    merge_sums(stacked, positions, sums)
    return groups, sums


def _find_spreads(shard: Shard, *, shares: Array, settings: Array, places: Array) -> _Sums:
    places = places[shares[:, GROUP]]
    shard.rows(shares).start(settings.copy(), places)
    return _merge_spreads((shares[:, GROUP], places))


def _merge_spreads(*parts: _Sums) -> _Sums:
    """For each group and column, the least spread that is not zero, and its closeness."""
    all_groups = np.concatenate([part_groups for part_groups, _ in parts])
    groups, positions = np.unique(all_groups, return_inverse=True)
    places = np.concatenate([part_places for _, part_places in parts])
    spreads = places[:, layout.SPREAD]
    by_group = np.broadcast_to(positions[:, None], spreads.shape)
    order = np.lexsort((spreads, spreads == 0, by_group), axis=0)
    best = order[np.sort(positions).searchsorted(np.arange(len(groups)))]
    return groups, np.take_along_axis(places, best[:, None, :], axis=0)
