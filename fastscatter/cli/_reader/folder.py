"""A folder of Parquet files, which may be partitioned as in ``day=3/part-0.parquet``."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.dataset as ds

from ..._data.input.datasets import FROM_PATH, Files, are_large
from .._messages import CommandError, listed, note
from .columnar import as_column
from .names import encodable, tidy
from .sheet import Column, Request, Sheet
from .times import is_time

FOLDER = "folder"
"""The column that tells several folders apart, where they are the groups."""
_SUFFIXES = ".parquet", ".parq", ".pq"
# These flags work on cells as the command reads them, and the library knows none of them.
_OF_CELLS = "na_values", "detection_limits", "decimal", "fill_labels", "transpose"


def read_folder(path: str) -> Sheet:
    files = Files(_dataset(path))
    return _sheet(files, files.whole)


def read_in_parts(path: str) -> Iterator[Sheet]:
    files, first = Files(_dataset(path)), 0
    for _, table in files.partitions(files.columns):
        yield _sheet(files, table.select, first)
        first += len(table)


def large_folders(paths: Sequence[str], request: Request) -> tuple[ds.Dataset, Sheet] | None:
    """As one dataset and a sheet of its first rows, if they are best read in passes."""
    if not all(map(os.path.isdir, paths)) or len(set(map(os.path.realpath, paths))) < len(paths):
        return None
    datasets = list(map(_dataset, paths))
    if len(paths) > 1 and not request.group:
        names = [Path(os.path.abspath(path)).stem for path in paths]
        labels = map(encodable, names if len(set(names)) == len(names) else paths)
        datasets = list(map(_labelled, datasets, labels))
    fragments = [fragment for dataset in datasets for fragment in dataset.get_fragments()]
    first = datasets[0]
    dataset = ds.FileSystemDataset(fragments, first.schema, first.format, first.filesystem)
    files = Files(dataset)
    if not are_large([files]):
        return None
    if flags := [name for name in _OF_CELLS if getattr(request, name)]:
        note(f"with --{flags[0].replace('_', '-')}, all rows are read into memory at once.")
        return None
    return dataset, _sheet(files, files.head.select)


def _dataset(folder: str) -> ds.Dataset:
    """In the order of the paths, where part-2 comes before part-10."""
    paths: list[str] = []
    others: list[str] = []
    for parent, folders, names in os.walk(folder, onerror=_raise, followlinks=True):
        folders[:] = filter(_is_shown, folders)
        for path in (os.path.join(parent, name) for name in filter(_is_shown, names)):
            (paths if _is_parquet(path) else others).append(path)
    if not paths:
        raise CommandError(f"{folder!r} is a folder with no Parquet file. Name the files in it.")
    if others:
        note(f"left out for not being Parquet files: {listed(sorted(others))}.")
    paths = [Path(path).as_posix() for path in sorted(paths, key=_natural_order)]
    try:
        return ds.dataset(paths, partitioning="hive", partition_base_dir=Path(folder).as_posix())
    except (pa.ArrowException, OSError) as error:
        reason = " ".join(str(error).split())
        raise CommandError(f"{paths[0]!r} cannot be read as part of the folder: {reason}") from None


def _raise(error: OSError) -> None:
    raise error


def _is_shown(name: str) -> bool:
    """Writers leave checksums, markers and unfinished files under names such as _SUCCESS."""
    return not name.startswith((".", "_")) or "=" in name


def _is_parquet(path: str) -> bool:
    if path.lower().endswith(_SUFFIXES):
        return True
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(4) == b"PAR1"


def _natural_order(path: str) -> list[int | str]:
    return [int(part) if i % 2 else part for i, part in enumerate(re.split("([0-9]+)", path))]


def _labelled(dataset: ds.Dataset, label: str) -> ds.Dataset:
    if FOLDER in dataset.schema.names:
        raise CommandError(f"the folders have a column {FOLDER!r}. Name the groups with --group.")
    fragments = list(dataset.get_fragments())
    return ds.FileSystemDataset.from_paths(
        [fragment.path for fragment in fragments],
        dataset.schema.append(pa.field(FOLDER, pa.string())),
        dataset.format,
        dataset.filesystem,
        [fragment.partition_expression & (ds.field(FOLDER) == label) for fragment in fragments],
    )


def _sheet(files: Files, read: Callable[[list[str]], pa.Table], first: int = 0) -> Sheet:
    """`read` gives some columns, of the rows from `first` on."""
    schema = files.schema
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    unmeasured = [each.name for each in schema if each.name in index or each.metadata == FROM_PATH]

    def load(positions: list[int]) -> list[Column]:
        names = [schema.names[j] for j in positions]
        files.check(names)
        table = read(list(dict.fromkeys(names)))
        return [as_column(table[name], schema.field(name)) for name in names]

    def locate(row: int, _: int) -> str:
        name, number = files.locate(first + row)
        return f"row {number + 1} of {name}"

    return Sheet(
        list(map(tidy, schema.names)),
        load=load,
        locate=locate,
        unmeasured=frozenset(map(schema.names.index, unmeasured)),
        may_hold_times=lambda j: is_time(schema.field(j).type),
        names_its_files=True,
    )
