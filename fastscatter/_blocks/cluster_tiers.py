"""The tiers of a design with clusters."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._data.input.groups import Groups, name_group
from .._data.rows.cut import Cut
from .._util.errors import InputError, Mention
from .._util.typing import Array
from . import clusters as by_cluster
from .by_stratum import tiers_by_stratum
from .clusters import ClusterBlock, Clusters
from .sizes import Room, best_size, find_tiers
from .tier import Tier

# With a higher floor, try each cluster as a block of its own. It leaves a level of 1% some room.
_MOST_FLOOR = 0.005


def tiers_of_clusters(groups: Groups, room: Room, per_block: int | None, seed: int) -> list[Tier]:
    """With `per_block` whole clusters in a block, or with None the best number."""
    rng = np.random.default_rng(seed)
    clusters = Clusters.of(groups, rng)
    _check(groups, clusters, per_block)
    cutter = _Cutter(groups, room, seed, rng)
    tiers = cutter.tiers(clusters, per_block)
    if per_block is None and _floor(tiers) > _MOST_FLOOR:
        rows = by_cluster.size_when_alone(clusters, room.least_size)
        alone = cutter.tiers(clusters.with_at_least(rows), 1)
        tiers = min(tiers, alone, key=_floor)
    if _floor(tiers) == math.inf:
        raise InputError(
            "These clusters give no blocks that could be exchanged between the groups. Each "
            "group needs two clusters that it shares with another group, or two of its own "
            "where another group has two as well, in the same stratum."
        )
    return tiers


def _check(groups: Groups, clusters: Clusters, per_block: int | None) -> None:
    counts = np.array([len(members) for members in clusters.members])
    if counts.min() < (per_block or 2):
        i = int(counts.argmin())
        raise InputError(
            f"A block needs {per_block or 2:,} whole clusters, but {name_group(groups, i)} has "
            f"{counts[i]:,}. ",
            ("Lower ", Mention(block_size=...), ".") if per_block else "Leave out such groups.",
            group=groups.labels[i],
        )


def _floor(tiers: list[Tier]) -> float:
    """The highest floor of the tiers, or infinity where a group is in none of them."""
    tiers = [tier for tier in tiers if not tier.is_by_stratum]
    if not tiers or not np.sum([tier.cut.counts for tier in tiers], axis=0).all():
        return math.inf
    return max(tier.contrast.floor for tier in tiers)


@dataclass
class _Cutter:
    groups: Groups
    room: Room
    seed: int
    rng: np.random.Generator

    def tiers(self, clusters: Clusters, per_block: int | None) -> list[Tier]:
        families = clusters.families()
        tiers = []
        paired = np.bincount(families)[families] > 1
        if paired.any():
            arms = np.where(paired, np.arange(len(paired)), -1)
            of_paired = clusters.of_groups(paired)
            tiers += self._cut(by_cluster.mixed_blocks, of_paired, arms, paired, per_block)
        if families.max() == 0:
            return tiers
        # Families of groups share few clusters with each other, and are compared as if nested.
        clusters = clusters.unpaired(self.rng)
        cells = clusters.nested_cells()
        sizes = cells.sizes
        if not sizes.all():
            return []
        for arms in [families] if paired.any() else find_tiers(sizes, self.room):
            size = per_block or best_size(cells, arms, self.room)
            tiers += self._cut(by_cluster.nested_blocks, clusters, arms, sizes, size)
        return tiers

    def _cut(
        self,
        make_blocks: Callable[..., list[ClusterBlock]],
        clusters: Clusters,
        arms: Array,
        sizes: Array,
        per_block: int | None,
    ) -> list[Tier]:
        """The tier of these arms if they give any blocks, and their tiers by stratum."""

        def cut(chosen: Clusters, size: int | None, room: Room) -> Tier | None:
            blocks = make_blocks(chosen, arms, size, room, self.rng)
            return self._tier(chosen, blocks, arms, sizes) if blocks else None

        def cut_strata(flags: Array, size: int, room: Room) -> Tier | None:
            return cut(clusters.in_strata(flags), size, room)

        if (tier := cut(clusters, per_block, self.room)) is None:
            return []
        if self.groups.strata is None:
            return [tier]
        return [tier, *tiers_by_stratum(clusters.cells(), arms, self.room.least_size, cut_strata)]

    def _tier(
        self, clusters: Clusters, blocks: list[ClusterBlock], arms: Array, sizes: Array
    ) -> Tier:
        pattern = by_cluster.row_pattern(clusters, blocks)
        blocks = sorted(blocks, key=lambda block: block.group)
        by_group: list[list[Array]] = [[] for _ in arms]
        for block in blocks:
            by_group[block.group].append(block.clusters)
        labels = [
            by_cluster.label_rows(clusters, group, sets, pattern, self.rng)
            for group, sets in enumerate(by_group)
        ]
        kind = "paired" if clusters.spans.max() > 1 else "clusters"
        counts = np.array([len(sets) for sets in by_group])
        cut = Cut(kind, int(pattern.sum()), counts, self.seed, labels, clusters_each=len(pattern))
        strata = np.array([block.stratum for block in blocks])
        levels = None
        if self.groups.strata is not None:
            levels = clusters.strata[[block.clusters[0] for block in blocks]]
        tier = Tier.of(cut, arms, sizes, strata, levels)
        used = cut.size * counts[tier.members].sum()
        return tier._replace(coverage=used / self.groups.sizes[tier.members].sum())
