"""Excel and OpenDocument workbooks."""

import io
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    MergedCellsNotSupported,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from .._messages import CommandError, UsageError, listed, note, quoted, warn
from .header import HEAD_ROWS, Row, count_numbers, find_header, report_header
from .joining import join_sheets
from .names import candidates, matches
from .sheet import NO_GROUPS, Request, Sheet, as_text, mixed_column
from .transposed import oriented, warn_of_shared_rows

_NEGATIVE_CELL = re.compile(rb'<c r="(\w+)" s="[^>]*>(?:<f[^<]*(?:</f>)?)?<v>(-[^<]+)')


def read_workbook(data: bytes, request: Request, split: bool) -> Sheet:
    """One sheet or, to `split`, all sheets of data as a group each."""
    try:
        with _rust_guarded():
            book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = _candidates(book, request)
        if split:
            return _as_groups(sheets, request)
        return _read(sheets[0] if len(sheets) == 1 else _choose(sheets, request), request)
    except CalamineError as error:
        if "TimeDelta" in str(error):
            raise CommandError(
                f"{_far_date(data)} is formatted as a date, but its number lies far outside the "
                "calendar. Correct it, or format it as a number."
            ) from None
        raise CommandError(
            f"the file cannot be read as a workbook ({error}). It may be damaged, or protected by "
            "a password."
        ) from None


@contextmanager
def _rust_guarded() -> Iterator[None]:
    """Make an error of a panic in calamine, which would also print its trace."""
    with open(os.devnull, "w") as null, os.fdopen(os.dup(2), "w") as saved:
        os.dup2(null.fileno(), 2)
        try:
            yield
        except BaseException as error:
            if type(error).__name__ == "PanicException":  # its class cannot be imported
                raise CalamineError(str(error)) from None
            raise
        finally:
            os.dup2(saved.fileno(), 2)


def _far_date(data: bytes) -> str:
    """The cell whose date calamine cannot convert. Its panic does not say which."""
    with suppress(zipfile.BadZipFile, ValueError), zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            for cell, value in _NEGATIVE_CELL.findall(archive.read(name)):
                if float(value) < -1e11:
                    return f"cell {cell.decode()}"
    return "a cell"


def _grid(worksheet: Any, nrows: int | None = None) -> dict[int, list[Any]]:
    """The rows by their numbers, from the first that holds a cell."""
    top, left = worksheet.start or (0, 0)
    with _rust_guarded():
        rows = worksheet.to_python(nrows=nrows)
    return {line: [""] * left + row for line, row in enumerate(rows, top + 1)}


def _read(worksheet: Any, request: Request) -> Sheet:
    head = _head(worksheet, request)
    header = find_header(head, request)
    report_header(head, header, request)
    grid = _grid(worksheet)
    for j in {j for name in request.label_names for j in candidates(name, header.names)}:
        _fill_merged(grid, _merged_ranges(worksheet), j)
    above = head[header.start - 1].line if header.start else 0
    skipped = set(request.skip_lines)
    filled = [line for line, row in grid.items() if line > above and any(map(as_text, row))]
    lines = [line for line in filled if line not in skipped]
    sheet = Sheet(
        header.names,
        load=lambda wanted: [mixed_column([grid[line][j] for line in lines]) for j in wanted],
        locate=lambda row, j: f"row {lines[row]}" if j < 0 else f"cell {_letters(j)}{lines[row]}",
        lines=lines,
    )
    return oriented(sheet, request)


def _candidates(book: CalamineWorkbook, request: Request) -> list[Any]:
    """The sheet asked for, or else the visible ones that are not empty."""
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if request.sheet:
        if matching := matches(request.sheet, names):
            return _worksheets(book, [names[matching[0]]])
        if request.sheet.isdecimal() and 1 <= int(request.sheet) <= len(names):
            return _worksheets(book, [names[int(request.sheet) - 1]])
        raise CommandError(
            f"--sheet {quoted(request.sheet)}: no such sheet. The sheets are {listed(names)}."
        )
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    filled = [sheet for sheet in _worksheets(book, visible or names) if sheet.height]
    if not filled:
        raise CommandError("the workbook is empty.")
    return filled


def _worksheet(book: CalamineWorkbook, name: str) -> CalamineSheet:
    """A sheet with its merged cells, which calamine cannot give for OpenDocument."""
    try:
        return book.get_sheet_by_name(name, load_merged_cells=True)
    except MergedCellsNotSupported:
        return book.get_sheet_by_name(name, load_merged_cells=False)


def _merged_ranges(worksheet: CalamineSheet) -> list[Any]:
    try:
        return worksheet.merged_cell_ranges
    except MergedCellsNotSupported:
        return []


def _worksheets(book: CalamineWorkbook, names: list[str]) -> list[Any]:
    """One stray cell can make a sheet too large to read, and must not cost the others."""
    sheets, too_large = [], []
    for name in names:
        try:
            with _rust_guarded():
                sheets.append(_worksheet(book, name))
        except CalamineError as error:
            if "Cell limit" not in str(error):
                raise
            too_large.append(name)
    for name in too_large:
        message = (
            f"sheet {quoted(name)} is not read: its cells lie too far apart. To read it, delete "
            "the stray cells below or beside its table."
        )
        if not sheets:
            raise CommandError(message)
        warn(message)
    return sheets


def _choose(sheets: list[Any], request: Request) -> Any:
    """The only sheet that has the group column."""
    names = listed([sheet.name for sheet in sheets])
    if not request.group:
        raise CommandError(f"the workbook has several sheets. Choose among {names} with --sheet.")
    group = request.group[0]
    fitting = [s for s in sheets if any(matches(group, row.cells) for row in _head(s, request))]
    if not fitting:
        raise CommandError(
            f"no sheet has a column {quoted(group)}. If each sheet is a group, leave out --group. "
            f"Otherwise choose among {names} with --sheet."
        )
    # A codebook names the column too, but in its body, or above no numbers.
    fitting = [sheet for sheet in fitting if matches(group, _names(sheet, request))] or fitting
    if len(fitting) > 1:
        raise CommandError(
            f"more than one sheet has a column {quoted(group)}. "
            f"Choose among {listed([sheet.name for sheet in fitting])} with --sheet."
        )
    note(f"reading sheet {quoted(fitting[0].name)}, the one with a column {quoted(group)}.")
    return fitting[0]


def _as_groups(sheets: list[Any], request: Request) -> Sheet:
    """The sheets of numbers that share a column with the commonest header."""
    headers = {sheet.name: _names(sheet, request) for sheet in sheets}
    usual = max(filter(None, headers.values()), key=list(headers.values()).count, default=())
    alike = [
        sheet
        for sheet in sheets
        if (header := headers[sheet.name])
        and (request.no_header or any(matches(name, header) for name in usual))
    ]
    if len(alike) < 2:
        raise UsageError(NO_GROUPS)
    if others := [sheet.name for sheet in sheets if sheet not in alike]:
        warn(f"left out for not holding the same table as the other sheets: {listed(others)}.")
    groups = {sheet.name: _read(sheet, request) for sheet in alike}
    warn_of_shared_rows(list(groups.values()), "sheet", request)
    return join_sheets(groups, "sheet", request)


def _names(worksheet: Any, request: Request) -> tuple[str, ...]:
    """The header that the sheet's layout suggests, if there are numbers below it."""
    head = _head(worksheet, request)
    try:
        header = find_header(head, replace(request, group=()))
    except CommandError:
        return ()
    has_numbers = any(count_numbers(row.cells) for row in head[header.start :])
    return tuple(header.names) if has_numbers else ()


def _head(worksheet: Any, request: Request) -> list[Row]:
    rows = _grid(worksheet, HEAD_ROWS + (request.header_line or 0))
    return [
        Row(line, list(map(as_text, cells)))
        for line, cells in rows.items()
        if line not in request.skip_lines
    ]


def _fill_merged(grid: dict[int, list[Any]], ranges: list[Any], j: int) -> None:
    """A label merged down over its group's rows is stored in the top cell alone."""
    for (top, left), (bottom, right) in ranges:
        if left == right == j and top + 1 in grid:
            for line in range(top + 2, min(bottom + 1, next(reversed(grid))) + 1):
                grid[line][j] = grid[top + 1][j]


def _letters(j: int) -> str:
    return (_letters(j // 26 - 1) if j >= 26 else "") + chr(ord("A") + j % 26)
