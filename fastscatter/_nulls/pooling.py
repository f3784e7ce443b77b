"""Pooling the p-values of several random cuts, so that the answer depends little on the seed."""

from collections.abc import Callable

import numpy as np
from scipy import special

from fastscatter_kernels.random.streams import GOLDEN

from .._design.plan import Tier
from .._util.typing import Array

CUTS = 8
_MOST_ROWS = 5_000  # in a tier that is cut several times
_MOST_NOISE = 0.6  # the share of a normal deviate's variance that is ascribed to the cut, at most
_LEAST_COVERAGE, _FEWEST_PAIRED = 0.75, 5
_CLEAR = 1e-6  # a p-value below this is significant under any cut


def other_cuts(tiers_for: Callable[[int], list[Tier]], seed: int, position: int) -> list[Tier]:
    """Further cuts of the tier at this position. With few clusters, some seeds may give none."""
    count = len(tiers_for(seed))
    plans = [tiers_for((seed + i * GOLDEN) % 2**63) for i in range(1, CUTS)]
    return [tiers[position] for tiers in plans if len(tiers) == count]


def is_worth_pooling(tier: Tier, pvalues: Array) -> Array:
    """Whether other cuts could move these p-values of one cut across a usual level."""
    cut, blocks = tier.cut, len(tier.contrast.arms)
    if cut.kind == "consecutive" or cut.size * cut.counts[tier.own].sum() > _MOST_ROWS:
        return np.zeros(len(pvalues), bool)
    units = cut.clusters_each or cut.size
    # Such cuts agree so little that a pooled test would be far too conservative.
    if tier.coverage < _LEAST_COVERAGE or (cut.kind == "paired" and units < _FEWEST_PAIRED):
        return np.zeros(len(pvalues), bool)
    noise = min(2 / units + 2 / blocks, _MOST_NOISE)
    # Above this, other cuts would seldom bring the pooled p-value down to 0.05.
    too_large = special.ndtr(2.2 * np.sqrt(noise) - 1.645 * np.sqrt(1 - noise))
    clear = np.clip(3 * tier.contrast.floor, _CLEAR, 1e-4)
    return (pvalues < too_large) & (pvalues > clear)


def pooled_deviates(z: Array) -> Array:
    """One standard normal deviate from those of the cuts, which lie along the first axis.

    If the cuts' deviates have the variance s² among themselves, their mean over C cuts has the
    variance 1 - s²(1 - 1/C).
    """
    if len(z) == 1:
        return z[0]
    noise = np.minimum(z.var(axis=0, ddof=1), _MOST_NOISE)
    return z.mean(axis=0) / np.sqrt(1 - noise * (1 - 1 / len(z)))


def deviates(pvalues: Array) -> Array:
    """The standard normal values that have these upper tails."""
    return -special.ndtri(np.clip(pvalues, 1e-300, 0.999))


def pooled_pvalues(pvalues: Array) -> Array:
    """One p-value from those of the cuts, which lie along the first axis."""
    pooled = special.ndtr(-pooled_deviates(deviates(pvalues)))
    return np.where(np.ptp(pvalues, axis=0) == 0, pvalues[0], pooled)
