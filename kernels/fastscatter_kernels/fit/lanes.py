"""Fits to small resamples, side by side in the lanes of a vector.

A small fit is mostly overhead: short loops and the solver's step. Lanes share all of it. This is
the solver's iteration without its safeguards, for standardised rows, so a fit that does not
converge quickly is left untouched for the solver.

A lane's unknowns are the map z = W x - b, packed row by row as b_i, W_i0, ..., W_ii. Sums and steps
are packed alike. Each array here is a run of vectors.
"""

import math
from typing import Any

import numpy as np

from .. import layout
from ..layout import ANCHOR, COUNT, OFFSET
from ..runtime.jit import Array, inlined, inner, kernel
from ..runtime.memory import address_of, view
from ..runtime.simd import LANES, fma, if_less, load_double, root, store
from ..triangular import solve

WIDTH = 2 * LANES
_MOST_PASSES = 24  # then the fit is left to the solver, which is slower but has safeguards
_DEPTH = 4  # of Anderson's method
# The rows of the state:
_MAP, _PLAIN, _LAST_PLAIN, _TAKEN, _CHANGES = range(5)
_OUTCOMES = _CHANGES + _DEPTH
_ORTHOGONAL = _OUTCOMES + _DEPTH  # copies of those two, which Gram-Schmidt overwrites
_WHITENED = _ORTHOGONAL + 2 * _DEPTH
_SCALARS = _WHITENED + 1
_GAP, _PASS, _FIT, _ZERO = range(0, 4 * WIDTH, WIDTH)


def new_lanes(n: int, k: int) -> tuple[Array, Array]:
    """Room for n rows in every lane, and for the state. Both start on a cache line."""
    width = max(k * (k + 3) // 2, 4) * WIDTH
    room = np.zeros(n * k * WIDTH + (_SCALARS + 1) * width + 8)
    room = room[(-room.ctypes.data & 63) // 8 :]
    return room[: n * k * WIDTH], room[n * k * WIDTH :][: (_SCALARS + 1) * width].reshape(-1, width)


@inlined
def _dot(a: Array, b: Array, size: int) -> Any:
    result = load_double(a, 0) * load_double(b, 0)
    for at in range(WIDTH, size, WIDTH):
        result = fma(load_double(a, at), load_double(b, at), result)
    return result


@inlined
def _combine(out: Array, a: Array, factor: Any, b: Array, size: int) -> None:
    """out = a + factor × b."""
    for at in range(0, size, WIDTH):
        store(out, at, fma(load_double(b, at), factor, load_double(a, at)))


@inner
def _sweep(rows: Array, k: int, state: Array) -> Any:
    """Add Σ U and Σ U U' to state[_PLAIN]. Returns Σ 1/d."""
    affine, sums, z, end = state[_MAP], state[_PLAIN], state[_WHITENED], k * WIDTH
    weight = zero = load_double(state[_SCALARS], _ZERO)
    for row in range(0, len(rows), end):
        at, square = 0, zero
        for i in range(0, end, WIDTH):
            value = zero - load_double(affine, at)
            for j in range(0, i + WIDTH, WIDTH):
                at += WIDTH
                value = fma(load_double(affine, at), load_double(rows, row + j), value)
            store(z, i, value)
            at, square = at + WIDTH, fma(value, value, square)
        at, inverse = 0, 1.0 / root(square)
        weight = weight + inverse
        for i in range(0, end, WIDTH):
            sign = load_double(z, i) * inverse
            store(sums, at, load_double(sums, at) + sign)
            sign = sign * inverse
            for j in range(0, i + WIDTH, WIDTH):
                at += WIDTH
                store(sums, at, fma(sign, load_double(z, j), load_double(sums, at)))
            at += WIDTH
    return weight


@inner
def _propose(n: int, k: int, moving: bool, state: Array) -> None:
    """Turn the sums into the solver's stretched plain step, and store the squared gap."""
    plain, at = state[_PLAIN], 0
    gap = load_double(state[_SCALARS], _ZERO)
    for i in range(k):
        step = load_double(plain, at) * (moving * k / (k - 1) / n)
        store(plain, at, step)
        gap = fma(step, step, gap)
        for j in range(i + 1):
            at += WIDTH
            excess = load_double(plain, at) * (k / n) - (1.0 if i == j else 0.0)
            store(plain, at, excess * ((k + 2) / k))
            gap = fma(excess * (2 / k), excess, gap)
        at += WIDTH
    store(state[_SCALARS], _GAP, gap)


@inner
def _accelerate(turn: int, size: int, state: Array) -> None:
    """Anderson's step, by Gram-Schmidt from the newest change back. A change of 0 has no say."""
    plain, taken, scalars = state[_PLAIN], state[_TAKEN], state[_SCALARS]
    zero, change = load_double(scalars, _ZERO), state[_CHANGES + turn % _DEPTH]
    known = if_less(load_double(scalars, _PASS), 0.5, 0.0, 1.0)
    for at in range(0, size, WIDTH):
        step = load_double(plain, at)
        difference = (step - load_double(state[_LAST_PLAIN], at)) * known
        store(change, at, difference)
        store(state[_OUTCOMES + turn % _DEPTH], at, difference + load_double(taken, at))
        store(state[_LAST_PLAIN], at, step)
        store(taken, at, step)
    for age in range(_DEPTH):
        slot, basis_row = (turn + _DEPTH - age) % _DEPTH, _ORTHOGONAL + 2 * age
        change, outcome = state[_CHANGES + slot], state[_OUTCOMES + slot]
        length = _dot(change, change, size)
        for newer in range(_ORTHOGONAL, basis_row, 2):
            overlap = zero - _dot(change, state[newer], size)
            _combine(state[basis_row], change, overlap, state[newer], size)
            _combine(state[basis_row + 1], outcome, overlap, state[newer + 1], size)
            change, outcome = state[basis_row], state[basis_row + 1]
        left = _dot(change, change, size)
        scale = if_less(1e-7 * length, left, 1.0 / root(left), 0.0)
        for at in range(0, size, WIDTH):
            store(state[basis_row], at, load_double(change, at) * scale)
            store(state[basis_row + 1], at, load_double(outcome, at) * scale)
        coefficient = zero - _dot(plain, state[basis_row], size)
        _combine(taken, taken, coefficient, state[basis_row + 1], size)


@inner
def _move(gain: Any, k: int, state: Array) -> None:
    """Take the step. To first order, I + H has the Cholesky factor I + its lower half."""
    affine, taken, first = state[_MAP], state[_TAKEN], 0
    for i in range(k):
        row, above, size = affine[first:], 0, (i + 2) * WIDTH
        store(row, 0, load_double(row, 0) + load_double(taken, first) / gain)
        for j in range(i):
            factor = 0.0 - load_double(taken, first + (j + 1) * WIDTH)
            _combine(row, row, factor, affine[above:], (j + 2) * WIDTH)
            above += (j + 2) * WIDTH
        scale = 1.0 / fma(load_double(taken, first + size - WIDTH), 0.5, 1.0)
        for at in range(0, size, WIDTH):
            store(row, at, load_double(row, at) * scale)
        first += size


@inner
def _enter(groups: Array, places: Array, whitener: Array, rows: Array, state: Array) -> None:
    """Start a fit in the lane at which `rows` and `state` begin, from I for a whitener of zeros."""
    k, done = len(whitener), 0
    for g in range(len(groups)):
        values = view(groups[g, layout.ADDRESS], groups[g, layout.EXTENT], np.float64)
        down, across = groups[g, layout.ROW_STRIDE], groups[g, layout.COLUMN_STRIDE]
        for j in range(k):
            anchor, offset = places[g, ANCHOR, j], places[g, OFFSET, j]
            for r in range(groups[g, COUNT]):
                value = values[np.uint64(r * down + j * across)] - anchor - offset
                rows[np.uint64(((done + r) * k + j) * WIDTH)] = value
        done += groups[g, COUNT]
    at = 0
    for i in range(k):
        for j in range(i + 1):
            at += WIDTH
            state[at] = whitener[i, j] if whitener[0, 0] else 1.0 * (i == j)
        at += WIDTH


@inner
def _leave(affine: Array, moving: bool, place: Array, whitener: Array) -> bool:
    """Store the fit in the lane at which `affine` begins, unless it is ill conditioned."""
    k = len(whitener)
    for i in range(k):
        if not 1e-2 < affine[(i + 1) * (i + 4) // 2 * WIDTH - WIDTH] < 1e2:
            return False
    for i in range(k):
        for j in range(i + 1):
            whitener[i, j] = affine[(i * (i + 3) // 2 + j + 1) * WIDTH]
    if moving:
        direction = place[layout.DIRECTION]
        for i in range(k):
            direction[i] = affine[i * (i + 3) // 2 * WIDTH]
        solve(whitener, direction)
        for i in range(k):
            place[OFFSET, i] = direction[i] = place[OFFSET, i] + direction[i]
        place[layout.PLACE_SCALARS, layout.SIGN_SQUARE] = 1.0
    return True


@kernel
def solve_in_lanes(
    chosen: Array,
    segments: Array,
    moving: bool,
    places: Array,
    whiteners: Array,
    settings: Array,
    reports: Array,
    room: tuple[Array, Array],
    solved: Array,
) -> None:
    """`solve_fits` for fits of one size, each with one location if `moving`. Marks the `solved`.

    The segments are float64 and have no index.
    """
    rows, state = room
    k, per_fit = whiteners.shape[1], len(segments) // len(whiteners)
    n, size = len(rows) // (k * WIDTH), k * (k + 3) // 2 * WIDTH
    scalars, flat = state[_SCALARS], view(address_of(state), _SCALARS * state.shape[1], np.float64)
    started = turn = 0
    for lane in range(WIDTH):
        scalars[_FIT + lane] = -1
    while True:
        busy = False
        for lane in range(WIDTH):
            if scalars[_FIT + lane] < 0 and started < len(chosen):
                i, from_fit = chosen[started], slice(chosen[started] * per_fit, None)
                for at in range(lane, _ORTHOGONAL * state.shape[1], WIDTH):
                    flat[at] = 0.0
                groups = segments[from_fit][:per_fit]
                _enter(groups, places[from_fit], whiteners[i], rows[lane:], flat[lane:])
                scalars[_FIT + lane], scalars[_PASS + lane] = i, 0
                started += 1
            busy |= scalars[_FIT + lane] >= 0
        if not busy:
            return
        for at in range(size):
            state[_PLAIN, at] = 0.0
        weight = _sweep(rows, k, state)
        _propose(n, k, moving, state)
        _accelerate(turn, size, state)
        _move(weight / n, k, state)
        turn += 1
        for lane in range(WIDTH):
            i, gap = int(scalars[_FIT + lane]), math.sqrt(scalars[_GAP + lane])
            passes = scalars[_PASS + lane] = scalars[_PASS + lane] + 1
            # With no credit for the rate of progress: in small samples it is too erratic.
            if i >= 0 and gap <= settings[layout.TOLERANCE]:
                solved[i] = _leave(flat[lane:], moving, places[i * per_fit], whiteners[i])
                reports[i, layout.PASSES] += passes * solved[i]
                reports[i, layout.TIE] = layout.LEAST_TIE
            elif gap < math.inf and passes < min(_MOST_PASSES, settings[layout.MAX_PASSES]):
                continue
            scalars[_FIT + lane] = -1
