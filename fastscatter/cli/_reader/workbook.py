"""Excel and OpenDocument workbooks."""

import io
from typing import Any

import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from .._messages import CommandError, listed, note, quoted
from .header import HEAD_ROWS, Row, find_header, report_header
from .names import PADDING, matches
from .sheet import Column, Request, Sheet


def read_workbook(data: bytes, request: Request) -> Sheet:
    try:
        worksheet = _choose(CalamineWorkbook.from_filelike(io.BytesIO(data)), request)
        head = _head(worksheet, request)
    except CalamineError as error:
        raise CommandError(
            f"the file cannot be read as a workbook ({error}). It may be damaged, protected by a "
            "password, or a zip archive that needs unpacking."
        ) from None
    header = find_header(head, request)
    report_header(head, header, request)
    grid = worksheet.to_python(skip_empty_area=False)
    for j in {j for name in request.group for j in matches(name, header.names)}:
        _fill_merged(grid, worksheet.merged_cell_ranges or [], j)
    above = head[header.start - 1].line if header.start else 0
    skipped = set(request.skip_lines)
    lines = [
        line
        for line in range(above + 1, len(grid) + 1)
        if line not in skipped and any(map(_text, grid[line - 1]))
    ]

    def column(j: int) -> Column:
        cells = [grid[line - 1][j] for line in lines]
        stored = [float(cell) if type(cell) in (int, float) else None for cell in cells]
        return Column(
            pa.chunked_array([list(map(_text, cells))], pa.string()),
            pa.chunked_array([stored], pa.float64()),
        )

    return Sheet(
        header.names,
        load=lambda positions: list(map(column, positions)),
        locate=lambda row, j: f"cell {_letters(j)}{lines[row]}",
    )


def _choose(book: CalamineWorkbook, request: Request) -> Any:
    """The sheet asked for, or the only one that has the group column."""
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if request.sheet:
        if found := matches(request.sheet, names):
            return book.get_sheet_by_name(names[found[0]])
        if request.sheet.isdecimal() and 1 <= int(request.sheet) <= len(names):
            return book.get_sheet_by_name(names[int(request.sheet) - 1])
        raise CommandError(
            f"--sheet {quoted(request.sheet)}: no such sheet. The sheets are {listed(names)}."
        )
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    filled = [sheet for sheet in map(book.get_sheet_by_name, visible or names) if sheet.height]
    if not filled:
        raise CommandError("the workbook is empty.")
    if len(filled) == 1:
        return filled[0]
    group = request.group[0]
    fitting = [
        sheet for sheet in filled if any(matches(group, row.cells) for row in _head(sheet, request))
    ]
    if len(fitting) != 1:
        raise CommandError(
            f"{'more than one' if fitting else 'no'} sheet has a column {quoted(group)}. "
            f"Choose among {listed([sheet.name for sheet in fitting or filled])} with --sheet."
        )
    note(f"reading sheet {quoted(fitting[0].name)}, the one with a column {quoted(group)}.")
    return fitting[0]


def _head(worksheet: Any, request: Request) -> list[Row]:
    rows = worksheet.to_python(skip_empty_area=False, nrows=HEAD_ROWS + (request.header_line or 0))
    return [
        Row(line, list(map(_text, cells)))
        for line, cells in enumerate(rows, 1)
        if line not in request.skip_lines
    ]


def _fill_merged(grid: list[list[Any]], ranges: list[Any], j: int) -> None:
    """A label merged down over its group's rows is stored in the top cell alone."""
    for (top, left), (bottom, right) in ranges:
        if left == right == j:
            for row in grid[top + 1 : bottom + 1]:
                row[j] = grid[top][j]


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return str(cell).strip(PADDING)


def _letters(j: int) -> str:
    return (_letters(j // 26 - 1) if j >= 26 else "") + chr(ord("A") + j % 26)
