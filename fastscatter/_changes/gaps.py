"""How far apart blocks must be to be all but independent, in a series that may hold changes.

A change would pass for long dependence, and so would a drift in location. So the dependence is
measured without the drift, and between the largest steps in spread.
"""

import math
from itertools import pairwise

import numpy as np

from .._blocks import dependence
from .._fit.columnwise import standardise
from .._util.typing import Array

_READ_ROWS = 1 << 15  # they show a correlation of 0.02
_FEWEST_ROWS = 40  # fewer leave too few lags to fit
_DRIFT_ROWS = 64  # in each window of the running median, about as in a block
_BINS = 192  # of rows. A step in spread is sought between two of them, in time that goes as bins²


def wanted_gap(x: Array) -> int:
    """The rows to skip between blocks. Without a gap, the blocks would have to be far longer."""
    column_step = math.ceil(x.shape[1] / dependence.GAP_COLUMNS)
    z = np.array(x[:_READ_ROWS, ::column_step], np.float64)
    z = z[:, standardise(z, np.array([len(z)])).spreads > 0]
    if not z.size or len(z) < _FEWEST_ROWS:
        return 0
    z = _without_drift(z)
    steps = math.isqrt(len(z)) // 4
    stretches = _between_steps(z, steps)
    sizes = np.array([len(stretch) for stretch in stretches])
    z = np.concatenate(stretches)
    standardise(z, sizes)
    return dependence.gap(z, sizes, dependence.sensitivity(2, x.shape[1]))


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


def _between_steps(z: Array, steps: int) -> list[Array]:
    """The stretches of rows between the largest steps in spread."""
    width = max(len(z) // _BINS, 2)
    bins = len(z) // width
    squares = z[: bins * width] ** 2
    roots = np.column_stack([squares.mean(axis=1), squares]) ** 0.25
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
