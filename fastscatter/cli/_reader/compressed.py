"""gzip, bzip2, xz and zip, within a limit on what they unpack to."""

import importlib
import io
import re
import zipfile
import zlib

from .._messages import CommandError, listed

# Input is unpacked in memory, which a small file could otherwise exhaust.
MAX_UNPACKED_BYTES = 2**31
ZIP = b"PK\x03\x04"
_STREAMS = {rb"\x1f\x8b": "gzip", rb"BZh[1-9]1AY": "bz2", rb"\xfd7zXZ": "lzma"}
_DAMAGE = (OSError, EOFError, ValueError, zlib.error)
_CHUNK_BYTES = 2**24


def unpack(data: bytes) -> bytes:
    """The file inside, or `data` itself if it is not compressed or is a workbook."""
    for magic, name in _STREAMS.items():
        if re.match(magic, data):
            data = _decompress(data, name)
            break
    return _unzip(data) if data.startswith(ZIP) else data


def _decompress(data: bytes, name: str) -> bytes:
    module = importlib.import_module(name)
    content = io.BytesIO()
    try:
        with module.open(io.BytesIO(data)) as stream:
            while content.tell() <= MAX_UNPACKED_BYTES and (chunk := stream.read(_CHUNK_BYTES)):
                content.write(chunk)
    except (*_DAMAGE, getattr(module, "LZMAError", OSError)) as error:
        raise CommandError(f"the {name} file is damaged or cut short: {error}.") from None
    _check_size(content.tell(), f"{name} file", "Unpack it yourself, and name the unpacked file")
    return content.getvalue()


def _unzip(data: bytes) -> bytes:
    """The one file in a zip archive. A workbook, which is such an archive too, stays whole."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            names = archive.namelist()
            if {"[Content_Types].xml", "mimetype", "content.xml"} & set(names):
                _check_size(size, "workbook", "Export its table as CSV")
                return data
            _check_size(size, "zip archive", "Unpack it yourself, and name the unpacked file")
            # macOS adds hidden files of its own.
            names = [name for name in names if not re.search(r"/$|(^|/)\.[^/]+$", name)]
            if len(names) == 1:
                with archive.open(names[0]) as member:
                    return member.read(size + 1)  # no more, whatever the archive claims
    except CommandError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile, RuntimeError) as error:
        raise CommandError(
            f"the workbook or zip archive is damaged, cut short or has a password: {error}."
        ) from None
    raise CommandError(
        f"the zip archive holds {listed(names) or 'no file'}. Unpack it, and name the files."
    )


def _check_size(size: int, kind: str, remedy: str) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise CommandError(
            f"the {kind} unpacks to more than {MAX_UNPACKED_BYTES / 2**30:g} GiB, the limit for "
            f"compressed input. {remedy}."
        )
