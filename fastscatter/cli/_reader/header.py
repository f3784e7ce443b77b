"""Finding the header among the first rows of a text file or a worksheet."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from statistics import median_high
from typing import NamedTuple

from .._messages import CommandError, note
from .names import PADDING, loose, matches, tidy
from .sheet import Request

HEAD_ROWS = 300
"""How far down the header is looked for. More would allow longer preambles, but cost time."""
_NUMBER = re.compile(r"\s*[+-]?[\d.,]*\d\.?([eE][+-]?\d+)?\s*")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Header(NamedTuple):
    names: list[str]
    start: int
    """The position among the rows of the first one below the header."""
    has_group: bool
    height: int = 1
    """The rows that the header fills."""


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
        if full[0] >= 2 and count_numbers(rows[full[0]].cells) and _spans(rows, full[0] - 2):
            full[0] -= 2  # neither row of such a header is full
        at = next((i for i in full if not rows[i].cells[0].startswith("# ")), full[0])
    names = _tidied(rows[at])
    height = 1
    if _spans(rows, at):
        names = _spanning_names(names, _tidied(rows[at + 1]))
        height = 2
    while at + height < len(rows) and _restates(rows[at + height], names):
        height += 1
    return Header(names, at + height, at in named, height)


def _tidied(row: Row) -> list[str]:
    return [" ".join(tidy(cell).split()) for cell in row.cells]


def _spans(rows: Sequence[Row], at: int) -> bool:
    """Whether this row and the next fill each other's gaps, as in SurveyMonkey's header."""
    if at + 1 == len(rows) or count_numbers([*rows[at].cells, *rows[at + 1].cells]):
        return False
    upper, lower = ({j for j, name in enumerate(_tidied(row)) if name} for row in rows[at : at + 2])
    return bool(upper & lower) and bool(lower - upper) and min(upper) < min(lower)


def _spanning_names(upper: list[str], lower: list[str]) -> list[str]:
    """A heading over several columns is joined to each of their own names."""
    names: list[str] = []
    heading = ""
    for top, name, after in zip_longest(upper, lower, upper[1:], fillvalue=""):
        heading = top or heading
        stands_alone = top and (after or len(names) + 1 >= extent(lower))
        names.append(top if stands_alone or not name else f"{heading}: {name}")
    return names


def _restates(row: Row, names: list[str]) -> bool:
    """Whether the row says the names again, as Qualtrics does in words and then as ids."""
    if any(cell.startswith('{"ImportId"') for cell in row.cells):
        return True
    pairs = zip(row.cells, names, strict=False)
    return not count_numbers(row.cells) and sum(loose(a) == loose(b) != "" for a, b in pairs) > 1


def report_header(rows: Sequence[Row], header: Header, request: Request) -> None:
    """Say what was passed over, and refuse a header that is plainly data."""
    if request.no_header:
        return
    first = header.start - header.height
    line = rows[first].line
    if header.height > 1:
        note(f"the header fills lines {line} to {rows[header.start - 1].line}.")
    if request.header_line:
        return
    if header.has_group and _is_row_of_labels(header.names, rows[header.start :], request):
        raise CommandError(
            f"line {line} holds the labels of {request.group[0]!r}, so the observations seem to be "
            "in columns. To read them so, pass --transpose."
        )
    names = [name for name in header.names if name]
    if not header.has_group and 2 * count_numbers(names) >= len(names):
        among = f", with {request.group[0]!r} among them," if request.group else ""
        numbered = " and give --group the column's number" if request.group else ""
        raise CommandError(
            f"line {line} should name the columns{among} but holds numbers. If the file has no "
            f"header, pass --no-header{numbered}. If these are the names, pass "
            f"--header-line {line}."
        )
    if any(extent(row.cells) for row in rows[:first]):
        note(f"the header is on line {line}; what stands above it is skipped.")


def _is_row_of_labels(names: list[str], below: Sequence[Row], request: Request) -> bool:
    """The group's name, then names that repeat, above rows that would each be a group."""
    labels = [name for name in names[1:] if name]
    repeats = 0 < 2 * len(set(labels)) <= len(labels)
    starts = [row.cells[0] for row in below]
    return (
        repeats and bool(matches(request.group[0], names[:1])) and len(set(starts)) == len(starts)
    )
