"""The fixed-point iteration for any number of locations under one shape.

One location and the shape is the Hettmansperger-Randles fit, the shape alone is Tyler's. The
iteration is a state machine, `advance`, that sees only the sums of a pass. So the same code runs
in a compiled loop here and under a driver that spreads each pass over threads or machines.
"""

import math

from ..layout import (
    ANCHOR,
    ANCHORED,
    COLLAPSED,
    CONCENTRATED,
    CONVERGED,
    COUNT,
    EXHAUSTED,
    LAST_GAP,
    MAX_PASSES,
    NON_FINITE,
    ON_ANCHOR,
    PASS,
    PASSES,
    PAUSE,
    PLACE_SCALARS,
    PLAIN,
    REMEMBERED,
    RUNNING,
    SETBACKS,
    SHAPE_KNOWN,
    SIZES,
    SPREAD,
    STATE,
    STATUS,
    SUM_ROWS,
    SUM_SCALARS,
    TAKEN,
    TOLERANCE,
    UNITS,
    UNREADABLE,
    VECTOR,
)
from ..passes.sweep import FIT, sweep
from ..runtime.jit import Array, inner, kernel
from ..triangular import cholesky, clear, solve_lower
from .anchors import add_anchored, move_location, propose_location
from .anderson import accelerate

_EPSILON = 2.2e-16
_FAR = 0.3  # where H has an eigenvalue below minus this, only plain steps are safe
_SINGULAR = 1e11  # widest to thinnest direction, with columns in their own units


@inner
def begin(moving: bool, places: Array, whitener: Array, settings: Array, memo: Array) -> int:
    """Reset the memo, and start a whitener of zeros. Returns COLLAPSED for a constant column."""
    k, status, widest = len(whitener), RUNNING, 0.0
    fresh = whitener[0, 0] == 0.0
    for j in range(k):
        logs = size = varying = 0.0
        for i in range(len(places)):
            if places[i, SPREAD, j] > 0.0:
                logs += math.log(places[i, SPREAD, j])
                size += abs(places[i, ANCHOR, j]) / places[i, SPREAD, j]
                varying += 1.0
        if not varying and not settings[SHAPE_KNOWN]:
            status = COLLAPSED
        unit = memo[UNITS, j] = math.exp(logs / varying) if varying else 1.0
        memo[SIZES, j] = size / max(varying, 1.0)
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
        return CONVERGED
    return status


@inner
def amplification(whitener: Array, memo: Array, offsets: float) -> float:
    """How much whitening magnifies rounding. `offsets` is the weight of the columns' offsets."""
    least, most = math.inf, 0.0
    for j in range(len(whitener)):
        pivot = whitener[j, j] * memo[UNITS, j]
        least, most = min(least, pivot), max(most, pivot * (1.0 + offsets * memo[SIZES, j]))
    return most / least


@kernel
def tie_tolerance(whitener: Array, memo: Array, n: int) -> float:
    """Distances this close, relatively, differ by rounding. Chance gaps are about 1/n."""
    rounding = 16 * _EPSILON * amplification(whitener, memo, 1.0)
    return min(max(1e-10, min(rounding, 1e-8)), 1e-3 / n)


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
                matrix[i, j] += sums[g, SUM_ROWS + i, j]
        if sums[g, SUM_SCALARS, ON_ANCHOR]:
            add_anchored(places[g], whitener, sums[g, SUM_SCALARS, ON_ANCHOR], memo[VECTOR], matrix)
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
def advance(
    sums: Array,
    sizes: Array,
    moving: bool,
    places: Array,
    whitener: Array,
    settings: Array,
    memo: Array,
    matrix: Array,
) -> int:
    """Take one step from the sums of a pass. `moving` says whether the locations are fitted."""
    k, state, plain = len(whitener), memo[STATE], memo[PLAIN]
    shaping = not settings[SHAPE_KNOWN]
    state[PASS] += 1.0
    # Plain iteration contracts by about 1/k for a location and 2/(k + 2) for the shape.
    # Stretching its steps to match can set up a cycle, so that ends at the first signs of one.
    bold = state[SETBACKS] < 4 and state[PASS] < 40
    n = anchored = gap = 0.0
    switched = False
    for g in range(len(sums)):
        if sums[g, SUM_SCALARS, UNREADABLE]:
            return NON_FINITE
        n += sizes[g]
        anchored += sums[g, SUM_SCALARS, ON_ANCHOR]
        if moving:
            before, stretch = places[g, PLACE_SCALARS, ANCHORED], k / (k - 1) if bold else 1.0
            own = propose_location(sums[g], sizes[g], places[g], whitener, stretch, plain[g * k :])
            gap = max(gap, own)
            switched |= before != places[g, PLACE_SCALARS, ANCHORED]
    if switched:  # on to an anchor or off it: the map has changed
        state[REMEMBERED] = 0.0
        state[SETBACKS] += bold
    size = first = len(sums) * k if moving else 0
    far = False
    if shaping:
        if 2 * anchored > n:
            return CONCENTRATED
        own = _propose_shape(sums, n, places, whitener, memo, matrix, plain[first:])
        gap, size = max(gap, own), size + k * (k + 1) // 2
        far = own * math.sqrt(k) > _FAR and (own > 2 * _FAR or _factor(plain[first:], _FAR, matrix))
        if bold and not far:
            for i in range(first, size):
                plain[i] *= (k + 2) / k

    # The safeguard: after a step that made things worse, ever longer spells of plain steps.
    if state[REMEMBERED] > 1.0 and gap > 2.0 * state[LAST_GAP]:
        state[SETBACKS] += 1.0
        state[PAUSE] = 1.5 ** state[SETBACKS] // 1
    if far or state[PAUSE]:
        state[REMEMBERED] = 0.0
        state[PAUSE] = max(state[PAUSE] - 1.0, 0.0)
    correction = accelerate(memo, size)

    # The error left after this step is about the step, times the rate of convergence.
    rate = min(max(2.0 * gap / state[LAST_GAP], 1e-3), 1.0) if state[PASS] > 1.0 else 1.0
    state[LAST_GAP] = gap
    noise = 4 * _EPSILON * (amplification(whitener, memo, 0.0) if shaping else 1.0)
    status = RUNNING
    error = max(gap, correction / math.sqrt(k)) * rate
    if error <= settings[TOLERANCE] or (gap <= 4 * noise and correction < 1e-3):
        status = CONVERGED
    elif state[PASS] >= settings[MAX_PASSES]:
        status = EXHAUSTED

    if moving:
        for g in range(len(sums)):
            step = memo[TAKEN, g * k :]
            move_location(sums[g], places[g], whitener, step, memo[VECTOR], status != RUNNING)
    if shaping:
        _factor(memo[TAKEN, first:], 1.0, matrix)
        solve_lower(matrix, whitener)
        if not amplification(whitener, memo, 1e-3) < _SINGULAR:
            return COLLAPSED
    return status


@inner
def solve(
    segments: Array,
    moving: bool,
    places: Array,
    whitener: Array,
    settings: Array,
    sums: Array,
    memo: Array,
    matrix: Array,
    block: Array,
) -> int:
    """Run a fit to its end, and return its status."""
    status = begin(moving, places, whitener, settings, memo)
    sizes, unused = segments[:, COUNT], memo[VECTOR]
    while status == RUNNING:
        for g in range(len(segments)):
            sweep(FIT, segments[g], 0, sizes[g], places[g], whitener, unused, sums[g], block)
        status = advance(sums, sizes, moving, places, whitener, settings, memo, matrix)
    return status


@kernel
def solve_groups(
    chosen: Array,
    segments: Array,
    moving: bool,
    places: Array,
    whiteners: Array,
    settings: Array,
    reports: Array,
    sums: Array,
    memo: Array,
    matrix: Array,
    block: Array,
) -> None:
    """Fit each chosen group on its own."""
    for i in chosen:
        segment, place = segments[i : i + 1], places[i : i + 1]
        reports[i, STATUS] = solve(
            segment, moving, place, whiteners[i], settings, sums, memo, matrix, block
        )
        reports[i, PASSES] = memo[STATE, PASS]


@kernel
def advance_fit(
    sums: Array,
    segments: Array,
    moving: bool,
    places: Array,
    whitener: Array,
    settings: Array,
    memo: Array,
    matrix: Array,
) -> int:
    """`advance` for a driver, or `begin` where `sums` is empty. Segments give only their COUNT."""
    if len(sums) == 0:
        return begin(moving, places, whitener, settings, memo)
    return advance(sums, segments[:, COUNT], moving, places, whitener, settings, memo, matrix)
