"""The steps that public functions share: check the options, open the data, call the engine."""

import sys
from typing import Any

from .._design.design import PLAIN, Design
from .._engine.outcome import build_result
from .._engine.repair import test_repaired
from .._input.arrays import column_list
from .._input.groups import Groups
from .._input.labels import holds_dask, is_dask
from .._input.reading import read_groups, read_sample
from .._nulls.base import Null, Resampling
from .._parallel.schedule import worker_count
from .._results.single import TestResult
from .._rows.base import Rows
from .._rows.local import LocalRows
from .._statistics.base import Statistic
from .._util import checks
from .._util.errors import DataWarning, PackageWarning, warn


def make_resampling(
    n_resamples: Any,
    rng: Any,
    workers: Any,
    executor: Any,
    progress: Any,
) -> Resampling:
    worker_count(workers)
    if executor is not None:
        from .._parallel.executors import backend_for

        backend_for(executor)
    count = None if n_resamples is None else checks.resamples(n_resamples)
    return Resampling(count, checks.stream_seed(rng), workers, executor, bool(progress))


def make_null(
    nulls: dict[str, type[Null]], method: Any, *options: Any, design: Design = PLAIN
) -> Null:
    return nulls[checks.choice("method", method, nulls)](make_resampling(*options), design=design)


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
        from .._rows.dask import load_groups

        return load_groups(samples, groups, columns, nan_policy, workers, clusters, **design)
    read = read_groups(samples, groups, columns, nan_policy, clusters, workers, **design)
    return LocalRows(read, workers)


def open_sample(x: Any, nan_policy: str, workers: int | None, columns: Any = None) -> Rows:
    columns = None if columns is None else column_list(columns)
    if is_dask(x):
        from .._rows.dask import load_sample

        return load_sample(x, nan_policy, workers, columns)
    return LocalRows(read_sample(x, nan_policy, columns), workers)


def run_test(statistic: Statistic, null: Null, rows: Rows, nan_policy: str) -> TestResult:
    statistic, groups, outcome = test_repaired(statistic, null, rows, nan_policy)
    pass_on(outcome.warnings, groups)
    return build_result(statistic, null.method, groups, outcome)


def pass_on(warnings: list[PackageWarning], groups: Groups) -> None:
    """Warn, or leave a pair's data warnings to be summed up with the other pairs'."""
    for warning in warnings:
        if groups.collected_warnings is not None and isinstance(warning, DataWarning):
            groups.collected_warnings.append(warning)
        else:
            warn(warning)
