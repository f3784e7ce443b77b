"""One array or frame with its columns chosen. Its shape is known before anything is converted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.text import show
from .._util.typing import Array
from . import arrays
from .labels import as_labels, library


@dataclass(slots=True)
class Table:
    data: Any
    """An array from `as_rows`, or a narwhals frame."""
    owner: str
    """What messages call it."""
    shape: tuple[int, ...]
    """(rows, k) or (batch, rows, k), of the chosen columns."""
    columns: tuple[Any, ...] | None
    """A frame's chosen names or an array's chosen positions. None: a whole array."""
    is_series: bool = False

    @property
    def is_frame(self) -> bool:
        return not isinstance(self.data, np.ndarray)

    def to_floats(self) -> Array:
        if self.columns is None:
            return arrays.as_floats(self.data, self.owner)
        if self.is_frame:
            from . import frames

            if self.is_series:
                return frames.series_to_floats(self.data, self.owner)
            return frames.to_floats(self.data, self.columns, self.owner)
        chosen = arrays.take_columns(self.data, self.columns)
        return arrays.as_floats(chosen, self.owner, self.columns)


def _may_be_frame(x: Any) -> bool:
    return not isinstance(x, np.ndarray | list | tuple) and bool(
        library(x) or hasattr(x, "columns") or hasattr(x, "__narwhals_series__")
    )


def open_table(
    x: Any, owner: str, columns: list[Any] | None, groups: Any = None
) -> tuple[Table, Any]:
    """The table, and its labels where `groups` gives them or names their column."""
    named = groups is not None and (isinstance(groups, str | bytes) or np.isscalar(groups))
    if _may_be_frame(x):
        from . import frames

        frame = frames.wrap(x, owner)
        series = frames.wrap_series(x) if frame is None else None
        if frame is not None or (series is not None and not named):
            return _open_frame(frame, series, owner, columns, groups, named)
    array = arrays.as_rows(x, owner)
    if named:
        raise TypeError(
            f"groups={show(groups)} names a column, but {owner} is not a data frame. "
            "Pass one label per row."
        )
    labels = None if groups is None else as_labels(groups)
    if columns is None:
        return Table(array, owner, array.shape, None), labels
    positions = arrays.column_positions(columns, array.shape[-1], owner)
    return Table(array, owner, (*array.shape[:-1], len(positions)), positions), labels


def _open_frame(
    frame: Any, series: Any, owner: str, columns: list[Any] | None, groups: Any, named: bool
) -> tuple[Table, Any]:
    from . import frames

    if series is not None:
        frame = series
    factors = [groups] if named else frames.factor_names(frame, groups)
    labels = source = None
    if factors:
        frames.require(frame, factors, "groups", owner)
        labels = frames.crossed_labels(frame, factors)
    elif groups is not None:
        source, labels = frames.source_column(frame, groups), as_labels(groups)
    if columns is not None:
        frames.require(frame, columns, "columns", owner)
        if both := [name for name in factors if name in columns]:
            raise ValueError(f"columns holds {show(both[0])}, the group column. Leave it out.")
        names = tuple(columns)
    elif series is not None or not len(frame):
        names = tuple(frame.columns)
    else:
        names = frames.numeric_columns(frame, factors or [source], owner)
    return Table(frame, owner, (len(frame), len(names)), names, series is not None), labels
