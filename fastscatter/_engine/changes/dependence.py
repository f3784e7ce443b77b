"""How far apart blocks must be to be all but independent, in a series that may hold changes.

A change would pass for long dependence, so the largest steps in spread are taken out first. That
takes some real dependence with it and lowers all correlations alike, so they are fitted as an
exponential decay plus a constant.
"""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import fft

from ..._design.series import wanted_size
from ..._fit.columnwise import standardise
from ..._util.typing import Array

_READ_ROWS, _READ_COLUMNS = 1 << 15, 24
_FEWEST_ROWS = 40
_DRIFT_ROWS = 64  # in each window of the running median
_BINS = 192  # of rows. A step in spread is sought between two of them
_SIGNIFICANT = 3.7  # a decay counts if its height is this many standard errors
_PLAUSIBLE = 2.0  # in chi-square: how much worse than the best a slower decay may fit


def wanted_gap(x: Array) -> int:
    """The rows to skip between blocks. Without a gap, the blocks would have to be far longer."""
    column_step = math.ceil(x.shape[1] / _READ_COLUMNS)
    z = np.array(x[:_READ_ROWS, ::column_step], np.float64)
    z = z[:, standardise(z, np.array([len(z)])).spreads > 0]
    if not z.size or len(z) < _FEWEST_ROWS:
        return 0
    z = _without_drift(z)
    steps = math.isqrt(len(z)) // 4
    squares = np.concatenate([_bounded_squares(stretch) for stretch in _between_steps(z, steps)])
    correlations = _autocorrelations(squares, len(z) // (2 * steps + 2))
    # Dependence upsets a statistic more, the more degrees of freedom it has.
    sensitivity = wanted_size(1.0, 2, x.shape[1])
    # All series together show weak dependence that none shows alone.
    together = correlations.mean(axis=0)
    gaps = [_gap_for(own, len(squares), sensitivity) for own in correlations]
    return max(*gaps, _gap_for(together, len(squares) * len(correlations), sensitivity))


def _without_drift(z: Array) -> Array:
    """Subtract a running median from columns that mostly drift, as centring each block would."""
    count = max(len(z) // _DRIFT_ROWS, 1)
    windows = z[: len(z) // count * count].reshape(count, -1, z.shape[1])
    medians = np.sort(windows, axis=1)[:, windows.shape[1] // 2]
    within = np.abs(windows - medians[:, None]).mean(axis=1)
    middles = (np.arange(count) + 0.5) * windows.shape[1]
    for j in np.flatnonzero(np.abs(medians).mean(axis=0) > np.median(within, axis=0)):
        z[:, j] -= np.interp(np.arange(len(z)), middles, medians[:, j])
    standardise(z, np.array([len(z)]))
    return z


def _gap_for(correlations: Array, n: int, sensitivity: float) -> int:
    """The gap for the autocorrelations of n rows, from lag 1 on.

    A quick decay may hide a slow one, so the lags beyond each gap are fitted again.
    """
    gap, inflation = 0, 1.0
    while (rest := correlations[gap:]).size >= 8:
        noise = max(np.diff(rest[len(rest) // 2 :]).var() / 2, 1 / n) * inflation**2
        height, time = _slowest_decay(rest, noise)
        if not height:
            break
        mass = 2 * height * time
        gap += math.ceil(time * math.log1p(sensitivity * mass / (inflation + mass)))
        inflation += mass
    return gap


def _slowest_decay(correlations: Array, noise: float) -> tuple[float, float]:
    """a and τ of the slowest a exp(-lag/τ) + c that fits about as well as any; a = 0 for none."""
    times, curves = _decays(len(correlations))
    squares = np.vecdot(curves, curves)
    heights = np.maximum(curves @ correlations / squares, 0.0)
    evidence = heights**2 * squares / noise
    if evidence.max() < _SIGNIFICANT**2:
        return 0.0, 0.0
    slowest = np.flatnonzero(evidence >= evidence.max() - _PLAUSIBLE)[-1]
    return float(heights[slowest]), float(times[slowest])


@lru_cache(maxsize=8)
def _decays(lags: int) -> tuple[Array, Array]:
    """Decay times, and their curves less their means."""
    times = np.geomspace(0.5, lags / 2, 32)
    curves = np.exp(-np.arange(lags) / times[:, None])
    return times, curves - curves.mean(axis=1, keepdims=True)


def _autocorrelations(series: Array, lags: int) -> Array:
    """(series, lags) from centred series (rows, series)."""
    length = fft.next_fast_len(len(series) + lags, real=True)
    power = np.abs(fft.rfft(series.T.astype(np.float32), length)) ** 2
    covariances = fft.irfft(power, length)
    return covariances[:, 1 : lags + 1] / (covariances[:, :1] + 1e-20)


def _squares(z: Array) -> Array:
    """(rows, 1 + k): the mean square of each row, and the square of each of its values."""
    squares = z * z
    return np.column_stack([squares.mean(axis=1), squares])


def _bounded_squares(z: Array) -> Array:
    """The squares of a standardised stretch, bounded as the features are, and centred."""
    standardise(z, np.array([len(z)]))
    squares = _squares(z)
    bounded = squares / (squares + 4)
    return bounded - bounded.mean(axis=0)


def _between_steps(z: Array, steps: int) -> list[Array]:
    """The stretches of rows between the largest steps in spread."""
    width = max(len(z) // _BINS, 2)
    bins = len(z) // width
    roots = _squares(z[: bins * width]) ** 0.25
    means = np.log(roots.reshape(bins, width, -1).mean(axis=1) + 1e-3)
    means /= np.abs(np.diff(means, axis=0)).mean(axis=0) + 1e-100
    edges = _best_steps(means - means.mean(axis=0), steps)
    # A step lies somewhere in the bins beside its edge.
    return [z[(a + 1) * width : (b - 1) * width] for a, b in pairwise(edges) if b - a > 2]


def _best_steps(values: Array, steps: int) -> list[int]:
    """The edges of the least-squares fit with so many steps, by dynamic programming."""
    sums = np.vstack([np.zeros(values.shape[1]), values.cumsum(axis=0)])
    squares = np.vecdot(sums, sums)
    lengths = np.arange(len(sums)) - np.arange(len(sums))[:, None]
    gains = (squares + squares[:, None] - 2 * sums @ sums.T) / np.maximum(lengths, 1)
    gains[lengths <= 0] = -np.inf
    best, previous = gains[0], []
    for _ in range(steps):
        totals = best[:, None] + gains
        previous.append(totals.argmax(axis=0))
        best = totals.max(axis=0)
    edges = [len(values)]
    for choice in reversed(previous):
        edges.append(int(choice[edges[-1]]))
    return [0, *reversed(edges)]
