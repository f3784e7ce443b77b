"""Further rows of a table whose columns are already known."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._util.errors import InputError
from ..._util.text import count, listing
from ..._util.typing import Array
from .columns import may_be_frame, open_table, present_columns
from .datasets import Files
from .groups import Groups, InputArray
from .labels import library
from .missing import locate_nonfinite

Names = tuple[Hashable, ...]


class Schema(NamedTuple):
    k: int
    columns: Names | None
    """A frame's names, or the positions that were chosen from an array."""
    width: int | None
    """The columns of the whole array, where `columns` are positions in it."""


def schema_of(groups: Groups) -> Schema:
    if groups.batch is not None:
        raise InputError(
            f"The reference must be one table of shape (n, k), but it is a batch of "
            f"{groups.batch:,}. Join its tables, or build a monitor for each."
        )
    return Schema(groups.k, groups.columns, groups.array_width)


def _is_named(table: Any) -> bool:
    return bool(present_columns(table)) or hasattr(table, "coords")


def read_rows(rows: Any, schema: Schema, nan_policy: str) -> Array:
    """(n, k) floats, with no infinity, and with NaN only under "omit". An array is not copied.

    Named columns are matched by name, and others by position. A flat sequence is one row, unless a
    row has one value.
    """
    k, columns, width = schema
    if k > 1 and library(rows) == "pandas" and rows.ndim == 1:
        rows = rows.to_frame().T.infer_objects()
    is_named = _is_named(rows)
    if not (is_named or may_be_frame(rows) or hasattr(rows, "tocsr")):
        rows = _as_table(rows, width or k)
    by_name = is_named and columns is not None and width is None
    table = open_table(rows, "rows", list(columns or ()) if by_name else None)[0]
    if len(table.shape) != 2 or table.shape[1] != (width or k):
        names = f" ({listing(columns)})" if columns and not width else ""
        raise InputError(
            f"rows must have the reference's {count(width or k, 'column')}{names}, but has shape "
            f"{table.shape}."
        )
    if not table.shape[0]:
        return np.empty((0, k))
    x = table.to_floats() if width is None else table.to_floats()[:, np.array(columns)]
    sizes = np.array([len(x)])
    locate_nonfinite(Groups([InputArray(x, None, sizes)], sizes, k, (None,), columns), nan_policy)
    return x


def read_dataset(dataset: Any, schema: Schema, nan_policy: str) -> Iterator[Array]:
    """The same, one partition after another."""
    files, first = Files(dataset), 0
    by_name = list(schema.columns) if schema.columns and schema.width is None else None
    stored = open_table(files.head, "rows", by_name)[0].stored_columns()
    files.check(stored)
    for _, table in files.partitions(list(map(str, stored))):
        try:
            yield read_rows(table, schema, nan_policy)
        except InputError as error:
            raise error.within(first_row=first) from None
        first += len(table)


def _as_table(rows: Any, width: int) -> Any:
    if isinstance(rows[0] if isinstance(rows, list) and rows else rows, Mapping):
        raise TypeError("rows must be an array or a data frame. Make a data frame of the records.")
    if isinstance(rows, np.ndarray):
        is_flat = rows.ndim == 1 and rows.dtype.names is None
    else:
        is_flat = isinstance(rows, list | tuple) and not (rows and np.ndim(rows[0]))
    if is_flat and not len(rows):
        return np.empty((0, width))
    if is_flat and width > 1:
        return rows[None] if isinstance(rows, np.ndarray) else [rows]
    return rows
