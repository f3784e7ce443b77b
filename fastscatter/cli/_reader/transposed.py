"""Files with a variable on each line and an observation in each column, as in genomics."""

import numpy as np
import pyarrow as pa

from .._messages import listed, note, quoted, warn
from .header import count_numbers
from .joining import join_columns
from .names import tidy
from .sheet import Column, Request, Sheet, as_text
from .times import parse_times


def oriented(sheet: Sheet, request: Request) -> Sheet:
    """The sheet with an observation in each row."""
    return _transpose(sheet) if request.transpose else sheet


def _transpose(sheet: Sheet) -> Sheet:
    """The header becomes column 1, and the first column becomes the header."""
    columns = sheet.load(list(range(len(sheet.names))))
    k = len(columns[0].cells)
    filled = (j for j, column in enumerate(columns) if any(_first_cells(column)))
    corner = min(sheet.unmeasured, default=next(filled, 0))  # pandas stores its index last
    names = [tidy(as_text(cell)) for cell in columns[corner].cells.to_pylist()]
    # Whole numbers can be names, as those of genes are. Fractions are measurements.
    has_names = not count_numbers([name for name in names if not name.isdecimal()][:1])
    others = [j for j in range(len(columns)) if j != corner or not has_names]
    kept = [j for j in others if _has_numbers(columns[j])] or others or [corner]
    if has_names:
        note(f"the names of the variables are taken from column {corner + 1}.")
    if wordy := [sheet.title(j) for j in sorted({*others} - {*kept})]:
        note(f"left out for holding no numbers: {listed(wordy)}.")

    whole = join_columns([columns[j] for j in kept])
    cells = whole.cells.combine_chunks()
    stored = None if whole.stored is None else whole.stored.combine_chunks()

    def column(j: int) -> Column:
        if j == 0:
            return Column(pa.chunked_array([[sheet.names[i] for i in kept]], pa.string()))
        places = pa.array(np.arange(j - 1, len(cells), k))
        numbers = None if stored is None else pa.chunked_array([stored.take(places)])
        return Column(pa.chunked_array([cells.take(places)]), numbers)

    def locate(row: int, j: int) -> str:
        observation = f"observation {quoted(sheet.title(kept[row]))}"
        return f"{observation} at {sheet.locate(j - 1, kept[row])}" if j > 0 else observation

    return Sheet(
        [sheet.names[corner], *names] if has_names else [""] * (k + 1),
        load=lambda wanted: list(map(column, wanted)),
        locate=locate,
        unmeasured=frozenset([0]),
        delimiter=sheet.delimiter,
        may_hold_times=lambda j: j == 0,
    )


def warn_of_shared_rows(sheets: list[Sheet], kind: str, request: Request) -> None:
    """Groups that all have the same row names are transposed, or hold the same subjects."""
    if request.transpose or request.clusters or request.columns:
        return
    j = min(sheets[0].unmeasured, default=0)
    names = _row_names(sheets[0])
    is_matrix = set(names) <= set(sheets[0].names)
    if is_matrix or any(set(_row_names(sheet)) != set(names) for sheet in sheets[1:]):
        return
    warn(
        f"every {kind} names the same {len(names):,} rows, such as {quoted(names[0])}, yet each is "
        "taken for an independent observation. If the rows are variables, pass --transpose. "
        f"If they are subjects measured in each {kind}, pass --clusters {j + 1}."
    )


def _row_names(sheet: Sheet) -> list[str]:
    """The first column, if its cells are distinct words. Counters and dates name no subject."""
    (column,) = sheet.load([min(sheet.unmeasured, default=0)])
    if _has_numbers(column) or parse_times(column.cells) is not None:
        return []
    names = list(map(as_text, column.cells.to_pylist()))
    return names if 1 < len(set(names)) == len(names) else []


def _has_numbers(column: Column) -> bool:
    return count_numbers(_first_cells(column)) > 0


def _first_cells(column: Column) -> list[str]:
    return list(map(as_text, column.cells[:1000].to_pylist()))
