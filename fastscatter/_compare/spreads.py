"""Each group's spread over the pooled one, from a log spread for each of some blocks."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from fastscatter_kernels.statistics.ratios import SCRATCH_ROWS, fit_ratios

from .._size.bounds import MANY_TIES
from .._util.typing import Array

_CONFIDENCE, _SIDES = 0.95, np.array([-1.0, 1.0])
_PRIOR_BLOCKS = 6.0  # that a group's variance borrows from all groups (bench.compare intervals)
_TRIM = 0.075  # of a block's projections at either end, so that far rows cannot decide
_LEAST_SPREAD = 0.05  # of its group's mean, added to a block's: ties can leave a small one none
NO_SPREAD = 1e-19  # of a variance in the columns' spreads. The kernels add 1e-20 to each d²


class Spreads(NamedTuple):
    """A log spread for each of some blocks. It is its group's effect plus its stratum's."""

    logs: Array
    weights: Array
    """Both are (sets, blocks). A block whose weight is 0 is left out."""
    groups: Array
    strata: Array


def with_leading_column(directions: Array) -> Array:
    """(sets, 1, 2, k): each direction, and the column that has most weight in it."""
    both = np.zeros((len(directions), 1, 2, directions.shape[1]), np.float32)
    both[:, 0, 0] = directions
    both[np.arange(len(both)), 0, 1, np.abs(directions).argmax(axis=1)] = 1.0
    return both


def spreads_of(projections: Array, groups: Array, strata: Array, tied: Array) -> Spreads:
    """From the projections (sets, blocks, 2, rows) on `with_leading_column`.

    `tied` is the share of ties in each direction's columns.
    """
    logs = _trimmed_distances(projections[:, :, 0], groups)
    weights = np.full(logs.shape, projections.shape[3] - 1.0)
    if (is_tied := tied >= MANY_TIES).any():
        logs[is_tied], is_kept = _standard_deviations(projections[is_tied], groups, strata)
        weights[is_tied] *= is_kept
    return Spreads(logs, weights, groups, strata)


def _trimmed_distances(projections: Array, groups: Array) -> Array:
    """The log of a trimmed mean distance between two of each block's projections."""
    spreads = np.vecdot(np.sort(projections), _trimming(projections.shape[2]))
    least = _LEAST_SPREAD * np.abs(means_by(groups, spreads))
    return np.log(np.maximum(spreads, 0.0) + least + 1e-12)


@lru_cache(maxsize=16)
def _trimming(size: int) -> Array:
    positions = (np.arange(size) + 0.5) / size - 0.5
    return positions * (np.abs(positions) < 0.5 - _TRIM)


def _standard_deviations(projections: Array, groups: Array, strata: Array) -> tuple[Array, Array]:
    """Their logs, and flags for the blocks that count: those of groups in which some block varies.

    A block may have no spread, so its log is a tangent at its group's and its stratum's mean.
    """
    variances, of_leading = np.moveaxis(projections.var(axis=3, dtype=np.float64), 2, 0)
    # Without an event in the leading column, a group would show only the others' small weights.
    variances = variances * (means_by(groups, of_leading > NO_SPREAD) > 0)
    of_groups = means_by(groups, variances) + 1e-300
    expected = of_groups * means_by(strata, variances / of_groups)
    is_kept = expected > NO_SPREAD
    expected[~is_kept] = 1.0
    return (np.log(expected) + variances / expected - 1) / 2, is_kept


def means_by(keys: Array, values: Array) -> Array:
    """For each of the values (sets, blocks), the mean of those of its data set with its key."""
    counts = np.bincount(keys)
    cells = keys + np.arange(0, len(values) * len(counts), len(counts))[:, None]
    return np.bincount(cells.ravel(), values.ravel())[cells] / counts[keys]


def joined(by_tier: list[Spreads]) -> Spreads:
    """Of several tiers, which share no stratum."""
    if len(by_tier) == 1:
        return by_tier[0]
    first, renumbered = 0, []
    for spreads in by_tier:
        renumbered.append(spreads._replace(strata=spreads.strata + first))
        first += spreads.strata.max(initial=-1) + 1
    return Spreads(*map(np.hstack, zip(*renumbered, strict=True)))


def ratios(spreads: Spreads, sizes: Array) -> Array:
    """(sets, m). The pooled spread is the groups' geometric mean, weighted by their sizes.

    A group with no block gets NaN, and so does one that has none to be compared with.
    """
    return _fit(spreads, sizes)[:, 0]


def ratios_with_intervals(spreads: Spreads, sizes: Array) -> tuple[Array, Array]:
    """The `ratios`, and their 95% intervals (sets, m, 2)."""
    middles, variances, df = _fit(spreads, sizes).swapaxes(0, 1)
    margins = np.minimum(special.stdtrit(df, (1 + _CONFIDENCE) / 2) * np.sqrt(variances), 100.0)
    return middles, middles[..., None] * np.exp(margins[..., None] * _SIDES)


def _fit(spreads: Spreads, sizes: Array) -> Array:
    logs, weights, groups, strata = spreads
    cells, n_keys = groups, len(sizes)
    if strata.any():
        cells = np.unique(strata * len(sizes) + groups, return_inverse=True)[1]
        n_keys += len(groups) + strata.max()
    fitted, scratch = np.empty((len(logs), 3, len(sizes))), np.empty((SCRATCH_ROWS, n_keys))
    fit_ratios(logs, weights, (groups, strata, cells), sizes, _PRIOR_BLOCKS, scratch, fitted)
    return fitted
