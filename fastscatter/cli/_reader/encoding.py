"""From bytes to text."""

import codecs
import re

from .._messages import CommandError, quoted, warn
from .sheet import Request

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256"]
_CODE_PAGES += ["cp932", "cp949", "gb18030", "cp950", "mac_roman", "cp850"]
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
# What "surrogateescape" makes of a byte that is not UTF-8, and that byte's Western letter.
_STRAY = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}


def decode(data: bytes, request: Request) -> str:
    encoding = request.encoding or _marked(data)
    if encoding:
        return _strictly(data, encoding).lstrip("\ufeff")
    head = data[:4096]
    if len(_CONTROL.findall(head)) > len(head) / 50:
        raise CommandError(
            "the file is binary, and not Parquet, Arrow, SPSS, Stata or a workbook. Export the "
            "table as CSV."
        )
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return _guess(data.removeprefix(codecs.BOM_UTF8), request)


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each digit and separator.
    even, odd = data[:4096:2], data[1:4096:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 20:
            return encoding
    return None


def _strictly(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise CommandError(
            f"--encoding {quoted(encoding)} is unknown. Use a name such as utf-8, cp1252 or cp932."
        ) from None
    except UnicodeDecodeError as error:
        line = len((data[: error.start].decode(encoding, "replace") + ".").splitlines())
        raise CommandError(
            f"line {line} is not valid {encoding}: {error.reason}. "
            "Name the file's encoding with --encoding, or save it as UTF-8."
        ) from None


def _guess(data: bytes, request: Request) -> str:
    """A wrong guess misspells names and labels, but changes no number and merges no groups."""
    text = data.decode("utf-8", "surrogateescape")
    stray = len(re.findall("[\udc80-\udcff]", text))
    sound = len(re.findall("[^\0-\x7f\udc80-\udcff]", text))
    if sound > 2 * stray:
        text, reading = text.translate(_STRAY), "UTF-8 with stray cp1252 bytes"
    else:
        reading = _code_page(data, request)
        text = data.decode(reading)
    example = re.search(r"[^\W\d]{0,20}[^\0-\x7f]+[^\W\d]{0,20}", text)
    warn(
        f"the file is not valid UTF-8 and is read as {reading}. If "
        f"{quoted(example[0] if example else '')} is misspelled, name the encoding with --encoding."
    )
    return text


def _code_page(data: bytes, request: Request) -> str:
    from charset_normalizer import from_bytes

    # Digits say nothing of the language, so the detector sees only the words that do.
    cells = dict.fromkeys(re.split(rb'[\r\n\t,;"]', data))
    sample = b" ".join([cell for cell in cells if not cell.isascii()][:2000])
    pages = [page for page in _CODE_PAGES if _decodes(data, page)]
    names = [name for name in (*request.group, *request.columns) if not name.isascii()]
    head = data[:100_000]
    pages = [
        page for page in pages if all(name in head.decode(page, "ignore") for name in names)
    ] or pages
    # Accents stand among ASCII letters; in other scripts at least every second byte is high.
    high, plain = (len(re.findall(kind, sample)) for kind in (rb"[\x80-\xff]", rb"[A-Za-z]"))
    # More accents are believed where all fall among cp1252's letters, which begin at 0xC0.
    most = 2 * plain / 3 if re.search(rb"[\x80-\xbf]", sample) else plain
    if pages[0] == "cp1252" and high < most:
        return "cp1252"
    best = from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best and best.encoding in pages else pages[0]


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
