"""Keeping labels with their rows.

A shuffle, as in `merge`, `set_index` or `sort_values`, leaves the rows of a partition in another
order on each run. Dask's optimiser gives each selection of columns a shuffle of its own, so values
and labels that are optimised apart no longer match. They have to come from one computation.
"""

import re
from collections.abc import Sequence
from typing import Any

from ...._util.errors import DataWarning, warn
from ...input.columns import ColumnNames
from ...input.labels import is_dask

_SHUFFLE = re.compile(r"(disk|task|simple|p2p)shuffle-|hashjoinp2p-|shuffle-barrier-")


def is_array(x: Any) -> bool:
    return hasattr(type(x), "rechunk")


def _source(x: Any) -> Any:
    """The expression from which `x` selects its columns, or else its own."""
    expression = x.expr
    while type(expression).__name__ == "Projection":
        expression = expression.frame
    return expression


def as_one_frame(
    frame: Any, labelling: dict[str, Any], columns: list[Any] | None
) -> tuple[Any, dict[str, Any]]:
    """Turn ``frame[["x", "y"]], groups=frame["site"]`` into one frame and a column's name."""
    source = _source(frame)
    siblings = {
        argument: given.name
        for argument, given in labelling.items()
        if is_dask(given)
        and hasattr(type(given), "to_frame")
        and getattr(given, "ndim", 0) == 1
        and _source(given)._name == source._name
        and given.name not in (columns or ())
    }
    if more := [name for name in dict.fromkeys(siblings.values()) if name not in frame.columns]:
        frame = type(frame)(source)[[*frame.columns, *more]]
    return frame, labelling | {key: ColumnNames([name]) for key, name in siblings.items()}


def may_optimize(tables: Sequence[Any], labels: Sequence[Any]) -> bool:
    """Whether values and labels that are separate collections can be optimised apart.

    Unoptimised collections share the tasks that they both derive from, which then run once.
    """
    if not labels:
        return True
    shuffles = _shuffles(tables)
    if shuffles != _shuffles(labels):
        warn(
            DataWarning(
                "The values and the labels do not come from the same shuffle (as in merge, "
                "set_index or sort_values), and a shuffle can order its rows differently on each "
                "run. The labels may therefore belong to other rows. Pass one data frame and name "
                "its column of labels, or call .persist() on it before taking it apart."
            )
        )
    return not shuffles and all(is_array(given) for given in labels if is_dask(given))


def _shuffles(collections: Sequence[Any]) -> set[str]:
    keys = (key for x in collections if is_dask(x) for key in x.__dask_graph__())
    names = {str(key[0] if isinstance(key, tuple) else key) for key in keys}
    return set(filter(_SHUFFLE.match, names))
