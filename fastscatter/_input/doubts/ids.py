"""Columns of whole numbers that measure nothing: ids, years and dates."""

import re
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from ..._util.errors import DataWarning, Remedy
from ..._util.text import show
from ..._util.typing import Array

# Row names as pandas, Polars and readr read them from a file, and what people call an id.
_ID_NAME = re.compile(
    r"|Unnamed: \d+|\.\.\.\d+|.*[a-z](ID|Id)|(?i:(.*[\W_])?id|index|row_?(id|names?)?"
    r"|(participant|subject|patient|respondent|specimen|case|record|obs|row)[\W_]?(n[or]|number)?)"
)
_TIME_NAME = re.compile(r"(?i)(.*[\W_])?(year|yr|date|datetime|timestamp)([\W_].*)?")
_FEWEST_ROWS = 10  # in which a pattern is no accident


def doubt_ids(sample: Array, names: Sequence[Hashable], n: int) -> Iterator[DataWarning]:
    """`sample` holds runs of rows from a table of `n` rows."""
    kinds = {}
    for j in np.flatnonzero(~(sample[:64] % 1 > 0).any(axis=0)).tolist():
        values = sample[np.isfinite(sample[:, j]), j]
        name = names[j][-1] if isinstance(names[j], tuple) else names[j]  # type: ignore[index]
        if len(values) and (kind := _kind(str(name), values, n)) and not (values % 1).any():
            kinds[names[j]] = kind
    others = [name for name in names if name not in kinds]
    for name, kind in kinds.items():
        found = f"Column {show(name)} looks like {kind}, but is tested as a measurement."
        remedy = (" Leave it out with ", Remedy(columns=others), ".") if others else ()
        yield DataWarning(found, remedy, columns=(name,))


def _kind(name: str, values: Array, n: int) -> str | None:
    low, high = values.min(), values.max()
    if low >= 0 and _ID_NAME.fullmatch(name):
        return "a row id"
    if low >= 1000 and _TIME_NAME.fullmatch(name):
        return "a year" if high < 3000 else "a date"
    if len(values) < _FEWEST_ROWS:
        return None
    if low >= 1900 and high <= 2050:
        return "a year"
    if low >= 1900_01_01 and high <= 2100_12_31:
        months, days = np.divmod(values % 10_000, 100)
        if months.min() >= 1 and months.max() <= 12 and days.min() >= 1 and days.max() <= 31:
            return "a date"
    steps = np.diff(values)
    counts_up = np.count_nonzero(steps == 1) > 0.8 * len(steps) or steps.min() > 0
    is_shuffled = 0.99 * (n - 1) <= high - low < n and len(np.unique(values)) == len(values)
    return "a row id" if counts_up or is_shuffled else None
