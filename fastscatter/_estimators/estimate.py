"""The robust fit on its own: of one sample, or of each in a batch."""

from typing import Any

import numpy as np

from fastscatter_kernels import layout

from .._data.input.missing import batch_item
from .._data.rows.base import Rows
from .._data.rows.local import LocalRows, Stack
from .._engine.result.records import ScatterEstimate
from .._fit import diagnosis
from .._fit.fitted import Fitted, propagates_nan
from .._fit.robust import Model
from .._parallel import costs
from .._parallel.schedule import run_tasks, stop_flag
from .._util.errors import InputError, warn
from .._util.typing import Array


def estimate(model: Model, rows: Rows, nan_policy: str) -> ScatterEstimate:
    diagnosis.check_sizes(rows.groups, model)
    single = rows.groups.batch is None
    fit = _fit_one if single else _fit_batch
    locations, shapes, reports = fit(model, rows, nan_policy)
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
    batch_arrays = [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]
    for b in np.flatnonzero(batch_arrays[2][:, layout.STATUS] > layout.EXHAUSTED).tolist():
        try:
            alone = LocalRows(batch_item(groups, b, nan_policy), rows.workers)
            diagnosis.check_sizes(alone.groups, model)
            sample_arrays = _fit_one(model, alone, nan_policy)
            for of_batch, of_sample in zip(batch_arrays, sample_arrays, strict=True):
                of_batch[b] = of_sample[0]
        except InputError as error:
            raise error.within(f"Data set {b}: ") from None
    return batch_arrays
