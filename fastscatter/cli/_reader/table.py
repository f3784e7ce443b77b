"""Choosing the test's columns, and checking every cell of them."""

import functools
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._messages import CommandError, doubt, listed, note, quoted
from .labels import cross, parse_labels
from .names import position, positions
from .numbers import Numbers, parse_numbers
from .sheet import Column, Request, Sheet
from .source import open_sheet

# What pandas and readr call a column that had no name when they read it.
_NO_NAME = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.\d+|__index_level_\d+__")
_ID_NAME = re.compile(r"(?i:(.*[\W_])?(id|index|row|rownames?))|.*[a-z](ID|Id)")
_WITH_UNIT = r"^[^\pL\d]{0,2}\d[\d.,' ]*(e[+-]?\d+)?[^\d]{0,6}$"


def read_table(path: str, request: Request) -> pa.Table:
    """The float64 columns to test, the labels, and any clusters. Missing cells are null or NaN."""
    sheet = open_sheet(path, request)
    groups = positions("--group", request.group, sheet.names)
    clusters = [position("--clusters", request.clusters, sheet.names)] if request.clusters else []
    if set(clusters) & set(groups):
        raise CommandError(f"{quoted(request.clusters)} is in both --group and --clusters.")
    wanted = _wanted(sheet, groups + clusters, request)
    used = groups + clusters + wanted
    columns = dict(zip(used, sheet.load(used), strict=True))
    if not len(columns[groups[0]].cells):
        raise CommandError("the file has a header but no rows below it.")

    numbers, mark = parse_numbers(sheet, {j: columns[j] for j in wanted}, request)
    if not request.columns:
        numbers = _number_columns(sheet, columns, numbers)
    for j, parsed in numbers.items():
        _refuse_words(sheet, j, columns[j], parsed, mark, request)
    labels = {
        j: parse_labels(sheet, j, columns[j], request, j in groups) for j in groups + clusters
    }

    gaps = {j: _gaps(sheet, j, columns[j], parsed) for j, parsed in numbers.items()}
    gaps |= {j: np.flatnonzero(parsed.codes < 0) for j, parsed in labels.items()}
    _check_gaps(sheet, gaps, len(columns[groups[0]].cells), request)
    for j, parsed in numbers.items():
        if not request.columns and _looks_like_id(sheet.names[j], parsed.values):
            doubt(
                f"column {quoted(sheet.title(j))} looks like a row id, but is tested as a "
                f"measurement. Leave it out with --exclude {_argument(sheet, j)}."
            )
    return pa.table(
        [parsed.values for parsed in numbers.values()]
        + [functools.reduce(cross, map(labels.__getitem__, groups)).to_arrow()]
        + [labels[j].to_arrow() for j in clusters],
        names=[
            *map(sheet.title, numbers),
            ":".join(map(sheet.title, groups)),
            *map(sheet.title, clusters),
        ],
    )


def _wanted(sheet: Sheet, groups: list[int], request: Request) -> list[int]:
    excluded = set(positions("--exclude", request.exclude, sheet.names))
    chosen = positions("--columns", request.columns, sheet.names)
    if both := set(chosen) & set(groups):
        flag = "--clusters" if request.clusters and min(both) == groups[-1] else "--group"
        raise CommandError(f"{quoted(sheet.title(min(both)))} is in both {flag} and --columns.")
    others = set(range(len(sheet.names))) - set(groups) - sheet.index_columns
    wanted = [j for j in chosen or sorted(others) if j not in excluded]
    if not wanted:
        raise CommandError(
            f"no column is left to test. The columns are {listed(sheet.names)}; if they are "
            "split wrongly, name the separator with --delimiter."
        )
    return wanted


def _argument(sheet: Sheet, j: int) -> str:
    """How to name a column on the command line."""
    name = sheet.names[j]
    if sheet.title(j) != name:
        return str(j + 1)
    return name if re.fullmatch(r"\w[\w.]*", name) else repr(name)


def _number_columns(
    sheet: Sheet, columns: dict[int, Column], numbers: dict[int, Numbers]
) -> dict[int, Numbers]:
    """Without --columns: those with a name and at least as many numbers as words."""
    kept: dict[int, Numbers] = {}
    others = []
    has_header = any(sheet.names)
    for j, parsed in numbers.items():
        title, n_words = quoted(sheet.title(j)), len(parsed.words)
        if has_header and _NO_NAME.fullmatch(sheet.names[j]):
            if not parsed.n_numbers:
                continue
            if not kept and _is_whole(parsed.values):
                note(f"column {j + 1} has no name and is taken for the row index.")
            else:
                doubt(f"column {j + 1} has no name and is left out. --columns takes its number.")
        elif parsed.n_numbers >= max(n_words, 1):
            kept[j] = parsed
        elif parsed.n_numbers or _has_units(columns[j], parsed):
            row = int(parsed.words[0])
            doubt(
                f"column {title} is left out: {n_words:,} of its cells are not plain numbers, "
                f"such as {quoted(columns[j].cells[row])} ({sheet.locate(row, j)})."
            )
        else:
            others.append(sheet.title(j))
    if not kept:
        raise CommandError(
            f"no named column holds numbers. The columns are {listed(sheet.names)}; if they are "
            "split wrongly, name the separator with --delimiter."
        )
    if others:
        note(f"left out for holding no numbers: {listed(others)}.")
    return kept


def _has_units(column: Column, parsed: Numbers) -> bool:
    """Cells such as "5.1 cm", "12%" or "$40"."""
    words = [str(column.cells[int(row)]) for row in parsed.words[:50]]
    return bool(words) and pc.all(pc.match_substring_regex(words, _WITH_UNIT)).as_py()


def _refuse_words(
    sheet: Sheet, j: int, column: Column, parsed: Numbers, mark: str, request: Request
) -> None:
    if not len(parsed.words):
        return
    row = int(parsed.words[0])
    cell = str(column.cells[row])
    message = f"{sheet.place(row, j)}: {quoted(cell)} is not a number"
    if len(parsed.words) > 1:
        message += f", nor are {len(parsed.words) - 1:,} more cells of the column"
    if re.fullmatch(r"[+-]?[\d.,]*\d", cell):
        raise CommandError(
            f"{message}: the file is read with a {mark}. Correct the cell, or see --decimal."
        )
    remedies = ["Correct the cell", f"declare it missing with --na-values {quoted(cell)}"]
    if sheet.has_lines:
        line = re.sub(r"\D", "", sheet.locate(row, j))
        remedies.append(f"drop the line with --skip-lines {line}")
    last = "take the column out of --columns"
    if not request.columns:
        last = f"drop the column with --exclude {_argument(sheet, j)}"
    raise CommandError(f"{message}. {', '.join(remedies)}, or {last}.")


def _gaps(sheet: Sheet, j: int, column: Column, parsed: Numbers) -> np.ndarray:
    """The rows where the number is missing. Infinity is an error."""
    if pc.all(pc.is_finite(parsed.values), skip_nulls=False).as_py():
        return np.empty(0, int)
    values = parsed.values.to_numpy()
    if (infinite := np.isinf(values)).any():
        row = int(infinite.argmax())
        cell = quoted(column.cells[row])
        raise CommandError(
            f"{sheet.place(row, j)}: {cell} is infinite. Correct the cell, or declare it missing "
            f"with --na-values={cell}."
        )
    return np.flatnonzero(np.isnan(values))


def _check_gaps(sheet: Sheet, gaps: dict[int, np.ndarray], n: int, request: Request) -> None:
    count = len(np.unique(np.concatenate(list(gaps.values()))))
    if not count:
        return
    worst = max(gaps, key=lambda j: len(gaps[j]))
    title = quoted(sheet.title(worst))
    if len(gaps[worst]) == n:
        raise CommandError(f"column {title} is empty in every row.")
    if request.nan_policy == "raise":
        row, j = min((int(rows[0]), j) for j, rows in gaps.items() if len(rows))
        raise CommandError(
            f"{sheet.place(row, j)}: the value is missing (incomplete rows: {count:,} of {n:,}). "
            "Leave such rows out with --nan-policy omit."
        )
    if 2 * count > n:
        doubt(
            f"--nan-policy omit drops {count:,} of {n:,} rows; column {title} alone is missing "
            f"in {len(gaps[worst]):,}."
        )


def _is_whole(values: pa.ChunkedArray) -> bool:
    head = values[:1000].drop_null().to_numpy()
    return bool((head == np.round(head)).all())


def _looks_like_id(name: str, values: pa.ChunkedArray) -> bool:
    """Whole numbers that are named so, count up row by row, or are 1 to n in any order."""
    if not _is_whole(values):
        return False
    if _ID_NAME.fullmatch(name):
        return True
    known = values.drop_null().to_numpy()
    if len(known) < 10:
        return False
    steps = np.diff(known)
    if (steps == 1).mean() > 0.8 or (steps > 0).all():
        return True
    return bool(np.ptp(known) == len(known) - 1 and len(np.unique(known)) == len(known))
