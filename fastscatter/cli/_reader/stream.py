"""A table without groups: read whole, or in chunks as the lines of a pipe arrive."""

import json
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from itertools import chain
from typing import BinaryIO

from .._messages import CommandError
from .delimited import read_body, read_delimited
from .encoding import decode
from .header import HEAD_ROWS
from .joining import join_sheets
from .names import encodable
from .records import JSON_START, sheet_of_records
from .sheet import Request, Sheet
from .source import open_file, sheet_from_bytes
from .table import Table, first_rows_of_folders, table_of

# Binary formats, UTF-16 and a JSON list have no lines that could be read alone.
_WHOLE = re.compile(rb"[^\n]*[\0-\x08\x0e-\x1f]|\xff|\xfe|\xfd7z|BZh|\$FL|<stata_dta>|\s*\[")
_QUOTED_LINES = 100  # that a cell may span, before its quote is taken for a stray one


def read_series(path: str, request: Request) -> Table:
    """All rows of one file. Its `group` is a column that holds the file's name."""
    if table := first_rows_of_folders([path], request):
        return table
    return _table(path, open_file(path, request, split=False), request)


def read_chunks(
    path: str, request: Request, names: Sequence[str], wanted: Callable[[], int]
) -> Iterator[Table]:
    """A file whole, a folder in parts, and a pipe whenever `wanted()` more lines have come.

    `names` are the columns to read, as a `Table` has them. Without any, the request chooses them.
    Missing values are left to the library, since a chunk cannot tell how common they are.
    """
    if path != "-" and os.path.isdir(path):
        from .folder import read_in_parts

        sheets = read_in_parts(path)
    elif path != "-" and os.path.isfile(path):
        sheets = iter([open_file(path, request, split=False)])
    else:
        sheets = _sheets_of_pipe(path, request, wanted)
    for sheet in sheets:
        chunk_request = replace(request, nan_policy="propagate")
        if names:
            chunk_request = replace(chunk_request, columns=_entries(names, sheet), exclude=())
        try:
            table = _table(path, sheet, chunk_request)
        except CommandError as error:
            if not (names and str(error).startswith("--columns ")):
                raise
            raise CommandError(str(error).replace("--columns", "the watched column", 1)) from None
        names = names or table.columns
        yield table


def _entries(names: Sequence[str], sheet: Sheet) -> list[str]:
    """As --columns takes them. A column that has no name of its own goes by its number."""
    titles = map(sheet.title, range(len(sheet.names)))
    numbers = {title: str(j + 1) for j, title in enumerate(titles) if title != sheet.names[j]}
    return [numbers.get(name, name) for name in names]


def _table(path: str, sheet: Sheet, request: Request) -> Table:
    label = "standard input" if path == "-" else encodable(os.path.basename(path))
    return table_of(join_sheets({label: sheet}, "file", request), request)


def _sheets_of_pipe(path: str, request: Request, wanted: Callable[[], int]) -> Iterator[Sheet]:
    if path == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise CommandError("nothing is piped to standard input. Name a file, or pipe one in.")
    with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
        first = file.readline()
        if request.transpose or _WHOLE.match(first) or first.strip() == b"{":
            yield sheet_from_bytes(first + file.read(), request, split=False)
        elif JSON_START.match(first.decode("utf-8-sig", "replace")) and not request.delimiter:
            yield from _of_records(_chunks(first, file, wanted), request)
        elif first:
            yield from _of_lines(_chunks(first, file, wanted), request)


def _chunks(first: bytes, file: BinaryIO, wanted: Callable[[], int]) -> Iterator[tuple[int, bytes]]:
    """Whole lines, with the number of the first. A chunk does not end inside quotes."""
    number, lines, quotes = 1, [], 0
    try:
        for line in chain([first], iter(file.readline, b"")):
            lines.append(line)
            quotes += line.count(b'"')
            if len(lines) >= wanted() + _QUOTED_LINES * (quotes % 2):
                full, lines, quotes = lines, [], 0
                yield number, b"".join(full)
                number += len(full)
    except KeyboardInterrupt:  # the rows that came before it still count
        if lines:
            yield number, b"".join(lines)
        raise
    if lines:
        yield number, b"".join(lines)


def _of_lines(chunks: Iterator[tuple[int, bytes]], request: Request) -> Iterator[Sheet]:
    top = _with_header(chunks, request)
    yield top
    assert top.delimiter is not None
    for number, data in chunks:
        body = decode(data, request).replace("\r\n", "\n").rstrip("\n")
        sheet = read_body(body, number, top.delimiter, top.names, request.skip_lines)
        if sheet.lines is not None and len(sheet.lines):
            yield sheet


def _with_header(chunks: Iterator[tuple[int, bytes]], request: Request) -> Sheet:
    """The first chunks, up to one that has rows below the header."""
    head, fault = b"", CommandError("the file is empty.")
    for _, data in chunks:
        head += data
        try:
            return read_delimited(decode(head, request), request)
        except CommandError as error:
            fault = error
        if head.count(b"\n") > HEAD_ROWS + (request.header_line or 0):
            break
    raise fault


def _of_records(chunks: Iterator[tuple[int, bytes]], request: Request) -> Iterator[Sheet]:
    """One JSON record on each line. A key that earlier records had is missing where it lacks."""
    keys: list[str] = []
    for number, data in chunks:
        lines = enumerate(decode(data, request).split("\n"), number)
        records = {at: _record(line, at) for at, line in lines if line.strip()}
        keys = list(dict.fromkeys(chain(keys, *records.values())))
        if records:
            sheet = sheet_of_records(list(records.values()), keys)
            yield replace(sheet, locate=_by_line(list(records)))


def _by_line(numbers: list[int]) -> Callable[[int, int], str]:
    return lambda row, _: f"line {numbers[row]}"


def _record(line: str, number: int) -> dict:
    try:
        record = json.loads(line, parse_int=float)
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict):
        raise CommandError(f'line {number} is not one JSON record, such as {{"x": 1.5, "y": 2}}.')
    return record
