"""Several files or sheets as one table, with a last column that says where each row is from."""

from collections import Counter

import numpy as np
import pyarrow as pa

from .._messages import CommandError, listed, quoted
from .names import Origin, loose
from .sheet import Column, Request, Sheet, mixed_column
from .vectors import is_vector


def column_keys(sheet: Sheet) -> list[tuple[str, int]]:
    """What matches a column in another sheet: its name, and its place among those so named."""
    uses: Counter[str] = Counter()
    keys = []
    for name in map(loose, sheet.names):
        keys.append((name, uses[name]))
        uses[name] += 1
    return keys


def join_sheets(sheets: dict[str, Sheet], kind: str, request: Request) -> Sheet:
    """`kind` is "file" or "sheet". Columns are matched by name."""
    places = [{key: j for j, key in enumerate(column_keys(sheet))} for sheet in sheets.values()]
    names: dict[tuple[str, int], str] = {}
    for sheet, place_of in zip(sheets.values(), places, strict=True):
        names |= {key: sheet.names[j] for key, j in place_of.items() if key not in names}
    keys, labels, parts = list(names), list(sheets), list(sheets.values())
    sizes = [len(sheet.load([0])[0].cells) for sheet in parts]
    if 0 in sizes:
        raise CommandError(f"{kind} {quoted(labels[sizes.index(0)])} has no rows below its header.")
    firsts = np.cumsum([0, *sizes])

    def column(j: int) -> Column:
        if j == len(keys):
            codes = np.arange(len(sizes), dtype=np.int32).repeat(sizes)
            return Column(pa.chunked_array([pa.DictionaryArray.from_arrays(codes, labels)]))
        if lacking := [
            name for name, place_of in zip(labels, places, strict=True) if keys[j] not in place_of
        ]:
            raise CommandError(
                f"column {quoted(names[keys[j]] or j + 1)} is not in every {kind}: it is missing "
                f"from {listed(lacking)}. Rename it, or leave it out with --exclude {j + 1}."
            )
        pairs = zip(parts, places, strict=True)
        return join_columns([sheet.load([place_of[keys[j]]])[0] for sheet, place_of in pairs])

    def locate(row: int, j: int) -> str:
        i = int(firsts.searchsorted(row, side="right")) - 1
        position = places[i].get(keys[j], 0) if 0 <= j < len(keys) else -1
        place = parts[i].locate(row - int(firsts[i]), position)
        return place if parts[i].names_its_files else f"{place} of {kind} {quoted(labels[i])}"

    def may_hold_times(j: int) -> bool:
        pairs = zip(parts, places, strict=True)
        return all(
            keys[j] in place_of and sheet.may_hold_times(place_of[keys[j]])
            for sheet, place_of in pairs
        )

    marked = {
        key
        for sheet, place_of in zip(parts, places, strict=True)
        for key, j in place_of.items()
        if j in sheet.unmeasured
    }
    return Sheet(
        [*names.values()] + ([] if request.group else [Origin(kind)]),
        load=lambda wanted: list(map(column, wanted)),
        locate=locate,
        unmeasured=frozenset(map(keys.index, marked)),
        delimiter=";" if any(sheet.delimiter == ";" for sheet in parts) else None,
        may_hold_times=may_hold_times,
    )


def join_columns(columns: list[Column]) -> Column:
    """Columns of different types become text, beside the numbers of those that held numbers."""
    meaning = max(column.meaning for column in columns)
    codes = [code for column in columns for code in column.special_codes]
    if len({(column.cells.type, column.stored is None) for column in columns}) > 1:
        are_vectors = all(is_vector(column.cells.type) for column in columns)
        columns = list(map(_as_vectors if are_vectors else _as_mixed, columns))
    cells, stored, *_ = zip(*columns, strict=True)
    numbers = None if stored[0] is None else _chained(stored)
    return Column(_chained(cells), numbers, meaning, tuple(dict.fromkeys(codes)))


def _as_vectors(column: Column) -> Column:
    return Column(column.cells.cast(pa.large_list(pa.float64()), safe=False))


def _as_mixed(column: Column) -> Column:
    if column.stored is not None:
        return column
    if column.cells.type == pa.string():
        return Column(column.cells, pa.chunked_array([pa.nulls(len(column.cells), pa.float64())]))
    return mixed_column(column.cells.to_pylist())


def _chained(parts: tuple[pa.ChunkedArray, ...]) -> pa.ChunkedArray:
    return pa.chunked_array([chunk for part in parts for chunk in part.chunks], parts[0].type)
