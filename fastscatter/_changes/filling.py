"""A series with gaps, as a complete one in which every stretch has lost values alike."""

from typing import NamedTuple

import numpy as np

from .._blocks.evening import evened
from .._util.typing import Array
from .blocks import independent_size

_LEAST_STRETCH = 64  # rows, whose rate of gaps is then known to 0.06
# An outage is a stretch that lacks a third more of some column than nine in ten do. Evening it
# would cost that much of the column everywhere, so its rows are passed over, up to a fifth of all.
_USUAL, _OUTAGE, _MOST_PASSED = 0.9, 1 / 3, 0.2
_NEIGHBOURS = 31  # values whose median fills a gap. It then follows jumps and drifts


class Filled(NamedTuple):
    x: Array
    kept: Array
    """The positions of its rows among those that were given."""
    lost: Array
    """(k,): the share of each column that was missing or hidden."""


def fill_series(x: Array, seed: int) -> Filled:
    n, k = x.shape
    size = min(max(independent_size(n, k), _LEAST_STRETCH), n)
    # The last stretch ends with the series, and so overlaps the one before.
    rows = np.minimum(np.arange(0, n, size), n - size)[:, None] + np.arange(size)
    gaps = np.isnan(x)[rows].mT
    rates = gaps.mean(axis=2)
    is_outage = (rates > np.quantile(rates, _USUAL, axis=0) + _OUTAGE).any(axis=1)
    if is_outage.mean() <= _MOST_PASSED:
        rows, gaps = rows[~is_outage], gaps[~is_outage]

    every = np.arange(len(rows))
    is_lost = np.zeros((n, k), bool)
    is_lost[rows] = evened(gaps, every, 0 * every, np.random.default_rng(seed)).mT
    kept = np.unique(rows)
    x, is_lost = np.array(x[kept], np.float64), is_lost[kept]
    for j in np.flatnonzero(is_lost.any(axis=0)):
        x[is_lost[:, j], j] = _local_medians(x[:, j], is_lost[:, j])
    return Filled(x, kept, is_lost.mean(axis=0))


def _local_medians(column: Array, is_lost: Array) -> Array:
    """For each lost value, the median of the nearest that are not."""
    from scipy.ndimage import median_filter

    present = np.flatnonzero(~is_lost)
    if not len(present):
        return np.zeros(len(column))
    medians = median_filter(column[present], min(_NEIGHBOURS, len(present)), mode="reflect")
    return medians.take(present.searchsorted(np.flatnonzero(is_lost)), mode="clip")
