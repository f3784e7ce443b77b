"""An Arrow dataset, such as a folder of Parquet files, as partitions that are read in order.

Arrow's own scanner reads far ahead, fills a missing column with nulls, and seldom says which file
is at fault. So each file is read here by itself.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ..._util.errors import InputError, Mention
from ..._util.text import show
from .labels import library

HELD_CELLS = 1 << 24  # 128 MB. Datasets with no more values are read once, and kept
# A partition has 16 MB, or up to twice that where its blocks would get too few rows for BLAS.
PARTITION_CELLS, _ENOUGH_ROWS = 1 << 21, 4096
FROM_PATH = {b"fastscatter": b"partition"}
"""The metadata of a column whose values stand in the files' paths."""
_HEAD_ROWS = 1000  # they show which columns hold numbers
_BUFFER = 1 << 16  # bytes for each column. Without a buffer, Arrow reads a whole row group at once


def is_dataset(x: Any) -> bool:
    """Asking imports nothing."""
    return hasattr(type(x), "get_fragments") and library(x) == "pyarrow"


class _File(NamedTuple):
    fragment: Any
    name: str
    n: int
    """Its rows, before any filter."""
    schema: Any
    keys: dict[str, Any]
    """The values that its path gives."""


class Files:
    """The columns are those of all files. One that some file lacks is refused once it is used."""

    def __init__(self, dataset: Any, in_parallel: bool = True) -> None:
        import pyarrow as pa

        # Arrow has no public way to the files of a filtered dataset.
        self._filter = getattr(dataset, "_scan_options", {}).get("filter")
        is_whole = self._filter is None
        fragments = dataset.get_fragments() if is_whole else dataset._get_fragments(self._filter)
        self._files = [_open(fragment, i) for i, fragment in enumerate(fragments)]
        self._in_parallel = in_parallel
        self._faults: dict[str, str] = {}
        self.schema = pa.schema(self._fields(dataset.schema), dataset.schema.metadata)
        self.columns = self.schema.names
        self._files = [file for file in self._files if file.n]
        self.head = self.schema.empty_table()
        if self._files:
            self.head = next(self._tables(self._files[0], self.columns, _HEAD_ROWS))
        width = max(sum(map(_cells_each, self.head.columns)), 1)
        rows = max(PARTITION_CELLS // width, 1)
        self._rows_each = min(max(rows, _ENOUGH_ROWS), 2 * rows)
        self._firsts = np.cumsum([0, *(-(-file.n // self._rows_each) for file in self._files)])
        self.n_partitions = int(self._firsts[-1])
        self.cells = sum(file.n for file in self._files) * width

    def _fields(self, declared: Any) -> list[Any]:
        """With the widest type of each column. Notes the first file in which one is at fault."""
        import pyarrow as pa

        fields = {field.name: field for field in declared}
        if len(fields) < len(declared):
            raise InputError("The column names of the dataset repeat. Rename them.")
        # The declared schema is the first file's, unless the user has left columns out of it.
        left_out = set(self._files[0].schema.names if self._files else ()) - set(fields)
        for file in self._files:
            for field in (field for field in file.schema if field.name not in left_out):
                known = fields.setdefault(field.name, field)
                if known.type == field.type:
                    continue
                try:
                    schemas = [pa.schema([known]), pa.schema([field])]
                    fields[field.name] = pa.unify_schemas(schemas, promote_options="permissive")[0]
                except pa.ArrowException:
                    fault = f"holds {field.type} in {file.name}, but {known.type} before it"
                    self._faults.setdefault(field.name, fault)
        for file in self._files:
            for name in fields.keys() - file.schema.names - file.keys.keys() if file.n else ():
                self._faults.setdefault(name, f"is missing from {file.name}")
        from_paths = {name for file in self._files for name in file.keys}
        return [
            field.with_nullable(True).with_metadata(FROM_PATH)
            if name in from_paths
            else field.with_nullable(True)
            for name, field in fields.items()
        ]

    def check(self, columns: Sequence[Any]) -> None:
        for name in filter(self._faults.__contains__, columns):
            raise InputError(
                f"Column {show(name)} {self._faults[name]}. Correct or remove that file, or name "
                "the other columns in ",
                (Mention(columns=...), "."),
                columns=(name,),
            )

    def whole(self, columns: Sequence[str]) -> Any:
        import pyarrow as pa

        tables = [table for _, table in self.partitions(columns)]
        return pa.concat_tables([self.schema.empty_table().select(columns), *tables])

    def partitions(
        self, columns: Sequence[str], wanted: Collection[int] | None = None
    ) -> Iterator[tuple[int, Any]]:
        """The number and the table of each, or of the `wanted` ones."""
        wanted = range(self.n_partitions) if wanted is None else wanted
        # A filter's text holds the names of its columns.
        needed = [name for name in self.columns if name in columns or name in self._filter_text]
        for i, file in enumerate(self._files):
            numbers = range(self._firsts[i], self._firsts[i + 1])
            last = max(filter(wanted.__contains__, numbers), default=-1)
            tables = self._tables(file, needed, self._rows_each)
            for number in range(numbers.start, last + 1):
                if (table := next(tables, None)) is None:
                    raise self.changed(number)
                if number in wanted:
                    table = table if self._filter is None else table.filter(self._filter)
                    yield number, table.select(columns)

    def changed(self, number: int) -> InputError:
        name = self._files[self._firsts.searchsorted(number, side="right") - 1].name
        return InputError(f"The rows of {name} changed while they were read. Try again.")

    def locate(self, row: int) -> tuple[str, int]:
        """The file that holds a row of an unfiltered dataset, and its number there."""
        for file in self._files:
            if row < file.n:
                break
            row -= file.n
        return file.name, row

    @property
    def _filter_text(self) -> str:
        return "" if self._filter is None else str(self._filter)

    def _tables(self, file: _File, columns: Sequence[str], size: int) -> Iterator[Any]:
        """Of `size` rows each but the last, under the common schema."""
        import pyarrow as pa

        schema = pa.schema(map(self.schema.field, columns), self.schema.metadata)
        stored = [name for name in columns if name in file.schema.names]
        with _damage_named(file.name):
            for table in _in_sizes(_batches(file, stored, size, self._in_parallel), size):
                table.validate(full=True)  # Arrow trusts the file's offsets
                cells = [self._column(file, table, field) for field in schema]
                yield pa.Table.from_arrays(cells, schema=schema)

    def _column(self, file: _File, table: Any, field: Any) -> Any:
        import pyarrow as pa

        if field.name in file.schema.names and field.name not in self._faults:
            return table[field.name].cast(field.type, safe=False)
        if (key := file.keys.get(field.name)) is None:
            return pa.nulls(len(table), field.type)
        return pa.repeat(pa.scalar(key, field.type), len(table))


def are_large(datasets: Sequence[Files]) -> bool:
    return sum(files.cells for files in datasets) > HELD_CELLS


def _open(fragment: Any, number: int) -> _File:
    import pyarrow.dataset

    name = f"file {fragment.path!r}" if hasattr(fragment, "path") else f"fragment {number}"
    with _damage_named(name):
        keys = pyarrow.dataset.get_partition_keys(fragment.partition_expression)
        return _File(fragment, name, fragment.count_rows(), fragment.physical_schema, keys)


def _batches(file: _File, columns: list[str], size: int, in_parallel: bool) -> Iterator[Any]:
    import pyarrow.dataset
    import pyarrow.parquet

    fragment, columns = file.fragment, columns or file.schema.names[:1]
    if not isinstance(fragment, pyarrow.dataset.ParquetFileFragment):
        yield from fragment.to_batches(columns=columns, batch_size=size, batch_readahead=1)
        return
    options = {"buffer_size": _BUFFER, "pre_buffer": False, "page_checksum_verification": True}
    with fragment.open() as source:
        reader = pyarrow.parquet.ParquetFile(source, **options)
        row_groups = [row_group.id for row_group in fragment.row_groups]
        yield from reader.iter_batches(size, row_groups, columns, use_threads=in_parallel)


def _in_sizes(batches: Iterator[Any], size: int) -> Iterator[Any]:
    import pyarrow as pa

    held, n = [], 0
    for batch in batches:
        while len(batch):
            held.append(batch.slice(0, size - n))
            n += len(held[-1])
            batch = batch.slice(len(held[-1]))
            if n == size:
                yield pa.Table.from_batches(held)
                held, n = [], 0
    if n:
        yield pa.Table.from_batches(held)


def _cells_each(column: Any) -> int:
    """In a row: 1, or the length of a vector."""
    import pyarrow.compute as pc

    column = column.cast(getattr(column.type, "storage_type", column.type))
    if "list<" not in str(column.type).partition(":")[0]:
        return 1
    return pc.max(pc.list_value_length(column)).as_py() or 1


@contextmanager
def _damage_named(name: str) -> Iterator[None]:
    import pyarrow as pa

    try:
        yield
    except MemoryError:  # Arrow's is an ArrowException too
        raise
    except (pa.ArrowException, OSError, UnicodeError) as error:
        reason = " ".join(str(error).split())
        raise InputError(f"The {name} is damaged, or cannot be read: {reason}") from None
