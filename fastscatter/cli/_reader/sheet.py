"""What the user asks of the reader, and the form that every file format is brought to."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pyarrow as pa

from .._messages import quoted
from .names import PADDING, encodable

DATES = "dates"
LABELLED_CODES = "codes with value labels"
NO_GROUPS = "name the column of labels with --group, or give one file or sheet for each group."


@dataclass(frozen=True)
class Request:
    """One field for each of the command's reading flags."""

    group: Sequence[str] = ()
    clusters: str | None = None
    columns: Sequence[str] = ()
    exclude: Sequence[str] = ()
    nan_policy: str = "raise"
    na_values: Sequence[str] = ()
    keep_na_labels: bool = False
    fill_labels: bool = False
    detection_limits: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_line: int | None = None
    no_header: bool = False
    skip_lines: Sequence[int] = ()
    transpose: bool = False
    is_series: bool = False
    """There are no groups: the files, one after the other, are a single series."""
    in_passes: bool = False
    """The call can take large folders without holding their rows."""

    @property
    def label_names(self) -> list[str]:
        return [*self.group, *([self.clusters] if self.clusters else [])]


class Column(NamedTuple):
    cells: pa.ChunkedArray
    """Trimmed text, or a typed column of a Parquet or Arrow file."""
    stored: pa.ChunkedArray | None = None
    """A workbook's true numbers, null in its text cells. No decimal mark applies to them."""
    meaning: str = ""
    """What the numbers stand for, where the file says that they are no plain measurements."""
    special_codes: tuple[str, ...] = ()
    """The value labels, such as "Refused", that occur among unlabelled measurements."""


def as_text(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if cell != cell else repr(cell).removesuffix(".0")
    return "" if cell is None else encodable(str(cell)).strip(PADDING)


def mixed_column(cells: Sequence[Any]) -> Column:
    """From Python's values, each of its own type."""
    stored = [float(cell) if type(cell) in (int, float) else None for cell in cells]
    return Column(
        pa.chunked_array([list(map(as_text, cells))], pa.string()),
        pa.chunked_array([pa.array(stored, pa.float64(), from_pandas=True)]),
    )


@dataclass(frozen=True)
class Sheet:
    """A rectangle of cells under a header."""

    names: list[str]
    """Empty for an unnamed column."""
    load: Callable[[list[int]], list[Column]]
    """The columns at these positions. A columnar file reads no others."""
    locate: Callable[[int, int], str]
    """Where a (row, column) is in the file's own terms: "line 7", "cell B7". Column -1 is all."""
    unmeasured: frozenset[int] = frozenset()
    """Those that the file itself marks as row names or as weights."""
    delimiter: str | None = None
    lines: Sequence[int] | None = None
    """Each row's number for --skip-lines, where that flag can single it out."""
    may_hold_times: Callable[[int], bool] = lambda column: True
    """False for a column that need not be loaded in search of dates."""
    names_its_files: bool = False
    """Whether `locate` also says in which file a row is."""

    @cached_property
    def _uses(self) -> Counter[str]:
        return Counter(self.names)

    def title(self, column: int) -> str:
        """The column's name, made unique."""
        name = self.names[column]
        if not name:
            return f"column {column + 1}"
        return name if self._uses[name] == 1 else f"{name} (column {column + 1})"

    def place(self, row: int, column: int) -> str:
        return f"{self.locate(row, column)}, column {quoted(self.title(column))}"
