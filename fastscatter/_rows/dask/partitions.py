"""A Dask array or frame as lazy partitions, with its columns chosen as they are in memory."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._input.columns import Table, open_table
from ..._input.labels import as_labels, factorize, is_dask
from ..._util.errors import InputError
from ..._util.typing import Array
from .graph import Scheduler, Task, task, where

_SAMPLED_CELLS = 1_000  # of each text column, to see whether it is meant to hold numbers


@dataclass
class Contents:
    """What the client learns of a partition."""

    n: int
    home: Hashable
    """The process that read it."""
    labels: tuple[Hashable, ...] = ()
    categories: tuple[Hashable, ...] = ()
    first_unlabelled: int | None = None
    fault: InputError | None = None
    """Why its values cannot be read."""

    def check(self, first_row: int) -> None:
        """Raise the fault, with its row counted from the top of the whole table."""
        if self.fault is not None:
            raise self.fault.within(first_row=first_row)


@dataclass
class Partition:
    """Values, or the codes of labels, or both."""

    contents: Contents
    values: Array | None = None
    codes: Array | None = None

    def __sizeof__(self) -> int:
        return sum(array.nbytes for array in (self.values, self.codes) if array is not None)


def open_lazy(
    x: Any, owner: str, columns: list[Any] | None, groups: Any, scheduler: Scheduler
) -> tuple[Table, Any, Hashable | None]:
    """A table whose rows are yet to be counted, the collection, and its column of labels."""
    named = groups if np.isscalar(groups) else None
    if not is_dask(x):
        return open_table(x, owner, columns, None)[0], x, None
    _check_kind(x, owner)
    if not _is_array(x):
        if named is None and _is_column_of(groups, x):
            named = groups.name
            if columns is not None and named in columns:
                named = None
        stand_in = _stand_in(x, named, columns is None, scheduler)
        table, _ = open_table(stand_in, owner, columns, named)
        return table, x, named
    if x.ndim not in (1, 2):
        raise ValueError(
            f"A Dask array must have shape (n,) or (n, k), but {owner} has shape {x.shape}. To "
            "spread a batch of data sets over a cluster, pass NumPy arrays and executor=client."
        )
    if np.isnan(x.shape[1:]).any():
        x = x.copy().compute_chunk_sizes()
    stand_in = np.broadcast_to(np.zeros((), x.dtype), (1, *x.shape[1:]))
    return open_table(stand_in, owner, columns, named)[0], x, None


def _check_kind(x: Any, owner: str) -> None:
    if not (hasattr(type(x), "ndim") and hasattr(type(x), "to_delayed")):
        raise TypeError(
            f"Expected a Dask array or data frame as {owner}, not a {type(x).__name__}. Make "
            "one with dask.array.from_delayed, dask.dataframe.from_delayed or .to_dataframe()."
        )


def _is_array(x: Any) -> bool:
    return hasattr(type(x), "rechunk")


def _is_column_of(labels: Any, frame: Any) -> bool:
    """As in ``test(frame, groups=frame["site"])``."""
    return (
        is_dask(labels)
        and hasattr(type(labels), "to_frame")
        and (frame.ndim, getattr(labels, "ndim", 0)) == (2, 1)
        and labels.name in frame.columns
        and frame[labels.name]._name == labels._name
    )


def _stand_in(frame: Any, group: Hashable | None, choosing: bool, scheduler: Scheduler) -> Any:
    """A small pandas frame from which the same columns are chosen as from `frame`."""
    import pandas as pd
    from dask.dataframe.utils import meta_nonempty

    stand_in = meta_nonempty(frame._meta)
    if frame.ndim == 1 or not choosing or not frame.columns.is_unique:
        return stand_in
    text = [
        name
        for name, dtype in frame.dtypes.items()
        if name != group and pd.api.types.is_string_dtype(dtype)
    ]
    if not text:
        return stand_in
    most = -(-_SAMPLED_CELLS // frame.npartitions)
    parts = [task(_some_cells, [part], most=most) for part in frame[text].to_delayed()]
    cells = pd.concat(scheduler.fetch(parts), ignore_index=True)
    stand_in = stand_in.iloc[[0] * max(len(cells), 1)].reset_index(drop=True)
    for name in text:
        stand_in[name] = cells[name]
    return stand_in


def _some_cells(frame: Any, *, most: int) -> Any:
    return frame.iloc[:: len(frame) // most + 1].copy()


def read_table(table: Table, x: Any, group: Hashable | None) -> list[Task]:
    """A `Partition` for each of those of `x`."""
    plan = replace(table, data=None)
    if not is_dask(x):
        return [task(_read, [], table=plan, group=group, data=x)]
    if table.is_frame and not table.is_series:
        x = x[[*(table.columns or ()), *([] if group is None else [group])]]
    return [task(_read, blocks, table=plan, group=group) for blocks in _blocks(x)]


def read_labels(groups: Any) -> list[Task]:
    """A `Partition` of codes for each of those of `groups`."""
    if not is_dask(groups):
        return [task(_with_labels, [], labels=as_labels(groups))]
    _check_kind(groups, "groups")
    if groups.shape[1:] not in ((), (1,)):
        raise ValueError(
            "groups must hold one label per row, as a Dask array or series of one dimension. "
            "Combine several factors into one label first."
        )
    return [task(_with_labels, blocks) for blocks in _blocks(groups)]


def _blocks(x: Any) -> list[list[Task]]:
    """For each run of rows, the blocks that lie side by side."""
    parts = x.to_delayed()
    return parts.reshape(len(parts), -1).tolist() if _is_array(x) else [[part] for part in parts]


def _read(*blocks: Any, table: Table, group: Hashable | None, data: Any = None) -> Partition:
    if len(blocks) > 1:
        masked = any(isinstance(block, np.ma.MaskedArray) for block in blocks)
        data = (np.ma.concatenate if masked else np.concatenate)(blocks, axis=1)
    elif blocks:
        data = blocks[0]
    columns = None if table.columns is None or table.is_series else list(table.columns)
    table, labels = open_table(data, table.owner, columns, group)
    partition = _with_labels(labels) if group is not None else Partition(Contents(0, where()))
    partition.contents.n = table.shape[0]
    try:
        partition.values = table.to_floats() if table.shape[0] else np.empty(table.shape)
    except InputError as error:
        partition.contents.fault = error.within()  # a copy, without the traceback's data
    return partition


def _with_labels(labels: Any) -> Partition:
    labels = as_labels(labels)
    contents = Contents(len(labels), where())
    if not contents.n:
        return Partition(contents, codes=np.empty(0, dtype=np.int32))
    codes, contents.labels = factorize(labels)
    if codes.min() < 0:
        contents.first_unlabelled = int(codes.argmin())
    if hasattr(categories := getattr(getattr(labels, "dtype", None), "categories", None), "tolist"):
        contents.categories = tuple(categories.tolist())  # type: ignore[union-attr]
    return Partition(contents, codes=codes)


def contents_of(partition: Partition) -> Contents:
    return partition.contents


def merge_labels(parts: list[Contents]) -> tuple[Hashable, ...]:
    """The labels of all partitions, in the order that they have in memory."""
    found = list(dict.fromkeys(label for part in parts for label in part.labels))
    if len(parts) == 1 or not found:
        return tuple(found)
    if not any(part.categories for part in parts):
        return factorize(found)[1]
    order = list(dict.fromkeys(name for part in parts for name in part.categories))
    position = {name: i for i, name in enumerate(order)}
    return tuple(sorted(found, key=lambda label: position.get(label, len(order))))
