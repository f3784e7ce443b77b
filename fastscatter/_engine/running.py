"""From a statistic, the name of a null and rows to a `TestResult`."""

from typing import Any

from .._blocks.design import PLAIN, Design
from .._data.opening import pass_on
from .._data.rows.base import Rows
from .._inference.draws import make_resampling
from .._util import checks
from .nulls.base import Null
from .outcome import build_result
from .repair import test_repaired
from .result.single import TestResult
from .statistic import Statistic


def make_null(
    nulls: dict[str, type[Null]], method: Any, *options: Any, design: Design = PLAIN
) -> Null:
    return nulls[checks.choice("method", method, nulls)](make_resampling(*options), design=design)


def run_test(statistic: Statistic, null: Null, rows: Rows, nan_policy: str) -> TestResult:
    statistic, groups, outcome = test_repaired(statistic, null, rows, nan_policy)
    pass_on(outcome.warnings, groups)
    return build_result(statistic, null.method, groups, outcome)
