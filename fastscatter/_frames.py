"""pandas, Polars and Arrow tables, read through narwhals. Imported only when one is seen."""

from collections.abc import Hashable, Sequence
from typing import Any

import narwhals as nw
import numpy as np

from ._arrays import as_floats, is_missing, is_real, spells_number
from ._text import listing, show
from ._typing import Array

_SAMPLED_CELLS = 1_000
_MISSING_WORDS = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", ".", "?"})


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


def require(frame: Any, names: Sequence[Hashable], argument: str, owner: str) -> None:
    present = set(frame.columns)
    for name in names:
        if name not in present:
            raise ValueError(
                f"{argument} names {show(name)}, but {owner} has no such column. "
                f"Its columns are {listing(frame.columns, 20)}."
            )


def label_column(frame: Any, name: Hashable) -> Any:
    return frame.get_column(name).to_native()


def source_column(frame: Any, labels: Any) -> Hashable | None:
    """The name of the column that `labels` is, as in ``test(frame, groups=frame["site"])``."""
    name = getattr(labels, "name", None)
    if name is not None and name in frame.columns:
        column = label_column(frame, name)
        if type(column) is type(labels) and column.equals(labels):
            return name
    return None


def numeric_columns(frame: Any, group: Hashable | None, owner: str) -> tuple[Hashable, ...]:
    """The columns that hold numbers, or are meant to: `to_floats` then names the faulty cell."""
    names = tuple(
        name
        for name, dtype in frame.schema.items()
        if name != group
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
        chosen = native.iloc[:, [position[name] for name in names]]
        if all(isinstance(dtype, np.dtype) and dtype.kind == "f" for dtype in chosen.dtypes):
            return as_floats(chosen.to_numpy(), owner, names)  # a view, if they share a block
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
