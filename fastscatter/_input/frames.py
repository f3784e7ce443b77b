"""pandas, Polars and Arrow tables, read through narwhals. Imported only when one is seen."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import narwhals as nw
import numpy as np

from .._util.errors import DataWarning, warn
from .._util.text import listing, show
from .._util.typing import Array
from .arrays import as_floats, is_missing, is_real, spells_number
from .labels import factorize, library

_SAMPLED_CELLS = 1_000
_MISSING_WORDS = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", ".", "?"})
# Row names as pandas, Polars and readr read them from a file, and what people call a row id.
_ROW_ID = re.compile(r"|Unnamed: 0|\.\.\.1|(?i:(.*[\W_])?id|index|row_?(id|names?)?)")


def wrap(x: Any, owner: str) -> Any:
    """`x` as a narwhals DataFrame, or None if it is no table."""
    if type(x).__name__ == "RecordBatch":
        import pyarrow as pa

        x = pa.Table.from_batches([x])
    try:
        frame = nw.from_native(x, pass_through=True)
        if isinstance(frame, nw.LazyFrame):
            return frame.collect()
    except nw.exceptions.DuplicateError as error:
        raise ValueError(f"The column names of {owner} repeat. Rename them. {error}") from None
    return frame if isinstance(frame, nw.DataFrame) else None


def wrap_series(x: Any) -> Any:
    """`x` as a narwhals DataFrame of one column, or None if it is no series."""
    if type(x).__module__.startswith("pyarrow") and hasattr(x, "dictionary_encode"):
        import pyarrow as pa

        return nw.from_native(pa.table({"": x}))
    series = nw.from_native(x, allow_series=True, pass_through=True)
    if not isinstance(series, nw.Series):
        return None
    return (series.alias("") if series.name is None else series).to_frame()


def find(frame: Any, names: Sequence[Hashable], argument: str, owner: str) -> tuple[Any, ...]:
    """The columns of these names. Under a header of several levels, a top name covers its own."""
    present = dict.fromkeys(frame.columns)
    found = []
    for name in names:
        if name in present:
            found.append(name)
        elif below := [full for full in present if isinstance(full, tuple) and full[0] == name]:
            found += below
        else:
            hint = f"Its columns are {listing(frame.columns, 20)}."
            index = nw.maybe_get_index(frame)
            if index is not None and name is not None and name in index.names:
                hint = "It is in the index: call .reset_index() first."
            raise ValueError(
                f"{argument} names {show(name)}, but {owner} has no such column. {hint}"
            )
    return tuple(dict.fromkeys(found))


def crossed_labels(frame: Any, names: Sequence[Hashable]) -> Any:
    """One column's labels, or a tuple per row that is missing where any of its parts is."""
    if len(names) == 1:
        return frame.get_column(names[0]).to_native()
    codes, levels = zip(
        *(factorize(frame.get_column(name).to_native()) for name in names), strict=True
    )
    cells, cell_of_row = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    labels = (
        None if min(cell) < 0 else tuple(found[i] for found, i in zip(levels, cell, strict=True))
        for cell in cells.tolist()
    )
    return np.fromiter(labels, object, len(cells))[cell_of_row.ravel()]


def source_columns(frame: Any, labels: Any) -> list[Hashable]:
    """The names of the columns that `labels` is, as in ``test(frame, groups=frame["site"])``."""
    if library(labels) == "pyarrow":  # its columns do not know their names
        names = frame.columns
    else:
        name = getattr(labels, "name", None)
        names = [own for own in frame.columns if name is not None and own in (name, (name, ""))]
    columns = {name: frame.get_column(name).to_native() for name in names}
    return [
        name for name, own in columns.items() if type(own) is type(labels) and own.equals(labels)
    ]


def numeric_columns(frame: Any, factors: Sequence[Hashable], owner: str) -> tuple[Hashable, ...]:
    """The columns that hold numbers, or are meant to: `to_floats` then names the faulty cell."""
    schema = frame.schema
    names = tuple(
        name
        for name, dtype in schema.items()
        if name not in factors
        and (
            dtype.is_numeric()
            or (dtype in (nw.String, nw.Object, nw.Unknown) and _mostly_numbers(frame, name))
        )
    )
    if not names:
        raise ValueError(
            f"Found no numeric column to test in {owner}, whose columns are "
            f"{listing(frame.columns, 20)}. Convert the measurements to numbers."
        )
    for name in names:
        if isinstance(name, str) and _ROW_ID.fullmatch(name) and schema[name].is_integer():
            found = f"Column {show(name)} looks like a row id, but is used as a measurement. "
            remedy = "Drop it, or name the measurements in columns=."
            warn(DataWarning(found, remedy, columns=(name,)))
    return names


def _mostly_numbers(frame: Any, name: Hashable) -> bool:
    column = frame.get_column(name).drop_nulls()
    # Evenly spaced cells keep the look cheap on long columns of plain text.
    cells = column.gather_every(len(column) // _SAMPLED_CELLS + 1).to_list()
    votes = [
        (is_real(cell) and not isinstance(cell, bool | np.bool_))
        or isinstance(cell, complex)
        or spells_number(cell)
        for cell in cells
        if not (is_missing(cell) or str(cell).strip().lower() in _MISSING_WORDS)
    ]
    return 2 * sum(votes) > len(votes)


def to_floats(frame: Any, names: Sequence[Hashable], owner: str) -> Array:
    """The named columns as a (rows, k) float array. Nulls become NaN."""
    if frame.implementation.is_pandas():
        native = frame.to_native()
        position = {name: j for j, name in enumerate(frame.columns)}
        at = [position[name] for name in names]
        run = slice(at[0], at[0] + len(at))
        if all(dtype in (np.float32, np.float64) for dtype in native.dtypes.iloc[at]):
            # A view, if they share a block. Before pandas 3, only a slice gives one.
            chosen = native.iloc[:, run if at == [*range(run.start, run.stop)] else at]
            return as_floats(chosen.to_numpy(), owner, names)
    schema = frame.schema
    single = all(schema[name] == nw.Float32 for name in names)
    values = np.empty((len(frame), len(names)), np.float32 if single else np.float64, order="F")
    advice = " To leave the column out, name the others in columns=."
    for j, name in enumerate(names):
        cells = _cells(frame.get_column(name))
        values[:, j : j + 1] = as_floats(cells[:, None], owner, [name], advice)
    return values


def series_to_floats(frame: Any, owner: str) -> Array:
    """The output of `wrap_series` as a (rows, 1) float array."""
    (name,) = frame.columns
    return as_floats(_cells(frame.get_column(name))[:, None], owner, None if name == "" else [name])


def _cells(column: Any) -> Array:
    if column.implementation.is_pandas():
        native = column.to_native()
        if native.dtype.kind in "biuf":
            return native.to_numpy(dtype=np.float64, na_value=np.nan)
        return native.to_numpy()
    dtype = column.dtype
    if dtype.is_float():
        return column.to_numpy()
    if dtype == nw.Boolean or (dtype.is_numeric() and column.implementation.is_polars()):
        return column.cast(nw.Float64).to_numpy()
    if dtype.is_integer():
        return column.to_numpy()  # Arrow refuses to cast integers past 2^53
    return np.fromiter(column.to_list(), object, len(column))
