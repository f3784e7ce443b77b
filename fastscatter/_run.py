"""The two steps of every public test: open the data, and run a statistic on it."""

from typing import Any

from ._batch import test_batch
from ._engine import test_one
from ._errors import warn
from ._inputs import read_groups, read_sample
from ._local import LocalRows
from ._plan import Plan
from ._result import TestResult
from ._rows import Rows
from ._statistic import Statistic


def open_groups(samples: tuple[Any, ...], groups: Any, columns: Any, plan: Plan) -> Rows:
    return LocalRows(read_groups(samples, groups, columns, plan.nan_policy), plan.workers)


def open_sample(x: Any, nan_policy: str, workers: int | None) -> Rows:
    return LocalRows(read_sample(x, nan_policy), workers)


def run_test(statistic: Statistic, rows: Rows, plan: Plan) -> TestResult:
    if isinstance(rows, LocalRows) and rows.groups.batch is not None:
        result, cautions = test_batch(statistic, rows, plan)
    else:
        result, cautions = test_one(statistic, rows, plan)
    for caution in cautions:
        warn(*caution)
    return result
