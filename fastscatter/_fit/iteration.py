"""Iterating fits until they converge.

A small fit is one compiled call on one thread. A large one starts from a fit to a sixteenth of its
rows, and then spreads each pass over the workers. `moving` says whether locations are fitted.
Places and whiteners come in as starting values, or zeros, and are changed in place.
"""

from collections.abc import Callable

import numpy as np

from fastscatter_kernels import layout
from fastscatter_kernels.fit.lanes import new_lanes, solve_in_lanes
from fastscatter_kernels.fit.solver import advance_fit, record, solve_fits
from fastscatter_kernels.layout import EXHAUSTED, MAX_PASSES, RUNNING, STATUS, TOLERANCE
from fastscatter_kernels.runtime.jit import around_compiling

from .._data.rows.base import Rows
from .._data.rows.local import Stack
from .._data.rows.segments import counting, split_by_work
from .._parallel import costs
from .._parallel.schedule import run_tasks, stop_flag
from .._parallel.second_compiler import second_compiler
from .._util.typing import Array
from .float32 import may_end_in_float32, may_pass_in_float32, shrink_correlations

# A warm start fits every 16th row. Fewer rows would be cheaper, but leave more to the full passes.
_THINNING = 16
_LANE_COLUMNS, _LANE_CELLS = 8, 2048  # beyond these, the solver's tiles are faster than lanes
_NO_SUMS = layout.new_sums(0, 1)

around_compiling(solve_fits, second_compiler())


def solve_apart(
    rows: Rows, moving: bool, places: Array, whiteners: Array, settings: Array, reports: Array
) -> None:
    """Fit each group under its own shape, and add the outcome to its own report."""
    if rows.is_stack:
        return solve_together(rows, moving, places, whiteners, settings, reports)
    k, segments = rows.k, rows.segments

    def run(stop: Array, fits: Array) -> None:
        scratch = layout.new_scratch(1, k)
        solve_fits(fits, segments, moving, places, whiteners, settings, stop, reports, scratch)

    work = rows.sizes * costs.per_row(k)
    large = _thinnable(rows) | (work > max(costs.TASK / 4, work.sum() / 4))
    if rows.segments is None:
        large[:] = True
    small = np.flatnonzero(~large)
    if len(small):
        work = work[small] + costs.per_group(k)
        target = min(max(work.sum() / 16, 1e4), costs.TASK)
        stop, cancel = stop_flag(max(work.max(), target) * settings[MAX_PASSES] >= costs.PATIENCE)
        tasks = [small[part] for part in split_by_work(work, target)]
        run_tasks(run, stop, tasks, workers=rows.workers, cancel=cancel)
    if large.any() and reports[:, STATUS].max() <= EXHAUSTED:
        rows = rows.select(np.flatnonzero(large))
        large_reports = reports[large]
        large_places, large_whiteners = places[large], whiteners[large]
        _warm_start(rows, moving, large_places, large_whiteners, settings, solve_apart)
        _iterate(rows, moving, large_places, large_whiteners, settings, large_reports)
        reports[large] = large_reports
        places[large] = large_places
        whiteners[large] = large_whiteners


def solve_together(
    rows: Rows, moving: bool, places: Array, whiteners: Array, settings: Array, reports: Array
) -> None:
    """Fit the groups of each data set under one shape, and add the outcome to its report."""
    if isinstance(rows, Stack):
        fits = counting(len(reports))
        segments = rows.segments
        stop = rows.stop
        if settings[layout.STANDARDISED]:
            fits = _solve_tiny(rows, moving, places, whiteners, settings, reports)
        solve_fits(fits, segments, moving, places, whiteners, settings, stop, reports, rows.scratch)
        return
    if settings[layout.LOCATION_RULE] != layout.BY_GROUP:  # else the groups' fits gave a start
        _warm_start(rows, moving, places, whiteners, settings, solve_together)
    _iterate(rows, moving, places, whiteners, settings, reports)


def _solve_tiny(
    rows: Stack, moving: bool, places: Array, whiteners: Array, settings: Array, reports: Array
) -> Array:
    """Solve tiny fits side by side, one in each lane of a vector. Returns the unsolved ones."""
    k = rows.k
    solved = np.zeros(len(reports), bool)
    sizes = rows.segments[:, layout.COUNT].reshape(len(reports), -1)
    many_places = moving and sizes.shape[1] > 1
    if 1 < k <= _LANE_COLUMNS and not (settings[layout.SHAPE_KNOWN] or many_places):
        sizes = sizes.sum(axis=1)
        usable = reports[:, STATUS] <= EXHAUSTED
        fits = rows.segments, moving, places, whiteners, settings, reports
        for n in set(sizes[: len(rows.sizes)].tolist()):
            if 5 * k <= n <= _LANE_CELLS // k:  # with fewer rows, there may be several solutions
                chosen = np.flatnonzero(usable & (sizes == n))
                solve_in_lanes(chosen, *fits, new_lanes(n, k), solved)
    return np.flatnonzero(~solved)


def _thinnable(rows: Rows) -> Array:
    """Flags the groups that are large enough to start from a subsample."""
    return rows.sizes >= _THINNING * max(400, 6 * rows.k)


def _warm_start(
    rows: Rows, moving: bool, places: Array, whiteners: Array, settings: Array, solve: Callable
) -> None:
    """Replace the starting values by a rough fit to some of the rows, where that succeeds."""
    steps = np.where(_thinnable(rows), _THINNING, 1)
    if rows.k == 1 or (rows.sizes // steps).sum() > rows.n / 4:
        return
    rows = rows.thinned(steps)
    rough = settings.copy()
    rough[TOLERANCE] = 0.3 * np.sqrt(rows.k / rows.sizes.max())  # below the sampling error
    rough[MAX_PASSES] = min(settings[MAX_PASSES], 20)
    new_places = places.copy()
    new_whiteners = whiteners.copy()
    reports = np.zeros((len(whiteners), layout.REPORT_FIELDS))
    solve(rows, moving, new_places, new_whiteners, rough, reports)
    if (reports[:, STATUS] == layout.CONVERGED).all():
        places[:], whiteners[:] = new_places, new_whiteners


def _iterate(
    rows: Rows, moving: bool, places: Array, whiteners: Array, settings: Array, reports: Array
) -> None:
    """Run one fit for each whitener, pass by pass."""
    fits, k = len(whiteners), rows.k
    per_fit = len(places) // fits  # locations: those of all groups, or one
    memos = np.zeros((fits, *layout.memo_shape(per_fit if moving else 0, k)))
    memos[:, layout.STATE, layout.LAST_GAP] = np.inf
    counts = np.zeros((fits, per_fit, layout.SEGMENT_FIELDS), dtype=np.int64)
    counts[..., layout.COUNT] = rows.sizes.reshape(fits, per_fit)
    status = np.zeros(fits, np.int64)

    def step(sums: Array, task: tuple[int, int]) -> None:
        position, i = task
        fit_places = places[i * per_fit :][:per_fit]
        fit = fit_places, whiteners[i], memos[i], np.empty((k, k))
        fit_sums = sums[position * per_fit :][:per_fit]
        status[i] = advance_fit(fit_sums, counts[i], moving, settings, fit)

    active = np.arange(fits)
    sums = _NO_SUMS
    swept = rows
    workers = rows.workers if costs.per_group(k) > 5e4 else 1
    provisional = False  # the last pass was too coarse to end a fit
    while True:
        run_tasks(step, sums, list(enumerate(active.tolist())), workers=workers)
        if provisional:
            status[active[status[active] == layout.CONVERGED]] = RUNNING
        running = np.flatnonzero(status == RUNNING)
        if not len(running) or status.max() > EXHAUSTED:
            break
        if len(running) < len(active):
            active = running
            swept = rows.select(running)
        sums, provisional = _next_pass(swept, active, places, whiteners, memos, settings)
    for i in range(fits):
        record(status[i], rows.n, whiteners[i], memos[i], reports[i])


def _next_pass(
    rows: Rows, active: Array, places: Array, whiteners: Array, memos: Array, settings: Array
) -> tuple[Array, bool]:
    """The sums of one pass for the `active` fits, and whether they are too coarse to end one."""
    active_places = places if len(whiteners) == 1 else places[active]
    active_whiteners = whiteners[active]
    states = memos[active, : layout.UNITS + 1, : max(rows.k, 32)]
    if not may_pass_in_float32(rows.n, settings, active_whiteners, states):
        return rows.sweep(active_places, active_whiteners), False
    may_end = may_end_in_float32(rows.n, settings, active_whiteners, states)
    # The fit goes on from the rounded whitener, so that this rounding is no error.
    active_whiteners = active_whiteners.astype(np.float32)
    whiteners[active] = active_whiteners
    sums = rows.sweep(active_places, active_whiteners)
    shrink_correlations(sums, states)
    return sums, not may_end
