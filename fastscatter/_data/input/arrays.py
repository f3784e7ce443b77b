"""Anything array-like as float32 or float64 rows, copied only where the kernels cannot read it."""

import numbers
import os
import sys
from collections.abc import Hashable, Mapping, Sequence
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np

from ..._util.errors import InputError, Row
from ..._util.text import count, listing, show
from ..._util.typing import Array

_FLOAT64 = np.dtype(np.float64)
_FLOAT32 = np.dtype(np.float32)
_REAL = (numbers.Real, Decimal, np.bool_)


def is_ready(x: Array) -> bool:
    """Whether the kernels can read the array in place."""
    dtype = x.dtype
    return (
        (dtype is _FLOAT64 or dtype in (_FLOAT32, _FLOAT64))
        and x.flags.aligned
        and min(x.strides) >= 0
    )


def is_missing(value: Any) -> bool:
    """None, NaN, NaT, `pandas.NA` or `numpy.ma.masked`."""
    if value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return True
    if isinstance(value, Decimal):
        return value.is_nan()
    return isinstance(value, float | np.inexact | np.datetime64 | np.timedelta64) and bool(
        value != value
    )


def is_real(value: Any) -> bool:
    return isinstance(value, _REAL) and not isinstance(value, np.timedelta64)


def is_masked(x: Any) -> bool:
    # NumPy imports numpy.ma on first use, which is slow; without it there are no masked arrays.
    module = sys.modules.get("numpy.ma")
    return module is not None and isinstance(x, module.MaskedArray)


def is_sparse(x: Any) -> bool:
    module = sys.modules.get("scipy.sparse")
    return module is not None and module.issparse(x)


def spells_number(value: Any) -> bool:
    """Whether the value is text such as "1.5" or "1,5"."""
    if isinstance(value, bytes):
        value = value.decode("latin-1")
    if not isinstance(value, str) or "_" in value:
        return False
    try:
        float(value.replace(",", "."))
    except ValueError:
        return False
    return True


def is_word(value: Any) -> bool:
    return isinstance(value, str | bytes) and not spells_number(value)


def as_rows(x: Any, owner: str) -> Array:
    """`x` as a (rows, k) or (batch, rows, k) array of whatever type it holds. Sparse stays so."""
    if isinstance(x, str | bytes | Mapping | set | frozenset) or not (
        hasattr(x, "__len__") or hasattr(x, "__array__")
    ):
        hint = "Pass each group as an array of rows, and options such as groups= by keyword."
        if isinstance(x, Mapping):
            hint = "Pass a mapping of groups alone, or make a data frame of columns."
        elif isinstance(x, os.PathLike) or (isinstance(x, str) and os.path.exists(x)):
            hint = "Read the file first, or for Parquet files pass pyarrow.dataset.dataset(path)."
        raise TypeError(f"Expected an array or a data frame as {owner}, not {_kind(x)}. {hint}")
    if is_sparse(x):
        if x.ndim > 2:
            raise ValueError(f"Expected shape (n, k) for sparse {owner}, but found {x.shape}.")
        return x.reshape(-1, 1) if x.ndim == 1 else x
    array = x if is_masked(x) else _as_array(x, owner)
    if array.dtype.names:
        raise TypeError(
            f"Expected plain numbers as {owner}, not a structured array with the fields "
            f"{listing(array.dtype.names)}. Make a data frame of it."
        )
    if not 1 <= array.ndim <= 3:
        raise ValueError(
            f"Expected shape (n,), (n, k) or (batch, n, k) for {owner}, but found {array.shape}."
        )
    return array[:, None] if array.ndim == 1 else array


def _kind(x: Any) -> str:
    return show(x) if x is None or np.isscalar(x) else f"a {type(x).__name__}"


def _as_array(x: Any, owner: str) -> Array:
    if not isinstance(x, list | tuple):
        return np.asarray(x)
    try:
        if x and is_masked(x[0]) and x[0].ndim:
            return np.ma.stack(x)  # np.asarray would drop the masks
        array = np.asarray(x)
    except ValueError:
        _refuse_ragged(x, owner)
    # One word makes NumPy turn every number into text, which would hide the word.
    return np.array(x, dtype=object) if array.dtype.kind in "US" else array


def _refuse_ragged(rows: Sequence[Any], owner: str) -> NoReturn:
    lengths = [len(row) if isinstance(row, list | tuple) else np.size(row) for row in rows]
    odd = next((i for i, length in enumerate(lengths) if length != lengths[0]), None)
    fault = "its rows are nested to different depths or lengths"
    if odd is not None:
        fault = f"{Row(odd)} has {count(lengths[odd], 'value')} and row 0 has {lengths[0]}"
    raise ValueError(
        f"Every row of {owner} must have the same length, but {fault}. If this is a list of "
        "groups, pass them as separate arguments: test(*groups)."
    ) from None


def column_list(columns: Any, argument: str = "columns") -> list[Any]:
    """An argument that names columns, as a list without repeats."""
    if isinstance(columns, str) or not np.iterable(columns):
        columns = [columns]
    names = [name.item() if isinstance(name, np.generic) else name for name in columns]
    if not names:
        raise ValueError("columns is empty. Name at least one column, or leave it out for all.")
    seen = set()
    for name in names:
        if isinstance(name, bool) or not isinstance(name, Hashable):
            raise TypeError(f"{argument} must hold names or positions, but it holds {show(name)}.")
        if name in seen:
            raise ValueError(f"{argument} names {show(name)} twice. Name each column once.")
        seen.add(name)
    return names


def column_positions(
    columns: Sequence[Any], k: int, owner: str, argument: str = "columns"
) -> tuple[int, ...]:
    for name in columns:
        if not isinstance(name, int):
            raise TypeError(
                f"{argument} holds {show(name)}, but {owner} is an array without column names. "
                "Give positions, or pass a data frame."
            )
        if not -k <= name < k:
            raise ValueError(
                f"{argument} holds {name}, but {owner} has {count(k, 'column')}. "
                f"Use positions from 0 to {k - 1}."
            )
    return tuple(column_list([name % k for name in columns], argument))


def take_columns(x: Array, positions: Sequence[int]) -> Array:
    """A view where the positions rise in equal steps, and otherwise a copy."""
    if is_sparse(x):
        return x.tocsr()[:, list(positions)]  # type: ignore[attr-defined]
    step = positions[1] - positions[0] if len(positions) > 1 else 1
    if step > 0 and list(positions) == list(range(positions[0], positions[-1] + 1, step)):
        return x[..., positions[0] : positions[-1] + 1 : step]
    return x[..., list(positions)]


def as_floats(
    x: Array, owner: str, names: Sequence[Hashable] | None = None, advice: tuple = ()
) -> Array:
    """The output of `as_rows` in a form that the kernels read. Missing values become NaN."""
    if is_sparse(x):
        dtype = np.float64 if x.dtype.kind in "biu" else x.dtype
        x = x.astype(dtype, copy=False).toarray()  # type: ignore[attr-defined]
    if is_masked(x):
        mask = np.ma.getmaskarray(x)
        x = np.asarray(np.ma.getdata(x))
        if mask.any():
            x = np.where(mask, np.nan, x if x.dtype.kind in "biufc" else x.astype(object))
    if is_ready(x):
        return x
    if x.dtype.kind in "biuf":
        with np.errstate(over="ignore"):  # a long double out of range is reported as infinite
            return x.astype(np.float64)
    if x.dtype.kind == "O":
        try:
            return _objects_as_floats(x)
        except (TypeError, OverflowError):
            pass
    _refuse_values(x, owner, names, advice)


def _objects_as_floats(x: Array) -> Array:
    if set(map(type, x.flat)) <= {float, int, bool, np.float64, type(None)}:
        return x.astype(np.float64)
    return np.fromiter(map(_as_float, x.flat), np.float64, x.size).reshape(x.shape)


def _as_float(value: Any) -> float:
    if is_missing(value):
        return np.nan
    if not is_real(value):
        raise TypeError
    return float(value)


def _first_non_number(x: Array) -> int:
    """The flat position of the cell most to blame: a word rather than a number written as text."""
    if x.dtype.kind == "c":
        return int(np.argmax(x.imag != 0))
    spelled = None
    for position, value in enumerate(x.flat):
        try:
            _as_float(value)
        except (TypeError, OverflowError):
            if not spells_number(value):
                return position
            spelled = position if spelled is None else spelled
    return spelled or 0


def _refuse_values(
    x: Array, owner: str, names: Sequence[Hashable] | None, advice: tuple
) -> NoReturn:
    cell = np.unravel_index(_first_non_number(x), x.shape)
    value = x[cell]
    *batch, row, column = map(int, cell)
    if spells_number(value):
        offender, remedy = f"the text {show(value)}", "Convert text to numbers first."
    elif isinstance(value, str) and value[:1] in "<>≤≥" and spells_number(value[1:]):
        offender = f"the text {show(value)}"
        remedy = (
            "It marks a detection limit. Replace such cells by a number, such as the limit, and "
            "convert the column: dropping their rows would bias a test of spread."
        )
    elif isinstance(value, str | bytes):
        offender, remedy = f"the text {show(value)}", "Correct it, or make it NaN if it is missing."
        if any(map(spells_number, x[..., column].flat)):
            remedy = (
                "The column's numbers are text too. Correct the cell, or declare it missing when "
                "reading the file (na_values= in pandas, null_values= in Polars)."
            )
    elif isinstance(value, complex | np.complexfloating):
        offender = f"the complex number {value}"
        remedy = "Pass real and imaginary parts as separate columns."
    elif is_real(value):
        offender, remedy = "a number too large for float64", "Rescale the column."
    else:
        offender, remedy = f"the {type(value).__name__} {show(value)}", "Convert it to a number."
    name = column if names is None else names[column]
    raise InputError(
        f"Values must be real numbers, but {owner} has {offender} in ",
        f"data set {batch[0]}, " if batch else "",
        Row(row),
        f", column {show(name)}. {remedy}",
        advice,
        columns=(name,),
    )
