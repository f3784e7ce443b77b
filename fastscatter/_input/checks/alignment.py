"""Labels or covariates whose index holds the table's rows in another order."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._util.errors import DataWarning
from ..._util.text import show
from ..columns import Table
from ..coordinates import row_index


def alignment_warnings(table: Table, arguments: dict[str, Any]) -> Iterator[DataWarning]:
    rows = table.index
    if rows is None:
        return
    for argument, given in arguments.items():
        index = row_index(given)
        if index is None or not _is_reordered(rows, index):
            continue
        values = np.asarray(given).astype(str)
        if (values == values[index.get_indexer(rows)]).all():
            continue
        first = int((rows != index).argmax())
        yield DataWarning(
            f"{argument} and {table.owner} have the same index in another order: "
            f"{show(index[first])} stands beside {show(rows[first])}. They are matched by "
            f"position. To match them by index, pass {argument}.loc[table.index]; if the positions "
            f"are right, pass {argument}.to_numpy()."
        )


def _is_reordered(rows: Any, index: Any) -> bool:
    if len(rows) != len(index) or rows.nlevels != index.nlevels or rows.equals(index):
        return False
    # One entry clears unrelated indexes without hashing them.
    if not index.isin(rows[:1]).any():
        return False
    return index.is_unique and rows.is_unique and (index.get_indexer(rows) >= 0).all()
