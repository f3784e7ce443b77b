"""How long the blocks of a series must be, for neighbouring blocks to be all but independent."""

import math

import numpy as np

from .._rows.base import Rows
from .._util.typing import Array

_CELLS = 1 << 19  # values that are read to measure the dependence
FEWEST_BLOCKS = 10  # in a series


def first_rows(rows: Rows) -> Rows:
    """The first rows of each series, as many as `dependence_length` needs."""
    return rows.head(max(_CELLS // (len(rows.sizes) * rows.k), 64))


def wanted_size(length: float, m: int, k: int) -> float:
    """The block size that dependence of this length calls for, among m series of k columns.

    Dependence between neighbouring blocks widens a statistic by about length/size, and that counts
    for more, the more degrees of freedom it has.
    """
    return 3 * length * math.sqrt((m - 1) * k * (k + 1) / 2 + 8)


def serial_size(shortest: int, independent_size: int, wanted: float) -> int:
    """Four times the wanted size, as far as the shortest series has enough blocks of it."""
    count = max(int(shortest // max(4 * wanted, independent_size)), FEWEST_BLOCKS)
    return max(shortest // count, independent_size)


def dependence_length(z: Array, sizes: Array) -> float:
    """The mean lag 2 Σ h ρ_h / (1 + 2 Σ ρ_h) of the slowest of a few series of absolute values.

    `z` (n, k) holds the standardised residuals of series of these sizes, one after the other. The
    values are their lengths and up to eight of their columns, and ρ_h is the correlation at lag h.
    """
    lengths = [_length_by_first_lag(z, sizes)]
    covariances = _autocovariances(_absolute_series(z), sizes)
    for own in covariances.T[covariances[0] > 0]:
        rho = _above_noise(own[1:] / own[0], len(z))
        lags = np.arange(1, len(rho) + 1)
        lengths.append(2 * (lags @ rho) / (1 + 2 * rho.sum()))
    return max(lengths)


def _absolute_series(z: Array) -> Array:
    """The rows' lengths, and the absolute values of up to eight evenly spaced columns."""
    size = np.abs(z).max(axis=1, keepdims=True)
    z = z / np.where(size > 0, size, 1.0)  # so that no square overflows
    length = np.sqrt((z * z).sum(axis=1, keepdims=True))
    step = math.ceil(z.shape[1] / 8)
    return np.abs(np.hstack([length, z[:, ::step]]) * size)


def _autocovariances(series: Array, sizes: Array) -> Array:
    """(lags, columns), summed over the groups, of a bounded function of the values."""
    longest = int(sizes.max())
    power = np.zeros((longest + 1, series.shape[1]))
    for own in np.split(series, sizes.cumsum()[:-1])[:256]:
        relative = own / (2 * np.median(own, axis=0) + 1e-290)
        bounded = 1 / (1 + np.minimum(relative, 1e9) ** 2)
        power += np.abs(np.fft.rfft(bounded - bounded.mean(axis=0), 2 * longest, axis=0)) ** 2
    return np.fft.irfft(power, axis=0)[: longest // 4 + 2]


def _above_noise(rho: Array, n: int) -> Array:
    """The autocorrelations of n rows, up to the lag at which noise takes over.

    They are summed over ever longer windows, which smooths the noise.
    """
    edges = np.unique(np.geomspace(1, len(rho) + 1, 2 * len(rho).bit_length()).astype(int)) - 1
    sums = np.add.reduceat(rho, edges[:-1])
    earlier = (1 + sums.cumsum() - sums).clip(1)
    weak = sums < 2 * np.sqrt(np.diff(edges) / n * earlier)
    return rho[: edges[weak.argmax()]] if weak.any() else rho


def _length_by_first_lag(z: Array, sizes: Array) -> float:
    """The mean lag for products of AR(1) columns, which a short series estimates better.

    If neighbouring values correlate by φ, their products do by φ² at each further lag.
    """
    step = math.ceil(z.shape[1] / 64)
    signs = np.sign(z[:, ::step])
    starts = sizes.cumsum() - sizes
    signs -= (np.add.reduceat(signs, starts) / sizes[:, None]).repeat(sizes, axis=0)
    agreements = np.einsum("nj,nj->n", signs[1:], signs[:-1])
    agreements[starts[1:] - 1] = 0.0  # between two series
    unit = (len(z) - len(sizes)) * (signs * signs).sum() / len(z) + 1e-300
    # Centring a series of n rows lowers the correlation by about 1/n.
    found = agreements.sum() / unit + len(sizes) / len(z)
    noise = np.sqrt(agreements @ agreements) / unit
    if abs(found) < 3 * noise or noise == 0:
        return 0.0
    square = min(np.sin(np.pi / 2 * found) ** 2, 0.9)
    return float(2 * square / (1 - square**2))
