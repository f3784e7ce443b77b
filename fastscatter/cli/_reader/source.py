"""Opening the input and telling its format from its first bytes, whatever its name says."""

import importlib
import os
import sys
import zlib

from .._messages import CommandError
from .sheet import Request, Sheet

_COLUMNAR = (b"PAR1\x15", b"ARROW1\0\0", b"\xff\xff\xff\xff")
_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_COMPRESSED = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ": "lzma"}


def open_sheet(path: str, request: Request) -> Sheet:
    """Read `path`, or standard input for "-"."""
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise CommandError("nothing is piped to standard input. Name a file, or pipe one in.")
        return _from_bytes(sys.stdin.buffer.read(), request)
    if os.path.isdir(path):
        raise CommandError(f"{path!r} is a folder. Name one file.")
    with open(path, "rb") as file:
        if not (os.path.isfile(path) and file.peek(8).startswith(_COLUMNAR)):
            return _from_bytes(file.read(), request)
    return _from_columnar(path, request)


def _from_bytes(data: bytes, request: Request) -> Sheet:
    data = _decompress(data)
    if data.startswith(_COLUMNAR):
        return _from_columnar(data, request)
    if data.startswith(_WORKBOOK):
        from .workbook import read_workbook

        _refuse(request, "a workbook", "delimiter", "encoding")
        return read_workbook(data, request)
    from .delimited import read_delimited
    from .encoding import decode

    _refuse(request, "a text file", "sheet")
    return read_delimited(decode(data, request), request)


def _from_columnar(source: str | bytes, request: Request) -> Sheet:
    from .columnar import read_columnar

    unused = ("delimiter", "encoding", "sheet", "header_line", "no_header", "skip_lines")
    _refuse(request, "a Parquet or Arrow file", *unused)
    return read_columnar(source)


def _decompress(data: bytes) -> bytes:
    for magic, name in _COMPRESSED.items():
        if data.startswith(magic):
            module = importlib.import_module(name)
            faults = (OSError, EOFError, ValueError, getattr(module, "LZMAError", zlib.error))
            try:
                return module.decompress(data)
            except faults as error:
                raise CommandError(f"the {name} file is damaged or cut short: {error}.") from None
    return data


def _refuse(request: Request, kind: str, *fields: str) -> None:
    for field in fields:
        if getattr(request, field):
            raise CommandError(f"--{field.replace('_', '-')} does not apply to {kind}.")
