"""One array or frame with its columns chosen. Its shape is known before anything is converted."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._util.text import show
from .._util.typing import Array
from . import arrays
from .labels import as_labels, library


class ColumnNames(tuple[Any, ...]):
    """The columns whose values, crossed, are labels. Never mistaken for a label per row."""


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
    is_chosen: bool = False
    """Whether the user named the columns."""
    label_columns: dict[str, "ColumnNames"] = field(default_factory=dict)
    """For "groups" and "clusters", the columns that hold their labels."""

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


def is_name(given: Any) -> bool:
    return isinstance(given, str | bytes | ColumnNames) or np.isscalar(given)


def open_table(
    x: Any, owner: str, columns: list[Any] | None, **labelling: Any
) -> tuple[Table, dict[str, Any]]:
    """The table, and a label per row for each of `groups` and `clusters` that is not None."""
    labelling = {argument: given for argument, given in labelling.items() if given is not None}
    named = [argument for argument, given in labelling.items() if is_name(given)]
    if _may_be_frame(x):
        from . import frames

        frame = frames.wrap(x, owner)
        series = frames.wrap_series(x) if frame is None else None
        if frame is not None or (series is not None and not named):
            return _open_frame(frame, series, owner, columns, labelling)
    array = arrays.as_rows(x, owner)
    if named:
        raise TypeError(
            f"{named[0]}={show(labelling[named[0]])} names a column, but {owner} is not a data "
            "frame. Pass one label per row."
        )
    labels = {argument: as_labels(given, argument) for argument, given in labelling.items()}
    if columns is None:
        return Table(array, owner, array.shape, None), labels
    positions = arrays.column_positions(columns, array.shape[-1], owner)
    return Table(array, owner, (*array.shape[:-1], len(positions)), positions), labels


def _open_frame(
    frame: Any, series: Any, owner: str, columns: list[Any] | None, labelling: dict[str, Any]
) -> tuple[Table, dict[str, Any]]:
    from . import frames

    if series is not None:
        frame = series
    labels, label_columns = {}, {}
    taken: list[Any] = []
    for argument, given in labelling.items():
        if factors := factor_names(given, frame.columns, len(frame)):
            label_columns[argument] = ColumnNames(frames.find(frame, factors, argument, owner))
            labels[argument] = frames.crossed_labels(frame, label_columns[argument])
            taken += label_columns[argument]
        else:
            labels[argument] = as_labels(given, argument)
            taken += frames.source_columns(frame, given) if columns is None else []
    if columns is not None:
        names = frames.find(frame, columns, "columns", owner)
        for argument, factors in label_columns.items():
            if both := [name for name in factors if name in names]:
                raise ValueError(
                    f"columns holds {show(both[0])}, the {argument[:-1]} column. Leave it out."
                )
    elif series is not None or not len(frame):
        names = tuple(frame.columns)
    else:
        names = frames.numeric_columns(frame, taken, owner)
    shape, is_series = (len(frame), len(names)), series is not None
    return Table(frame, owner, shape, names, is_series, columns is not None, label_columns), labels


def factor_names(given: Any, present: Any, n: int | None) -> ColumnNames:
    """The columns that `given` names, or none if it is a label for each of the `n` rows."""
    if is_name(given):
        return given if isinstance(given, ColumnNames) else ColumnNames([given])
    if isinstance(given, tuple) and len(given) != n:
        given = [given]  # one column under a header of several levels
    if not isinstance(given, list) or len(given) == n or len(given) > len(present):
        return ColumnNames()
    # A misspelt name among sound ones is reported as such.
    enough = any if all(isinstance(name, str) for name in given) else all
    try:
        return ColumnNames(given if enough(map(set(present).__contains__, given)) else ())
    except TypeError:
        return ColumnNames()
