"""The `covariates` argument: columns of the table, or values that are appended to its rows."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._parallel.schedule import run_tasks
from ..._util.text import count
from ..._util.typing import Array
from .arrays import column_list
from .columns import ColumnNames, Table, is_name, open_covariates, present_columns, total_rows
from .coordinates import column_coordinate
from .factors import Part
from .groups import Groups
from .labels import is_dask
from .matching import column_names, match_columns

_CELLS = 1 << 18  # that are joined at a time, to stay in the cache


def names_or_values(given: Any, samples: Sequence[Any]) -> Any:
    """`ColumnNames` if `given` names columns or their positions, and otherwise `given` itself."""
    if given is None or is_dask(given) or isinstance(given, Mapping):
        return given
    if is_name(given):
        return given if isinstance(given, ColumnNames) else _as_names(given)
    is_sequence = isinstance(given, list | tuple | range | np.ndarray)
    if not (is_sequence or type(given).__name__.endswith("Index")):
        return given
    if not len(given):
        return None
    present = present_columns(samples[0]) or list(column_coordinate(samples[0]) or ())
    if isinstance(given, tuple) and given in [name for name in present if type(name) is tuple]:
        return ColumnNames([given])  # one column under a header of several levels
    kinds = (str, int, np.integer, tuple) if present else (str, int, np.integer)
    if not all(isinstance(name, kinds) for name in given):
        return given
    if all(isinstance(name, str) for name in given) and set(given) <= set(present):
        return _as_names(given)
    k = len(present) or np.shape(samples[0])[-1]
    if len(given) > k or len(given) == total_rows(samples):
        return given
    return _as_names(given)


def _as_names(given: Any) -> ColumnNames:
    return ColumnNames(column_list(given, "covariates"))


def add_covariates(groups: Groups, parts: list[Part], workers: int | None) -> None:
    """Append the values of covariates to the rows, which copies the rows."""
    tables = [_open(*part, groups.batch) for part in parts]
    match_columns(tables)
    widths = {table.shape[-1] for table in tables}
    if len(widths) > 1:
        raise ValueError(
            f"Every group needs the same covariates, but some have {min(widths):,} and some "
            f"{max(widths):,}."
        )
    values = [table.to_floats() for table in tables]
    if len(values) < len(groups.arrays):
        values = np.split(values[0], groups.sizes.cumsum()[:-1], axis=-2)
    groups.arrays = [
        array._replace(values=_side_by_side(array.values, covariates, workers))
        for array, covariates in zip(groups.arrays, values, strict=True)
    ]
    groups.columns = (*(groups.columns or range(groups.k)), *_names(tables))
    groups.n_covariates = widths.pop()
    groups.k += groups.n_covariates


def _open(given: Any, n: int, owner: str, batch: int | None) -> Table:
    table = open_covariates(given)
    *sets, n_given, _ = table.shape
    if n_given != n:
        raise ValueError(
            f"covariates has {count(n_given, 'row')} for the {count(n, 'row')} of {owner}. Give "
            "one row of covariates per row, or name columns."
        )
    if sets and sets != [batch]:
        held = "no batch" if batch is None else f"a batch of {batch:,}"
        raise ValueError(f"covariates has shape {table.shape}, but the data are {held}.")
    return table


def _side_by_side(values: Array, covariates: Array, workers: int | None) -> Array:
    """All data sets of a batch may share their covariates."""
    covariates = np.broadcast_to(covariates, (*values.shape[:-1], covariates.shape[-1]))
    shape = *values.shape[:-1], values.shape[-1] + covariates.shape[-1]
    joined = np.empty(shape, np.result_type(values, covariates))

    def copy(_: None, part: slice) -> None:
        np.concatenate([values[part], covariates[part]], axis=-1, out=joined[part])

    step = max(_CELLS * len(joined) // max(joined.size, 1), 1)
    parts = [slice(first, first + step) for first in range(0, len(joined), step)]
    run_tasks(copy, None, parts, workers=workers)
    return joined


def _names(tables: list[Table]) -> tuple[Hashable, ...]:
    """Numbers would be mistaken for the positions of measurements."""
    names = column_names(tables) or range(tables[0].shape[-1])
    return tuple(f"covariate {name}" if isinstance(name, int) else name for name in names)
