"""The one measure of serial dependence: the autocorrelations of bounded squares.

A test of groups reads from them the `length` of the dependence, which sets the size of its blocks.
A search for changes, and a test of series too short for such blocks, read the `gap` between blocks.
The centring of short stretches lowers all correlations alike, so that reading fits a decay plus a
constant. The fit would not do for the length, since it finds a long decay in a few independent
series in a hundred. `bench.dependent` and `bench.changes level` study the two readings.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from .._util.typing import Array

# Evenly spaced columns that are read, beside the rows' lengths. More cost time, and each is another
# chance of a false finding.
_LENGTH_COLUMNS, GAP_COLUMNS, _SIGN_COLUMNS = 8, 24, 64
_MOST_SERIES = 256  # that are read, since each costs a transform
_DAMPING = 2  # median absolute values. A square is bounded from there on, much as the features are
_LAG_SHARE = 4  # of the longest series. At longer lags, too few pairs are left
_FEWEST_LAGS = 8  # to fit a height, a decay time and a constant
# Standard errors that a sum of correlations, the correlation of signs and a decay's height must
# reach. Chance gives them once in 40, in 400 and in 10,000, and a false one costs more in turn.
_ABOVE_NOISE, _SIGNIFICANT_SIGNS, _SIGNIFICANT = 2.0, 3.0, 3.7
_PLAUSIBLE = 2.0  # in chi-square: how much worse than the best a slower decay may fit
_MOST_CORRELATION = 0.9  # of neighbouring products, which keeps their length finite


def sensitivity(m: int, k: int) -> float:
    """The block size that dependence of length 1 calls for, among m series of k columns.

    Dependence between neighbouring blocks widens a statistic by about length/size, and that counts
    for more, the more degrees of freedom it has.
    """
    return 3 * math.sqrt((m - 1) * k * (k + 1) / 2 + 8)


def length(z: Array, sizes: Array) -> float:
    """The mean lag 2 Σ h ρ_h / (1 + 2 Σ ρ_h) of the slowest column, with ρ_h at lag h.

    `z` (n, k) holds the standardised residuals of series of these sizes, one after the other.
    """
    lengths = [_length_by_first_lag(z, sizes)]
    lags = int(sizes.max()) // _LAG_SHARE + 1
    for correlations in _autocorrelations(z, sizes, _LENGTH_COLUMNS, lags):
        rho = _above_noise(correlations, len(z))
        lengths.append(2 * (np.arange(1, len(rho) + 1) @ rho) / (1 + 2 * rho.sum()))
    return max(lengths)


def gap(z: Array, sizes: Array, wariness: float) -> int:
    """The rows to skip between blocks, for a test whose `sensitivity` is `wariness`."""
    correlations = _autocorrelations(z, sizes, GAP_COLUMNS, int(sizes.mean()) // 2)
    if not len(correlations):
        return 0
    gaps = [_gap_for(of_column, len(z), wariness) for of_column in correlations]
    # All columns together show weak dependence that none shows alone.
    return max(*gaps, _gap_for(correlations.mean(axis=0), len(z) * len(correlations), wariness))


def _autocorrelations(z: Array, sizes: Array, columns: int, lags: int) -> Array:
    """(lengths and columns that vary, lags from 1), pooled over the series."""
    lengths = np.linalg.norm(z, axis=1, keepdims=True)
    absolute = np.hstack([lengths, np.abs(z[:, :: math.ceil(z.shape[1] / columns)])])
    padded = fft.next_fast_len(int(sizes.max()) + lags + 1, real=True)
    power = np.zeros((padded // 2 + 1, absolute.shape[1]))
    for series in np.split(absolute, sizes.cumsum()[:-1])[:_MOST_SERIES]:
        unit = _DAMPING * np.median(series, axis=0) + 1e-290
        bounded = 1 / (1 + (np.minimum(series, 1e9 * unit) / unit) ** 2)
        power += np.abs(fft.rfft(bounded - bounded.mean(axis=0), padded, axis=0)) ** 2
    covariances = fft.irfft(power, padded, axis=0).T
    covariances = covariances[covariances[:, 0] > 0]
    return covariances[:, 1 : lags + 1] / covariances[:, :1]


def _above_noise(rho: Array, n: int) -> Array:
    """The autocorrelations of n rows, up to the lag at which noise takes over.

    They are summed over ever longer windows, which smooths the noise.
    """
    edges = np.unique(np.geomspace(1, len(rho) + 1, 2 * len(rho).bit_length()).astype(int)) - 1
    sums = np.add.reduceat(rho, edges[:-1])
    earlier = (1 + sums.cumsum() - sums).clip(1)
    weak = sums < _ABOVE_NOISE * np.sqrt(np.diff(edges) / n * earlier)
    return rho[: edges[weak.argmax()]] if weak.any() else rho


def _length_by_first_lag(z: Array, sizes: Array) -> float:
    """The mean lag for products of AR(1) columns, which a short series estimates better.

    If neighbouring values correlate by φ, their products do by φ² at each further lag.
    """
    step = math.ceil(z.shape[1] / _SIGN_COLUMNS)
    signs = np.sign(z[:, ::step])
    starts = sizes.cumsum() - sizes
    signs -= (np.add.reduceat(signs, starts) / sizes[:, None]).repeat(sizes, axis=0)
    agreements = np.einsum("nj,nj->n", signs[1:], signs[:-1])
    agreements[starts[1:] - 1] = 0.0  # between two series
    unit = (len(z) - len(sizes)) * (signs * signs).sum() / len(z) + 1e-300
    # Centring a series of n rows lowers the correlation by about 1/n.
    agreement = agreements.sum() / unit + len(sizes) / len(z)
    noise = np.sqrt(agreements @ agreements) / unit
    if abs(agreement) < _SIGNIFICANT_SIGNS * noise or noise == 0:
        return 0.0
    square = min(np.sin(np.pi / 2 * agreement) ** 2, _MOST_CORRELATION)
    return float(2 * square / (1 - square**2))


def _gap_for(correlations: Array, n: int, wariness: float) -> int:
    """The gap for the autocorrelations of n rows, from lag 1 on.

    A quick decay may hide a slow one, so the lags beyond each gap are fitted again.
    """
    gap, inflation = 0, 1.0
    while (rest := correlations[gap:]).size >= _FEWEST_LAGS:
        noise = max(np.diff(rest[len(rest) // 2 :]).var() / 2, 1 / n) * inflation**2
        height, time = _slowest_decay(rest, noise)
        if not height:
            break
        mass = 2 * height * time
        gap += math.ceil(time * math.log1p(wariness * mass / (inflation + mass)))
        inflation += mass
    return gap


def _slowest_decay(correlations: Array, noise: float) -> tuple[float, float]:
    """a and τ of the slowest a exp(-lag/τ) + c that fits about as well as any; a = 0 for none."""
    times, curves = _decays(len(correlations))
    squares = np.vecdot(curves, curves)
    heights = np.maximum(curves @ correlations / squares, 0.0)
    chi_squares = heights**2 * squares / noise
    if chi_squares.max() < _SIGNIFICANT**2:
        return 0.0, 0.0
    slowest = np.flatnonzero(chi_squares >= chi_squares.max() - _PLAUSIBLE)[-1]
    return float(heights[slowest]), float(times[slowest])


@lru_cache(maxsize=8)
def _decays(lags: int) -> tuple[Array, Array]:
    """Decay times, and their curves less their means."""
    times = np.geomspace(0.5, lags / 2, 32)
    curves = np.exp(-np.arange(lags) / times[:, None])
    return times, curves - curves.mean(axis=1, keepdims=True)
