"""Jumps in location, which would pass for scatter in the block that holds them.

Small jumps and slow drifts need no care, since each block has its own location. On flags and
two-humped columns a robust location also jumps where the rows do not, so each jump is checked.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

from .._util.typing import Array
from . import residuals
from .encoder import fit_quickly
from .grid import Grid
from .scoring import Scoring

# Rows: enough for a location, and too few to hold several jumps.
_LEAST_WINDOW, _MOST_WINDOW = 10, 128
_RARE = 1e-4  # the chance that a window of Gaussian rows seems to hold a jump
# The rows on either side of a jump, which give its size to 0.06 spreads, and those that fit the
# scores.
_LOCATION_ROWS, _FITTED_ROWS = 512, 4096
# A jump is real if nine in ten pairs of rows from its two sides are in its order, or if that share
# is five standard errors above a half (bench.random_designs change_points).
_IN_ORDER, _CLEAR = 0.9, 5.0


def without_jumps(x: Array, workers: int | None, window: int | None = None) -> Array:
    """A copy in which the rows after each jump are moved back, or `x` if it has no jumps.

    A longer `window` of rows finds smaller jumps, if they are several windows apart.
    """
    n, k = x.shape
    size = max(window or min(math.isqrt(n) // 4, _MOST_WINDOW), _LEAST_WINDOW)
    if n < 4 * size:
        return x
    windows = Grid(0, n // size, size, size).rows_of(x, workers)
    sample = windows.select(slice(None, None, math.ceil(n / _FITTED_ROWS)))
    encoder = fit_quickly(sample, "equal")
    factors, scoring = encoder.reader.factors[0, 0], encoder.scoring
    # Differences from a typical row keep their digits, whatever the offset and any wild rows.
    origin = np.median(x[::size], axis=0)
    measure = partial(_locations_and_spreads, x, origin, factors, scoring, size)
    chunks = windows.map_groups(measure, residuals.CELLS)
    locations, spreads = map(np.concatenate, zip(*chunks, strict=True))
    jumps = set()
    for i in _windows_with_jumps(locations, spreads, size):
        before, after = max(i - 1, 0), min(i + 1, len(locations) - 1)
        y = _whitened((x[before * size : (after + 1) * size] - origin) * factors, scoring)
        jumps.add(before * size + _crossing(y, locations[before], locations[after]))
    candidates = _sides(x, sorted(jumps))
    real = [jump for jump, early, late in candidates if _is_real(early, late, factors, scoring)]
    if not real:
        return x
    levelled, shift = np.array(x, np.float64), np.zeros(k)
    for (jump, earlier, later), stop in zip(_sides(x, real), [*real[1:], n], strict=True):
        shift += _location(later, factors) - _location(earlier, factors)
        levelled[jump:stop] -= shift
    return levelled


def _sides(x: Array, jumps: list[int]) -> Iterator[tuple[int, Array, Array]]:
    """Each jump, with some rows before and after it that reach no other."""
    edges = [0, *jumps, len(x)]
    for start, jump, stop in zip(edges, edges[1:], edges[2:], strict=False):
        yield jump, x[start:jump][-_LOCATION_ROWS:], x[jump:stop][:_LOCATION_ROWS]


def _is_real(earlier: Array, later: Array, factors: Array, scoring: Scoring) -> bool:
    """By Mann and Whitney's statistic, along the jump."""
    origin = _location(earlier, factors)
    step = _whitened((_location(later, factors) - origin) * factors, scoring)
    first, second = (_whitened((x - origin) * factors, scoring) @ step for x in (earlier, later))
    first.sort()
    pairs = len(first) * len(second)
    share = (first.searchsorted(second) + first.searchsorted(second, "right")).sum() / (2 * pairs)
    error = math.sqrt((len(first) + len(second) + 1) / (12 * pairs))
    return bool(share > min(_IN_ORDER, 0.5 + _CLEAR * error))


def _whitened(rows: Array, scoring: Scoring) -> Array:
    rows = np.clip(rows, -1e100, 1e100)
    return rows if scoring.whitener is None else rows @ scoring.whitener.T


def _locations_and_spreads(
    x: Array,
    origin: Array,
    factors: Array,
    scoring: Scoring,
    size: int,
    segments: Array,
    part: slice,
) -> tuple[Array, Array]:
    """Each window's whitened location, and its rows' median squared distance from there."""
    z = residuals.centre(residuals.deviations(segments, factors))
    squares = scoring.whiten(z)[1]
    # A row less its residual is the location. The nearest row has lost least to rounding.
    every, nearest = np.arange(len(z)), squares.argmin(axis=1)
    rows = x[(part.start + every) * size + nearest]
    locations = (rows - origin) * factors - z[every, :, nearest]
    return _whitened(locations, scoring), np.sort(squares)[:, size // 2]


def _windows_with_jumps(locations: Array, spreads: Array, size: int) -> Array:
    """The windows whose two neighbours lie unusually far apart."""
    every = np.arange(len(locations))
    before, after = np.maximum(every - 1, 0), np.minimum(every + 1, every[-1])
    steps = locations[after] - locations[before]
    noise = spreads[before] + spreads[after] + 0.1 * np.median(spreads)
    ratios = np.vecdot(steps, steps) / noise
    k = min(locations.shape[1], 32)
    usual, rare = special.fdtri(k, k * size, [0.5, 1 - _RARE])
    padded = np.pad(ratios, 1)
    is_peak = (ratios >= padded[:-2]) & (ratios > padded[2:])
    return np.flatnonzero(is_peak & (ratios > np.median(ratios) * rare / usual))


def _crossing(y: Array, before: Array, after: Array) -> int:
    """The first of these rows that belongs to the later location."""
    step = after - before
    sides = np.clip((y - (before + after) / 2) @ step / (step @ step), -0.5, 0.5)
    return int(sides.cumsum()[:-1].argmin()) + 1


def _location(rows: Array, factors: Array) -> Array:
    median = np.median(rows, axis=0).astype(np.float64)
    z = np.clip((rows - median) * factors, -1e5, 1e5).T[None]
    shift = (z - residuals.centre(z.copy()))[0, :, 0]
    return median + shift / np.where(factors > 0, factors, np.inf)
