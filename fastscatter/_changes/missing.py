"""A series with gaps, made to miss values alike from its start to its end."""

import numpy as np

from .._blocks.evening import evened
from .._util.typing import Array
from .blocks import independent_size

_LEAST_STRETCH = 32  # rows, whose rate of gaps is then known to 0.09
# An outage is a regime that lacks a tenth more of some column than nine rows in ten do. Evening it
# would cost that much of the column everywhere, so its rows are passed over, up to a fifth of all.
_USUAL, _OUTAGE, _MOST_PASSED = 0.9, 0.1, 0.2
_STEP = 4.0  # standard errors, by which the rates of gaps must differ to part two regimes
_NEIGHBOURS = 31  # values whose median follows jumps and drifts


def evened_series(x: Array, seed: int) -> tuple[Array, Array]:
    """A copy with more values missing and without outages, and the positions of its rows."""
    n, k = x.shape
    size = min(max(independent_size(n, k), _LEAST_STRETCH), n)
    # The last stretch ends with the series, and so overlaps the one before.
    rows = np.minimum(np.arange(0, n, size), n - size)[:, None] + np.arange(size)
    gaps = np.isnan(x)[rows].mT
    regimes = _regimes(gaps)
    counts = np.bincount(regimes)
    rates = (np.add.reduceat(gaps.mean(axis=2), counts.cumsum() - counts) / counts[:, None])[
        regimes
    ]
    is_outage = (rates > np.quantile(rates, _USUAL, axis=0) + _OUTAGE).any(axis=1)
    if is_outage.mean() <= _MOST_PASSED:
        rows, gaps, regimes = rows[~is_outage], gaps[~is_outage], regimes[~is_outage]

    is_lost = np.isnan(x)
    is_lost[rows] = evened(gaps, regimes, 0 * regimes, np.random.default_rng(seed)).mT
    kept = np.unique(rows)
    return np.where(is_lost[kept], np.nan, x[kept]), kept


def _regimes(gaps: Array) -> Array:
    """Each stretch's regime. Neighbours are joined, the most alike first, until all differ."""
    count, k, size = gaps.shape
    # The arcsine gives a share of n values the variance 1/(4n). The last is that of all columns.
    totals = np.column_stack([gaps.sum(axis=2), gaps.sum(axis=(1, 2)) / k])
    weights = np.append(np.ones(k), k)
    sums = np.vstack([np.zeros(k + 1), totals.cumsum(axis=0)])
    edges = list(range(count + 1))

    def step(i: int) -> float:
        lengths = size * np.diff(edges[i - 1 : i + 2])[:, None]
        angles = np.arcsin(
            np.sqrt((np.diff(sums[edges[i - 1 : i + 2]], axis=0) / lengths).clip(0, 1))
        )
        return float((4 * weights * (angles[0] - angles[1]) ** 2).max() / (1 / lengths).sum())

    steps = [np.inf, *map(step, range(1, count)), np.inf]
    while steps[i := int(np.argmin(steps))] < _STEP**2:
        del edges[i], steps[i]
        for j in {i - 1, i} - {0, len(edges) - 1}:
            steps[j] = step(j)
    return np.arange(len(edges) - 1).repeat(np.diff(edges))


def with_stand_ins(x: Array, seed: int) -> Array:
    """For steps that need whole rows: a gap gets its neighbours' median and a random residual."""
    from scipy.ndimage import median_filter

    x, rng = np.array(x, np.float64), np.random.default_rng(seed)
    for column in x.T:
        present, lost = np.flatnonzero(~np.isnan(column)), np.flatnonzero(np.isnan(column))
        if not len(present):
            column[:] = 0.0
        elif len(lost):
            medians = median_filter(column[present], min(_NEIGHBOURS, len(present)))
            residuals = rng.choice(column[present] - medians, len(lost))
            column[lost] = medians.take(present.searchsorted(lost), mode="clip") + residuals
    return x
