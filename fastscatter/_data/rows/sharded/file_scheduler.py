"""Running tasks on the partitions of files, which are read again in each pass and never kept."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ...._parallel.job import progress_bar
from ...._util.errors import InputError
from ...input.datasets import Files
from .tasks import Call, Scheduler, Task


class Source(NamedTuple):
    files: Files
    columns: tuple[str, ...]


class Read(NamedTuple):
    """The task that gives one partition's Arrow table."""

    source: Source
    number: int

    @property
    def key(self) -> "Read":
        return self


class PartitionChangedError(InputError):
    """A partition has other rows than it had when it was first read."""


class FileScheduler(Scheduler):
    threads = 1
    holds_shards = False

    def __init__(self, progress: bool) -> None:
        self._progress = progress
        self._passes = 0
        self._kept: dict[Any, Any] = {}

    def keep(self, tasks: Sequence[Task]) -> list[Task]:
        """Only what needs no file, such as labels that came apart from it, is computed now."""
        for call in tasks:
            if _read_of(call) is None:
                _run(call, self._kept)
        return list(tasks)

    def results(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
        waiting: dict[Source, dict[int, list[int]]] = {}
        for i, call in enumerate(tasks):
            if (read := _read_of(call)) is None:
                yield i, _run(call, dict(self._kept))
            else:
                waiting.setdefault(read.source, {}).setdefault(read.number, []).append(i)
        for read, table in self._read(waiting):
            known = self._kept | {read: table}
            for i in waiting[read.source][read.number]:
                try:
                    yield i, _run(tasks[i], known)
                except PartitionChangedError:
                    raise read.source.files.changed(read.number) from None
            del known, table  # before the next is read

    def _read(self, wanted: dict[Source, Any]) -> Iterator[tuple[Read, Any]]:
        tables = (
            (Read(source, number), table)
            for source, numbers in wanted.items()
            for number, table in source.files.partitions(source.columns, numbers)
        )
        if not (self._progress and wanted):
            return tables
        self._passes += 1
        total = sum(map(len, wanted.values()))
        return progress_bar(tables, f"Pass {self._passes}", total, unit="part", leave=False)


def _read_of(task: Task) -> Read | None:
    if isinstance(task, Read):
        return task
    reads = set(filter(None, map(_read_of, task.inputs)))
    assert len(reads) <= 1
    return reads.pop() if reads else None


def _run(call: Call, known: dict[Any, Any]) -> Any:
    if call.key not in known:
        known[call.key] = call.function(*(_run(each, known) for each in call.inputs))
    return known[call.key]
