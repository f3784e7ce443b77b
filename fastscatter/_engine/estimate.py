"""The robust fit on its own: of one sample, or of each in a batch."""

from typing import Any

import numpy as np

from fastscatter_kernels import layout

from .._fit import diagnosis
from .._fit.fitted import Fitted, propagates_nan
from .._fit.robust import Model
from .._input.missing import batch_item
from .._parallel import costs
from .._parallel.schedule import run_tasks, stop_flag
from .._results.records import ScatterEstimate
from .._rows.base import Rows
from .._rows.local import LocalRows, Stack
from .._util.errors import InputError, warn
from .._util.typing import Array


def estimate(model: Model, rows: Rows, nan_policy: str) -> ScatterEstimate:
    diagnosis.check_sizes(rows.groups, model)
    single = rows.groups.batch is None
    found = _fit_one(model, rows, nan_policy) if single else _fit_batch(model, rows, nan_policy)
    locations, shapes, reports = found
    warn(*diagnosis.convergence_warnings(reports, rows.groups, model))
    which: Any = 0 if single else slice(None)
    report = reports[0].tolist() if single else reports.T
    passes = int(report[layout.PASSES]) if single else report[layout.PASSES].astype(np.int64)
    scale = report[layout.SCALE]
    converged = report[layout.STATUS] == layout.CONVERGED
    return ScatterEstimate(locations[which, 0], shapes[which], scale, passes, converged)


def _fit(model: Model, rows: Rows) -> Fitted:
    """The fit, with the median distance as its scale."""
    fitted = model.fit(rows)
    if not fitted.all_failed:
        distances = rows.distances(fitted.places, fitted.whiteners, fitted.reports)
    if not fitted.all_failed:  # the distances, too, can fail
        distances.find_medians(fitted.reports)
        fitted.describe()
    return fitted


def _fit_one(model: Model, rows: Rows, nan_policy: str) -> list[Array]:
    """Locations, shapes and reports."""
    fitted = _fit(model, model.suit(rows))
    if fitted.all_failed:
        if not propagates_nan(rows, nan_policy):
            raise diagnosis.explain_fit(rows, model, fitted)
        fitted.locations[:] = fitted.shapes[:] = fitted.reports[:] = np.nan
        fitted.reports[:, layout.PASSES] = 0
    return [fitted.locations, fitted.shapes, fitted.reports]


def _fit_batch(model: Model, rows: Rows, nan_policy: str) -> list[Array]:
    """Locations, shapes and reports. Samples are fitted in stacks, and alone if that fails."""
    groups = rows.groups
    segments = rows.segments
    work = costs.per_pass(rows.n, 1, rows.k)
    per_task = max(int(costs.TASK / (12 * work)), 1)
    stop, cancel = stop_flag(work * model.max_iter >= costs.PATIENCE)

    def run(_: None, first: int) -> tuple[Array, ...]:
        fitted = _fit(model, Stack(groups, segments[first : first + per_task], rows.sizes, stop))
        return fitted.locations, fitted.shapes, fitted.reports

    parts = run_tasks(
        run, None, range(0, len(segments), per_task), workers=rows.workers, cancel=cancel
    )
    found = [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]
    for b in np.flatnonzero(found[2][:, layout.STATUS] > layout.EXHAUSTED).tolist():
        try:
            alone = LocalRows(batch_item(groups, b, nan_policy), rows.workers)
            diagnosis.check_sizes(alone.groups, model)
            for whole, own in zip(found, _fit_one(model, alone, nan_policy), strict=True):
                whole[b] = own[0]
        except InputError as error:
            raise error.within(f"Data set {b}: ") from None
    return found
