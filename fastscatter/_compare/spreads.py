"""Each group's spread over the pooled one, from a log spread for each of some blocks."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._util.typing import Array

_CONFIDENCE = 0.95
_PRIOR_BLOCKS = 6  # that a group's variance borrows from all groups (bench.compare intervals)
_TRIM = 0.075  # of a block's projections at either end, so that far rows cannot decide
_LEAST_SPREAD = 0.05  # of its group's mean, added to a block's: ties can leave a small one none
# With this share of ties, trimmed and median distances say more of the ties than of the spread.
MANY_TIES = 0.25
NO_SPREAD = 1e-19  # of a variance in the columns' spreads. The kernels add 1e-20 to each d²
_MOST_STEPS, _SETTLED = 200, 1e-9  # of the alternating fit of groups and strata


class Spreads(NamedTuple):
    """A log spread for each of some blocks. It is its group's effect plus its stratum's."""

    logs: Array
    groups: Array
    strata: Array
    weights: Array


def with_leading_column(direction: Array) -> Array:
    """(2, k): a direction, and the column that has most weight in it."""
    leading = np.arange(len(direction)) == np.abs(direction).argmax()
    return np.array([direction, leading], np.float32)


def spreads_of(projections: Array, groups: Array, strata: Array, tied: float) -> Spreads:
    """From the projections (blocks, 2, rows) on `with_leading_column`.

    `tied` is the share of ties in the direction's columns.
    """
    strata = np.unique(strata, return_inverse=True)[1]
    if tied < MANY_TIES:
        return _trimmed_distances(projections[:, 0], groups, strata)
    variances, of_leading = projections.var(axis=2, dtype=np.float64).T
    # Without an event in the leading column, a group would show only the others' small weights.
    varies = np.bincount(groups, of_leading > NO_SPREAD) > 0
    return _standard_deviations(variances * varies[groups], projections.shape[2], groups, strata)


def _trimmed_distances(projections: Array, groups: Array, strata: Array) -> Spreads:
    """A trimmed mean distance between two of each block's projections."""
    ordered = np.sort(projections)
    positions = (np.arange(ordered.shape[1]) + 0.5) / ordered.shape[1] - 0.5
    spreads = ordered @ (positions * (np.abs(positions) < 0.5 - _TRIM))
    means = np.bincount(groups, spreads) / np.maximum(np.bincount(groups), 1)
    logs = np.log(np.maximum(spreads, 0.0) + _LEAST_SPREAD * np.abs(means[groups]) + 1e-12)
    weights = np.full(len(logs), ordered.shape[1] - 1.0)
    return Spreads(logs, groups, strata, weights)


def _standard_deviations(variances: Array, size: int, groups: Array, strata: Array) -> Spreads:
    """A block may have no spread, so its log is a tangent at its group's and its stratum's mean.

    A group in which no block varies is left out.
    """
    counts = np.maximum(np.bincount(groups), 1)
    of_groups = (np.bincount(groups, variances) / counts)[groups] + 1e-300
    of_strata = np.bincount(strata, variances / of_groups) / np.bincount(strata)
    expected = of_groups * of_strata[strata]
    kept = expected > NO_SPREAD
    logs = (np.log(expected[kept]) + variances[kept] / expected[kept] - 1) / 2
    weights = np.full(len(logs), size - 1.0)
    return Spreads(logs, groups[kept], np.unique(strata[kept], return_inverse=True)[1], weights)


def joined(by_tier: list[Spreads]) -> Spreads:
    """Of several tiers, which share no stratum."""
    first, renumbered = 0, []
    for spreads in by_tier:
        renumbered.append(spreads._replace(strata=spreads.strata + first))
        first += spreads.strata.max(initial=-1) + 1
    return Spreads(*map(np.concatenate, zip(*renumbered, strict=True)))


def ratios(spreads: Spreads, sizes: Array) -> Array:
    """(m,). The pooled spread is the groups' geometric mean, weighted by their sizes.

    A group with no block gets NaN, and so does one that has none to be compared with.
    """
    if len(np.unique(spreads.groups)) < 2:
        return np.full(len(sizes), np.nan)
    return _over_pooled(_fit(spreads, len(sizes))[0], spreads.groups, sizes)


def ratios_with_intervals(spreads: Spreads, sizes: Array) -> tuple[Array, Array]:
    """The `ratios`, and their 95% intervals (m, 2)."""
    if len(np.unique(spreads.groups)) < 2:
        return np.full(len(sizes), np.nan), np.full((len(sizes), 2), np.nan)
    effects, levels = _fit(spreads, len(sizes))
    middles = _over_pooled(effects, spreads.groups, sizes)
    margins = _margins(spreads, effects, levels, sizes)
    return middles, np.column_stack([middles / margins, middles * margins])


def _over_pooled(effects: Array, groups: Array, sizes: Array) -> Array:
    known = np.bincount(groups, minlength=len(sizes)) > 0
    pooled = sizes[known] @ effects[known] / sizes[known].sum()
    return np.where(known, np.exp(effects - pooled), np.nan)


def _fit(spreads: Spreads, m: int) -> tuple[Array, Array]:
    """The effects of the m groups and of the strata, by weighted least squares."""
    logs, groups, strata, weights = spreads
    totals = np.maximum(np.bincount(groups, weights, m), 1e-300)
    stratum_totals = np.bincount(strata, weights)
    effects = np.zeros(m)
    for _ in range(_MOST_STEPS):
        levels = np.bincount(strata, weights * (logs - effects[groups])) / stratum_totals
        earlier = effects
        effects = np.bincount(groups, weights * (logs - levels[strata]), m) / totals
        if len(levels) == 1 or np.abs(effects - earlier).max() < _SETTLED:
            break
    return effects, levels


def _margins(spreads: Spreads, effects: Array, levels: Array, sizes: Array) -> Array:
    """(m,): the factor on either side of each of the `ratios` that gives its interval."""
    logs, groups, strata, weights = spreads
    m = len(sizes)
    totals, stratum_totals = np.bincount(groups, weights, m), np.bincount(strata, weights)
    known = totals > 0

    squares = weights * (logs - effects[groups] - levels[strata]) ** 2
    degrees = len(logs) - known.sum() - len(levels) + 1
    pooled = squares.sum() / degrees if degrees > 0 else np.nan
    free = np.maximum(np.bincount(groups, minlength=m) - 1.0, 0.0)
    free *= degrees / max(free.sum(), 1)
    variances = (np.bincount(groups, squares, m) + _PRIOR_BLOCKS * pooled) / (free + _PRIOR_BLOCKS)
    # Only the part of a group that meets other groups in its strata tells of a difference.
    cells = np.unique(groups * len(levels) + strata, return_inverse=True)[1]
    met = weights * (1 - np.bincount(cells, weights)[cells] / stratum_totals[strata])
    efficiency = np.bincount(groups, met, m) / (totals * (1 - totals / totals.sum()) + 1e-300)
    variances = np.where(known, variances / np.maximum(totals * efficiency, 1e-12), 0.0)

    shares = sizes * known / sizes[known].sum()
    from_itself = variances * (1 - shares) ** 2
    in_pooled = shares**2 * variances
    noise = from_itself + in_pooled.sum() - in_pooled
    # Satterthwaite's degrees of freedom.
    free += _PRIOR_BLOCKS
    unsure = (from_itself**2 - in_pooled**2) / free + (in_pooled**2 / free).sum()
    df = np.clip(noise**2 / (unsure + 1e-300), 1, max(degrees, 1))
    return np.exp(np.minimum(special.stdtrit(df, (1 + _CONFIDENCE) / 2) * np.sqrt(noise), 100.0))
