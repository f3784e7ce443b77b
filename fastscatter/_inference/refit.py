"""The one choice between blocks and the refit.

Blocks cost a few small groups much power. The refit keeps that power, but it holds the level only
where the residuals, once `aligning` has laid the groups on each other, are all but exchangeable. So
it is taken if three things hold: `suits_design`, the test can afford it, and `suits_residuals`.
Each test gives its own `RefitLimits`.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._blocks.design import Design
from .._blocks.sizes import has_tiny_group
from .._data.input.groups import Groups
from .._util.typing import Array

FEWEST_ROWS = 3  # in a group that is refitted: two rows are each other's mirror image
HEAVY_TIES = 0.25  # the share of tied distances from which only blocks are trusted (bench.level)
# The bias that skew may give the refit's statistic, in standard deviations. It lifts a level of
# 0.05 to 0.054 (bench.level drift).
_MOST_DRIFT = 0.035


class RefitLimits(NamedTuple):
    smallest_group: range
    """Its rows. With fewer the refit is too inexact, and with more, blocks have its power."""
    most_groups: int
    """The errors of the groups' locations add up, while blocks lose less in more groups."""
    most_ties: float
    """The share of rows whose distances are tied."""
    skew_level: float = 0.0
    """The level at which skew must be significant to count. At 0 it never does."""


def suits_design(limits: RefitLimits, design: Design, groups: Groups) -> bool:
    """Whether these are a few small groups of single rows, before any look at the values."""
    sizes = groups.sizes
    is_small = int(sizes.min()) in limits.smallest_group and len(sizes) <= limits.most_groups
    return is_small and design.has_exchangeable_rows(groups) and not has_tiny_group(sizes)


def suits_residuals(limits: RefitLimits, tied: float, z: Array, sizes: Array) -> bool:
    """Residuals z (n, k) about fitted locations are not exchangeable under heavy ties or skew."""
    if tied >= limits.most_ties:
        return False
    return not (limits.skew_level and _is_too_skewed(z, sizes, limits.skew_level))


def _is_too_skewed(z: Array, sizes: Array, level: float) -> bool:
    """Whether whitened residuals (n, k) are clearly skewed, and by enough to shift the refit."""
    n, k = z.shape
    skew = skew_statistic(z)
    drift = (skew - k) / n * np.sqrt((1 / sizes).sum())
    return bool(drift > _MOST_DRIFT and special.chdtrc(k, skew) < level)


def skew_statistic(z: Array) -> Array:
    """For whitened residuals (..., n, k). On symmetric data it is chi-square with k degrees.

    There a row's sign is independent of its distance.
    """
    n, k = z.shape[-2:]
    size = np.abs(z).max(axis=-1, keepdims=True)
    z = z / np.where(size > 0, size, 1.0)
    length = np.maximum(np.sqrt((z * z).sum(axis=-1, keepdims=True)), 1.0)
    ranks = (length * size).mT.argsort().argsort()
    centred_ranks = (ranks + 0.5) / n - 0.5
    return 12 * k / n * ((centred_ranks @ (z / length)) ** 2).sum(axis=(-2, -1))
