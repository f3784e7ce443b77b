"""A label per row, turned into group numbers and then into rows by group."""

import contextlib
import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from datetime import datetime, timezone
from typing import Any, NamedTuple

import numpy as np

from fastscatter_kernels.passes.grouping import PARTS, count_codes, place_rows

from ..._util.errors import Mention
from ..._util.text import show
from ..._util.typing import Array
from .arrays import is_masked, is_missing
from .hashing import number_array, number_text

KERNEL_ROWS = 50_000
"""Below this NumPy is quick enough, and nothing has to be compiled."""

_CHUNK = 1 << 16
_SAMPLED_LABELS = 10_000
_TEXT_TYPES = ("string", "large_string", "string_view")


class _Levels(NamedTuple):
    codes: Array  # positions in `values`; -1 is missing
    values: Sequence[Any]  # may hold missing, equal and unused values
    ordered: bool = False  # the order is the user's, as in a categorical


def library(x: Any) -> str:
    """The frame library that `x` belongs to, or "". Asking imports nothing."""
    for cls in type(x).__mro__:
        root = cls.__module__.partition(".")[0]
        if root in ("pandas", "polars", "pyarrow"):
            return root
    return ""


def is_dask(x: Any) -> bool:
    """Whether `x` is one of Dask's collections. Asking imports nothing."""
    cls = type(x)
    return hasattr(cls, "__dask_graph__") and cls.__module__.startswith("dask")


def holds_dask(samples: tuple[Any, ...], groups: Any, *design: Any) -> bool:
    """Whether any of the arguments is a Dask collection, or gives one for a group."""
    given = [*samples, groups, *design]
    if len(samples) == 1 and isinstance(samples[0], Mapping):
        given += samples[0].values()
    for argument in design:
        if argument is not None and isinstance(argument, Mapping):
            given += argument.values()
        elif isinstance(argument, list | tuple):
            given += argument[: len(given)]
    return any(map(is_dask, given))


def name_argument(argument: str, given: Any) -> tuple[Mention, str]:
    """Parts of a message: "groups", or "groups (column 'site')"."""
    return Mention(**{argument: ...}), f" (column {show(given)})" if np.isscalar(given) else ""


def as_labels(groups: Any, argument: str = "groups") -> Any:
    """`groups` as a one-dimensional collection that `factorize` can read."""
    if isinstance(groups, Mapping | set | frozenset) or not (
        hasattr(groups, "__iter__") or hasattr(groups, "__array__")
    ):
        raise TypeError(
            f"{argument} must hold one label per row, or name a column of a data frame, but it is "
            f"a {type(groups).__name__}."
        )
    shape: tuple[int, ...] = getattr(groups, "shape", (0,))
    if library(groups):
        if len(shape) == 1:
            return groups
        if shape[1] == 1:
            return _first_column(groups)
    elif not hasattr(groups, "__array__"):
        # A list stays a list: NumPy would turn 1 and "1" into the same text.
        return groups if isinstance(groups, list | tuple) else list(groups)
    else:
        array: Any = groups if is_masked(groups) else np.asarray(groups)
        shape = array.shape
        if len(shape) == 1 or shape[1:] == (1,):
            return array.reshape(-1)
    raise ValueError(
        f"{argument} must hold one label per row, but it has shape {shape}. Combine several "
        "factors into one label first."
    )


def _first_column(frame: Any) -> Any:
    if library(frame) == "pandas":
        return frame.iloc[:, 0]
    return frame.to_series() if library(frame) == "polars" else frame.column(0)


def factorize(labels: Any) -> tuple[Array, tuple[Hashable, ...]]:
    """A fresh int32 group number per row (-1: missing), and the labels in group order."""
    codes, values, ordered = _READERS.get(library(labels), _read_plain)(labels)
    used = np.zeros(len(values) + 1, dtype=bool)
    for start in range(0, len(codes), _CHUNK):
        used[codes[start : start + _CHUNK]] = True
        if used[:-1].all():
            break
    label_of_code = {
        code: plain_label(values[code])
        for code in np.flatnonzero(used[:-1]).tolist()
        if not _has_missing(values[code])
    }
    names = list(dict.fromkeys(label_of_code.values()))
    if not ordered:
        with contextlib.suppress(TypeError):  # unsortable mixtures keep their order of appearance
            names = sorted(names)
    number = {name: i for i, name in enumerate(names)}
    renumber = np.full(len(values) + 1, -1, dtype=np.int32)
    renumber[list(label_of_code)] = [number[name] for name in label_of_code.values()]
    result = np.empty(len(codes), dtype=np.int32)
    for start in range(0, len(codes), _CHUNK):  # in chunks, as `take` widens its index to int64
        rows = slice(start, start + _CHUNK)
        renumber.take(codes[rows], out=result[rows], mode="wrap")
    return result, tuple(names)


class PartLabels(NamedTuple):
    """The labels in one part of the rows: a sample, or a partition."""

    labels: tuple[Hashable, ...] = ()
    categories: tuple[Hashable, ...] = ()
    first_missing: int | None = None


def factorize_part(labels: Any) -> tuple[Array, PartLabels]:
    if not len(labels):
        return np.empty(0, dtype=np.int32), PartLabels()
    codes, distinct = factorize(labels)
    categories: Any = getattr(getattr(labels, "dtype", None), "categories", None)
    order = tuple(categories.tolist()) if hasattr(categories, "tolist") else ()
    return codes, PartLabels(distinct, order, int(codes.argmin()) if codes.min() < 0 else None)


def merge_parts(parts: Sequence[PartLabels]) -> tuple[tuple[Hashable, ...], list[Array]]:
    """The labels as `factorize` orders them for all rows, and each part's new code for each old."""
    labels = list(dict.fromkeys(label for part in parts for label in part.labels))
    if any(part.categories for part in parts):
        order = dict.fromkeys(name for part in parts for name in part.categories)
        position = {name: i for i, name in enumerate(order)}
        labels.sort(key=lambda label: position.get(label, len(order)))
    elif len(parts) > 1:
        with contextlib.suppress(TypeError):
            labels = sorted(labels)  # type: ignore[type-var]
    number = {label: i for i, label in enumerate(labels)}
    # The code -1, for a missing label, reads the last entry.
    return tuple(labels), [np.array([*map(number.get, p.labels), -1], np.int32) for p in parts]


def rows_by_group(codes: Array, m: int) -> tuple[Array | None, Array]:
    """The rows with a code >= 0, group after group (None: all, as they stand), and the sizes."""
    if codes[0] >= 0 and (codes[1:] >= codes[:-1]).all():
        return None, np.diff(codes.searchsorted(np.arange(m + 1, dtype=np.int32))).astype(np.int64)
    if len(codes) >= KERNEL_ROWS:
        counts = np.zeros((PARTS, m), dtype=np.int64)
        count_codes(codes, counts)
        sizes = counts.sum(axis=0)
        index = np.empty(sizes.sum(), dtype=np.int64)
        place_rows(codes, sizes.cumsum() - sizes + counts.cumsum(axis=0) - counts, index)
        return index, sizes
    counts = np.bincount(codes + 1, minlength=m + 1).astype(np.int64)
    # NumPy's stable sort is a radix sort on 16-bit keys.
    order = (codes + 1).astype(np.uint16 if m < 2**16 else np.int32).argsort(kind="stable")
    return order[counts[0] :].astype(np.int64, copy=False), counts[1:]


def _has_missing(label: Any) -> bool:
    return any(map(_has_missing, label)) if isinstance(label, tuple) else is_missing(label)


def plain_label(value: Any) -> Any:
    """The built-in equivalent of a NumPy or pandas scalar, where one exists."""
    if type(value) in (str, int):
        return value
    if type(value) is tuple:
        return tuple(map(plain_label, value))
    if hasattr(value, "to_pydatetime") and not value.nanosecond:
        value = value.to_pydatetime()
    if _is_ambiguous(value):
        return value.replace(tzinfo=timezone(value.utcoffset()), fold=0)
    if hasattr(value, "to_pytimedelta") and not value.nanoseconds:
        return value.to_pytimedelta()
    if isinstance(value, np.datetime64 | np.timedelta64) and isinstance(value.item(), int):
        coarse = value.astype(f"{value.dtype.kind}8[us]")  # `item` gives nanoseconds as an int
        return coarse.item() if coarse == value else value
    return value.item() if isinstance(value, np.generic) else value


def _is_ambiguous(value: Any) -> bool:
    """A time that occurs twice as the clocks go back. Python takes the two for equal."""
    if type(value) is tuple:
        return any(map(_is_ambiguous, value))
    return (
        type(value) is datetime
        and value.utcoffset() != value.replace(fold=1 - value.fold).utcoffset()
    )


def _read_plain(labels: Any) -> _Levels:
    if isinstance(labels, list | tuple):
        return _read_objects(labels)
    if is_masked(labels):
        levels = _read_plain(np.ma.getdata(labels))
        levels.codes[np.ma.getmaskarray(labels)] = -1
        return levels
    if labels.dtype == object and len(labels) >= KERNEL_ROWS and _repeats_objects(labels):
        codes, distinct = number_array(labels)
        levels = _read_objects(distinct)
        return _Levels(levels.codes.take(codes), levels.values)
    if labels.dtype.kind not in "biufUSMm" or labels.itemsize == 0:
        return _read_objects(labels)
    if len(labels) < KERNEL_ROWS:
        values = np.unique(labels)
        codes = values.searchsorted(labels)
    else:
        codes, values = number_array(labels)
    return _Levels(codes, list(values) if values.dtype.kind in "Mm" else values.tolist())


def _repeats_objects(labels: Array) -> bool:
    sample = labels[:: len(labels) // _SAMPLED_LABELS].tolist()
    return 4 * len(set(map(id, sample))) < len(sample)


def _read_objects(labels: Any) -> _Levels:
    cells: Iterable[Any] = labels
    if isinstance(labels, np.ndarray):
        chunks = (labels[i : i + _CHUNK].tolist() for i in range(0, len(labels), _CHUNK))
        cells = itertools.chain.from_iterable(chunks)
    seen: dict[Any, int] = defaultdict(itertools.count().__next__)
    try:
        codes = np.fromiter(map(seen.__getitem__, cells), np.int32, len(labels))
    except TypeError as error:
        raise TypeError(
            f"Expected one label per row, such as a string or a number ({error})."
        ) from None
    if any(map(_is_ambiguous, seen)):
        return _read_objects(list(map(plain_label, labels)))
    return _Levels(codes, list(seen))


def _read_pandas(labels: Any) -> _Levels:
    if isinstance(labels.dtype, np.dtype):
        return _read_plain(labels.to_numpy())
    array = getattr(labels, "array", labels)
    if labels.dtype.name == "category":
        return _Levels(array.codes, array.categories.tolist(), ordered=True)
    if hasattr(labels.dtype, "pyarrow_dtype") or getattr(labels.dtype, "storage", "") == "pyarrow":
        return _read_arrow(array.__arrow_array__())
    # pandas' own `factorize` sizes its hash table by the rows, so it is the last resort.
    if labels.dtype.kind in "biuf" and hasattr(labels.dtype, "numpy_dtype"):
        levels = _read_plain(array.to_numpy(labels.dtype.numpy_dtype, na_value=0))
        levels.codes[array.isna()] = -1
        return levels
    if labels.dtype.name in ("str", "string"):
        return _read_plain(np.asarray(array))
    codes, values = array.factorize()
    return _Levels(codes, values.tolist())


def _read_polars(labels: Any) -> _Levels:
    import polars as pl

    if labels.null_count() < len(labels):
        if labels.dtype == pl.String:
            if len(labels) >= KERNEL_ROWS and hasattr(pl, "CompatLevel"):  # from Polars 1.1
                with contextlib.suppress(ImportError):  # of PyArrow, which Polars does not need
                    return _read_arrow(labels.to_arrow(compat_level=pl.CompatLevel.newest()))
            return _read_coded(_as_enum(labels))
        if labels.dtype in (pl.Categorical, pl.Enum):
            return _read_coded(labels)._replace(ordered=labels.dtype == pl.Enum)
    if labels.dtype.is_nested() or labels.dtype in (
        pl.Object,
        pl.Null,
        pl.String,
        pl.Categorical,
        pl.Enum,
    ):
        return _read_plain(labels.to_list())
    if labels.dtype in (pl.Int64, pl.Int32, pl.Int16, pl.Int8) and not labels.null_count():
        return _read_plain(labels.to_numpy())
    values = labels.unique().drop_nulls().sort()
    codes = labels.rank("dense").cast(pl.Int32).fill_null(0) - 1
    if labels.dtype == pl.Time or getattr(labels.dtype, "time_unit", "") == "ns":
        exact = _exact_times(values.to_physical().to_numpy(), values.to_list())
        return _Levels(codes.to_numpy(), exact, ordered=True)
    return _Levels(codes.to_numpy(), values.to_list())


def _as_enum(text: Any) -> Any:
    """A Polars text column as an Enum. Labels taken from a sample save a pass of hashing."""
    import polars as pl

    sample = text.gather_every(len(text) // _SAMPLED_LABELS + 1).drop_nulls()
    if 8 * sample.n_unique() < len(sample):
        coded = text.cast(pl.Enum(sample.unique()), strict=False)
        if coded.null_count() == text.null_count():
            return coded
    return text.cast(pl.Enum(text.unique().drop_nulls()))


def _read_coded(labels: Any) -> _Levels:
    """A Polars Enum or Categorical, by the codes that it already has."""
    import polars as pl

    codes = labels.to_physical().cast(pl.Int32).fill_null(-1).to_numpy()
    if labels.dtype == pl.Enum:
        return _Levels(codes, labels.dtype.categories.to_list())
    used = labels.unique().drop_nulls()  # its codes may be shared with other columns
    values = np.full(codes.max() + 1, None)
    values[used.to_physical().to_numpy()] = used.to_list()
    return _Levels(codes, values.tolist())


def _exact_times(nanoseconds: Array, rounded: list[Any]) -> list[Any]:
    """Python's times hold no nanoseconds, so those that have some are given as NumPy's."""
    kind = "M8[ns]" if any(isinstance(plain, datetime) for plain in rounded) else "m8[ns]"
    pairs = zip(nanoseconds % 1000, nanoseconds.astype(kind), rounded, strict=True)
    return [exact if finer else plain for finer, exact, plain in pairs]


def _read_arrow(labels: Any) -> _Levels:
    import pyarrow as pa

    if pa.types.is_nested(labels.type) or pa.types.is_null(labels.type):
        return _read_plain(labels.to_pylist())
    chunks = getattr(labels, "chunks", [labels])
    if str(labels.type) in _TEXT_TYPES and len(labels) >= max(
        KERNEL_ROWS, _CHUNK * len(chunks) // 16
    ):
        return _joined([number_text(chunk) for chunk in chunks])
    if not pa.types.is_dictionary(labels.type):
        encoded = labels.dictionary_encode()
        if isinstance(encoded, pa.ChunkedArray):
            encoded = encoded.combine_chunks()
        return _Levels(_arrow_codes(encoded), _arrow_values(encoded.dictionary))
    # Chunk by chunk, as Arrow cannot unify dictionaries that hold a null.
    codes, dictionary, first = [np.empty(0, np.int32)], None, 0
    values: list[Any] = []
    for chunk in chunks:
        if dictionary is None or not chunk.dictionary.equals(dictionary):
            dictionary, first = chunk.dictionary, len(values)
            values += _arrow_values(dictionary)
        chunk_codes = _arrow_codes(chunk)
        if first:
            chunk_codes = np.where(chunk_codes < 0, chunk_codes, chunk_codes + first)
        codes.append(chunk_codes)
    return _Levels(np.concatenate(codes), values, ordered=True)


def _joined(parts: list[tuple[Array, list[str]]]) -> _Levels:
    if len(parts) == 1:
        return _Levels(*parts[0])
    number: dict[str, int] = defaultdict(itertools.count().__next__)
    codes = [np.array([*map(number.__getitem__, texts), -1], np.int32)[at] for at, texts in parts]
    return _Levels(np.concatenate(codes), list(number))


def _arrow_codes(encoded: Any) -> Array:
    return encoded.indices.cast("int32").fill_null(-1).to_numpy()


def _arrow_values(values: Any) -> list[Any]:
    import pyarrow as pa

    if getattr(values.type, "unit", "") != "ns":
        return values.to_pylist()
    coarse = pa.time64("us") if pa.types.is_time(values.type) else pa.duration("us")
    if pa.types.is_timestamp(values.type):
        coarse = pa.timestamp("us", values.type.tz)
    nanoseconds = values.cast("int64").fill_null(0).to_numpy()
    return _exact_times(nanoseconds, values.cast(coarse, safe=False).to_pylist())


_READERS = {"pandas": _read_pandas, "polars": _read_polars, "pyarrow": _read_arrow}
