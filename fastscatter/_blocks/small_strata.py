"""Further tiers for strata that get too few blocks to show a difference of their own.

A block size that suits all rows may leave a small stratum a block or two in each group. However
grossly those differ, they can be permuted in only a few ways. So small strata of like size are also
tested by themselves, in smaller blocks. `python -m bench.corners strata` studies level and power.
"""

from collections.abc import Callable

import numpy as np

from .._report.verdicts import LEVEL
from .._util.typing import Array
from .sizes import BLOCKS_EACH
from .tier import Tier

LEVEL_SHARE = 0.1  # for all such tiers. A gross difference needs little, and others lose little
_FINER = 0.8  # of a tier's block size. Blocks that are hardly smaller would add nothing
# A block spends one unit on its location, so it keeps four as long as an arm has six blocks. Six
# and six can be permuted in enough ways to reject.
_USEFUL_SIZE, _FEWEST_BLOCKS = 4, 6
_WIDEST_CLASS = 4  # the largest of the strata that are tested together, over the smallest
_MOST_STRATA = 32  # tested together. Among more, the noise of the others drowns any one
_MOST_FLOOR = LEVEL * LEVEL_SHARE  # with a higher floor, the tier could not reject at 5%


def further_tiers(
    cells: Array, arms: Array, size: int, least_size: int, cut: Callable[[Array, int], Tier | None]
) -> list[Tier]:
    """For a tier with blocks of `size` units, where `cells` (strata, groups) counts the units.

    ``cut(flags, size)`` gives the tier of the flagged strata, or None if they give no blocks.
    """
    by_arm = np.zeros((arms.max() + 1, len(cells)), np.int64)
    np.add.at(by_arm, arms[arms >= 0], cells.T[arms >= 0])
    by_arm.sort(axis=0)
    # Permutations move the blocks outside the largest arm, and two arms must fill a few.
    moved = by_arm[:-1].sum(axis=0)
    wanted = np.maximum(moved // BLOCKS_EACH, np.minimum(moved // _FEWEST_BLOCKS, _USEFUL_SIZE))
    wanted = np.maximum(np.minimum(wanted, by_arm[-2] // 2), least_size)
    remaining = (wanted <= _FINER * size) & (by_arm[-2] >= least_size)
    tiers = []
    while remaining.any():
        flags = remaining & (wanted * _WIDEST_CLASS > wanted[remaining].max())
        remaining &= ~flags
        tier = cut(flags, int(wanted[flags].min())) if flags.sum() <= _MOST_STRATA else None
        if tier is not None and tier.contrast.floor <= _MOST_FLOOR:
            tiers.append(tier._replace(is_of_small_strata=True))
    return tiers
