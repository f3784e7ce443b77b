"""Pooling the p-values of several random cuts, so that the answer depends little on the seed.

Each p-value is turned into a normal deviate. Its variance of 1 is partly the data's, and partly
noise from the cut. `python -m bench.constants` shows how level and power depend on the constants.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from fastscatter_kernels.random.streams import GOLDEN

from .._blocks.tier import Tier
from .._util.typing import Array

CUTS = 8  # they leave 1/√8 of one cut's noise, in eight times its time
_MOST_ROWS = 5_000  # in a tier that is cut several times. With more, one cut has little noise
_MOST_NOISE = 0.6  # the share of a deviate's variance that is ascribed to the cut, at most
# Cuts that hold less of the rows, or fewer paired clusters in a block, agree so little that a
# pooled test would be far too conservative.
_LEAST_COVERAGE, _FEWEST_PAIRED = 0.75, 5
_LEVEL_DEVIATE = 1.645  # of a p-value of 0.05
_RARE_NOISE = 2.2  # standard deviations, which one cut in seventy exceeds
# A p-value is significant under any cut if it is within thrice the floor, kept in this range.
_NEAR_FLOOR, _CLEAR_RANGE = 3, (1e-6, 1e-4)
_LARGEST_PVALUE = 0.999  # a p-value of 1 would have an infinite deviate


def other_cuts(tiers_for: Callable[[int], list[Tier]], seed: int, position: int) -> list[Tier]:
    """Further cuts of the tier at this position. With few clusters, some seeds may give none."""
    count = len(tiers_for(seed))
    plans = [tiers_for((seed + i * GOLDEN) % 2**63) for i in range(1, CUTS)]
    return [tiers[position] for tiers in plans if len(tiers) == count]


def is_worth_pooling(tier: Tier, pvalues: Array, least_size: int) -> Array:
    """Whether other cuts could move these p-values of one cut across a usual level.

    Blocks of fewer than `least_size` rows or clusters are never pooled.
    """
    cut = tier.cut
    units = cut.clusters_each or cut.size
    is_noisy = cut.kind != "consecutive" and cut.size * cut.counts[tier.members].sum() <= _MOST_ROWS
    fewest = max(least_size, _FEWEST_PAIRED if cut.kind == "paired" else 0)
    if tier.is_by_stratum or not is_noisy or tier.coverage < _LEAST_COVERAGE or units < fewest:
        return np.zeros(len(pvalues), bool)
    # The blocks' locations and the null's spread are both estimated anew in each cut.
    noise = min(2 / units + 2 / len(tier.contrast.arms), _MOST_NOISE)
    # Above this, other cuts would seldom bring the pooled p-value down to 0.05.
    too_large = special.ndtr(_RARE_NOISE * np.sqrt(noise) - _LEVEL_DEVIATE * np.sqrt(1 - noise))
    clear = np.clip(_NEAR_FLOOR * tier.contrast.floor, *_CLEAR_RANGE)
    return (pvalues < too_large) & (pvalues > clear)


def pooled_pvalues(pvalues: Array) -> Array:
    """One p-value from those of the cuts, which lie along the first axis.

    If the cuts' deviates have the variance s² among themselves, their mean over C cuts has the
    variance 1 - s²(1 - 1/C).
    """
    if len(pvalues) == 1:
        return pvalues[0]
    deviates = -special.ndtri(np.clip(pvalues, 1e-300, _LARGEST_PVALUE))
    noise = np.minimum(deviates.var(axis=0, ddof=1), _MOST_NOISE)
    deviate = deviates.mean(axis=0) / np.sqrt(1 - noise * (1 - 1 / len(deviates)))
    return np.where(np.ptp(pvalues, axis=0) == 0, pvalues[0], special.ndtr(-deviate))
