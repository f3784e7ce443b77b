"""Many data sets in one call, in parallel across the batch.

Small data sets go through the kernels in stacks, where the null allows it. Any other data set, and
any that failed there, is tested as if it had come alone, so that one bad one loses no others.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._fit.dependence import looks_thin
from .._input.missing import batch_item
from .._nulls.asymptotic import Asymptotic
from .._nulls.base import Calibration, Null
from .._nulls.floors import warn_of_floor
from .._parallel import costs
from .._parallel.schedule import run_tasks, stop_flag
from .._rows.local import LocalRows, Stack
from .._statistics.base import Statistic
from .._util.errors import Caution, DataWarning, DegenerateDataError, InputError
from .._util.typing import Array
from .advice import or_fallback
from .doubts import doubt_power
from .neighbours import doubt_independence
from .outcome import Outcome
from .single import test_one

_LARGEST_IN_STACKS = 5e7  # the cost of a data set; above it, the pass-by-pass fit is faster


class _Batch(NamedTuple):
    statistic: Statistic
    null: Null
    rows: LocalRows
    nan_policy: str
    stop: Array


def test_batch(statistic: Statistic, null: Null, rows: LocalRows, nan_policy: str) -> Outcome:
    groups, sets, where = rows.groups, len(rows.segments), null.run.where
    statistic.check(groups)
    null.check(rows)
    whole = Outcome.blank(statistic, groups, sets)
    if not isinstance(null, Asymptotic):
        whole.calibration = Calibration.blank(sets)
    if nan_policy == "omit":
        whole.n_dropped = np.full(sets, groups.n_dropped)
    cost, left = statistic.cost(groups.sizes, groups.k), list(range(sets))
    stop, cancel = stop_flag(statistic.is_slow(cost))
    # Each data set gets one thread, unless there is only one.
    batch = _Batch(
        statistic, null.on_threads(rows.workers if sets == 1 else 1), rows, nan_policy, stop
    )
    in_stacks = cost < _LARGEST_IN_STACKS and null.takes_stacks(statistic, groups)
    if in_stacks and not groups.has_missing_labels:
        left, where["progress"] = _fill_by_stacks(whole, batch, cost, cancel, where), False
    outcomes = dict(zip(left, run_tasks(_test_alone, batch, left, **where), strict=True))
    for b, outcome in outcomes.items():
        if isinstance(outcome, Outcome):
            whole.absorb(outcome, b, np.ones(1, bool))
            if nan_policy == "omit":
                whole.n_dropped[b] = outcome.n_dropped
    each = {b: own if isinstance(own, InputError) else own.cautions for b, own in outcomes.items()}
    whole.cautions += summarise_warnings(each, sets)
    whole.errors = {b: str(own) for b, own in outcomes.items() if isinstance(own, InputError)}
    return whole


def _fill_by_stacks(
    whole: Outcome, batch: _Batch, cost: float, cancel: Callable[[], None] | None, where: dict
) -> list[int]:
    """Returns the data sets that failed."""
    sets, each, failed = len(whole.tails), max(int(4 * costs.TASK / cost), 1), []
    tasks = [range(first, min(first + each, sets)) for first in range(0, sets, each)]
    for task, part in zip(
        tasks, run_tasks(_test_stack, batch, tasks, cancel=cancel, **where), strict=True
    ):
        fitted = part.measured.fitted
        thin = looks_thin(
            fitted, int(batch.rows.groups.sizes.sum())
        )  # those are tested alone too, which looks at their rows
        failed.append(fitted.failed if thin is None else fitted.failed | thin)
        whole.absorb(part, task.start, ~failed[-1])
        whole.cautions += part.cautions
    whole.cautions += doubt_power(batch.statistic, batch.rows)
    method = "asymptotic" if part.calibration is None else part.calibration.methods[0]
    whole.cautions += batch.statistic.cautions(
        whole.measured.fitted.reports, batch.rows.groups, method
    )
    return np.flatnonzero(np.concatenate(failed)).tolist()


def _test_stack(batch: _Batch, sets: range) -> Outcome:
    statistic, groups = batch.statistic, batch.rows.groups
    rows = Stack(groups, batch.rows.segments[sets.start : sets.stop], groups.sizes, batch.stop)
    measured = statistic.measure(rows)
    found = batch.null.calibrate(statistic, rows, measured)
    cautions = (
        [] if sets.start else doubt_independence(statistic, batch.null, rows, measured.fitted)
    )
    if found and not sets.start:  # these rest on the design alone
        cautions += found.cautions + warn_of_floor(batch.null, groups, found)
    tails = statistic.tails(measured.values, rows.sizes, rows.k)
    return Outcome(measured, tails, found, 0, cautions)


def _test_alone(batch: _Batch, b: int) -> Outcome | InputError:
    try:
        rows = LocalRows(batch_item(batch.rows.groups, b, batch.nan_policy), batch.null.run.workers)
        case = batch.statistic, batch.null, rows, batch.nan_policy
        try:
            return test_one(*case)
        except DegenerateDataError as refusal:
            return or_fallback(refusal, *case)
    except InputError as error:
        return error.within()  # a copy, without the traceback's data


def summarise_warnings(outcomes: dict[int, list[Caution] | InputError], sets: int) -> list[Caution]:
    """One warning of each kind, however many data sets drew it."""
    found: dict[tuple[type[Caution], str], dict[int, Caution | InputError]] = {}
    for b, outcome in outcomes.items():
        if isinstance(outcome, InputError):
            found.setdefault((DataWarning, "could not be tested (see .errors)"), {})[b] = outcome
            continue
        for caution in outcome:
            found.setdefault((type(caution), "drew a warning"), {}).setdefault(b, caution)
    cautions = []
    for (kind, what), findings in found.items():
        b, first = next(iter(findings.items()))
        head = f"{len(findings):,} of {sets:,} data sets {what}. Data set {b}: "
        cautions.append(kind(head, first.parts, group=first.group, columns=first.columns))
    return cautions
