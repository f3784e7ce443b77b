"""Tiers of groups of like size, and the size and number of each tier's blocks.

A unit is a row or a cluster.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._util.typing import Array
from .cells import Cells

# The largest group of a tier over its smallest. Blocks that suit the smallest would waste the
# largest's rows on locations.
_WIDEST_TIER = 10
_LARGEST_REFERENCE = 50  # times the rest of its tier. More would add under 2% of information
_USEFUL_REFERENCE = 7  # the same ratio, as far as it counts in a block size: 7/8 of the information
BLOCKS_EACH = 16  # in a group, so that it alone can give a p-value of 1e-8
# Up to so many get BLOCKS_EACH. For more, the blocks would be too many or too small.
_FEW_GROUPS = 20
# A group gets a tier of its own if it would need 1.3 times the blocks that there is room for, and
# is under 0.7 of the first. Without such margins, groups of much the same size would be split.
_SPARE_ROOM, _CLEARLY_SMALLER = 1.3, 0.7
_TINY = 3 * _WIDEST_TIER  # the second largest group over the smallest, from which only tiers serve
# By a group's units, the log of the permutations that it should allow: for a p-value of 1e-4 from
# 30 units and of 1e-8 from 200, with some to spare.
_UNITS, _LOG_PERMUTATIONS = (0, 30, 200), (0, 12, 28)
_SHORTFALL_WEIGHT = 2  # a floor that hides a gross difference is worse than any loss of power


class Room(NamedTuple):
    """How many blocks a statistic can afford."""

    cheap: int
    """This many blocks cost little beside a pass over the rows."""
    most: int
    """The limit that memory sets. A tier of very many groups may exceed it."""
    least_size: int = 2
    """The units that a block needs."""
    least_pooled_size: int = 0
    """The units that a block needs for several cuts to be pooled."""

    @classmethod
    def for_features(cls, width: int, n: int) -> "Room":
        """For `width` features a block, whose inner products take blocks² × width."""
        return cls(max(2**21 // (width + 32), math.isqrt(n // 2), 64), max(2**26 // width, 64))

    def blocks(self, groups: int, has_reference: bool = False) -> int:
        """The most blocks for a tier of this many groups."""
        wanted = max(min(2 * BLOCKS_EACH * groups, BLOCKS_EACH * _FEW_GROUPS), 8 * groups)
        wanted = max(wanted + 8 * BLOCKS_EACH * has_reference, self.cheap)
        return max(min(wanted, self.most), 4 * groups)


def find_tiers(sizes: Array, room: Room) -> list[Array]:
    """For each tier, from the largest groups to the smallest: the arm of each group, or -1.

    A tier compares its own groups with each other, and with all larger groups as one last arm, its
    reference. Such contrasts are orthogonal, so the tiers are all but independent.
    """
    order = np.argsort(-sizes, kind="stable")
    ordered = sizes[order].tolist()
    tiers = []
    start = 0
    while start < len(order):
        stop = _end_of_tier(ordered, start, room)
        arms = np.full(len(sizes), -1)
        arms[np.sort(order[start:stop])] = np.arange(stop - start)
        arms[order[:start]] = stop - start
        if stop > 1:
            tiers.append(arms)
        start = stop
    return tiers


def has_tiny_group(sizes: Array) -> bool:
    """Whether two groups are so much larger than a third that only tiers keep their power."""
    return bool(np.sort(sizes)[-2] > _TINY * sizes.min())


def _end_of_tier(ordered: list[int], start: int, room: Room) -> int:
    """Where the tier that starts at `start` ends, among the sizes in falling order.

    A group joins unless it is far smaller than the first, or would need too many small blocks.
    """
    total = ordered[start]
    for stop in range(start + 1, len(ordered)):
        size = ordered[stop]
        count = stop - start + 1
        total += size
        each = BLOCKS_EACH if count <= _FEW_GROUPS else 4
        needed = total / size * min(each, size / 2)
        too_many = needed > _SPARE_ROOM * room.blocks(count)
        too_many &= size < _CLEARLY_SMALLER * ordered[start]
        if too_many or ordered[start] > _WIDEST_TIER * size:
            return stop
    return len(ordered)


def reference_of(arms: Array, sizes: Array) -> Array:
    """Flags the groups of a tier's reference: a last arm that is larger than all its own groups."""
    last = arms == arms.max()
    others = (arms >= 0) & ~last
    return last & (sizes[last].sum() > 2 * sizes[others].max())


def best_size(cells: Cells, arms: Array, room: Room) -> int:
    """The block size that loses the least power.

    Power is lost to each block's location, to the units left over, and, as in an F-test, to
    estimating the null's spread from few blocks. A size is also penalised if it gives too few
    blocks for a gross difference to reach a small p-value.
    """
    reference = reference_of(arms, cells.sizes)
    is_compared = (arms >= 0) & ~reference
    most = room.blocks(int(is_compared.sum()), bool(reference.any()))
    units = cells.units[is_compared[cells.groups]]
    starts = np.unique(cells.groups[is_compared[cells.groups]], return_index=True)[1]
    if reference.any():  # it counts as one more group
        pooled = cells.by_stratum(cells.units * reference[cells.groups])
        share = min(_USEFUL_REFERENCE * units.sum() / pooled.sum(), 1.0)
        starts = np.append(starts, len(units))
        units = np.append(units, np.ceil(share * pooled).astype(np.int64))
    totals = np.add.reduceat(units, starts)
    m = len(totals)
    least = room.least_size
    top = max(int(np.maximum.reduceat(units, starts).min()), least)
    # Try a geometric grid, and for each size the largest one that gives as many blocks.
    grid = (least * (top / least) ** np.linspace(0, 1, 80)).astype(np.int64)
    sizes = np.unique(np.concatenate([grid, top // (top // grid)]))
    counts = np.array([np.add.reduceat(units // size, starts) for size in sizes])
    blocks = counts.sum(axis=1)
    fewest = counts.min(axis=1).clip(1)

    left_over = np.average(1 - counts * sizes[:, None] / totals, axis=1, weights=1 / totals)
    degrees = np.maximum(blocks - m - cells.n_strata + 1, 1e-9)
    lost = (least - 1) / sizes + left_over + 0.1 / fewest + m / (2 * degrees)
    lost += np.maximum(1 - most / blocks.clip(1), 0)
    lost += _SHORTFALL_WEIGHT * _shortfall(int(totals.min()), fewest, np.minimum(blocks, most), m)
    return int(sizes[lost.argmin()])


def _shortfall(units: int, fewest: Array, blocks: Array, m: int) -> Array:
    """A penalty for cuts that give the smallest group too few blocks, `fewest`, for a low floor."""
    wanted = np.interp(units, _UNITS, _LOG_PERMUTATIONS)
    others = np.maximum(blocks - fewest, 0)
    log_arrangements = -np.log(blocks + 1) - special.betaln(others + 1, fewest + 1)
    short = np.maximum(1 - log_arrangements / wanted, 0)
    if m <= _FEW_GROUPS:
        short += np.maximum(1 - fewest / min(BLOCKS_EACH, units / 12), 0)
    return short


def block_counts(cells: Cells, arms: Array, size: int, room: Room) -> Cells:
    """The blocks that each cell gives to a tier."""
    reference = reference_of(arms, cells.sizes)
    is_compared = (arms >= 0) & ~reference
    of_reference, of_compared = reference[cells.groups], is_compared[cells.groups]
    counts = cells.units // size * (of_reference | of_compared)
    present = cells.by_stratum(counts * of_compared > 0)
    present += cells.by_stratum(counts * of_reference) > 0
    counts[present[cells.strata] < 2] = 0  # such a stratum compares nothing
    most = room.blocks(int(is_compared.sum()), bool(reference.any()))
    if reference.any():
        compared_blocks = int(counts[of_compared].sum())
        # Keep a few blocks of every group, so that all spreads can be given on one scale.
        spare = max(most - compared_blocks, most // 2, 3 * int(reference.sum()))
        spare = min(spare, max(_LARGEST_REFERENCE * compared_blocks, 256, 3 * int(reference.sum())))
        counts[of_reference] = _capped(counts[of_reference], spare)
        most = max(most - int(counts[of_reference].sum()), most // 2)
    counts[of_compared] = _capped(counts[of_compared], most)
    # Strata may be too many for even one block of each.
    in_strata = cells.by_stratum(counts)
    before = in_strata.cumsum() - in_strata
    return cells._replace(units=counts).in_strata(before <= 2 * max(room.most, most))


def _capped(counts: Array, most: int) -> Array:
    """At most about `most` blocks, with those of the largest cells left out."""
    if counts.sum() <= most:
        return counts
    ordered = np.sort(counts, axis=None)
    caps = (most - (ordered.cumsum() - ordered)) // np.arange(counts.size, 0, -1)
    return np.minimum(counts, max(caps.max(), 1))
