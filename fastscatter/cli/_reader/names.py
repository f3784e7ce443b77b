"""Matching the names on the command line to those in the file."""

import difflib
import unicodedata
from collections import Counter
from collections.abc import Sequence

from .._messages import CommandError, listed, quoted

# Spaces of every width, the zero-width space, a stray byte-order mark, NUL and DOS's end of file.
PADDING = " \t\r\n\v\f\0\x1a\xa0\u202f\u3000\ufeff" + "".join(map(chr, range(0x2000, 0x200C)))


class Origin(str):
    """The name of the column that says where each row is from. The user's file does not have it."""


def the_columns(names: Sequence[str]) -> str:
    return f"The columns are {listed([name for name in names if not isinstance(name, Origin)])}"


def encodable(text: str) -> str:
    """The text with escapes for halves of surrogate pairs, which JSON allows and UTF-8 does not."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def tidy(text: str) -> str:
    return unicodedata.normalize("NFC", encodable(text).strip(PADDING))


def loose(text: str) -> str:
    """The text without its case, spacing and word separators."""
    folded = unicodedata.normalize("NFKC", text).casefold()
    return "".join(letter for letter in folded if letter not in PADDING and letter not in "._")


def matches(name: str, names: Sequence[str]) -> list[int]:
    """The positions of `name`; failing that, of names that differ only in case or spacing."""
    for form in (tidy, loose):
        wanted = form(name)
        if columns := [j for j, other in enumerate(names) if other and form(other) == wanted]:
            return columns
    return []


def candidates(name: str, names: Sequence[str]) -> list[int]:
    """The columns that have this name or, failing that, this number."""
    is_number = name.isdecimal() and 1 <= int(name) <= len(names)
    return matches(name, names) or ([int(name) - 1] if is_number else [])


def position(flag: str, name: str, names: Sequence[str]) -> int:
    """The one column among the `candidates`."""
    columns = candidates(name, names)
    if len(columns) == 1:
        return columns[0]
    if columns:
        numbers = " and ".join(str(j + 1) for j in columns)
        raise CommandError(
            f"columns {numbers} are each named {quoted(name)}. Give {flag} the column's number."
        )
    close = difflib.get_close_matches(name, names, n=1)
    advice = (
        f"Did you mean {quoted(close[0])}?"
        if close
        else "If that is not the header, see --header-line, --no-header, --delimiter and "
        "--transpose."
    )
    raise CommandError(f"{flag} {quoted(name)}: no such column. {the_columns(names)}. {advice}")


def positions(flag: str, wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    """Like `position` for several names, which may also be joined by commas."""
    columns = []
    for entry in wanted:
        parts = [entry] if matches(entry, names) else entry.strip(",").split(",")
        columns += [position(flag, part.strip(), names) for part in parts]
    for j, uses in Counter(columns).items():
        if uses > 1:
            raise CommandError(f"{flag} names {quoted(names[j] or j + 1)} more than once.")
    return columns
