"""Rows that are the totals of other rows, as spreadsheets have them."""

from collections.abc import Iterator

import numpy as np

from ...._util.errors import DataWarning, Edit, Row
from ...._util.text import count
from ...._util.typing import Array
from ..groups import Groups, InputArray, name_group

_MOST_ROWS, _MOST_COLUMNS = 20_000, 16  # larger tables are not laid out by hand
_FEWEST_SUMMED = 3  # rows. The sum of one or two equals the next row too easily by chance
_ROUNDING = 1e-3  # of the sum. It allows for rounded cells, and more would admit chance matches


def total_warnings(groups: Groups) -> Iterator[DataWarning]:
    if groups.sizes.sum() > _MOST_ROWS:
        return
    totals = [(b, rows) for b, array in enumerate(groups.arrays) if (rows := _totals(array))]
    if not totals:
        return
    b, rows = totals[0]
    total, apart = sum(len(total_rows) for _, total_rows in totals), len(groups.arrays) > 1
    edit = Edit(f"drop the rows {rows}, counting from 0", drop_rows=rows)
    yield DataWarning(
        "The values in ",
        Row(rows[0]),
        f" of {name_group(groups, b)}" if apart else "",
        " are the sums of the rows above",
        f", as are those in {count(total - 1, 'more row')}" if total > 1 else "",
        ". Totals are no observations: ",
        "drop them" if apart else edit,
        ".",
    )


def _totals(array: InputArray) -> list[int]:
    """The rows that sum all rows above, or a run of rows with one label that ends at them."""
    values, index, sizes = array
    values = values[:, :_MOST_COLUMNS]
    codes = np.full(len(values), -1, np.int32)
    codes[slice(None) if index is None else index] = np.arange(len(sizes)).repeat(sizes)
    ends = np.flatnonzero(np.append(codes[1:] != codes[:-1], True))
    starts = np.append(0, ends[:-1] + 1)
    starts[1:] = np.where(starts[1:] == ends[1:], starts[:-1], starts[1:])
    long = ends - starts >= _FEWEST_SUMMED
    starts, ends, last = starts[long], ends[long], len(values) - 1
    # A total outweighs every other row, which clears nearly all tables at once.
    sizeable = np.fmax(np.abs(values), 0)
    candidates = {*ends.tolist(), last}
    if 2 * sum(row in candidates for row in sizeable.argmax(axis=0).tolist()) < values.shape[1]:
        return []
    values = np.nan_to_num(values.astype(np.float64), copy=False, posinf=0, neginf=0)
    above = values.cumsum(axis=0) - values
    rows = ends[_agree(values[ends], above[ends] - above[starts])].tolist()
    grand = above[last:] - values[[row for row in rows if row < last]].sum(axis=0)
    if last not in rows and last >= _FEWEST_SUMMED and _agree(values[last:], grand)[0]:
        rows.append(last)
    # Small counts add up to each other by chance, but then stand no higher than the rest.
    others = np.delete(sizeable, rows, axis=0).max(axis=0)
    return [row for row in rows if codes[row] >= 0 and (sizeable[row] > 2 * others).any()]


def _agree(rows: Array, sums: Array) -> Array:
    """Whether at least half of each row's cells equal the sums. Zeros do not count."""
    return 2 * (np.abs(rows - sums) < _ROUNDING * np.abs(sums)).sum(axis=1) >= rows.shape[1]
