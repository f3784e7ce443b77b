"""Fits of locations and shape on data too large for one compiled call.

Small groups are fitted whole, each on one thread. Large ones start from a fit to a sixteenth of
their rows and then go pass by pass, with each pass spread over the workers.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fastscatter_kernels import layout
from fastscatter_kernels.fit import solver, start
from fastscatter_kernels.layout import (
    CULPRIT,
    EXHAUSTED,
    MAX_PASSES,
    PASSES,
    REPORT_FIELDS,
    RUNNING,
    STATUS,
    TOLERANCE,
)

from .._parallel import costs
from .._parallel.schedule import run_tasks
from .._rows.base import Rows
from .._rows.segments import runs
from .._util.typing import Array
from .float32 import may_be_rough

_THINNING = 16
_NO_SUMS = layout.new_sums(0, 1)


class Fitted(NamedTuple):
    report: Array
    tie: float
    """The relative gap below which two distances are tied."""


def fit(rows: Rows, settings: Array, places: Array, whitener: Array) -> Fitted:
    """Fill `places` and `whitener`, which hold zeros or what is known of them."""
    m, k, rule = len(rows.sizes), rows.k, settings[layout.LOCATION_RULE]
    report = np.zeros(REPORT_FIELDS)
    rows.start(settings, places)
    if rule == layout.BY_GROUP or m == 1:
        whiteners = whitener[None].repeat(m, axis=0)
        reports = _fit_groups(rows, rule != layout.KNOWN, places, whiteners, settings)
        worst = int(reports[:, STATUS].argmax())
        report[[STATUS, CULPRIT, PASSES]] = reports[worst, STATUS], worst, reports[:, PASSES].max()
        whitener[:] = whiteners[worst]
        if report[STATUS] > EXHAUSTED or m == 1:
            return Fitted(report, 0.0)
        if not settings[layout.SHAPE_KNOWN]:
            start.blend_groups(whitener, whiteners, rows.sizes, np.empty((k, k)))
        del whiteners
    else:
        _warm_up(rows, rule == layout.POOLED, places, whitener[None], settings, together=True)

    reports, memos = _iterate(rows, rule == layout.POOLED, places, whitener[None], settings)
    report[PASSES] += reports[0, PASSES]
    if reports[0, STATUS] > report[STATUS]:
        report[STATUS], report[CULPRIT] = reports[0, STATUS], -1
    return Fitted(report, solver.tie_tolerance(whitener, memos[0], rows.n))


def _thinnable(rows: Rows) -> Array:
    return rows.sizes >= _THINNING * max(400, 6 * rows.k)


def _fit_groups(
    rows: Rows, moving: bool, places: Array, whiteners: Array, settings: Array
) -> Array:
    """Fit each group on its own, and return their reports."""
    reports = np.zeros((len(rows.sizes), REPORT_FIELDS))
    work = rows.sizes * costs.per_row(rows.k)
    large = _thinnable(rows) | (work > max(costs.TASK / 4, work.sum() / 4))
    if rows.segments is None:
        large[:] = True
    if not large.all():
        _solve_whole(rows, np.flatnonzero(~large), moving, places, whiteners, settings, reports)
    if large.any() and reports[:, STATUS].max() <= EXHAUSTED:
        chosen = np.flatnonzero(large)
        rows, own_places, own_whiteners = rows.select(chosen), places[chosen], whiteners[chosen]
        _warm_up(rows, moving, own_places, own_whiteners, settings, together=False)
        reports[chosen], _ = _iterate(rows, moving, own_places, own_whiteners, settings)
        places[chosen], whiteners[chosen] = own_places, own_whiteners
    return reports


def _warm_up(
    rows: Rows, moving: bool, places: Array, whiteners: Array, settings: Array, *, together: bool
) -> None:
    """Replace the starting values by a rough fit to some of the rows, where that succeeds."""
    steps = np.where(_thinnable(rows), _THINNING, 1)
    if rows.k == 1 or (rows.sizes // steps).sum() > rows.n / 4:
        return
    rows, rough = rows.thinned(steps), settings.copy()
    rough[TOLERANCE] = 0.3 * np.sqrt(rows.k / rows.sizes.max())  # below the sampling error
    rough[MAX_PASSES] = min(settings[MAX_PASSES], 20)
    new_places, new_whiteners = places.copy(), whiteners.copy()
    if together:
        _warm_up(rows, moving, new_places, new_whiteners, rough, together=True)
        reports, _ = _iterate(rows, moving, new_places, new_whiteners, rough)
    else:
        reports = _fit_groups(rows, moving, new_places, new_whiteners, rough)
    if (reports[:, STATUS] == layout.CONVERGED).all():
        places[:], whiteners[:] = new_places, new_whiteners


def _solve_whole(
    rows: Rows,
    chosen: Array,
    moving: bool,
    places: Array,
    whiteners: Array,
    settings: Array,
    reports: Array,
) -> None:
    k, segments, settings = rows.k, rows.segments, settings.copy()
    assert segments is not None

    def run(_: None, part: slice) -> None:
        scratch = layout.new_sums(1, k), np.empty(layout.memo_shape(1, k)), np.empty((k, k))
        solver.solve_groups(
            *(chosen[part], segments, moving, places, whiteners, settings, reports),
            *(*scratch, layout.new_block(k)),
        )

    work = rows.sizes[chosen] * costs.per_row(k) + costs.per_group(k)
    target = min(max(work.sum() / 16, 1e4), costs.TASK)
    cancel = canceller(settings, max(work.max(), target))
    run_tasks(run, None, runs(work, target), workers=rows.workers, cancel=cancel)


def canceller(settings: Array, pass_cost: float) -> Callable[[], None] | None:
    """A way to stop compiled fits, where they could outlast a user's patience after Ctrl-C."""
    if pass_cost * settings[MAX_PASSES] < 5e8:
        return None
    return partial(settings.__setitem__, MAX_PASSES, 0.0)


def _iterate(
    rows: Rows, moving: bool, places: Array, whiteners: Array, settings: Array
) -> tuple[Array, Array]:
    """Run one fit for each whitener, pass by pass. Returns their reports and memos."""
    fits, k = len(whiteners), rows.k
    each = len(places) // fits  # places in a fit: all, or one
    memos = np.zeros((fits, *layout.memo_shape(each if moving else 0, k)))
    reports = np.zeros((fits, REPORT_FIELDS))
    memos[:, layout.STATE, layout.LAST_GAP] = np.inf
    counts = np.zeros((len(places), layout.SEGMENT_FIELDS), dtype=np.int64)
    counts[:, layout.COUNT] = rows.sizes

    def step(sums: Array, task: tuple[int, int]) -> None:
        position, i = task
        own = slice(i * each, (i + 1) * each)
        reports[i, STATUS] = solver.advance_fit(
            *(sums[position * each : (position + 1) * each], counts[own], moving, places[own]),
            *(whiteners[i], settings, memos[i], np.empty((k, k))),
        )

    active, sums, swept = np.arange(fits), _NO_SUMS, rows
    workers = rows.workers if costs.per_group(k) > 5e4 else 1
    rough = False
    while True:
        before = memos[:, layout.STATE, layout.LAST_GAP].copy()
        run_tasks(step, sums, list(enumerate(active.tolist())), workers=workers)
        if rough:
            reports[active[reports[active, STATUS] == layout.CONVERGED], STATUS] = RUNNING
        running = np.flatnonzero(reports[:, STATUS] == RUNNING)
        if not len(running) or reports[:, STATUS].max() > EXHAUSTED:
            break
        if len(running) < len(active):
            active, swept = running, rows.select(running)
        used, heads = whiteners[active], memos[active, : layout.UNITS + 1, : max(k, 32)]
        if rough := may_be_rough(swept.n, settings, used, heads, before[active]):
            # The fit goes on from the rounded whitener, so that this rounding is no error.
            whiteners[active] = used = used.astype(np.float32)
        sums = swept.sweep(places if fits == 1 else places[active], used)
    reports[:, PASSES] = memos[:, layout.STATE, layout.PASS]
    return reports, memos
