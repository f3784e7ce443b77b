"""A Dask collection or some files as lazy partitions, with the columns chosen as in memory."""

import zlib
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...._util.errors import InputError
from ...._util.typing import Array
from ...input.checks import sample_rows
from ...input.columns import ColumnNames, Table, factor_names, is_name, open_part, open_table
from ...input.datasets import Files
from ...input.labels import PartLabels, as_labels, factorize_part, is_dask
from .file_scheduler import Read, Source
from .objects import with_objects
from .pairing import as_one_frame, is_array
from .tasks import Scheduler, Task, process_id, task

_SAMPLED_CELLS = 1_000  # of each text column, to see whether it is meant to hold numbers
# Spaced rows in a partition's checksum. A shuffle moves most rows, so a few are enough to show it.
_STAMPED_ROWS = 256


@dataclass
class Contents:
    """What the client learns of a partition."""

    n: int
    home: Hashable
    """The process that read it."""
    labels: dict[str, PartLabels] = field(default_factory=dict)
    """Its labels, for each of "groups", "clusters" and "strata"."""
    stamp: int = 0
    """A checksum, which shows whether a recomputed partition has its rows in the same order."""
    sample: Array | None = None
    """A few of its rows, for the checks of the input."""
    is_finite: bool = True
    error: InputError | None = None
    """Why its values cannot be read."""

    def check(self, first_row: int) -> None:
        """Raise the error, with its row counted from the top of the whole table."""
        if self.error is not None:
            raise self.error.within(first_row=first_row)


@dataclass
class Partition:
    """Values, or the codes of labels, or both."""

    contents: Contents
    values: Array | None
    codes: dict[str, Array]

    def __post_init__(self) -> None:
        for array in self._arrays():
            spaced = array[:: len(array) // _STAMPED_ROWS + 1]
            self.contents.stamp = zlib.crc32(spaced.tobytes(), self.contents.stamp)

    def __sizeof__(self) -> int:
        return sum(array.nbytes for array in self._arrays())

    def _arrays(self) -> list[Array]:
        return [array for array in (self.values, *self.codes.values()) if array is not None]


def open_lazy(
    x: Any,
    owner: str,
    columns: list[Any] | None,
    covariates: ColumnNames | None,
    labelling: dict[str, Any],
    scheduler: Scheduler,
) -> tuple[Table, Any, dict[str, Any]]:
    """A table whose rows are yet to be counted, its collection, and the labels outside it."""
    outside = {argument: given for argument, given in labelling.items() if given is not None}
    named = {argument: given for argument, given in outside.items() if is_name(given)}
    if is_dask(x):
        _check_kind(x, owner)
    if isinstance(x, Files):
        names = {key: factor_names(given, x.columns, None) for key, given in outside.items()}
        named = {argument: titles for argument, titles in names.items() if titles}
        stand_in = x.head
    elif not is_dask(x):
        stand_in = x
    elif is_array(x):
        if x.ndim not in (1, 2):
            raise ValueError(
                f"A Dask array must have shape (n,) or (n, k), but {owner} has shape {x.shape}. To "
                "spread a batch of data sets over a cluster, pass NumPy arrays and executor=client."
            )
        if np.isnan(x.shape[1:]).any():
            x = x.copy().compute_chunk_sizes()
        stand_in = np.broadcast_to(np.zeros((), x.dtype), (1, *x.shape[1:]))
    else:
        if x.ndim == 2:
            x, outside = as_one_frame(x, outside, columns)
            names = {key: factor_names(given, x.columns, None) for key, given in outside.items()}
            named = {argument: titles for argument, titles in names.items() if titles}
        x = with_objects(x)
        taken = [name for titles in named.values() for name in titles] if x.ndim == 2 else []
        wanted = columns and [*columns, *(covariates or ())]
        stand_in = _stand_in(x, taken, wanted, scheduler)
    table, _ = open_table(stand_in, owner, columns, covariates, **named)
    return table, x, {key: given for key, given in outside.items() if key not in named}


def _check_kind(x: Any, owner: str) -> None:
    if not (hasattr(type(x), "ndim") and hasattr(type(x), "to_delayed")):
        raise TypeError(
            f"Expected a Dask array or data frame as {owner}, not a {type(x).__name__}. Make "
            "one with dask.array.from_delayed, dask.dataframe.from_delayed or .to_dataframe()."
        )


def _stand_in(frame: Any, taken: list[Any], columns: list[Any] | None, scheduler: Scheduler) -> Any:
    """A small pandas frame or series from which the same columns are chosen as from `frame`."""
    import pandas as pd
    from dask.dataframe.utils import meta_nonempty

    if frame.ndim == 1:
        cells = _some_rows(frame, scheduler) if _may_hold_vectors(frame.dtype) else ()
        return cells if len(cells) else meta_nonempty(frame._meta)
    if not frame.columns.is_unique:
        return frame._meta

    def is_unclear(name: Any, dtype: Any) -> bool:
        """Only the cells tell whether text is meant as numbers, and how long vectors are."""
        if columns is None:
            return _may_hold_vectors(dtype) or pd.api.types.is_string_dtype(dtype)
        name_matches = (str(column).startswith(str(name)) for column in columns)
        return _may_hold_vectors(dtype) and any(name_matches)

    unclear = [
        name
        for name, dtype in frame.dtypes.items()
        if name not in taken and is_unclear(name, dtype)
    ]
    if not unclear:
        return meta_nonempty(frame._meta)
    cells = _some_rows(frame[unclear], scheduler)
    stand_in = meta_nonempty(frame._meta.astype(dict.fromkeys(unclear, object)))
    stand_in = stand_in.iloc[[0] * max(len(cells), 1)].reset_index(drop=True)
    for name in unclear:
        stand_in[name] = cells[name]
    return stand_in


def _may_hold_vectors(dtype: Any) -> bool:
    return dtype == "object" or "list<" in str(dtype)


def _some_rows(frame: Any, scheduler: Scheduler) -> Any:
    import pandas as pd

    most = -(-_SAMPLED_CELLS // frame.npartitions)
    parts = [task(_some_cells, [part], most=most) for part in frame.to_delayed()]
    return pd.concat(scheduler.fetch(parts), ignore_index=True)


def _some_cells(frame: Any, *, most: int) -> Any:
    return frame.iloc[:: len(frame) // most + 1].copy()


def read_table(table: Table, x: Any, optimize: bool) -> list[Task]:
    """A task for each partition of `x`, which reads it into a `Partition`."""
    plan = replace(table, data=None, index=None)
    if isinstance(x, Files):
        x.check(table.stored_columns())
        source = Source(x, tuple(map(str, table.stored_columns())))
        reads = [Read(source, number) for number in range(x.n_partitions)]
        return [task(_read, [read], table=plan, parts=len(reads)) for read in reads]
    if not is_dask(x):
        return [task(_read, [], table=plan, parts=1, data=x)]
    if table.is_frame and not table.is_series:
        x = x[table.stored_columns()]
    rows = _chunks(x, optimize)
    return [task(_read, chunks, table=plan, parts=len(rows)) for chunks in rows]


def read_labels(given: Any, argument: str, optimize: bool) -> list[Task]:
    """A task for each partition of `given`, which turns its labels into codes."""
    if not is_dask(given):
        return [task(_read_labels, [], labels=as_labels(given, argument), argument=argument)]
    _check_kind(given, argument)
    if given.shape[1:] not in ((), (1,)):
        raise ValueError(
            f"{argument} must hold one label per row, as a Dask array or series of one dimension. "
            "To cross factors, name their columns in a list."
        )
    if not is_array(given):
        given = with_objects(given)
    return [task(_read_labels, chunks, argument=argument) for chunks in _chunks(given, optimize)]


def _chunks(x: Any, optimize: bool) -> list[list[Task]]:
    """For each range of rows, the chunks that lie side by side."""
    parts = x.to_delayed(optimize_graph=optimize)
    return parts.reshape(len(parts), -1).tolist() if is_array(x) else [[part] for part in parts]


def _read(*chunks: Any, table: Table, parts: int, data: Any = None) -> Partition:
    if len(chunks) > 1:
        masked = any(isinstance(chunk, np.ma.MaskedArray) for chunk in chunks)
        data = (np.ma.concatenate if masked else np.concatenate)(chunks, axis=1)
    elif chunks:
        data = chunks[0]
    table, labels = open_part(table, data)
    contents = Contents(table.shape[0], process_id())
    values = None
    try:
        values = table.to_floats() if contents.n else np.empty(table.shape)
        contents.sample = sample_rows(values, parts).copy()
        contents.is_finite = bool(np.isfinite(values).all())
    except InputError as error:
        contents.error = error.within()  # a copy, without the traceback's data
    return _with_codes(contents, values, labels)


def _read_labels(labels: Any, *, argument: str) -> Partition:
    labels = as_labels(labels, argument)
    return _with_codes(Contents(len(labels), process_id()), None, {argument: labels})


def _with_codes(contents: Contents, values: Array | None, labels: dict[str, Any]) -> Partition:
    codes = {}
    for argument, row_labels in labels.items():
        codes[argument], contents.labels[argument] = factorize_part(row_labels)
    return Partition(contents, values, codes)


def contents_of(partition: Partition) -> Contents:
    return partition.contents
