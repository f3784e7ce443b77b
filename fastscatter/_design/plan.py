"""The cuts that a design calls for: one for each tier, with its contrast."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._contrast import Contrast
from .._fit.diagnosis import too_small
from .._input.groups import Groups, name_group
from .._rows.cut import Cut
from .._util.errors import CalibrationWarning, InputError, Mention, PackageWarning
from .._util.typing import Array
from . import clusters as by_cluster
from . import series
from .clusters import ClusterBlock, Clusters
from .design import Design
from .sizes import Room, best_size, block_counts, find_tiers, reference_of

_MOST_FLOOR = 0.005  # with a higher floor, try each cluster as a block of its own


class Tier(NamedTuple):
    cut: Cut
    contrast: Contrast
    own: Array
    """Flags the tier's own groups, which exclude its reference and all smaller groups."""
    strata: Array | None = None
    """Each block's level of the user's strata."""
    coverage: float = 1.0
    """The share of its own groups' rows that blocks of clusters hold."""


@dataclass
class Plan:
    """Chooses the tiers and their cuts for one design.

    `dependence` is the length of a series' dependence, as in `series.dependence_length`.
    """

    design: Design
    groups: Groups
    room: Room
    dependence: float = 0.0
    warnings: list[PackageWarning] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.groups.strata is not None:  # each cell needs a few blocks, or leaves much over
            cells = sum(len(np.unique(own)) for own in self.groups.strata)
            self.room = self.room._replace(cheap=max(self.room.cheap, 6 * cells))

    def tiers(self, seed: int) -> list[Tier]:
        """The tiers, from the largest groups down. Another seed gives another cut of each."""
        if self.groups.clusters is not None:
            return self._of_clusters(seed)
        self._check_rows()
        if self.groups.strata is not None:
            return self._within_strata(seed)
        kind = "consecutive" if self.design.serial else "random"
        if self.design.serial:
            tiers = _plain_tiers(self.groups.sizes, self.room, self._block_size)
        else:
            tiers = _cached_tiers(self.groups.sizes.tobytes(), self.room, self.design.block_size)
        return [tier._replace(cut=tier.cut._replace(kind=kind, seed=seed)) for tier in tiers]

    def shares(self, tiers: list[Tier]) -> Array:
        """Each tier's share of the level. Small groups get less, and so cost little power."""
        weights = np.array([self.groups.sizes[tier.own].sum() for tier in tiers]) ** 0.25
        return weights / weights.sum()

    def _check_rows(self) -> None:
        size = self.design.block_size or self.room.least_size
        if size > self.groups.sizes.min():
            need = f"Each group must fill a block of {size:,} rows"
            lower = "Lower ", Mention(block_size=...), "."
            remedy = lower if size > self.room.least_size else "Leave out such groups."
            raise too_small(self.groups, size, need, remedy)

    def _block_size(self, cells: Array, arms: Array) -> int:
        """The rows in a block of one tier. Notes a warning if a series is too short."""
        size = self.design.block_size or best_size(cells, arms, self.room)
        if not self.design.serial:
            return size
        lengths = np.where(arms >= 0, cells.sum(axis=0), cells.sum())
        shortest = int(lengths.argmin())
        wanted = series.wanted_size(self.dependence, int(arms.max()) + 1, self.groups.k)
        if self.design.block_size is None:
            size = series.serial_size(int(lengths[shortest]), size, wanted)
            # Every group must fill a block in at least one stratum.
            largest_cells = cells[:, arms >= 0].max(axis=0)
            size = min(size, max(int(largest_cells.min()), self.room.least_size))
        if size < wanted:
            self.warnings[:] = [self._short_series(shortest, size, math.ceil(wanted))]
        return size

    def _short_series(self, i: int, size: int, wanted: int) -> PackageWarning:
        found = (
            f"The dependence between rows calls for blocks of {wanted:,} rows, but these have "
            f"{size:,}, so the p-value can be too small. The shortest series, "
            f"{name_group(self.groups, i)}, has {self.groups.sizes[i]:,} rows: it needs about "
            f"{wanted * series.FEWEST_BLOCKS:,}."
        )
        return CalibrationWarning(found, group=self.groups.labels[i])

    def _within_strata(self, seed: int) -> list[Tier]:
        """The tiers, with each block inside one of the user's strata."""
        assert self.groups.strata is not None
        rng = np.random.default_rng(seed)
        sizes = self.groups.sizes
        codes = np.unique(np.concatenate(self.groups.strata), return_inverse=True)[1]
        levels = np.split(codes, sizes.cumsum()[:-1])
        cells = np.column_stack([np.bincount(own, minlength=codes.max() + 1) for own in levels])
        cells[(cells >= self.room.least_size).sum(axis=1) < 2] = 0
        self._check_cells(cells, "rows")
        order = np.arange if self.design.serial else rng.permutation
        positions = [by_cluster.positions_within(own, order(len(own))) for own in levels]
        tiers = []
        for arms in find_tiers(cells.sum(axis=0), self.room):
            size = self._block_size(cells, arms)
            counts = block_counts(cells, arms, size, self.room)
            if not counts.any():
                size = self.room.least_size
                counts = block_counts(cells, arms, size, self.room)
            if not counts.any():  # its groups share their strata with smaller groups alone
                continue
            firsts = counts.cumsum(axis=0) - counts
            labels = [
                np.where(at // size < counts[own, i], firsts[own, i] + at // size, -1)
                for i, (own, at) in enumerate(zip(levels, positions, strict=True))
            ]
            kind = "consecutive" if self.design.serial else "random"
            cut = Cut(kind, size, counts.sum(axis=0), seed, labels)
            strata = np.tile(np.arange(len(cells)), len(sizes)).repeat(counts.T.ravel())
            tiers.append(_tier(cut, arms, cells.sum(axis=0), strata)._replace(strata=strata))
        return tiers

    def _check_cells(self, cells: Array, units: str) -> None:
        i = int(cells.max(axis=0).argmin())
        least = self.room.least_size
        if cells[:, i].max() < least:
            raise InputError(
                f"No stratum has {least} {units} of {name_group(self.groups, i)} and as many of "
                "another group, so that group cannot be compared within strata. Leave it out, or "
                "merge some of the ",
                (Mention(strata=...), ". Subjects who are measured in several groups go in "),
                (Mention(clusters=...), " instead."),
                group=self.groups.labels[i],
            )

    def _of_clusters(self, seed: int) -> list[Tier]:
        """The tiers, with blocks of whole clusters."""
        rng = np.random.default_rng(seed)
        clusters = Clusters.of(self.groups, rng)
        self._check_clusters(clusters)
        tiers = self._cluster_tiers(clusters, self.design.block_size, seed, rng)
        if self.design.block_size is None and self._floor(tiers) > _MOST_FLOOR:
            rows = by_cluster.size_when_alone(clusters, self.room.least_size)
            alone = self._cluster_tiers(clusters.with_at_least(rows), 1, seed, rng)
            tiers = min(tiers, alone, key=self._floor)
        if self._floor(tiers) == math.inf:
            raise InputError(
                "These clusters give no blocks that could be exchanged between the groups. Each "
                "group needs two clusters that it shares with another group, or two of its own "
                "where another group has two as well, in the same stratum."
            )
        return tiers

    def _check_clusters(self, clusters: Clusters) -> None:
        counts = np.array([len(own) for own in clusters.members])
        size = self.design.block_size
        if counts.min() < (size or 2):
            i = int(counts.argmin())
            raise InputError(
                f"A block needs {size or 2:,} whole clusters, but {name_group(self.groups, i)} has "
                f"{counts[i]:,}. ",
                ("Lower ", Mention(block_size=...), ".") if size else "Leave out such groups.",
                group=self.groups.labels[i],
            )

    def _floor(self, tiers: list[Tier]) -> float:
        """The highest floor of the tiers, or infinity where a group is in none of them."""
        if not tiers or not sum(tier.cut.counts for tier in tiers).all():  # type: ignore[union-attr]
            return math.inf
        return max(tier.contrast.floor for tier in tiers)

    def _cluster_tiers(
        self, clusters: Clusters, per_block: int | None, seed: int, rng: np.random.Generator
    ) -> list[Tier]:
        """The tiers for `per_block` clusters in a block, or with None for the best number."""
        families = clusters.families()
        tiers = []
        paired = np.bincount(families)[families] > 1
        if paired.any():
            arms = np.where(paired, np.arange(len(paired)), -1)
            of_paired = clusters.of_groups(paired)
            if blocks := by_cluster.mixed_blocks(of_paired, arms, per_block, self.room, rng):
                tiers.append(self._cluster_tier(clusters, blocks, arms, paired, seed, rng))
        if families.max() == 0:
            return tiers
        # Families of groups share few clusters with each other, and are compared as if nested.
        clusters = clusters.unpaired(rng)
        cells = clusters.nested_cells()
        sizes = cells.sum(axis=0)
        if not sizes.all():
            return []
        arms_by_tier = [families] if paired.any() else find_tiers(sizes, self.room)
        for arms in arms_by_tier:
            size = per_block or best_size(cells, arms, self.room)
            if blocks := by_cluster.nested_blocks(clusters, arms, size, self.room, rng):
                tiers.append(self._cluster_tier(clusters, blocks, arms, sizes, seed, rng))
        return tiers

    def _cluster_tier(
        self,
        clusters: Clusters,
        blocks: list[ClusterBlock],
        arms: Array,
        sizes: Array,
        seed: int,
        rng: np.random.Generator,
    ) -> Tier:
        pattern = by_cluster.row_pattern(clusters, blocks)
        blocks = sorted(blocks, key=lambda block: block.group)
        sets: list[list[Array]] = [[] for _ in arms]
        for block in blocks:
            sets[block.group].append(block.clusters)
        labels = [by_cluster.label_rows(clusters, *own, pattern, rng) for own in enumerate(sets)]
        kind = "paired" if clusters.spans.max() > 1 else "clusters"
        counts = np.array([len(own) for own in sets])
        cut = Cut(kind, int(pattern.sum()), counts, seed, labels, clusters_each=len(pattern))
        tier = _tier(cut, arms, sizes, np.array([block.stratum for block in blocks]))
        used = cut.size * counts[tier.own].sum()
        tier = tier._replace(coverage=used / self.groups.sizes[tier.own].sum())
        if self.groups.strata is None:
            return tier
        return tier._replace(strata=clusters.strata[[block.clusters[0] for block in blocks]])


def _tier(cut: Cut, arms: Array, sizes: Array, strata: Array | None = None) -> Tier:
    own = (arms >= 0) & ~reference_of(arms, sizes)
    return Tier(cut, Contrast(arms.repeat(cut.counts), strata), own)


def _plain_tiers(sizes: Array, room: Room, block_size: Callable[[Array, Array], int]) -> list[Tier]:
    tiers = []
    for arms in find_tiers(sizes, room):
        size = block_size(sizes[None], arms)
        counts = block_counts(sizes[None], arms, size, room)[0]
        tiers.append(_tier(Cut("random", size, counts, 0), arms, sizes))
    return tiers


@lru_cache(maxsize=8)
def _cached_tiers(sizes: bytes, room: Room, size: int | None) -> list[Tier]:
    """The tiers of independent rows. Cached, since planning takes longer than a small test."""

    def block_size(cells: Array, arms: Array) -> int:
        return size or best_size(cells, arms, room)

    return _plain_tiers(np.frombuffer(sizes, np.int64), room, block_size)
