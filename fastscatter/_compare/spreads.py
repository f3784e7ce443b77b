"""Each group's spread over the pooled one, from a log spread for each of some blocks."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._util.typing import Array

_CONFIDENCE = 0.95
_PRIOR_BLOCKS = 6  # that a group's variance borrows from all groups (bench.compare intervals)
_TRIM = 0.075  # of a block's projections at either end, so that far rows cannot decide
_LEAST_SPREAD = 0.05  # of its group's mean, added to a block's: ties can leave a small one none
_MOST_STEPS, _SETTLED = 200, 1e-9  # of the alternating fit of groups and strata


class Spreads(NamedTuple):
    """A log spread for each of some blocks. It is its group's effect plus its stratum's."""

    logs: Array
    groups: Array
    strata: Array
    weights: Array


def spreads_of(projections: Array, groups: Array, strata: Array) -> Spreads:
    """A trimmed mean distance between two of each block's projections (blocks, rows)."""
    ordered = np.sort(projections)
    positions = (np.arange(ordered.shape[1]) + 0.5) / ordered.shape[1] - 0.5
    spreads = ordered @ (positions * (np.abs(positions) < 0.5 - _TRIM))
    means = np.bincount(groups, spreads) / np.maximum(np.bincount(groups), 1)
    logs = np.log(np.maximum(spreads, 0.0) + _LEAST_SPREAD * np.abs(means[groups]) + 1e-12)
    weights = np.full(len(logs), ordered.shape[1] - 1.0)
    return Spreads(logs, groups, np.unique(strata, return_inverse=True)[1], weights)


def joined(by_tier: list[Spreads]) -> Spreads:
    """Of several tiers, which share no stratum."""
    first, renumbered = 0, []
    for spreads in by_tier:
        renumbered.append(spreads._replace(strata=spreads.strata + first))
        first += spreads.strata.max() + 1
    return Spreads(*map(np.concatenate, zip(*renumbered, strict=True)))


def ratios(spreads: Spreads, sizes: Array) -> Array:
    """(m,). The pooled spread is the groups' geometric mean, weighted by their sizes.

    A group with no block gets NaN.
    """
    return _over_pooled(_fit(spreads, len(sizes))[0], spreads.groups, sizes)


def ratios_with_intervals(spreads: Spreads, sizes: Array) -> tuple[Array, Array]:
    """The `ratios`, and their 95% intervals (m, 2)."""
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
