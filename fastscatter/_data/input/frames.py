"""pandas, Polars and Arrow tables, read through narwhals. Imported only when one is seen."""

import itertools
import re
from collections.abc import Hashable, Sequence
from typing import Any

import narwhals as nw
import numpy as np

from ..._util.errors import DataWarning, warn
from ..._util.text import listing, show
from ..._util.typing import Array
from . import vectors
from .arrays import as_floats, is_missing, is_real, is_word, spells_number, take_columns
from .datasets import FROM_PATH
from .labels import factorize, is_dask, library

# The cells that show whether text is meant as numbers, and how long the vectors in a column are.
# Each is read in Python, so larger samples would be surer but slower.
_SAMPLED_CELLS, _SAMPLED_VECTORS = 1_000, 50
_MISSING_WORDS = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", ".", "?"})
_STORED_INDEX = re.compile(r"__index_level_\d+__")
_WITH_UNIT = re.compile(r"\W{0,3}\d[\d.,' ]*(e[+-]?\d+)?\D{0,6}")  # 5.1 cm, 12%, $1,200.50
_PRINTED_VECTOR = re.compile(r"\[\s*-?\d[-+\d\s.,enaif]*\]")
_KEEP_VECTORS = (
    "parse them into lists. Dask turns lists into text unless its option "
    '"dataframe.convert-string" is False'
)


def wrap(x: Any, owner: str) -> Any:
    """`x` as a narwhals DataFrame, or None if it is no table."""
    if is_dask(x):  # for a call that needs all rows at hand
        x = x.compute()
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
    x = x.compute() if is_dask(x) else x
    series = nw.from_native(x, allow_series=True, pass_through=True)
    if not isinstance(series, nw.Series):
        return None
    return (series.alias("") if series.name is None else series).to_frame()


def find(frame: Any, names: Sequence[Hashable], argument: str, owner: str) -> tuple[Any, ...]:
    """The columns of these names. Under a header of several levels, a top name covers its own."""
    present = dict.fromkeys(frame.columns)
    columns = []
    for name in names:
        if name in present:
            columns.append(name)
        elif below := [full for full in present if isinstance(full, tuple) and full[0] == name]:
            columns += below
        else:
            hint = f"Its columns are {listing(frame.columns, 20)}."
            index = nw.maybe_get_index(frame)
            if index is not None and name is not None and name in index.names:
                hint = "It is in the index: call .reset_index() first."
            raise ValueError(
                f"{argument} names {show(name)}, but {owner} has no such column. {hint}"
            )
    return tuple(dict.fromkeys(columns))


def find_values(
    frame: Any, names: Sequence[Hashable], argument: str, owner: str, widths: vectors.Widths
) -> tuple[Any, ...]:
    """The same for measurements, which may be elements of vectors. Those are noted in `widths`."""
    schema = frame.schema
    stems = {str(name).rpartition("[")[0] for name in names} | set(map(str, names))
    asked = [name for name in schema if str(name) in stems]
    nested = {name: width for name in asked if (width := _vector_length(frame, name, schema))}
    elements = {name for name in names if vectors.source_column(name, nested)[1] is not None}
    columns: list[Hashable] = []
    for is_element, run in itertools.groupby(names, elements.__contains__):
        run_names = list(run)
        columns += run_names if is_element else find(frame, run_names, argument, owner)
    for name in columns:
        if (stored := vectors.source_column(name, nested)[0]) in nested:
            widths[stored] = nested[stored]
    return tuple(dict.fromkeys(_with_elements(columns, widths, schema, owner)))


def _vector_length(frame: Any, name: Hashable, schema: Any) -> int | None:
    """As `vectors.usual_length`."""
    dtype = schema[name]
    if dtype.is_numeric() or dtype not in (nw.List, nw.Array, nw.Object, nw.Unknown):
        return None
    column = frame.get_column(name)
    cells = column.gather_every(len(column) // _SAMPLED_VECTORS + 1).to_list()
    cells = [cell for cell in cells if not is_missing(cell)]
    return vectors.usual_length(cells or column.drop_nulls().head(_SAMPLED_VECTORS).to_list())


def _with_elements(
    names: Sequence[Hashable], widths: vectors.Widths, schema: Any, owner: str
) -> tuple[Hashable, ...]:
    if both := [name for name in vectors.element_names(widths, widths) if name in schema]:
        raise ValueError(
            f"{show(both[0])} is both a column of {owner} and an element of its vectors. "
            "Rename the column."
        )
    return vectors.element_names(names, widths)


def crossed_labels(frame: Any, names: Sequence[Hashable]) -> Any:
    """One column's labels, or a tuple per row that is missing where any of its parts is."""
    if len(names) == 1:
        return frame.get_column(names[0]).to_native()
    codes, levels = zip(
        *(factorize(frame.get_column(name).to_native()) for name in names), strict=True
    )
    cells, cell_of_row = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    labels = (
        None if min(cell) < 0 else tuple(level[i] for level, i in zip(levels, cell, strict=True))
        for cell in cells.tolist()
    )
    return np.fromiter(labels, object, len(cells))[cell_of_row.ravel()]


def source_columns(frame: Any, labels: Any) -> list[Hashable]:
    """The names of the columns that `labels` is, as in ``test(frame, groups=frame["site"])``."""
    if library(labels) == "pyarrow":  # its columns do not know their names
        names = frame.columns
    else:
        name = getattr(labels, "name", None)
        spellings = () if name is None else (name, (name, ""))
        names = [title for title in frame.columns if title in spellings]
    columns = {name: frame.get_column(name).to_native() for name in names}
    return [
        name
        for name, column in columns.items()
        if type(column) is type(labels) and column.equals(labels)
    ]


def shared_columns(frame: Any, other: Any) -> list[Hashable]:
    """The same for each column of a frame or series, as in ``covariates=frame[["age"]]``."""
    wrapped = wrap(other, "covariates")
    if wrapped is None:
        return source_columns(frame, other)
    columns = (column.to_native() for column in wrapped.iter_columns())
    return [name for column in columns for name in source_columns(frame, column)]


def holds_categories(frame: Any, name: Hashable) -> bool:
    """Whether the column is categorical, or text that is not meant as numbers."""
    column = frame.get_column(name)
    if column.dtype not in (nw.String, nw.Object, nw.Unknown):
        return column.dtype in (nw.Categorical, nw.Enum)
    cells = _some_cells(column)
    return 2 * sum(map(is_word, cells)) > len(cells)


def numeric_columns(
    frame: Any, factors: Sequence[Hashable], owner: str, widths: vectors.Widths
) -> tuple[Hashable, ...]:
    """The columns that hold numbers, or are meant to: `to_floats` then names the faulty cell."""
    skipped = {*factors, *_not_measured(frame)}
    schema, names = frame.schema, []
    for name in schema:
        if name in skipped:
            continue
        if width := _vector_length(frame, name, schema):
            widths[name] = width
        elif width == 0:
            _warn_left_out(name, "it holds vectors of different lengths", "give them one length")
        if width or (width is None and _holds_numbers(frame, name, schema[name])):
            names.append(name)
    if not names:
        raise ValueError(
            f"Found no numeric column to test in {owner}, whose columns are "
            f"{listing(frame.columns, 20)}. Convert the measurements to numbers."
        )
    return _with_elements(names, widths, schema, owner)


def _not_measured(frame: Any) -> list[Hashable]:
    """pandas' stored index, its periods as whole numbers, and values from the paths of files."""
    names = [name for name in frame.columns if _STORED_INDEX.fullmatch(str(name))]
    if frame.implementation.is_pyarrow():
        stored = frame.to_native().schema.pandas_metadata or {}
        names += [name for name in stored.get("index_columns", ()) if isinstance(name, str)]
        for field in frame.to_native().schema:
            marks = field.metadata or {}
            is_period = b"pandas.period" in marks.values() or "period" in str(field.type)
            if is_period or marks == FROM_PATH:
                names.append(field.name)
    elif frame.implementation.is_polars():
        names += [
            name for name, dtype in frame.to_native().schema.items() if "period" in str(dtype)
        ]
    return names


def _holds_numbers(frame: Any, name: Hashable, dtype: Any) -> bool:
    """Warns of a column that is left out though it looks like a measurement."""
    if dtype.is_numeric():
        return True
    reason = "it holds durations" if dtype == nw.Duration else None
    if dtype in (nw.String, nw.Object, nw.Unknown):
        cells = _some_cells(frame.get_column(name))
        numbers = sum(map(_is_number, cells))
        if 2 * numbers > len(cells):
            return True
        others = [cell for cell in cells if isinstance(cell, str) and not spells_number(cell)]
        with_units = [cell for cell in others if _WITH_UNIT.fullmatch(cell.strip())]
        if others and 2 * (numbers + len(with_units)) >= len(cells):
            reason = f"it holds text such as {show((with_units or others)[0])}"
        elif cells and all(_PRINTED_VECTOR.fullmatch(str(cell)) for cell in cells[:20]):
            _warn_left_out(name, "it holds vectors written as text", _KEEP_VECTORS)
    if reason:
        _warn_left_out(name, reason, "convert it to numbers")
    return False


def _warn_left_out(name: Hashable, cause: str, advice: str) -> None:
    message = f"Column {show(name)} is left out: {cause}. To test it, {advice}."
    warn(DataWarning(message, columns=(name,)))


def _some_cells(column: Any) -> list[Any]:
    """Evenly spaced cells that are not missing: a cheap look at a long column of text."""
    if column.null_count():
        column = column.drop_nulls()
    cells = column.gather_every(len(column) // _SAMPLED_CELLS + 1).to_list()
    return [
        cell
        for cell in cells
        if not (is_missing(cell) or str(cell).strip().lower() in _MISSING_WORDS)
    ]


def _is_number(cell: Any) -> bool:
    if isinstance(cell, str | bytes):
        return spells_number(cell)
    return isinstance(cell, complex) or (is_real(cell) and not isinstance(cell, bool | np.bool_))


def to_floats(frame: Any, names: Sequence[Hashable], widths: vectors.Widths, owner: str) -> Array:
    """The named columns and elements as a (rows, k) float array. Nulls become NaN."""
    if not widths:
        return _plain_floats(frame, names, owner)
    sources = [vectors.source_column(name, widths) for name in names]
    matrices = {
        name: vectors.to_matrix(frame.get_column(name), name, width, owner)
        for name, width in widths.items()
    }
    parts = []
    for stored, run in itertools.groupby(sources, lambda source: source[0]):
        if stored in matrices:
            parts.append(take_columns(matrices[stored], [j or 0 for _, j in run]))
        else:
            parts.append(_plain_floats(frame, [stored], owner))
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


def _plain_floats(frame: Any, names: Sequence[Hashable], owner: str) -> Array:
    if frame.implementation.is_pandas():
        native = frame.to_native()
        position = {name: j for j, name in enumerate(frame.columns)}
        at = [position[name] for name in names]
        run = slice(at[0], at[0] + len(at))
        dtypes = native.dtypes.tolist()
        if all(dtypes[j] in (np.float32, np.float64) for j in at):
            # A view, if they share a block. Before pandas 3, only a slice gives one.
            chosen = native.iloc[:, run if at == [*range(run.start, run.stop)] else at]
            return as_floats(chosen.to_numpy(), owner, names)
    schema = frame.schema
    single = all(schema[name] == nw.Float32 for name in names)
    values = np.empty((len(frame), len(names)), np.float32 if single else np.float64, order="F")
    for j, name in enumerate(names):
        cells = _cells(frame.get_column(name))
        values[:, j : j + 1] = as_floats(cells[:, None], owner, [name], vectors.LEAVE_OUT)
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
