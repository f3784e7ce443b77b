"""The two steps of every public test: open the data, and run a statistic on it."""

import sys
from typing import Any

from .._engine.batch import test_batch
from .._engine.single import test_one
from .._input.labels import is_dask
from .._input.reading import read_groups, read_sample
from .._nulls.base import Plan
from .._results.types import TestResult
from .._rows.base import Rows
from .._rows.local import LocalRows
from .._statistics.base import Statistic
from .._util.errors import warn
from .._util.limits import check_gathered


def open_groups(samples: tuple[Any, ...], groups: Any, columns: Any, plan: Plan) -> Rows:
    if "dask" in sys.modules and any(map(is_dask, (*samples, groups))):
        from .._rows.dask import load_groups

        rows = load_groups(samples, groups, columns, plan.nan_policy, plan.workers)
        if plan.method not in ("auto", "asymptotic"):
            check_gathered(plan.method, rows.n, rows.k)
        return rows
    return LocalRows(read_groups(samples, groups, columns, plan.nan_policy), plan.workers)


def open_sample(x: Any, nan_policy: str, workers: int | None) -> Rows:
    if is_dask(x):
        from .._rows.dask import load_sample

        return load_sample(x, nan_policy, workers)
    return LocalRows(read_sample(x, nan_policy), workers)


def run_test(statistic: Statistic, rows: Rows, plan: Plan) -> TestResult:
    if isinstance(rows, LocalRows) and rows.groups.batch is not None:
        result, cautions = test_batch(statistic, rows, plan)
    else:
        result, cautions = test_one(statistic, rows, plan)
    for caution in cautions:
        warn(*caution)
    return result
