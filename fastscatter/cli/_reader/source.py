"""Opening the input and telling its format from its first bytes, whatever its name says."""

import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from .._messages import CommandError, UsageError, note
from .compressed import ZIP, unpack
from .delimited import read_delimited
from .encoding import decode
from .joining import join_sheets
from .names import encodable
from .records import JSON_START, read_records
from .sheet import NO_GROUPS, Request, Sheet
from .transposed import oriented, warn_of_shared_rows

_COLUMNAR = (b"PAR1\x15", b"ARROW1\0\0", b"\xff\xff\xff\xff")
_WORKBOOK = (ZIP, b"\xd0\xcf\x11\xe0")
_LABELLED = {rb"\$FL[23]@": "SPSS", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": "Stata"}
_LAYOUT = ("delimiter", "sheet", "header_line", "no_header", "skip_lines")


def open_files(paths: Sequence[str], request: Request) -> Sheet:
    """Without --group, the last column says from which file or sheet each row is."""
    if len(paths) == 1 and not request.is_series:
        return open_file(paths[0], request, split=not request.group)
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise CommandError("a file is named twice. Name each once.")
    stems = [Path(os.path.abspath(path)).stem for path in paths]
    sheets = {}
    for label, path in zip(stems if len(set(stems)) == len(stems) else paths, paths, strict=True):
        try:
            sheets[encodable(label)] = open_file(path, request, split=False)
        except CommandError as error:
            raise CommandError(f"{path!r}: {error}") from None
    if request.group:
        note("the files are read as one table. Without --group, each would be a group.")
    elif not request.is_series:
        warn_of_shared_rows(list(sheets.values()), "file", request)
    return join_sheets(sheets, "file", request)


def open_file(path: str, request: Request, split: bool) -> Sheet:
    """Read `path`, or standard input for "-". To `split` is to take each sheet for a group."""
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise CommandError("nothing is piped to standard input. Name a file, or pipe one in.")
        return sheet_from_bytes(sys.stdin.buffer.read(), request, split)
    if os.path.isdir(path):
        from .folder import read_folder

        _refuse(request, "a folder", "encoding", *_LAYOUT)
        sheet = read_folder(path)
        if split:
            raise UsageError(NO_GROUPS)
        return oriented(sheet, request)
    with open(path, "rb") as file:
        if split or not (os.path.isfile(path) and file.peek(8).startswith(_COLUMNAR)):
            return sheet_from_bytes(file.read(), request, split)
    return oriented(_from_columnar(path, request), request)


def sheet_from_bytes(data: bytes, request: Request, split: bool) -> Sheet:
    data = unpack(data)
    if data.startswith(_WORKBOOK):
        from .workbook import read_workbook

        _refuse(request, "a workbook", "delimiter", "encoding")
        return read_workbook(data, request, split)
    if split:
        raise UsageError(NO_GROUPS)
    return oriented(_from_single_table(data, request), request)


def _from_single_table(data: bytes, request: Request) -> Sheet:
    if data.startswith(_COLUMNAR):
        return _from_columnar(data, request)
    for magic, kind in _LABELLED.items():
        if re.match(magic, data):
            from .labelled import read_labelled

            _refuse(request, "an SPSS or Stata file", *_LAYOUT)
            return read_labelled(data, kind, request)
    text = decode(data, request)
    if JSON_START.match(text) and not request.delimiter:
        _refuse(request, "a JSON file", *_LAYOUT)
        return read_records(text)
    _refuse(request, "a text file", "sheet")
    return read_delimited(text, request)


def _from_columnar(source: str | bytes, request: Request) -> Sheet:
    from .columnar import read_columnar

    _refuse(request, "a Parquet or Arrow file", "encoding", *_LAYOUT)
    return read_columnar(source)


def _refuse(request: Request, kind: str, *fields: str) -> None:
    for field in fields:
        if getattr(request, field):
            raise CommandError(f"--{field.replace('_', '-')} does not apply to {kind}.")
