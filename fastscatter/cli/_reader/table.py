"""Choosing the test's columns, and checking every cell of them."""

import functools
import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._util.text import count
from .._messages import CommandError, listed, note, quoted, warn
from .joining import join_sheets
from .labels import cross, parse_labels, source_labels
from .matrices import refuse_matrices
from .names import position, positions, the_columns
from .numbers import MARK_NAMES, Numbers, parse_numbers
from .sheet import DATES, LABELLED_CODES, Column, Request, Sheet
from .signs import LIMIT
from .source import open_files
from .times import parse_times
from .vectors import element_names, is_vector, vector_cells, without_elements

# What pandas and readr call a column that had no name when they read it.
_NO_NAME = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.\d+|__index_level_\d+__")
_WITH_UNIT = r"^[^\pL\d]{0,2}\d[\d.,' ]*(e[+-]?\d+)?[^\d]{0,6}$"
_PRINTED_VECTOR = r"^\[\s*-?\d.*\]$"


@dataclass(frozen=True)
class Table:
    """What is tested, and how to speak of it in the file's terms."""

    cells: pa.Table
    """The float64 columns, any vectors, the labels, any clusters, and any dates as timestamps.

    Missing cells are null or NaN.
    """
    columns: list[str]
    group: str
    clusters: str | None
    sheet: Sheet
    dataset: Any = None
    """For large folders: all their rows, of which `cells` holds only the first."""
    group_columns: Sequence[str] = ()
    """Those of the dataset whose labels are crossed to give the groups."""
    decimal: str = ""
    """The mark that its numbers have shown, if any."""

    def as_stored(self, names: Sequence[str]) -> list[str]:
        """The names of these columns in what the library is given."""
        stored = self.dataset.schema.names if self.dataset else ()
        by_title = {self.sheet.title(j): name for j, name in enumerate(stored)}
        return [by_title.get(name, name) for name in names]

    def arguments(self, request: Request) -> tuple[Any, list[str] | None]:
        """The table for the library, and its `columns`.

        The library questions columns only where the user has not named them.
        """
        if self.dataset is None:
            return self.cells, self.columns if request.columns else None
        is_chosen = request.columns or request.exclude
        return self.dataset, self.as_stored(self.columns) if is_chosen else None

    def locate(self, row: int) -> str:
        return self.sheet.locate(row, -1)

    def locate_lone(self, label: object) -> str | None:
        """Where the row of this group is, if it has only one."""
        if not isinstance(label, str) or self.dataset:
            return None
        rows = pc.indices_nonzero(pc.equal(self.cells[self.group], label))
        return self.locate(rows[0].as_py()) if len(rows) == 1 else None

    def excluding(self, kept: Sequence[str]) -> str:
        """The flag that leaves only these columns."""
        places = {self.sheet.title(j): j for j in range(len(self.sheet.names))}
        stay, others = set(kept), []
        for name in self.columns:
            cells = self.cells[name]
            elements = element_names(name, cells) if is_vector(cells.type) else []
            if name not in stay:
                has_some = not stay.isdisjoint(elements)
                others += [each for each in elements if each not in stay] if has_some else [name]
        words = [
            _argument(self.sheet, places[name]) if name in places else shlex.quote(name)
            for name in others
        ]
        return " ".join(["--exclude", *words])

    def skipping(self, rows: Sequence[int]) -> str:
        """The flag that drops these rows, if there is one."""
        if (lines := self.sheet.lines) is None:
            return ""
        return " ".join(["--skip-lines", *(str(lines[row]) for row in rows)])


def read_table(paths: Sequence[str], request: Request) -> Table:
    if table := first_rows_of_folders(paths, request):
        return table
    try:
        return table_of(open_files(paths, request), request)
    except MemoryError:
        raise CommandError(
            "the table does not fit in memory. Give fewer rows, or save it as Parquet, from which "
            "only the columns in --columns are read."
        ) from None


def first_rows_of_folders(paths: Sequence[str], request: Request) -> Table | None:
    """None unless the paths are folders that are to be read in passes."""
    if not (request.in_passes and os.path.isdir(paths[0])):
        return None
    from .folder import FOLDER, large_folders

    has_groups = request.group or request.is_series or len(paths) > 1
    if not (has_groups and (opened := large_folders(paths, request))):
        return None
    dataset, sheet = opened
    # The first rows cannot tell how common gaps are, so those are left to the library.
    request = replace(request, nan_policy="propagate")
    if request.is_series:
        table = table_of(join_sheets({paths[0]: sheet}, "file", request), request)
        return replace(table, sheet=sheet, dataset=dataset)
    request = replace(request, group=request.group or [FOLDER])
    groups = list(map(sheet.title, positions("--group", request.group, sheet.names)))
    return replace(table_of(sheet, request), dataset=dataset, group_columns=groups)


def table_of(sheet: Sheet, asked: Request) -> Table:
    request = without_elements(asked, sheet)
    groups = positions("--group", request.group, sheet.names) or [len(sheet.names) - 1]
    clusters = [position("--clusters", request.clusters, sheet.names)] if request.clusters else []
    if set(clusters) & set(groups):
        raise CommandError(f"{quoted(request.clusters)} is in both --group and --clusters.")
    factors = groups + clusters
    excluded = set(positions("--exclude", request.exclude, sheet.names))
    wanted = _wanted(sheet, factors, excluded, request)
    columns = dict(zip(factors + wanted, sheet.load(factors + wanted), strict=True))
    if not (n := len(columns[groups[0]].cells)):
        raise CommandError("the file has a header but no rows below it.")

    lists = {j: columns[j].cells for j in wanted if is_vector(columns[j].cells.type)}
    vectors = vector_cells(sheet, lists, asked)
    plain = [j for j in wanted if j not in lists]
    measured = {j: columns[j] for j in plain if _is_measured(sheet, j, columns[j], request)}
    numbers, mark = parse_numbers(sheet, measured, request)
    if not request.columns:
        numbers = _number_columns(sheet, columns, numbers, request)
    if not (numbers or vectors):
        raise CommandError(
            f"no named column holds numbers. {the_columns(sheet.names)}; if they are "
            "split wrongly, name the separator with --delimiter."
        )
    for j, parsed in numbers.items():
        _refuse_words(sheet, j, columns[j], parsed, MARK_NAMES[mark or "."], request)
    labels = {
        j: parse_labels(sheet, j, columns[j], request)
        if request.group or j in clusters
        else source_labels(columns[j])
        for j in factors
    }

    crossed = functools.reduce(cross, [labels[j] for j in groups])
    refuse_matrices([parsed.values for parsed in numbers.values()], crossed)
    gaps = {j: _gaps(sheet, j, columns[j], parsed) for j, parsed in numbers.items()}
    gaps |= {j: np.flatnonzero(parsed.codes < 0) for j, parsed in labels.items()}
    _check_gaps(sheet, gaps, n, request)
    cells = {sheet.title(j): parsed.values for j, parsed in numbers.items()} | vectors
    names, group = list(cells), ":".join(map(sheet.title, groups))
    cells[group] = crossed.to_arrow()
    cells |= {sheet.title(j): labels[j].to_arrow() for j in clusters}
    untested = sorted({*range(len(sheet.names))} - {*factors, *numbers} - excluded)
    cells |= _times(sheet, untested, columns)
    cluster_name = sheet.title(*clusters) if clusters else None
    return Table(pa.table(cells), names, group, cluster_name, sheet, decimal=mark)


def _times(
    sheet: Sheet, untested: list[int], loaded: dict[int, Column]
) -> dict[str, pa.ChunkedArray]:
    """Those of these columns that hold dates or times."""
    unread = [j for j in untested if j not in loaded and sheet.may_hold_times(j)]
    columns = loaded | dict(zip(unread, sheet.load(unread), strict=True))
    parsed = {j: parse_times(columns[j].cells) for j in untested if j in columns}
    return {sheet.title(j): times for j, times in parsed.items() if times is not None}


def _is_measured(sheet: Sheet, j: int, column: Column, request: Request) -> bool:
    """False for times, unless the user names them. Never silent where numbers are not plain."""
    if column.special_codes:
        _announce_codes(sheet, j, column.special_codes, request)
    if not column.meaning:
        return True
    description = f"column {quoted(sheet.title(j))} holds {column.meaning}"
    if request.columns:
        note(f"{description}, which are tested as numbers.")
    elif column.meaning == DATES:
        note(f"{description}, and is left out.")
        return False
    elif column.meaning != LABELLED_CODES:
        warn(f"{description}, and is left out. To test it, name it in --columns.")
        return False
    elif column.stored is not None and column.stored.null_count < len(column.stored):
        warn(
            f"{description}, but is tested as a measurement. "
            f"Leave it out with --exclude {_argument(sheet, j)}."
        )
    return True


def _announce_codes(sheet: Sheet, j: int, codes: Sequence[str], request: Request) -> None:
    flags = " ".join(
        f"--na-values={shlex.quote(code)}" for code in codes[:12] if code.isprintable()
    )
    say = note if request.columns else warn
    say(
        f"in column {quoted(sheet.title(j))}, the values labelled {listed(codes)} are tested as "
        f"numbers. If they stand for no answer, pass {flags} --nan-policy omit."
    )


def _wanted(sheet: Sheet, groups: list[int], excluded: set[int], request: Request) -> list[int]:
    chosen = positions("--columns", request.columns, sheet.names)
    if both := set(chosen) & set(groups):
        flag = "--clusters" if request.clusters and min(both) == groups[-1] else "--group"
        raise CommandError(f"{quoted(sheet.title(min(both)))} is in both {flag} and --columns.")
    others = set(range(len(sheet.names))) - set(groups) - sheet.unmeasured
    wanted = [j for j in chosen or sorted(others) if j not in excluded]
    if not wanted:
        raise CommandError(
            f"no column is left to test. {the_columns(sheet.names)}; if they are "
            "split wrongly, name the separator with --delimiter."
        )
    return wanted


def _argument(sheet: Sheet, j: int) -> str:
    """How to name a column on the command line."""
    name = sheet.names[j]
    if sheet.title(j) != name or name.startswith("-") or not name.isprintable():
        return str(j + 1)
    return name if re.fullmatch(r"\w[\w.]*", name) else shlex.quote(name)


def _number_columns(
    sheet: Sheet, columns: dict[int, Column], numbers: dict[int, Numbers], request: Request
) -> dict[int, Numbers]:
    """Without --columns: those with a name and at least as many numbers as words."""
    kept: dict[int, Numbers] = {}
    others = []
    # Without --group, the last column is our own, and has a name.
    has_header = any(sheet.names if request.group else sheet.names[:-1])
    for j, parsed in numbers.items():
        title, n_words = quoted(sheet.title(j)), len(parsed.words)
        if has_header and _NO_NAME.fullmatch(sheet.names[j]):
            if not parsed.n_numbers:
                continue
            if not kept and _is_whole(parsed.values):
                note(f"column {j + 1} has no name and is taken for the row index.")
            else:
                warn(f"column {j + 1} has no name and is left out. --columns takes its number.")
        elif parsed.n_numbers >= max(n_words - 2 * len(_limits(columns[j], parsed)), 1):
            kept[j] = parsed
        elif parsed.n_numbers or _holds_figures(columns[j], parsed):
            row = int(parsed.words[0])
            warn(
                f"column {title} is left out: it has {count(n_words, 'cell')} other than plain "
                f"numbers, such as {quoted(columns[j].cells[row])} ({sheet.locate(row, j)})."
            )
        else:
            others.append(sheet.title(j))
    if others:
        note(f"left out for holding no numbers: {listed(others)}.")
    return kept


def _holds_figures(column: Column, parsed: Numbers) -> bool:
    """Cells such as "5.1 cm" or "[5.1, 3.5]"."""
    words = [str(column.cells[int(row)]) for row in parsed.words[:50]]
    pattern = f"{_WITH_UNIT}|{_PRINTED_VECTOR}"
    return bool(words) and pc.all(pc.match_substring_regex(words, pattern)).as_py()


def _limits(column: Column, parsed: Numbers) -> np.ndarray:
    """The rows of cells such as "<0.2"."""
    if not (len(parsed.words) and parsed.n_numbers):
        return parsed.words[:0]
    words = column.cells.take(parsed.words).cast(pa.string())
    return parsed.words[pc.match_substring_regex(words, LIMIT).to_numpy()]


def _refuse_words(
    sheet: Sheet, j: int, column: Column, parsed: Numbers, mark: str, request: Request
) -> None:
    if not len(parsed.words):
        return
    if len(limits := _limits(column, parsed)) and not request.detection_limits:
        row = int(limits[0])
        raise CommandError(
            f"{sheet.place(row, j)}: {quoted(column.cells[row])} marks a detection limit (such "
            f"cells in the column: {len(limits):,}). Dropping their rows would bias a test of "
            "spread. Read each as its limit with --detection-limits limit, or those below one as "
            "half of it with --detection-limits half."
        )
    row = int(parsed.words[0])
    cell = str(column.cells[row])
    message = f"{sheet.place(row, j)}: {quoted(cell)} is not a number"
    if len(parsed.words) > 1:
        message += f" (such cells in the column: {len(parsed.words):,})"
    if re.fullmatch(r"[+-]?[\d.,]*\d", cell):
        raise CommandError(
            f"{message}: the file is read with a {mark}. Correct the cell, or see --decimal."
        )
    omit = " --nan-policy omit" if request.nan_policy == "raise" else ""
    remedies = ["Correct the cell", f"declare it missing with --na-values {quoted(cell)}{omit}"]
    if sheet.lines is not None:
        remedies.append(f"drop the line with --skip-lines {sheet.lines[row]}")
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
    incomplete = len(np.unique(np.concatenate(list(gaps.values()))))
    if not incomplete or request.nan_policy in ("propagate", "pairwise"):
        return
    worst = max(gaps, key=lambda j: len(gaps[j]))
    title = quoted(sheet.title(worst))
    if len(gaps[worst]) == n:
        raise CommandError(f"column {title} is empty in every row.")
    # Where most rows have a gap, the library stops the test, and advises which columns to drop.
    if request.nan_policy == "raise" and 2 * incomplete <= n:
        row, j = min((int(rows[0]), j) for j, rows in gaps.items() if len(rows))
        raise CommandError(
            f"{sheet.place(row, j)}: the value is missing (incomplete rows: {incomplete:,} of "
            f"{n:,}). Leave such rows out with --nan-policy omit."
        )


def _is_whole(values: pa.ChunkedArray) -> bool:
    head = values[:1000].drop_null().to_numpy()
    return bool((head == np.round(head)).all())
