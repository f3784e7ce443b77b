"""One pass over a group's rows: centre, whiten, normalise and accumulate, a buffer at a time."""

import math

from .. import layout
from ..layout import COLUMNS, FACTOR, LENGTH, LIVE, NEAREST_ROW, ON_ANCHOR, PITCH, SUM_SCALARS
from ..runtime.jit import Array, inner
from ..runtime.simd import (
    LANES,
    fill,
    fill_double,
    fma,
    if_less,
    lanes,
    load,
    load_double,
    load_float64,
    root,
    store,
    total,
)
from ..triangular import clear, multiply
from .reading import alignment, read_rows, read_value
from .tiles import add_products, whiten

FIT = 0  # Σ U, Σ U U', Σ 1/d and the nearest row
DISTANCES = 1  # d of each row, into `values`
SCORES = 2  # Σ K U U', with K from `values`
RESIDUALS = 3  # the k whitened coordinates of each row, into `values`
CENTRE = 4  # Σ w z and Σ w with w = 1/(1 + d × SHARPNESS). The sums need no matrix

LONGEST = 1e140  # a longer row, or one shorter than its inverse, is rescaled before it is squared


@inner
def _measure(buffer: Array, rows: int, k: int, limit: float) -> bool:
    """Store the rows' lengths. Returns whether all lie safely between 1/limit and limit."""
    unsafe = fill_double(buffer, 0.0)
    for r in range(0, rows, 2 * lanes(buffer)):
        square = fill_double(buffer, 0.0)
        for j in range(k):
            z = load_double(buffer, COLUMNS + j * PITCH + r)
            square = fma(z, z, square)
        store(buffer, LENGTH + r, square)
    for r in range(0, rows, 2 * lanes(buffer)):  # apart, so that no root waits for its square
        square = load_double(buffer, LENGTH + r)
        length = root(if_less(load_double(buffer, LIVE + r), 0.5, square * 0.0 + 1.0, square))
        store(buffer, LENGTH + r, length)
        unsafe = if_less(1.0 / limit, length, if_less(length, limit, unsafe, 1.0), 1.0)
    return total(unsafe) == 0.0


@inner
def _remeasure(
    segment: Array,
    first: int,
    rows: int,
    place: Array,
    whitener: Array,
    limit: float,
    buffer: Array,
) -> bool:
    """Redo, with rescaling, the rows whose squared length overflowed or vanished.

    Returns whether all residuals were finite.
    """
    k, finite = len(whitener), True
    for r in range(rows + (-rows & (2 * lanes(buffer) - 1))):
        if 1.0 / limit < buffer[LENGTH + r] < limit:
            continue
        at, largest = COLUMNS + r, 1e-300
        for j in range(k):
            value = read_value(segment, first + min(r, rows - 1), j) - place[layout.ANCHOR, j]
            finite &= abs(value) < math.inf
            largest = max(largest, abs(value - place[layout.OFFSET, j]))
        peak = 1e-300
        for i in range(k):
            value = 0.0
            for j in range(i + 1):
                centred = read_value(segment, first + min(r, rows - 1), j) - place[layout.ANCHOR, j]
                value += (centred - place[layout.OFFSET, j]) / largest * whitener[i, j]
            buffer[at + i * PITCH] = value
            peak = max(peak, abs(value))
        square = 1e-300
        for i in range(k):
            square += (buffer[at + i * PITCH] / peak) ** 2
        length = min(max(largest * peak * math.sqrt(square), 1.0 / limit**2), limit**2)
        for i in range(k):
            buffer[at + i * PITCH] = buffer[at + i * PITCH] / peak / math.sqrt(square) * length
        buffer[LENGTH + r] = length
    return finite


@inner
def _normalise(buffer: Array, rows: int, k: int, reach: float, sums: Array) -> bool:
    """Turn the live rows into signs and the rest into zeros. Returns whether any is in reach."""
    weight = live = near = fill_double(buffer, 0.0)
    for r in range(0, rows, 2 * lanes(buffer)):
        counts, length = load_double(buffer, LIVE + r), load_double(buffer, LENGTH + r)
        factor = counts / length
        store(buffer, FACTOR + r, factor)
        weight, live = weight + factor, live + counts
        near = near + if_less(length, reach, counts, 0.0)
    for j in range(k):
        column, signs = COLUMNS + j * PITCH, fill_double(buffer, 0.0)
        for r in range(0, rows, 2 * lanes(buffer)):
            sign = load_double(buffer, column + r) * load_double(buffer, FACTOR + r)
            store(buffer, column + r, sign)
            signs = signs + sign
        sums[layout.VECTOR_SUM, j] += total(signs)
    sums[SUM_SCALARS, layout.WEIGHT] += total(weight)
    sums[SUM_SCALARS, ON_ANCHOR] += rows - total(live)
    return total(near) > 0.0


@inner
def _add_weighted(buffer: Array, rows: int, k: int, sharpness: float, sums: Array) -> None:
    weight = live = fill(buffer, 0.0)
    for r in range(0, rows, lanes(buffer)):
        counts = load(buffer, LIVE + r)
        factor = counts / fma(load(buffer, LENGTH + r), sharpness, 1.0)
        store(buffer, FACTOR + r, factor)
        weight, live = weight + factor, live + counts
    for j in range(k):
        column, added = COLUMNS + j * PITCH, fill(buffer, 0.0)
        for r in range(0, rows, lanes(buffer)):
            added = fma(load(buffer, column + r), load(buffer, FACTOR + r), added)
        sums[layout.VECTOR_SUM, j] += total(added)
    sums[SUM_SCALARS, layout.WEIGHT] += total(weight)
    sums[SUM_SCALARS, ON_ANCHOR] += rows - total(live)


@inner
def _write_distances(buffer: Array, rows: int, to_anchor: float, values: Array) -> None:
    for r in range(0, rows & -LANES, LANES):
        live, length = load_float64(buffer, LIVE + r), load_float64(buffer, LENGTH + r)
        store(values, r, if_less(live, 0.5, to_anchor, length))
    for r in range(rows & -LANES, rows):
        values[r] = buffer[LENGTH + r] if buffer[LIVE + r] else to_anchor


@inner
def _write_residuals(buffer: Array, rows: int, k: int, offset: Array, values: Array) -> None:
    for r in range(rows):
        for j in range(k):
            values[r * k + j] = buffer[COLUMNS + j * PITCH + r] if buffer[LIVE + r] else -offset[j]


@inner
def _read_scores(values: Array, rows: int, buffer: Array) -> None:
    for r in range(0, rows & -LANES, LANES):
        store(buffer, FACTOR + r, load(values, r))
    for r in range(rows & -LANES, rows):
        buffer[FACTOR + r] = values[r]


@inner
def add_scored(buffer: Array, rows: int, k: int, sums: Array) -> None:
    """Add Σ f z z', with f from the buffer's FACTOR row, which may be negative."""
    weighted = COLUMNS + sums.shape[1] * PITCH
    for j in range(k):
        for r in range(0, rows, 2 * lanes(buffer)):
            z = load_double(buffer, COLUMNS + j * PITCH + r)
            store(buffer, weighted + j * PITCH + r, z * load_double(buffer, FACTOR + r))
    add_products(buffer, rows, k, weighted, sums)


@inner
def sweep(
    mode: int,
    segment: Array,
    start: int,
    stop: int,
    place: Array,
    whitener: Array,
    values: Array,
    sums: Array,
    buffer: Array,
) -> None:
    """Fill `sums` from rows start to stop. `values` has an entry for each of those rows.

    Rows on the anchor stay out of the sums: their common sign is the solver's business.
    """
    k = len(whitener)
    buffer = buffer[alignment(buffer) :]
    limit = LONGEST if buffer.itemsize == 8 else 1e15
    clear(sums)
    sums[SUM_SCALARS, layout.NEAREST] = math.inf
    to_anchor = multiply(whitener, place[layout.OFFSET], sums[NEAREST_ROW])
    reach = place[layout.PLACE_SCALARS, layout.REACH]
    if reach < math.inf:
        reach *= to_anchor
    nearest, anchored_scores = -1, 0.0
    for first in range(start, stop, layout.BUFFER_ROWS):
        rows, done = min(layout.BUFFER_ROWS, stop - first), first - start
        ahead = read_rows(segment, first, rows, place, k, buffer)
        whiten(buffer, rows, whitener, ahead)
        if not _measure(buffer, rows, k, limit) and not _remeasure(
            segment, first, rows, place, whitener, limit, buffer
        ):
            sums[SUM_SCALARS, layout.UNREADABLE] = 1.0
            return
        if mode == DISTANCES:
            _write_distances(buffer, rows, to_anchor, values[done:])
            continue
        if mode == CENTRE:
            _add_weighted(buffer, rows, k, place[layout.PLACE_SCALARS, layout.SHARPNESS], sums)
            continue
        if mode == RESIDUALS:
            _write_residuals(buffer, rows, k, sums[NEAREST_ROW], values[done * k :])
            continue
        if _normalise(buffer, rows, k, reach, sums):
            for r in range(rows):
                if buffer[LENGTH + r] < reach and buffer[LIVE + r]:
                    reach, nearest = buffer[LENGTH + r], first + r
        if mode == FIT:
            add_products(buffer, rows, k, COLUMNS, sums)
            continue
        _read_scores(values[done:], rows, buffer)
        if sums[SUM_SCALARS, ON_ANCHOR]:
            for r in range(rows):
                anchored_scores += values[done + r] * (1.0 - buffer[LIVE + r])
            sums[SUM_SCALARS, ON_ANCHOR] = 0.0
        add_scored(buffer, rows, k, sums)
    if mode == SCORES:
        sums[SUM_SCALARS, ON_ANCHOR] = anchored_scores
    elif nearest >= 0:
        sums[SUM_SCALARS, layout.NEAREST] = reach
        for j in range(k):
            sums[NEAREST_ROW, j] = read_value(segment, nearest, j)
