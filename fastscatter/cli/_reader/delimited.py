"""CSV, TSV and their kin."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from .._messages import CommandError, note, warn
from .header import HEAD_ROWS, Header, Row, count_numbers, extent, find_header, report_header
from .names import PADDING
from .sheet import Column, Request, Sheet

# On a tie the first wins: commas and spaces also stand inside numbers and names.
_DELIMITERS = "\t;|, "
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[ ,;\t]*\n', re.IGNORECASE)
_NO_COMMENT = re.compile(r"#(\d|N/A|NV$|[A-Z/0]+[!?])")
_BLANK = re.compile(r"[\s,;]*")
# The most text on which each delimiter is tried. It bounds the cost where lines are very long.
_HEAD_CHARACTERS = 4_000_000


def read_delimited(text: str, request: Request) -> Sheet:
    limit = csv.field_size_limit(2**31 - 1)
    try:
        return _read(text, request)
    finally:
        csv.field_size_limit(limit)


def _read(text: str, request: Request) -> Sheet:
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    delimiters = request.delimiter or _DELIMITERS
    if hint := _EXCEL_HINT.match(text):
        delimiters, text = request.delimiter or hint[1], text[hint.end() - 1 :]
    delimiter, head, header = _layout(text, delimiters, request)
    report_header(head, header, request)
    below = head[header.start :]
    if not below:
        raise CommandError("the file has a header but no rows below it.")
    names = ["", *header.names] if _has_row_names(header.names, below) else header.names

    first = below[0].line
    body = text.split("\n", first - 1)[-1].rstrip("\n")
    return read_body(body, first, delimiter, names, request.skip_lines)


def read_body(
    body: str, first: int, delimiter: str, names: list[str], skip: Sequence[int]
) -> Sheet:
    """Lines below the header, from the one numbered `first`."""
    parsed = None if skip else _parse_regular(body, first, delimiter, len(names))
    cells, lines = parsed or _parse_ragged(body, first, delimiter, names, skip)
    cells = [pc.utf8_trim(column, PADDING) for column in cells]
    filled = np.zeros(len(lines), dtype=bool)
    for column in cells:
        filled |= pc.not_equal(column, "").to_numpy()
    if not filled.all():
        cells, lines = [column.filter(filled) for column in cells], lines[filled]
    return Sheet(
        names,
        load=lambda positions: [Column(cells[j]) for j in positions],
        locate=lambda row, _: f"line {lines[row]}",
        delimiter=delimiter,
        lines=lines,  # type: ignore[arg-type]
    )


def _layout(text: str, delimiters: str, request: Request) -> tuple[str, list[Row], Header]:
    """The delimiter under which the header names the group and the rows are as wide as it."""
    blank_lines = text.count("\n", 0, _BLANK.match(text).end())  # type: ignore[union-attr]
    count = blank_lines + HEAD_ROWS + (request.header_line or 0)
    start = "\n".join(text[:_HEAD_CHARACTERS].split("\n", count)[:count])
    layouts, faults = [], []
    for delimiter in delimiters:
        try:
            rows = list(islice(_rows(start, 1, delimiter, request.skip_lines), count))
            header = find_header(rows, request)
        except CommandError as fault:
            faults.append(fault)
            continue
        width = len(header.names)
        fits = [
            len(row.cells) - width in (0, 1)
            for row in rows[header.start :]
            if not _is_comment(row.cells, width)
        ]
        regular = width > 1 and 2 * sum(fits) >= len(fits)
        merit = (header.has_group and width > 1, regular, header.has_group, width > 1)
        layouts.append((merit, delimiter, rows, header))
    if not layouts or (faults and not any(max(merit for merit, *_ in layouts))):
        raise faults[0]
    return max(layouts, key=lambda entry: entry[0])[1:]


def _rows(text: str, first: int, delimiter: str, skip: Sequence[int]) -> Iterator[Row]:
    """The records that are not blank lines, comments or Markdown fences."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line, skipped = first, set(skip)
    try:
        for cells in reader:
            remark = len(cells) == 1 and cells[0].startswith(("#", "```"))
            if extent(cells) and not remark and line not in skipped:
                yield Row(line, cells[: extent(cells)] if delimiter == " " else cells)
            line = first + reader.line_num
    except csv.Error:
        raise _open_quote(line) from None


def _is_comment(cells: list[str], width: int) -> bool:
    """A line that begins with #, unless it is a record, whose first cell may be #12 or #N/A."""
    if not cells[0].startswith("#") or _NO_COMMENT.match(cells[0]):
        return False
    return not (len(cells) >= width >= extent(cells) and count_numbers(cells[1:]))


def _open_quote(line: int) -> CommandError:
    return CommandError(
        f'line {line} opens a quote (") that it does not close, so the next lines run into it. '
        "Close the quote or remove it."
    )


def _has_row_names(names: list[str], rows: list[Row]) -> bool:
    """R's write.table leaves the row names out of the header, which is then one field short."""
    longer = [row.cells[0] for row in rows if extent(row.cells) == len(names) + 1]
    return 2 * len(longer) > len(rows) and len(set(longer)) == len(longer)


def _parse_regular(
    body: str, first: int, delimiter: str, width: int
) -> tuple[list[pa.ChunkedArray], np.ndarray] | None:
    """Arrow's fast parser, if every line is one full record. Otherwise None."""
    if delimiter == " " or not delimiter.isascii() or f'{delimiter} "' in body or '  "' in body:
        return None
    if body.startswith((' "', "#")) or '\n "' in body or "\n#" in body:
        return None
    keys = [str(j) for j in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body.encode()),
            pyarrow.csv.ReadOptions(column_names=keys),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != body.count("\n") + 1:
        return None
    return table.columns, np.arange(first, first + table.num_rows)


def _parse_ragged(
    body: str, first: int, delimiter: str, names: list[str], skip: Sequence[int]
) -> tuple[list[pa.ChunkedArray], np.ndarray]:
    """Record by record, which can say where a file goes wrong."""
    width, needed = len(names), extent(names)
    records, lines, short, comments = [], [], [], []
    for line, cells in _rows(body, first, delimiter, skip):
        if "\n" in "".join(cells) and _holds_records(cells, delimiter, width):
            raise _open_quote(line)
        if _is_comment(cells, width):
            comments.append(line)
            continue
        if extent(cells) > width:
            raise CommandError(
                f"line {line} has {extent(cells)} fields, but the header has {width}. Put quotes "
                f"around a cell that holds {delimiter!r}, name the separator with --delimiter, or "
                f"leave the line out with --skip-lines {line}."
            )
        if len(cells) < needed:
            short.append(line)
        records.append(cells[:width] + [""] * (width - len(cells)))
        lines.append(line)
    if comments:
        note(f"lines taken for comments: {len(comments):,}, the first of them line {comments[0]}.")
    if short:
        others = f" (short lines: {len(short):,})" if len(short) > 1 else ""
        warn(
            f"line {short[0]} has fewer fields than the header{others}. "
            "The last cells are taken to be the empty ones."
        )
    columns = [pa.chunked_array([[row[j] for row in records]], pa.string()) for j in range(width)]
    return columns, np.array(lines, dtype=np.int64)


def _holds_records(cells: list[str], delimiter: str, width: int) -> bool:
    """Whether a cell of several lines has swallowed rows of the table."""
    return any(
        line.count(delimiter) == width - 1 and re.search(r"\d", line)
        for cell in cells
        for line in cell.split("\n")[1:]
    )
