"""The names that an xarray `DataArray` gives to its rows and columns. xarray is not imported."""

from collections.abc import Hashable, Sequence
from typing import Any

from ..._util.text import listing, show
from .labels import plain_label


def is_data_array(x: Any) -> bool:
    return type(x).__name__ == "DataArray" and hasattr(x, "indexes")


def row_index(x: Any) -> Any:
    """The pandas index of the rows of a frame, a series or a `DataArray`. None if it has none."""
    if is_data_array(x):
        return x.indexes.get(x.dims[x.ndim == 3]) if x.ndim else None
    return x.index if hasattr(type(x), "iloc") else None


def column_coordinate(x: Any) -> dict[Hashable, int] | None:
    """The position of each column by its name, if a coordinate tells the columns apart."""
    index = x.indexes.get(x.dims[-1]) if is_data_array(x) and x.ndim > 1 else None
    if index is None or not index.is_unique:
        return None
    # Whole numbers become text, since in `columns` they are positions.
    names = map(str, index) if index.dtype.kind in "iub" else map(plain_label, index)
    return {name: j for j, name in enumerate(names)}


def as_positions(
    names: Sequence[Any], coordinate: dict[Hashable, int], argument: str, owner: str
) -> list[int]:
    """Names on the coordinate, or positions, as positions."""
    for name in names:
        if not isinstance(name, int) and plain_label(name) not in coordinate:
            raise ValueError(
                f"{argument} names {show(name)}, but {owner} has no such column. Its columns are "
                f"{listing(list(coordinate), 20)}."
            )
    return [name if isinstance(name, int) else coordinate[plain_label(name)] for name in names]


def order_dimensions(samples: tuple[Any, ...]) -> tuple[Any, ...]:
    """Each `DataArray` with the dimensions of the first, in the order of the first."""
    first = next(filter(is_data_array, samples), None)
    if first is None:
        return samples
    return tuple(
        x.transpose(*first.dims) if is_data_array(x) and set(x.dims) == set(first.dims) else x
        for x in samples
    )
