"""Columns with a vector in each cell. Their elements are named as in the library: e[0], e[1]."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from .._messages import CommandError, quoted
from .names import matches, tidy
from .numbers import is_numeric, without_markers
from .sheet import Column, Request, Sheet, mixed_column

_LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)
_ELEMENT = re.compile(r"(.+)\[(\d{1,9})\]", re.DOTALL)


def is_vector(kind: pa.DataType) -> bool:
    kind = getattr(kind, "storage_type", kind)  # of a tensor
    return isinstance(kind, _LISTS) and is_numeric(kind.value_type)


def json_column(cells: Sequence[Any]) -> Column:
    """Vectors, if the cells are lists of numbers."""
    if any(isinstance(cell, list) and cell for cell in cells):
        try:
            return Column(pa.chunked_array([pa.array(cells, pa.list_(pa.float64()))]))
        except (pa.ArrowException, OverflowError, UnicodeError):
            pass
    return mixed_column(cells)


def element_names(title: str, cells: pa.ChunkedArray) -> list[str]:
    width = pc.max(pc.list_value_length(_lists(cells))).as_py() or 0
    return [f"{title}[{i}]" for i in range(width)]


def without_elements(request: Request, sheet: Sheet) -> Request:
    """The request in whole columns: e is read for --columns e[3], and despite --exclude e[3]."""
    stems = [_element(entry, sheet) for entry in request.columns]
    whole = [entry for entry, stem in zip(request.columns, stems, strict=True) if not stem]
    parents = dict.fromkeys(sheet.names[stem[0]] for stem in stems if stem)
    exclude = [entry for entry in request.exclude if not _element(entry, sheet)]
    return replace(request, columns=[*whole, *parents], exclude=exclude)


def vector_cells(
    sheet: Sheet, vectors: dict[int, pa.ChunkedArray], request: Request
) -> dict[str, pa.ChunkedArray]:
    """Each column whole, or split into its elements where a flag applies to those."""
    chosen, excluded = (
        _named_elements(entries, sheet, vectors) for entries in (request.columns, request.exclude)
    )
    columns = {}
    for j, cells in vectors.items():
        title = sheet.title(j)
        if not (j in chosen or j in excluded or request.na_values):
            columns[title] = cells
            continue
        names = element_names(title, cells)
        lengths = pc.list_value_length(_lists(cells))
        if (row := pc.index(pc.less(lengths, len(names)), True).as_py()) >= 0:
            raise CommandError(
                f"{sheet.place(row, j)}: the vector has length {lengths[row]}, but others have "
                f"{len(names):,}. Correct it, or leave the column out with --exclude {j + 1}."
            )
        for i in sorted(chosen.get(j, set(range(len(names)))) - excluded.get(j, set())):
            values = pc.list_element(_lists(cells), i).cast(pa.float64(), safe=False)
            columns[names[i]] = without_markers(values, request.na_values)
    return columns


def _lists(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    return cells.cast(getattr(cells.type, "storage_type", cells.type))


def _element(entry: str, sheet: Sheet) -> tuple[int, int] | None:
    """The column and the position that a name such as e[3] stands for."""
    match = _ELEMENT.fullmatch(tidy(entry))
    if not match or matches(entry, sheet.names) or not (columns := matches(match[1], sheet.names)):
        return None
    return columns[0], int(match[2])


def _named_elements(
    entries: Sequence[str], sheet: Sheet, vectors: dict[int, pa.ChunkedArray]
) -> dict[int, set[int]]:
    named: dict[int, set[int]] = {}
    widths = {j: len(element_names("", cells)) for j, cells in vectors.items() if entries}
    for entry in entries:
        if element := _element(entry, sheet):
            j, i = element
            if i >= widths.get(j, 0):
                raise CommandError(
                    f"{quoted(entry)} is no element of a tested column of vectors. Elements are "
                    "counted from 0."
                )
            named.setdefault(j, set()).add(i)
    return named
