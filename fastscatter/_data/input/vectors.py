"""Columns that hold a vector in each cell, as embeddings are stored.

The elements of a column "e" are the measurements "e[0]", "e[1]" and so on.
"""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from ..._util.errors import Edit, InputError, Row
from ..._util.text import count, show
from ..._util.typing import Array
from .arrays import as_floats, is_missing, is_real
from .labels import library

Widths = dict[Hashable, int]
"""The length of the vectors in each column that holds any."""

LEAVE_OUT = " To leave the column out, ", Edit("name the others in columns=", columns=...), "."
_ELEMENT = re.compile(r"(.*)\[(0|[1-9]\d*)\]", re.DOTALL)
_USUAL = 0.9  # of the vectors. If so many share a length, the others are taken for faults


def is_vector(cell: Any) -> bool:
    """Whether the cell is a flat sequence of numbers."""
    if isinstance(cell, np.ndarray) and cell.dtype != object:
        return cell.ndim == 1 and cell.dtype.kind in "iuf"
    if not isinstance(cell, list | tuple | np.ndarray):
        return False
    return all(is_missing(x) or (is_real(x) and not isinstance(x, bool)) for x in cell[:8])


def usual_length(cells: Sequence[Any]) -> int | None:
    """The length of nearly all of these vectors, or 0 if they differ. None for other cells."""
    lengths = [len(cell) for cell in cells if is_vector(cell)]
    if not any(lengths) or len(lengths) < _USUAL * len(cells):
        return None
    ((length, times),) = Counter(lengths).most_common(1)
    return length if times >= _USUAL * len(lengths) else 0


def element_names(names: Iterable[Hashable], widths: Widths) -> tuple[Hashable, ...]:
    """The names, with each column of vectors replaced by its elements."""
    spelled: list[Hashable] = []
    for name in names:
        spelled += [f"{name}[{j}]" for j in range(widths[name])] if name in widths else [name]
    return tuple(spelled)


def find_element(name: Hashable, columns: Iterable[Hashable]) -> tuple[Hashable, int] | None:
    """For a name such as "e[3]": that one of these columns, and the position."""
    if isinstance(name, str) and (match := _ELEMENT.fullmatch(name)):
        for column in columns:
            if str(column) == match[1]:
                return column, int(match[2])
    return None


def source_column(name: Hashable, widths: Widths) -> tuple[Hashable, int | None]:
    """The column in which a measurement is stored, and its position if that holds vectors."""
    element = find_element(name, widths) if widths else None
    return element if element and element[1] < widths[element[0]] else (name, None)


def to_matrix(column: Any, name: Hashable, width: int, owner: str) -> Array:
    """A narwhals series of vectors as (rows, width) floats. A missing vector is a row of NaN."""
    lengths, flatten = _open(column.to_native())
    present = lengths >= 0
    if len(odd := np.flatnonzero(present & (lengths != width))):
        raise InputError(
            f"The vectors in column {show(name)} of {owner} have {count(width, 'value')}, but ",
            Row(int(odd[0])),
            f" has {lengths[odd[0]]:,}. Correct it, or make it missing.",
            LEAVE_OUT,
            columns=(name,),
        )
    flat = flatten() if present.any() else np.empty(0)
    matrix = flat.reshape(-1, width)
    if not present.all():
        filled = np.full((len(present), width), np.nan, np.result_type(flat.dtype, np.float32))
        filled[present] = matrix
        matrix = filled
    return as_floats(matrix, owner, element_names([name], {name: width}))


def _open(native: Any) -> tuple[Array, Any]:
    """Each vector's length, or -1 if it is missing, and a function that joins the vectors."""
    if hasattr(getattr(native, "dtype", None), "pyarrow_dtype"):
        native = native.array.__arrow_array__()
    if library(native) == "pyarrow":
        return _open_arrow(native)
    if library(native) == "polars" and native.dtype.is_nested():
        return _open_polars(native)
    cells = native.to_list()
    lengths = np.array([*map(_length, cells)], np.int64)
    return lengths, lambda: _join([cell for cell in cells if not is_missing(cell)])


def _length(cell: Any) -> int:
    if is_missing(cell):
        return -1
    return len(cell) if isinstance(cell, list | tuple | np.ndarray) and np.iterable(cell) else 1


def _join(cells: list[Any]) -> Array:
    try:
        joined = np.array(cells)
    except ValueError:  # some hold sequences
        joined = np.empty(0, str)
    if joined.ndim == 2 and joined.dtype.kind not in "US":
        return joined
    # As objects, so that the error can name the one cell that is no number.
    cells = [cell if _length(cell) > 1 or is_vector(cell) else [cell] for cell in cells]
    return np.fromiter((x for cell in cells for x in cell), object)


def _open_arrow(native: Any) -> tuple[Array, Any]:
    import pyarrow.compute as pc

    if hasattr(native.type, "storage_type"):  # a tensor
        native = native.cast(native.type.storage_type)
    lengths = pc.list_value_length(native).fill_null(-1).to_numpy()
    return lengths, lambda: pc.list_flatten(native).to_numpy()


def _open_polars(native: Any) -> tuple[Array, Any]:
    import polars as pl

    if native.dtype == pl.Array:
        lengths = np.full(len(native), native.dtype.size)
    else:
        lengths = native.list.len().fill_null(0).to_numpy().astype(np.int64)
    lengths[native.is_null().to_numpy()] = -1
    return lengths, lambda: native.drop_nulls().reshape((-1,)).to_numpy()
