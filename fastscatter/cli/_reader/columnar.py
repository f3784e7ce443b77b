"""Parquet and Arrow (Feather) files."""

from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from .._messages import CommandError
from .names import PADDING, tidy
from .sheet import Column, Sheet
from .times import is_time


def read_columnar(source: str | bytes) -> Sheet:
    """`source` is a path or the file's content."""
    with _damage_named():
        file = pa.memory_map(source) if isinstance(source, str) else pa.BufferReader(source)
        magic = file.read_at(4, 0)
        if magic == b"PAR1":
            schema = pyarrow.parquet.ParquetFile(file).schema_arrow
        else:
            whole = (pa.ipc.open_file if magic == b"ARRO" else pa.ipc.open_stream)(file).read_all()
            whole.validate(full=True)  # Arrow trusts the file's offsets
            schema = whole.schema
        names = schema.names
        index = (schema.pandas_metadata or {}).get("index_columns", [])

    def load(positions: list[int]) -> list[Column]:
        with _damage_named():
            if magic != b"PAR1":
                return [as_column(whole.column(j), schema.field(j)) for j in positions]
            # Labels then arrive as codes, and are never spelled out row by row.
            text = [names[j] for j in positions if _is_text(schema.field(j).type)]
            parquet = pyarrow.parquet.ParquetFile(file, read_dictionary=text)
            if len(set(names)) < len(names) or any("." in name for name in names):
                # Selection by name is ambiguous here: Arrow reads "a.b" as a field of "a".
                table = parquet.read().select(positions)
            else:
                table = parquet.read([names[j] for j in positions])
            table.validate(full=True)
            return list(map(as_column, table.columns, map(schema.field, positions)))

    return Sheet(
        list(map(tidy, names)),
        load=load,
        locate=lambda row, _: f"row {row + 1}",
        unmeasured=frozenset(j for j, name in enumerate(names) if name in index),
        may_hold_times=lambda j: is_time(schema.field(j).type),
    )


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def as_column(cells: pa.ChunkedArray, field: pa.Field) -> Column:
    if pa.types.is_duration(cells.type):
        return Column(cells, meaning=f"durations in {cells.type.unit}")
    # Arrow knows this type only where pandas has been imported.
    if getattr(cells.type, "extension_name", "") == "pandas.period":
        return Column(cells.cast(pa.int64()), meaning="periods")
    if b"pandas.period" in (field.metadata or {}).values():
        return Column(cells, meaning="periods")
    if pa.types.is_dictionary(cells.type) and any(c.dictionary.null_count for c in cells.chunks):
        cells = cells.cast(cells.type.value_type)  # such dictionaries cannot be unified
    if _is_text(cells.type):
        return Column(pc.utf8_trim(cells.cast(pa.string()), PADDING))
    return Column(cells)


@contextmanager
def _damage_named() -> Iterator[None]:
    try:
        yield
    except MemoryError:  # Arrow's is an ArrowException too
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        reason = " ".join(str(error).split())
        raise CommandError(f"the Parquet or Arrow file is damaged or cut short: {reason}") from None
