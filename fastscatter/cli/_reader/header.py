"""Finding the header among the first rows of a text file or a worksheet."""

import re
from collections.abc import Sequence
from statistics import median_high
from typing import NamedTuple

from .._messages import CommandError, note
from .names import PADDING, matches, tidy
from .sheet import Request

HEAD_ROWS = 300
"""How far down the header is looked for."""
_NUMBER = re.compile(r"\s*[+-]?[\d.,]*\d\.?([eE][+-]?\d+)?\s*")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Header(NamedTuple):
    names: list[str]
    start: int
    """The position among the rows of the first one below the header."""
    has_group: bool


def extent(cells: Sequence[str]) -> int:
    """The number of cells up to the last that is not blank."""
    count = len(cells)
    while count and not cells[count - 1].strip(PADDING):
        count -= 1
    return count


def count_numbers(cells: Sequence[str]) -> int:
    return sum(_NUMBER.fullmatch(cell) is not None for cell in cells)


def find_header(rows: Sequence[Row], request: Request) -> Header:
    """The fullest row that names the group column; else the first about as full as the data."""
    filled = [sum(bool(cell.strip(PADDING)) for cell in row.cells) for row in rows]
    if not any(filled):
        raise CommandError("the file is empty.")
    if request.no_header:
        return Header([""] * max(len(row.cells) for row in rows), 0, False)
    # In a transposed file, the group's name begins a line of data.
    wanted = [name for name in request.group[:1] if not (name.isdecimal() or request.transpose)]
    named = [i for name in wanted for i, row in enumerate(rows) if matches(name, row.cells)]
    if request.header_line:
        at = next((i for i, row in enumerate(rows) if row.line == request.header_line), None)
        if at is None or not filled[at]:
            raise CommandError(f"--header-line {request.header_line}: that line holds no names.")
    elif named:
        at = max(named, key=filled.__getitem__)
    else:
        usual = median_high(count for count in filled if count)
        # One fewer, for an unnamed index; but a title has one cell and is never a header.
        least = max(usual - 1, min(usual, 2))
        full = [i for i, count in enumerate(filled) if count >= least]
        at = next((i for i in full if not rows[i].cells[0].startswith("# ")), full[0])
    names = [" ".join(tidy(cell).split()) for cell in rows[at].cells]
    return Header(names, at + 1, at in named)


def report_header(rows: Sequence[Row], header: Header, request: Request) -> None:
    """Say what was passed over, and refuse a header that is plainly data."""
    if request.header_line or request.no_header:
        return
    line = rows[header.start - 1].line
    names = [name for name in header.names if name]
    if not header.has_group and 2 * count_numbers(names) >= len(names):
        among = f", with {request.group[0]!r} among them," if request.group else ""
        numbered = " and give --group the column's number" if request.group else ""
        raise CommandError(
            f"line {line} should name the columns{among} but holds numbers. If the file has no "
            f"header, pass --no-header{numbered}. If these are the names, pass "
            f"--header-line {line}."
        )
    if any(extent(row.cells) for row in rows[: header.start - 1]):
        note(f"the header is on line {line}; what stands above it is skipped.")
