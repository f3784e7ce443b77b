"""The cuts that a design calls for: one for each tier, with its contrast."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from .._data.input.groups import Groups, name_group
from .._data.rows.cut import Cut
from .._fit.diagnosis import too_small
from .._util.errors import CalibrationWarning, InputError, Mention, PackageWarning
from .._util.typing import Array
from .by_stratum import LEVEL_SHARE, tiers_by_stratum
from .cells import Cells
from .cluster_tiers import tiers_of_clusters
from .clusters import positions_within
from .dependence import sensitivity
from .design import Design
from .series import FEWEST_BLOCKS, Series, serial_size
from .sizes import Room, best_size, block_counts, find_tiers
from .tier import Tier

# Of its rows, for a tier's share of the level: with a sixteenth of the rows, it gets half as much.
_SHARE_POWER = 0.25
# Of its block size, for the share of a tier by stratum. Large blocks show a gross difference so
# plainly that they need little.
_SIZE_POWER = -0.5
_BLOCKS_IN_CELL = 6  # that the room must allow. On average a twelfth of its rows is then left over
# Series with blocks of under 4 rows are too short to show a length of 0.1, which AR(0.2) has.
_LEAST_SERIAL, _UNSEEN_LENGTH = 4, 0.1
_MOST_IN_GAPS = 0.25  # of a series' rows. A longer gap is measured too poorly (bench.dependent)


@dataclass
class Plan:
    """Chooses the tiers and their cuts for one design.

    `series` shows the dependence of rows in time order. It is read once the plan has checked that
    the groups have enough rows.
    """

    design: Design
    groups: Groups
    room: Room
    series: Series | None = field(default=None, init=False)
    warnings: list[PackageWarning] = field(default_factory=list)
    _by_seed: dict[int, list[Tier]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if self.groups.clusters is None:
            self._check_rows()
        if self.groups.strata is not None:
            cells = sum(len(np.unique(codes)) for codes in self.groups.strata)
            self.room = self.room._replace(cheap=max(self.room.cheap, _BLOCKS_IN_CELL * cells))

    def tiers(self, seed: int) -> list[Tier]:
        """The tiers, from the largest groups down. Another seed gives another cut of each."""
        if seed not in self._by_seed:
            self._by_seed[seed] = self._choose_tiers(seed)
        return self._by_seed[seed]

    def _choose_tiers(self, seed: int) -> list[Tier]:
        if self.groups.clusters is not None:
            return tiers_of_clusters(self.groups, self.room, self.design.block_size, seed)
        if self.groups.strata is not None:
            return self._within_strata(seed)
        kind = "consecutive" if self.design.serial else "random"
        if self.design.serial:
            tiers = _plain_tiers(self.groups.sizes, self.room, self._block_size)
            tiers = list(map(self._with_gaps, tiers))
        else:
            tiers = _cached_tiers(self.groups.sizes.tobytes(), self.room, self.design.block_size)
        return [tier._replace(cut=tier.cut._replace(kind=kind, seed=seed)) for tier in tiers]

    def shares(self, tiers: list[Tier]) -> Array:
        """Each tier's share of the level. Small groups get less, and so cost little power."""
        rows = np.array([self.groups.sizes[tier.members].sum() for tier in tiers])
        is_further = np.array([tier.is_by_stratum for tier in tiers])
        weights = rows**_SHARE_POWER * ~is_further
        shares = weights / weights.sum()
        if not is_further.any():
            return shares
        further = np.array([tier.cut.size for tier in tiers]) ** _SIZE_POWER * is_further
        return (1 - LEVEL_SHARE) * shares + LEVEL_SHARE * further / further.sum()

    def _check_rows(self) -> None:
        size = self.design.block_size or self.room.least_size
        if size > self.groups.sizes.min():
            need = f"Each group must fill a block of {size:,} rows"
            lower = "Lower ", Mention(block_size=...), "."
            remedy = lower if size > self.room.least_size else "Leave out such groups."
            raise too_small(self.groups, size, need, remedy)

    def _block_size(self, cells: Cells, arms: Array) -> int:
        """The rows in a block of one tier."""
        size = self.design.block_size or best_size(cells, arms, self.room)
        if not self.design.serial:
            return size
        lengths = np.where(arms >= 0, cells.sizes, cells.units.sum())
        shortest = int(lengths.argmin())
        wanted = self._wanted_size(arms)
        if self.design.block_size is None:
            size = serial_size(int(lengths[shortest]), size, wanted)
            # Every group must fill a block in at least one stratum.
            largest_cells = cells.largest[arms >= 0]
            size = min(size, max(int(largest_cells.min()), self.room.least_size))
        return size

    def _with_gaps(self, tier: Tier) -> Tier:
        """Blocks that are too short for the dependence lose their last rows.

        If that is not enough, they draw a warning.
        """
        cut, sizes = tier.cut, self.groups.sizes
        if self.series is None:
            return tier
        wariness = sensitivity(len(tier.contrast.counts), self.groups.k)
        wanted = wariness * self.series.length
        shortest = int(np.where(tier.members, sizes, sizes.sum()).argmin())
        if cut.size >= wanted:
            is_exposed = cut.size < min(_LEAST_SERIAL, _UNSEEN_LENGTH * wariness)
            if is_exposed and not self.design.block_size and not self.warnings:
                self.warnings.append(
                    self._short_series(shortest, cut.size, _LEAST_SERIAL, "may call")
                )
            return tier
        gap = self.series.gap(wariness)
        most = min(int(cut.size * _MOST_IN_GAPS), cut.size - self.room.least_size)
        most = 0 if self.design.block_size else most
        if not 0 < gap <= most:
            self.warnings[:] = [self._short_series(shortest, cut.size, math.ceil(wanted))]
        if not (gap := min(gap, most)):
            return tier
        labels = []
        for i, n in enumerate(sizes.tolist()):
            blocks = cut.blocks_of(i, n, 0, n) if cut.labels is None else cut.labels[i]
            is_kept = positions_within(blocks + 1, np.arange(n)) < cut.size - gap
            labels.append(np.where(is_kept, blocks, -1))
        return tier._replace(cut=cut._replace(size=cut.size - gap, labels=labels))

    def _wanted_size(self, arms: Array, n_strata: int = 1) -> float:
        """The rows that the dependence calls for in a block, with contrasts in so many strata."""
        length = self.series.length if self.series else 0.0
        return length * sensitivity(int(arms.max()) * n_strata + 1, self.groups.k)

    def _short_series(self, i: int, size: int, wanted: int, verb: str = "calls") -> PackageWarning:
        message = (
            f"The dependence between rows {verb} for blocks of {wanted:,} rows, but these have "
            f"{size:,}, so the p-value can be too small. The shortest series, "
            f"{name_group(self.groups, i)}, has {self.groups.sizes[i]:,} rows: it needs about "
            f"{wanted * FEWEST_BLOCKS:,}."
        )
        return CalibrationWarning(message, group=self.groups.labels[i])

    def _within_strata(self, seed: int) -> list[Tier]:
        """The tiers, with each block inside one of the user's strata."""
        assert self.groups.strata is not None
        rng = np.random.default_rng(seed)
        codes = np.unique(np.concatenate(self.groups.strata), return_inverse=True)[1]
        levels = np.split(codes, self.groups.sizes.cumsum()[:-1])
        cells = Cells.of_units(levels, int(codes.max()) + 1)
        cells = cells.in_strata(cells.by_stratum(cells.units >= self.room.least_size) > 1)
        self._check_cells(cells)
        order = np.arange if self.design.serial else rng.permutation
        positions = [positions_within(rows, order(len(rows))) for rows in levels]
        # Each row's cell, among those of its group.
        row_cells = [np.unique(rows, return_inverse=True)[1] for rows in levels]
        group_edges = np.flatnonzero(np.diff(cells.groups)) + 1

        def cut(arms: Array, flags: Array, size: int, room: Room) -> Tier | None:
            counts = block_counts(cells.in_strata(flags), arms, size, room)
            if not counts.units.any():
                return None
            by_group = zip(np.split(counts.units, group_edges), row_cells, positions, strict=True)
            labels = [_block_labels(each, cell, at // size) for each, cell, at in by_group]
            kind = "consecutive" if self.design.serial else "random"
            blocks = Cut(kind, size, counts.sizes, seed, labels)
            strata = cells.strata.repeat(counts.units)
            return Tier.of(blocks, arms, cells.sizes, strata, strata)

        tiers = []
        every = np.ones(cells.n_strata, bool)
        for arms in find_tiers(cells.sizes, self.room):
            tier = cut(arms, every, self._block_size(cells, arms), self.room)
            tier = tier or cut(arms, every, self.room.least_size, self.room)
            if tier is None:  # its groups share their strata with smaller groups alone
                continue
            least = max(self.room.least_size, math.ceil(self._wanted_size(arms, cells.n_strata)))
            tiers += [
                self._with_gaps(tier),
                *tiers_by_stratum(cells, arms, least, partial(cut, arms)),
            ]
        return tiers

    def _check_cells(self, cells: Cells) -> None:
        i = int(cells.largest.argmin())
        least = self.room.least_size
        if cells.largest[i] < least:
            raise InputError(
                f"No stratum has {least} rows of {name_group(self.groups, i)} and as many of "
                "another group, so that group cannot be compared within strata. Leave it out, or "
                "merge some of the ",
                (Mention(strata=...), ". Subjects who are measured in several groups go in "),
                (Mention(clusters=...), " instead."),
                group=self.groups.labels[i],
            )


def _block_labels(counts: Array, cells: Array, blocks: Array) -> Array:
    """Each row's block in its group, or -1, from its cell and its block there.

    `counts` has the blocks that each cell of the group keeps.
    """
    firsts = counts.cumsum() - counts
    return np.where(blocks < counts[cells], firsts[cells] + blocks, -1)


def _plain_tiers(sizes: Array, room: Room, block_size: Callable[[Cells, Array], int]) -> list[Tier]:
    cells = Cells.of_sizes(sizes)
    tiers = []
    for arms in find_tiers(sizes, room):
        size = block_size(cells, arms)
        counts = block_counts(cells, arms, size, room).units
        tiers.append(Tier.of(Cut("consecutive", size, counts, 0), arms, sizes))
    return tiers


@lru_cache(maxsize=8)
def _cached_tiers(sizes: bytes, room: Room, size: int | None) -> list[Tier]:
    """The tiers of independent rows. Cached, since planning takes longer than a small test."""

    def block_size(cells: Cells, arms: Array) -> int:
        return size or best_size(cells, arms, room)

    return _plain_tiers(np.frombuffer(sizes, np.int64), room, block_size)
