"""The fixed-point iteration for any number of locations under one shape.

One location and the shape is the Hettmansperger-Randles fit, the shape alone is Tyler's. The
iteration is a state machine, `advance`, that sees only the sums of a pass. So the same code runs
in a compiled loop here and under a driver that spreads each pass over threads or machines.
"""

import math

from .. import layout
from ..layout import COUNT, LAST_GAP, PASS, PAUSE, REMEMBERED, RUNNING, SETBACKS, SHAPE_KNOWN, STATE
from ..passes.sweep import FIT, sweep
from ..runtime.jit import Array, inner, kernel
from ..triangular import cholesky, clear, solve_lower
from .anchors import add_anchored, move_location, propose_location
from .anderson import accelerate

Fit = tuple[Array, Array, Array, Array]  # places, whitener, memo and k × k scratch
_EPSILON = 2.2e-16  # of float64, 2⁻⁵²
_FAR = 0.3  # where H has an eigenvalue below minus this, only plain steps are safe
# Past this, rounding leaves the thinnest direction fewer than five digits.
_SINGULAR = 1e11  # widest to thinnest direction, with columns in their own units


@inner
def begin(moving: bool, settings: Array, fit: Fit) -> int:
    """Reset the memo, and start a whitener of zeros. Returns COLLAPSED for a constant column."""
    places, whitener, memo, _ = fit
    k, status, widest = len(whitener), RUNNING, 0.0
    fresh = whitener[0, 0] == 0.0
    for j in range(k):
        logs = size = varying = 0.0
        for i in range(len(places)):
            if places[i, layout.SPREAD, j] > 0.0:
                logs += math.log(places[i, layout.SPREAD, j])
                size += abs(places[i, layout.ANCHOR, j]) / places[i, layout.SPREAD, j]
                varying += 1.0
        if not varying and not settings[SHAPE_KNOWN]:
            status = layout.COLLAPSED
        unit = memo[layout.UNITS, j] = math.exp(logs / varying) if varying else 1.0
        memo[layout.SIZES, j] = size / max(varying, 1.0)
        if fresh:
            whitener[j, j] = 1.0 / unit
        widest = max(widest, whitener[j, j] * unit if varying else 0.0)
    if settings[SHAPE_KNOWN] and 0.0 < widest < math.inf:
        for i in range(k):
            for j in range(i + 1):
                whitener[i, j] /= widest
    memo[STATE, PASS] = memo[STATE, REMEMBERED] = memo[STATE, SETBACKS] = memo[STATE, PAUSE] = 0.0
    memo[STATE, LAST_GAP] = math.inf
    if status == RUNNING and (k == 1 or (settings[SHAPE_KNOWN] and not moving)):
        return layout.CONVERGED
    return status


@inner
def amplification(whitener: Array, memo: Array, offsets: float) -> float:
    """How much whitening magnifies rounding. `offsets` is the weight of the columns' offsets."""
    least, most = math.inf, 0.0
    for j in range(len(whitener)):
        pivot = whitener[j, j] * memo[layout.UNITS, j]
        least, most = min(least, pivot), max(most, pivot * (1.0 + offsets * memo[layout.SIZES, j]))
    return most / least


@inner
def _propose_shape(
    sums: Array, n: float, places: Array, whitener: Array, memo: Array, matrix: Array, step: Array
) -> float:
    """Fill `step` with the triangle of H = k mean(U U') - I. Returns ‖H‖ / √k."""
    k = len(whitener)
    clear(matrix)
    for g in range(len(sums)):
        for i in range(k):
            for j in range(i + 1):
                matrix[i, j] += sums[g, layout.SUM_ROWS + i, j]
        if sums[g, layout.SUM_SCALARS, layout.ON_ANCHOR]:
            add_anchored(
                places[g],
                whitener,
                sums[g, layout.SUM_SCALARS, layout.ON_ANCHOR],
                memo[layout.VECTOR],
                matrix,
            )
    square, at = 0.0, 0
    for i in range(k):
        for j in range(i + 1):
            value = step[at] = matrix[i, j] * (k / n) - (i == j)
            square += value * value * (1 + (i != j))
            at += 1
    return math.sqrt(square / k)


@inner
def _factor(step: Array, diagonal: float, matrix: Array) -> bool:
    """Cholesky of the step plus a multiple of I. Returns whether that is not positive definite."""
    at, negative = 0, False
    for i in range(len(matrix)):
        for j in range(i + 1):
            matrix[i, j] = step[at]
            at += 1
        negative |= matrix[i, i] + diagonal < 1e-14
        matrix[i, i] = max(matrix[i, i] + diagonal, 1e-14)
    return not cholesky(matrix, len(matrix), 1e-14) > 1e-14 or negative


@inner
def _propose_locations(
    sums: Array, sizes: Array, places: Array, whitener: Array, bold: bool, memo: Array
) -> float:
    """Put each location's step in memo[PLAIN]. Returns the longest."""
    k, gap, switched = len(whitener), 0.0, False
    stretch = k / (k - 1) if bold else 1.0
    for g in range(len(sums)):
        before, step = places[g, layout.PLACE_SCALARS, layout.ANCHORED], memo[layout.PLAIN, g * k :]
        gap = max(gap, propose_location(sums[g], sizes[g], places[g], whitener, stretch, step))
        switched |= before != places[g, layout.PLACE_SCALARS, layout.ANCHORED]
    if switched:  # on to an anchor or off it: the map has changed
        memo[STATE, REMEMBERED] = 0.0
        memo[STATE, SETBACKS] += bold
    return gap


@inner
def _safeguard(state: Array, gap: float, far: bool) -> None:
    """After a step that made things worse, take ever longer spells of plain steps."""
    if state[REMEMBERED] > 1.0 and gap > 2.0 * state[LAST_GAP]:
        state[SETBACKS] += 1.0
        state[PAUSE] = 1.5 ** state[SETBACKS] // 1
    if far or state[PAUSE]:
        state[REMEMBERED] = 0.0
        state[PAUSE] = max(state[PAUSE] - 1.0, 0.0)


@inner
def _judge(gap: float, correction: float, share: float, settings: Array, fit: Fit) -> int:
    """The status after this step. The error left is about the step times the rate of progress.

    Only the `share` of it that is in the locations counts, where they alone are wanted.
    """
    _, whitener, memo, _ = fit
    state = memo[STATE]
    rate = gap / state[LAST_GAP] if state[PASS] > 1.0 else 1.0
    if state[PASS] > 2.0:  # one ratio alone is erratic
        rate = max(math.sqrt(gap / state[layout.EARLIER_GAP]), rate / 4)
    state[layout.EARLIER_GAP], state[LAST_GAP], state[layout.RATE] = state[LAST_GAP], gap, rate
    rate = min(max(2.0 * rate, 1e-3), 1.0)
    noise = 4 * _EPSILON * (1.0 if settings[SHAPE_KNOWN] else amplification(whitener, memo, 0.0))
    error = max(gap, correction / math.sqrt(len(whitener))) * rate
    if settings[layout.LOCATIONS_ONLY]:
        error *= max(share, 1e-2)
    if error <= settings[layout.TOLERANCE] or (gap <= 4 * noise and correction < 1e-3):
        return layout.CONVERGED
    return layout.EXHAUSTED if state[PASS] >= settings[layout.MAX_PASSES] else RUNNING


@inner
def advance(sums: Array, sizes: Array, moving: bool, settings: Array, fit: Fit) -> int:
    """Take one step from the sums of a pass. `moving` says whether the locations are fitted."""
    places, whitener, memo, matrix = fit
    k, state, plain, shaping = (
        len(whitener),
        memo[STATE],
        memo[layout.PLAIN],
        not settings[SHAPE_KNOWN],
    )
    state[PASS] += 1.0
    n = anchored = 0.0
    for g in range(len(sums)):
        if sums[g, layout.SUM_SCALARS, layout.UNREADABLE]:
            return layout.NON_FINITE
        n += sizes[g]
        anchored += sums[g, layout.SUM_SCALARS, layout.ON_ANCHOR]
    # Plain iteration contracts by about 1/k for a location and 2/(k + 2) + k/n for the shape.
    # Stretching its steps to match can set up a cycle, so that ends at the first signs of one.
    bold, far = state[SETBACKS] < 4 and state[PASS] < 40, False
    gap = _propose_locations(sums, sizes, places, whitener, bold, memo) if moving else 0.0
    moved = gap
    size = first = len(sums) * k if moving else 0
    if shaping:
        if 2 * anchored > n:
            return layout.CONCENTRATED
        shape_gap = _propose_shape(sums, n, places, whitener, memo, matrix, plain[first:])
        gap, size = max(gap, shape_gap), size + k * (k + 1) // 2
        may_be_far = shape_gap * math.sqrt(k) > _FAR
        far = may_be_far and (shape_gap > 2 * _FAR or _factor(plain[first:], _FAR, matrix))
        stretch = (k + 2) / k / (1.0 - k / n if n >= 8 * k else 1.0)
        for i in range(first, size if bold and not far else 0):
            plain[i] *= stretch
    _safeguard(state, gap, far)
    status = _judge(gap, accelerate(memo, size), moved / gap, settings, fit)

    for g in range(len(sums) if moving else 0):
        step = memo[layout.TAKEN, g * k :]
        move_location(sums[g], places[g], whitener, step, memo[layout.VECTOR], status != RUNNING)
    if shaping:
        _factor(memo[layout.TAKEN, first:], 1.0, matrix)
        solve_lower(matrix, whitener)
        if not amplification(whitener, memo, 1e-3) < _SINGULAR:
            return layout.COLLAPSED
    return status


@kernel
def record(status: int, n: int, whitener: Array, memo: Array, report: Array) -> None:
    """Add the end of a fit of n rows to a report, which may tell of earlier fits."""
    report[layout.PASSES] += memo[STATE, PASS]
    if status > report[layout.STATUS]:
        report[layout.STATUS], report[layout.CULPRIT] = status, -1
    # Distances this close differ by rounding. Chance gaps are about 1/n.
    rounding = 16 * _EPSILON * amplification(whitener, memo, 1.0)
    report[layout.TIE] = min(max(layout.LEAST_TIE, min(rounding, 1e-8)), 1e-3 / n)


@kernel
def solve_fits(
    chosen: Array,
    segments: Array,
    moving: bool,
    places: Array,
    whiteners: Array,
    settings: Array,
    stop: Array,
    reports: Array,
    scratch: tuple[Array, Array, Array, Array],
) -> None:
    """Run the chosen fits to their ends. Each has one whitener and an equal share of the groups.

    A fit whose report already tells of a failure is left out. Setting ``stop[0]`` ends the call.
    """
    sums, memo, matrix, buffer = scratch
    per_fit, unused = len(segments) // len(whiteners), memo[layout.VECTOR]
    for i in chosen:
        if reports[i, layout.STATUS] > layout.EXHAUSTED:
            continue
        groups = segments[i * per_fit : (i + 1) * per_fit]
        fit_places = places[i * per_fit : (i + 1) * per_fit]
        sizes, whitener, n = groups[:, COUNT], whiteners[i], 0
        for g in range(per_fit):
            n += sizes[g]
        fit = fit_places, whitener, memo, matrix
        status = begin(moving, settings, fit)
        while status == RUNNING and not stop[0]:
            for g in range(per_fit):
                sweep(FIT, groups[g], 0, sizes[g], fit_places[g], whitener, unused, sums[g], buffer)
            status = advance(sums[:per_fit], sizes, moving, settings, fit)
        record(status, n, whitener, memo, reports[i])


@kernel
def advance_fit(sums: Array, segments: Array, moving: bool, settings: Array, fit: Fit) -> int:
    """`advance` for a driver, or `begin` where `sums` is empty. Segments give only their COUNT."""
    if len(sums) == 0:
        return begin(moving, settings, fit)
    return advance(sums, segments[:, layout.COUNT], moving, settings, fit)
