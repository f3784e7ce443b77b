"""Many data sets in one call, in parallel across the batch.

Small data sets go through the kernels in stacks, where the null allows it. Any other data set, and
any that failed there, is tested as if it had come alone, so that one bad one loses no others.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._data.input.missing import batch_item
from .._data.rows.local import LocalRows, Stack
from .._fit.dependence import looks_thin
from .._parallel import costs
from .._parallel.schedule import run_tasks, stop_flag
from .._report.warnings import summarise_warnings
from .._util.errors import DegenerateDataError, InputError, PackageWarning
from .._util.typing import Array
from .advice import or_fallback
from .nulls.asymptotic import Asymptotic
from .nulls.base import Calibration, Null, floor_warnings
from .outcome import Outcome
from .shape_warnings import power_warnings
from .single import independence_warnings, test_one
from .statistic import Statistic

_LARGEST_IN_STACKS = 5e7  # the cost of a data set; above it, the pass-by-pass fit is faster


class _Batch(NamedTuple):
    statistic: Statistic
    null: Null
    rows: LocalRows
    nan_policy: str
    stop: Array


def test_batch(statistic: Statistic, null: Null, rows: LocalRows, nan_policy: str) -> Outcome:
    groups, sets = rows.groups, len(rows.segments)
    statistic.check(groups)
    null.check(rows)
    whole = Outcome.blank(statistic, groups, sets)
    if not isinstance(null, Asymptotic):
        whole.calibration = Calibration.blank(sets)
    if nan_policy == "omit":
        whole.n_dropped = np.full(sets, groups.n_dropped)

    cost = statistic.cost(groups.sizes, groups.k)
    stop, cancel = stop_flag(statistic.is_slow(cost))
    threads_each = rows.workers if sets == 1 else 1
    batch = _Batch(statistic, null.on_threads(threads_each), rows, nan_policy, stop)
    where = null.resampling.where
    remaining = list(range(sets))
    in_stacks = cost < _LARGEST_IN_STACKS and null.takes_stacks(statistic, groups)
    if in_stacks and not groups.has_missing_labels:
        remaining = _fill_by_stacks(whole, batch, cost, cancel, where)
        where["progress"] = False  # the bar is full already
    _fill_one_by_one(whole, batch, remaining, where)
    return whole


def _fill_by_stacks(
    whole: Outcome, batch: _Batch, cost: float, cancel: Callable[[], None] | None, where: dict
) -> list[int]:
    """Test all data sets in stacks. Returns those that must be tested again, alone."""
    sets, groups = len(whole.tails), batch.rows.groups
    per_task = max(int(4 * costs.TASK / cost), 1)
    tasks = [range(first, min(first + per_task, sets)) for first in range(0, sets, per_task)]
    parts = run_tasks(_test_stack, batch, tasks, cancel=cancel, **where)
    again = []
    for task, part in zip(tasks, parts, strict=True):
        unusable = part.measured.fitted.failed
        # Only a test of one data set looks for dependent columns in its rows.
        thin = looks_thin(part.measured.fitted, int(groups.sizes.sum()))
        if thin is not None:
            unusable |= thin
        if part.calibration is not None:  # the null may have declined some
            unusable |= np.isnan(part.calibration.pvalues[:, 0])
        whole.absorb(part, task.start, ~unusable)
        whole.warnings += part.warnings
        again.append(unusable)
    whole.warnings += power_warnings(batch.statistic, batch.rows)
    method = "asymptotic" if part.calibration is None else part.calibration.methods[0]
    whole.warnings += batch.statistic.warnings(whole.measured.fitted.reports, groups, method)
    return np.flatnonzero(np.concatenate(again)).tolist()


def _fill_one_by_one(whole: Outcome, batch: _Batch, chosen: list[int], where: dict) -> None:
    """Test each chosen data set alone, and keep the message of any that is refused."""
    outcomes = run_tasks(_test_alone, batch, chosen, **where)
    messages: dict[int, list[PackageWarning] | InputError] = {}
    whole.errors = {}
    for b, outcome in zip(chosen, outcomes, strict=True):
        if isinstance(outcome, InputError):
            messages[b] = outcome
            whole.errors[b] = str(outcome)
            continue
        messages[b] = outcome.warnings
        whole.absorb(outcome, b, np.ones(1, bool))
        if batch.nan_policy == "omit":
            whole.n_dropped[b] = outcome.n_dropped
    whole.warnings += summarise_warnings(messages, len(whole.tails))


def _test_stack(batch: _Batch, sets: range) -> Outcome:
    statistic, groups = batch.statistic, batch.rows.groups
    rows = Stack(groups, batch.rows.segments[sets.start : sets.stop], groups.sizes, batch.stop)
    measured = statistic.measure(rows)
    calibration = batch.null.calibrate(statistic, rows, measured)
    warnings = []
    if sets.start == 0:  # the first data set stands for all
        warnings += independence_warnings(statistic, batch.null, rows, measured.fitted)
        if calibration:
            warnings += calibration.warnings + floor_warnings(batch.null, groups, calibration)
    tails = statistic.tails(measured.values, rows.sizes, rows.k)
    return Outcome(measured, tails, calibration, 0, warnings)


def _test_alone(batch: _Batch, b: int) -> Outcome | InputError:
    try:
        groups = batch_item(batch.rows.groups, b, batch.nan_policy)
        rows = LocalRows(groups, batch.null.resampling.workers)
        case = batch.statistic, batch.null, rows, batch.nan_policy
        try:
            return test_one(*case)
        except DegenerateDataError as refusal:
            return or_fallback(refusal, *case)
    except InputError as error:
        return error.within()  # a copy, without the traceback's data
