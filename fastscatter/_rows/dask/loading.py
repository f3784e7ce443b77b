"""From the user's Dask collections to `DaskRows`, with the checks that input in memory gets."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._input import reading
from ..._input.arrays import column_list
from ..._input.columns import Table
from ..._input.groups import Groups
from ..._input.missing import after_omission
from ..._util.checks import choice
from ..._util.limits import check_dimensions
from ..._util.typing import Array
from ..segments import runs
from .graph import Scheduler, Task, task
from .partitions import Contents, contents_of, merge_labels, open_lazy, read_labels, read_table
from .rows import DaskRows
from .shards import Source, make_shard, new_shares, tally_of

# A shard is large enough to hide the cost of a task, and small enough to move or to spill.
SHARD_CELLS = 1 << 26
SHARD_PARTITIONS = 64


@dataclass
class _Loaded:
    """The partitions of one collection, on the workers."""

    tasks: list[Task]
    parts: list[Contents]

    def __post_init__(self) -> None:
        self.edges = np.cumsum([0, *(part.n for part in self.parts)])

    def counted(self, table: Table) -> Table:
        return replace(table, shape=(int(self.edges[-1]), table.shape[-1]))

    def check_values(self) -> None:
        for part, first_row in zip(self.parts, self.edges.tolist(), strict=False):
            part.check(first_row)


@dataclass
class _Piece:
    """A partition that has rows, and where its labels are: as in `Source`, but with tasks."""

    values: Task
    contents: Contents
    first_row: int
    labels: int | list[tuple[Task, slice, Array]]


def load_groups(
    samples: tuple[Any, ...], groups: Any, columns: Any, nan_policy: str, workers: int | None
) -> DaskRows:
    choice("nan_policy", nan_policy, reading.NAN_POLICIES)
    columns = None if columns is None else column_list(columns)
    reading.check_sample_count(samples, groups)
    scheduler = Scheduler(workers)
    if groups is None:
        named = {f"group {i}": x for i, x in enumerate(samples)}
        header, pieces = _load_separate(named, columns, scheduler)
    else:
        header, pieces = _load_labelled(samples[0], groups, columns, nan_policy, scheduler)
    return _make_rows(header, pieces, nan_policy, scheduler, workers)


def load_sample(x: Any, nan_policy: str, workers: int | None) -> DaskRows:
    choice("nan_policy", nan_policy, reading.NAN_POLICIES)
    scheduler = Scheduler(workers)
    header, pieces = _load_separate({"x": x}, None, scheduler)
    return _make_rows(replace(header, labels=(None,)), pieces, nan_policy, scheduler, workers)


def _load(collections: list[list[Task]], scheduler: Scheduler) -> list[_Loaded]:
    kept = scheduler.keep([part for parts in collections for part in parts])
    found = scheduler.fetch([task(contents_of, [part]) for part in kept])
    ends = np.cumsum([len(parts) for parts in collections]).tolist()
    return [_Loaded(kept[a:b], found[a:b]) for a, b in zip([0, *ends], ends, strict=False)]


def _check_width(table: Table, m: int) -> None:
    if len(table.shape) != 2:
        raise ValueError(
            f"Beside Dask input, {table.owner} must have shape (n,) or (n, k), but it has shape "
            f"{table.shape}. To spread a batch over a cluster, use NumPy and executor=client."
        )
    check_dimensions(m, table.shape[1])


def _load_separate(
    samples: dict[str, Any], columns: list[Any] | None, scheduler: Scheduler
) -> tuple[Groups, list[_Piece]]:
    opened = [open_lazy(x, owner, columns, None, scheduler) for owner, x in samples.items()]
    tables = [table for table, _, _ in opened]
    for table in tables:
        _check_width(table, len(tables))
    reading.match_columns(tables)
    loaded = _load([read_table(*parts) for parts in opened], scheduler)
    tables = [each.counted(table) for each, table in zip(loaded, tables, strict=True)]
    if len(tables) > 1:
        reading.check_tables(tables)
    reading.check_filled(tables[0])
    pieces = []
    for i, each in enumerate(loaded):
        each.check_values()
        parts = zip(each.tasks, each.parts, each.edges.tolist(), strict=False)
        pieces += [_Piece(values, part, first, i) for values, part, first in parts if part.n]
    m, k = len(tables), tables[0].shape[1]
    sizes = np.zeros(m, dtype=np.int64)
    return Groups([], sizes, k, tuple(range(m)), reading.column_names(tables)), pieces


def _load_labelled(
    x: Any, groups: Any, columns: list[Any] | None, nan_policy: str, scheduler: Scheduler
) -> tuple[Groups, list[_Piece]]:
    table, x, column = open_lazy(x, "the table", columns, groups, scheduler)
    _check_width(table, 1)
    lazy = [read_table(table, x, column), *([read_labels(groups)] if column is None else [])]
    loaded = _load(lazy, scheduler)
    values, codes = loaded[0], loaded[-1]
    table = values.counted(table)
    missing = [
        first + part.first_unlabelled
        for part, first in zip(codes.parts, codes.edges.tolist(), strict=False)
        if part.first_unlabelled is not None
    ]
    labels, refused = merge_labels(codes.parts), missing and nan_policy == "raise"
    reading.check_labelled(table, groups, labels, codes.edges[-1], missing[0] if refused else None)
    values.check_values()
    sizes = np.zeros(len(labels), dtype=np.int64)
    header = Groups([], sizes, table.shape[1], labels, reading.column_names([table]))
    header.has_missing_labels = bool(missing) and nan_policy == "propagate"
    return header, _match_labels(values, codes, labels)


def _match_labels(values: _Loaded, codes: _Loaded, labels: tuple[Hashable, ...]) -> list[_Piece]:
    """Pair rows with labels by position, however the two are partitioned."""
    number = {label: i for i, label in enumerate(labels)}
    # The code -1, for a missing label, reads the last entry.
    groups = [np.array([*map(number.get, part.labels), -1], np.int32) for part in codes.parts]
    edges, pieces = codes.edges.tolist(), []
    for kept, part, first in zip(values.tasks, values.parts, values.edges.tolist(), strict=False):
        if part.n:
            low, high = codes.edges.searchsorted([first + 1, first + part.n]).tolist()
            spans = [
                (
                    codes.tasks[j],
                    slice(max(first - edges[j], 0), first + part.n - edges[j]),
                    groups[j],
                )
                for j in range(low - 1, high)
            ]
            pieces.append(_Piece(kept, part, first, spans))
    return pieces


def _plan_shards(pieces: list[_Piece], k: int, threads: int) -> list[list[int]]:
    """Gather partitions that share a worker, so that a pass has few tasks and no row moves."""
    homes: dict[Hashable, list[int]] = {}
    for number, piece in enumerate(pieces):
        homes.setdefault(piece.contents.home, []).append(number)
    shards = []
    for numbers in homes.values():
        cells = np.array([pieces[number].contents.n * k for number in numbers], dtype=np.float64)
        cells = np.maximum(cells, min(cells.sum(), SHARD_CELLS) / SHARD_PARTITIONS)
        count = max(np.ceil(cells.sum() / SHARD_CELLS), -(-threads // len(homes)))
        shards += [numbers[run] for run in runs(cells, cells.sum() / count)]
    return shards


def _shard_task(pieces: list[_Piece], numbers: list[int], m: int, omit: bool) -> Task:
    inputs: dict[Hashable, tuple[int, Task]] = {}

    def position(kept: Task) -> int:
        return inputs.setdefault(kept.key, (len(inputs), kept))[0]

    sources = []
    for number in numbers:
        piece = pieces[number]
        labels: Any = piece.labels
        if not isinstance(labels, int):
            labels = [(position(kept), rows, groups) for kept, rows, groups in labels]
        sources.append(Source(number, piece.first_row, position(piece.values), labels))
    return task(make_shard, [kept for _, kept in inputs.values()], sources=sources, m=m, omit=omit)


def _make_rows(
    header: Groups, pieces: list[_Piece], nan_policy: str, scheduler: Scheduler, workers: int | None
) -> DaskRows:
    m, omit = len(header.labels), nan_policy == "omit"
    plan = _plan_shards(pieces, header.k, scheduler.threads)
    shards = scheduler.keep([_shard_task(pieces, numbers, m, omit) for numbers in plan])
    tallies = scheduler.fetch([task(tally_of, [shard]) for shard in shards])
    _, group, kept, labelled = np.concatenate(tallies).T
    header.sizes = np.bincount(group, labelled, m).astype(np.int64)
    if omit:
        header.n_dropped = sum(piece.contents.n for piece in pieces) - int(header.sizes.sum())
        header = after_omission(header, np.bincount(group, kept, m).astype(np.int64))
    return DaskRows(header, header.sizes, new_shares(tallies), shards, scheduler, workers)
