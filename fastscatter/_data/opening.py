"""From the user's arguments to rows, and the way back for warnings about them."""

import sys
from typing import Any

from .._util.errors import DataWarning, PackageWarning, warn
from .input.arrays import column_list
from .input.groups import Groups
from .input.labels import holds_dask, is_dask
from .input.reading import read_groups, read_sample
from .rows.base import Rows
from .rows.local import LocalRows


def open_groups(
    samples: tuple[Any, ...],
    groups: Any,
    columns: Any,
    nan_policy: str,
    workers: int | None,
    clusters: Any = None,
    **design: Any,
) -> Rows:
    """`design` may hold `strata` and `covariates`."""
    if len(samples) == 1 and isinstance(samples[0], Rows):  # a pair from `pairwise_test`
        return samples[0]
    if "dask" in sys.modules and holds_dask(samples, groups, clusters, *design.values()):
        from .rows.dask import load_groups

        return load_groups(samples, groups, columns, nan_policy, workers, clusters, **design)
    read = read_groups(samples, groups, columns, nan_policy, clusters, workers, **design)
    return LocalRows(read, workers)


def open_sample(x: Any, nan_policy: str, workers: int | None, columns: Any = None) -> Rows:
    columns = None if columns is None else column_list(columns)
    if is_dask(x):
        from .rows.dask import load_sample

        return load_sample(x, nan_policy, workers, columns)
    return LocalRows(read_sample(x, nan_policy, columns), workers)


def pass_on(warnings: list[PackageWarning], groups: Groups) -> None:
    """Warn, or leave a pair's data warnings to be summed up with the other pairs'."""
    for warning in warnings:
        if groups.collected_warnings is not None and isinstance(warning, DataWarning):
            groups.collected_warnings.append(warning)
        else:
            warn(warning)
