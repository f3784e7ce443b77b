"""Many data sets in one call, in parallel across the batch.

Small data sets with asymptotic p-values go through the kernels in runs. Any other data set, and
any that failed there, is tested as if it had come alone, so that one bad one loses no others.
"""

from dataclasses import dataclass, is_dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from fastscatter_kernels import layout

from .._input.missing import batch_item
from .._nulls.base import Plan
from .._parallel import costs
from .._parallel.schedule import run_tasks
from .._results.types import TestResult
from .._rows.local import LocalRows
from .._statistics.base import Caution, Measurement, Statistic
from .._util.errors import DataWarning
from .._util.typing import Array
from .single import build_result, test_one, void

_LARGEST_IN_RUNS = 5e7  # the cost of a data set; above it, the pass-by-pass fit is faster
_Outcome = tuple[TestResult, list[Caution]] | str


@dataclass(frozen=True)
class _Batch:
    statistic: Statistic
    rows: LocalRows
    plan: Plan


def test_batch(
    statistic: Statistic, rows: LocalRows, plan: Plan
) -> tuple[TestResult, list[Caution]]:
    groups = rows.groups
    sets, m, k = len(rows.segments), len(groups.sizes), groups.k
    statistic.check(groups)
    # Each data set gets one thread, unless there is only one.
    alone = replace(plan, workers=plan.workers if sets == 1 else 1, executor=None, progress=False)
    batch = _Batch(statistic, rows, alone)
    where: dict[str, Any] = {"workers": plan.workers, "executor": plan.executor}
    cost = statistic.cost(groups.sizes, k)
    in_runs = plan.method == "asymptotic" and cost < _LARGEST_IN_RUNS
    if in_runs and not groups.has_missing_labels:
        each = max(int(costs.TASK / cost), 1)
        tasks = [range(first, min(first + each, sets)) for first in range(0, sets, each)]
        cancel = statistic.canceller(cost)
        parts = run_tasks(_measure, batch, tasks, progress=plan.progress, cancel=cancel, **where)
        measured = _join(parts)
        redo = np.flatnonzero(measured.reports[:, layout.STATUS] > layout.EXHAUSTED)
    else:
        measured, redo = statistic.blank(sets, m, k), np.arange(sets)
    void(measured, redo)
    cautions = statistic.cautions(measured.reports, groups)
    result = build_result(statistic, groups, measured)
    outcomes = run_tasks(_test, batch, redo.tolist(), progress=plan.progress > in_runs, **where)
    tested = {}
    for b, outcome in zip(redo.tolist(), outcomes, strict=True):
        if isinstance(outcome, str):
            result.errors[b] = outcome
        else:
            tested[b] = outcome[0]
    cautions += _summarise(redo, outcomes, sets)
    return _with_items(result, tested, plan), cautions


def _measure(batch: _Batch, sets: range) -> Measurement:
    return batch.statistic.measure_sets(batch.rows.segments[sets.start : sets.stop], batch.rows.k)


def _test(batch: _Batch, b: int) -> _Outcome:
    try:
        item = batch_item(batch.rows.groups, b, batch.plan.nan_policy)
        return test_one(batch.statistic, LocalRows(item, batch.plan.workers), batch.plan)
    except ValueError as error:
        return str(error)


def _join(parts: list[Measurement]) -> Measurement:
    arrays: Any = map(np.concatenate, zip(*(part.arrays() for part in parts), strict=True))
    joined = Measurement(*arrays)
    if parts[0].weights is not None:
        joined.weights = np.concatenate([p.weights for p in parts if p.weights is not None])
    for name, first in parts[0].details.items():
        values = [part.details[name] for part in parts]
        is_array = isinstance(first, np.ndarray)
        joined.details[name] = np.concatenate(values) if is_array else [*chain(*values)]
    return joined


def _summarise(redone: Array, outcomes: list[_Outcome], sets: int) -> list[Caution]:
    """One warning of each kind, however many data sets drew it."""
    found: dict[type[Warning], dict[int, str]] = {}
    for b, outcome in zip(redone.tolist(), outcomes, strict=True):
        own = [Caution(outcome, DataWarning)] if isinstance(outcome, str) else outcome[1]
        for message, category in own:
            found.setdefault(category, {}).setdefault(b, message)
    cautions = []
    for category, messages in found.items():
        first, message = next(iter(messages.items()))
        what = "could not be tested (see .errors)" if category is DataWarning else "drew a warning"
        head = f"{len(messages):,} of {sets:,} data sets {what}. Data set {first}: "
        cautions.append(Caution(head + message, category))
    return cautions


def _with_items(result: TestResult, items: dict[int, TestResult], plan: Plan) -> TestResult:
    """Write the results of single data sets into that of the batch."""
    sets = len(result.statistic)
    changes: dict[str, Any] = {}
    if plan.nan_policy == "omit":
        changes["n_dropped"] = np.full(sets, result.n_dropped)
    if plan.method != "asymptotic":
        changes |= {name: np.zeros(sets, np.int64) for name in ("n_resamples", "n_unconverged")}
        changes |= {"null_distribution": [np.empty(0)] * sets, "method": [None] * sets}
        changes["pvalue_interval"] = np.full((sets, 2), np.nan)
        for name in ("scale", "shape"):
            if (part := getattr(result, name)) is not None:
                changes[name] = replace(part, pvalue_interval=np.full((sets, 2), np.nan))
    result = replace(result, **changes)
    for b, item in items.items():
        _write(result, item, b)
    changes = {}
    for name in ("method", "score"):
        if isinstance(values := getattr(result, name), list):
            names = set(values) - {None}
            changes[name] = tuple(values) if len(names) > 1 else (*names, plan.method)[0]
    if result.null_distribution is not None:
        changes["null_distribution"] = tuple(result.null_distribution)
    return replace(result, **changes)


def _write(whole: Any, item: Any, b: int) -> None:
    for name, values in vars(whole).items():
        if name == "sizes" or (value := getattr(item, name)) is None:
            continue
        if is_dataclass(values):
            _write(values, value, b)
        elif isinstance(values, np.ndarray | list):
            values[b] = value
