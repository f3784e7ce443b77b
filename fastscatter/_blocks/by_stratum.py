"""Further tiers, which compare the arms in each of the user's strata by itself.

A tier adds up its strata. That finds a difference that they share, but one in a single stratum is
drowned by the others, and opposite ones cancel. Blocks that suit all rows may also leave a small
stratum too few to permute, however grossly they differ. So strata of like size are cut again, into
enough blocks for each. `python -m bench.corners strata` studies the level and the power.
"""

from collections.abc import Callable

import numpy as np

from fastscatter_kernels.blocks.encoding import TAILS

from .._report.verdicts import LEVEL
from .._util.typing import Array
from .cells import Cells
from .contrast import Contrast
from .sizes import BLOCKS_EACH, Room
from .tier import Tier

LEVEL_SHARE = 0.1  # for all such tiers. A gross difference needs little, and others lose little
# A block spends one unit on its location, so it keeps six as long as an arm has ten blocks. Ten
# and ten have a floor of 1e-5, which leaves room for the looks and for some hundred strata.
_USEFUL_SIZE, _ENOUGH_BLOCKS = 6, 10
# In a cell: its blocks on average, and their units. So 2,048 rows stand for a large cell. They show
# a spread that is a tenth wider, at a cost that does not grow with the cell.
_MOST_BLOCKS, _LARGEST_SIZE = 2 * BLOCKS_EACH, 64
_WIDEST_CLASS = 4  # the largest of the strata that share a cut, over the smallest
# A stratum with a higher floor cannot reject at 5% in a look that has a tenth of its tier's level.
_MOST_FLOOR = LEVEL * LEVEL_SHARE / 10
_FEWEST_BLOCKS = 3  # in an arm. Two cannot reach that floor, even beside the most
_MOST_STRATA = 32  # that are permuted together. Each adds to the time of a draw, and to its noise


def tiers_by_stratum(
    cells: Cells, arms: Array, least_size: int, cut: Callable[[Array, int, Room], Tier | None]
) -> list[Tier]:
    """For the tier of these arms.

    ``cut(flags, size, room)`` gives the tier of the flagged strata, or None if they give no blocks.
    """
    by_arm = cells.merged(arms)
    n_arms = by_arm.by_stratum(by_arm.units > 0)
    if np.count_nonzero(n_arms > 1) < 2:
        return []
    # The largest arm of a stratum only has to fill the places that the others leave.
    largest = np.zeros_like(n_arms)
    np.maximum.at(largest, by_arm.strata, by_arm.units)
    typical = (by_arm.by_stratum(by_arm.units) - largest) // np.maximum(n_arms - 1, 1)
    wanted = np.maximum(typical // BLOCKS_EACH, np.minimum(typical // _ENOUGH_BLOCKS, _USEFUL_SIZE))
    wanted = np.maximum(wanted, least_size)
    remaining = typical >= _FEWEST_BLOCKS * least_size
    tiers = []
    while remaining.any():
        flags = remaining & (wanted * _WIDEST_CLASS > wanted[remaining].max())
        remaining &= ~flags
        size = max(min(int(wanted[flags].min()), _LARGEST_SIZE), least_size)
        blocks = _MOST_BLOCKS * int(n_arms[flags].sum())
        if tier := cut(flags, size, Room(cheap=blocks, most=blocks)):
            tiers.append(tier._replace(contrast=tier.contrast.by_level(), is_by_stratum=True))
    return [tier for tier in tiers if len(testable_levels(tier))]


def most_varied(features: Array, contrast: Contrast) -> Array:
    """The blocks of the few strata in which some entry of the centred features varies most.

    A gross difference between the arms makes a stratum's blocks vary. Yet no permutation changes
    this choice, so the p-value need not allow for it.
    """
    assert contrast.levels is not None
    levels = np.unique(contrast.levels, return_inverse=True)[1]
    counts = np.bincount(levels)
    if len(counts) <= _MOST_STRATA:
        return np.arange(len(levels))
    order, starts = levels.argsort(kind="stable"), counts.cumsum() - counts
    variances = np.add.reduceat(features[order] ** 2, starts) / counts[:, None]
    variances[:, TAILS] = 0.0  # few blocks have a tail score at all, so it varies most by chance
    excess = (variances / (variances.mean(axis=0) + 1e-30)).max(axis=1)
    chosen = np.argsort(-excess, kind="stable")[:_MOST_STRATA]
    return np.flatnonzero(np.isin(levels, chosen))


def testable_levels(tier: Tier) -> Array:
    """The strata in which a tier by stratum could find a difference that no other stratum has."""
    return np.flatnonzero(tier.contrast.level_floors <= _MOST_FLOOR)
