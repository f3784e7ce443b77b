"""Excel and OpenDocument workbooks."""

import io
from dataclasses import replace
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from .._messages import CommandError, UsageError, listed, note, quoted, warn
from .header import HEAD_ROWS, Row, count_numbers, find_header, report_header
from .names import matches
from .sheet import NO_GROUPS, Request, Sheet, as_text, mixed_column
from .stack import stack
from .transposed import oriented


def read_workbook(data: bytes, request: Request, split: bool) -> Sheet:
    """One sheet or, to `split`, all sheets of data as a group each."""
    try:
        sheets = _candidates(CalamineWorkbook.from_filelike(io.BytesIO(data)), request)
        if split:
            return _as_groups(sheets, request)
        return _read(sheets[0] if len(sheets) == 1 else _choose(sheets, request), request)
    except CalamineError as error:
        raise CommandError(
            f"the file cannot be read as a workbook ({error}). It may be damaged, or protected by "
            "a password."
        ) from None


def _read(worksheet: Any, request: Request) -> Sheet:
    head = _head(worksheet, request)
    header = find_header(head, request)
    report_header(head, header, request)
    grid = worksheet.to_python(skip_empty_area=False)
    for j in {j for name in request.label_names for j in matches(name, header.names)}:
        _fill_merged(grid, worksheet.merged_cell_ranges or [], j)
    above = head[header.start - 1].line if header.start else 0
    skipped = set(request.skip_lines)
    lines = [
        line
        for line in range(above + 1, len(grid) + 1)
        if line not in skipped and any(map(as_text, grid[line - 1]))
    ]
    sheet = Sheet(
        header.names,
        load=lambda wanted: [mixed_column([grid[line - 1][j] for line in lines]) for j in wanted],
        locate=lambda row, j: f"row {lines[row]}" if j < 0 else f"cell {_letters(j)}{lines[row]}",
        lines=lines,
    )
    return oriented(sheet, request)


def _candidates(book: CalamineWorkbook, request: Request) -> list[Any]:
    """The sheet asked for, or else the visible ones that are not empty."""
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if request.sheet:
        if found := matches(request.sheet, names):
            return [book.get_sheet_by_name(names[found[0]])]
        if request.sheet.isdecimal() and 1 <= int(request.sheet) <= len(names):
            return [book.get_sheet_by_name(names[int(request.sheet) - 1])]
        raise CommandError(
            f"--sheet {quoted(request.sheet)}: no such sheet. The sheets are {listed(names)}."
        )
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    filled = [sheet for sheet in map(book.get_sheet_by_name, visible or names) if sheet.height]
    if not filled:
        raise CommandError("the workbook is empty.")
    return filled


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
        if (own := headers[sheet.name])
        and (request.no_header or any(matches(name, own) for name in usual))
    ]
    if len(alike) < 2:
        raise UsageError(NO_GROUPS)
    if others := [sheet.name for sheet in sheets if sheet not in alike]:
        warn(f"left out for not holding the same table as the other sheets: {listed(others)}.")
    return stack({sheet.name: _read(sheet, request) for sheet in alike}, "sheet", request)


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
    rows = worksheet.to_python(skip_empty_area=False, nrows=HEAD_ROWS + (request.header_line or 0))
    return [
        Row(line, list(map(as_text, cells)))
        for line, cells in enumerate(rows, 1)
        if line not in request.skip_lines
    ]


def _fill_merged(grid: list[list[Any]], ranges: list[Any], j: int) -> None:
    """A label merged down over its group's rows is stored in the top cell alone."""
    for (top, left), (bottom, right) in ranges:
        if left == right == j:
            for row in grid[top + 1 : bottom + 1]:
                row[j] = grid[top][j]


def _letters(j: int) -> str:
    return (_letters(j // 26 - 1) if j >= 26 else "") + chr(ord("A") + j % 26)
