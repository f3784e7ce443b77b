"""Labels or covariates whose index holds the table's rows in another order."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...._util.errors import DataWarning
from ...._util.text import show
from ...._util.typing import Array
from ..columns import Table
from ..coordinates import row_index
from ..labels import plain_label

# Spaced rows that are looked up in the other index. More would catch rarer swaps, but cost time.
_SAMPLED_ROWS = 10_000


def alignment_warnings(table: Table, arguments: dict[str, Any]) -> Iterator[DataWarning]:
    rows = table.index
    if rows is None:
        return
    for argument, given in arguments.items():
        index = row_index(given)
        if index is None or not _may_be_reordered(rows, index):
            continue
        here, there = _moved_rows(rows, index)
        # Rows that only changed places within their groups have the right labels either way.
        if np.array_equal(_as_text(given, here), _as_text(given, there)):
            continue
        theirs, ours = plain_label(index[here[0]]), plain_label(rows[here[0]])
        yield DataWarning(
            f"{argument} and {table.owner} have the same index in another order: {show(theirs)} "
            f"stands beside {show(ours)}. They are matched by position. To match them by index, "
            f"pass {argument}.loc[index] with the index of {table.owner}. If the positions are "
            f"right, pass {argument}.to_numpy()."
        )


def _may_be_reordered(rows: Any, index: Any) -> bool:
    are_alike = (rows.dtype.kind in "iuf") == (index.dtype.kind in "iuf")
    are_alike = are_alike and len(rows) == len(index) and rows.nlevels == index.nlevels
    return are_alike and not rows.equals(index)


def _moved_rows(rows: Any, index: Any) -> tuple[Array, Array]:
    """The two positions of the sampled rows that stand elsewhere in `index`.

    There are none unless each sampled row is in `index` exactly once.
    """
    here = np.arange(0, len(rows), len(rows) // _SAMPLED_ROWS + 1)
    matched = np.flatnonzero(index.isin(rows[here]))
    if len(matched) != len(here) or not (rows[here].is_unique and index[matched].is_unique):
        return here[:0], here[:0]
    there = matched[index[matched].get_indexer(rows[here])]
    return here[here != there], there[here != there]


def _as_text(given: Any, positions: Array) -> Array:
    """As text, missing values equal each other."""
    return np.asarray(getattr(given, "iloc", given)[positions]).astype(str)
