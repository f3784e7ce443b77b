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
from . import series
from .cluster_tiers import tiers_of_clusters
from .clusters import positions_within
from .dependence import sensitivity
from .design import Design
from .sizes import Room, best_size, block_counts, find_tiers
from .small_strata import LEVEL_SHARE, further_tiers
from .tier import Tier

# Of its rows, for a tier's share of the level: with a sixteenth of the rows, it gets half as much.
_SHARE_POWER = 0.25
_BLOCKS_IN_CELL = 6  # that the room must allow. On average a twelfth of its rows is then left over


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
    _by_seed: dict[int, list[Tier]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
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
        rows = np.array([self.groups.sizes[tier.members].sum() for tier in tiers])
        is_further = np.array([tier.is_of_small_strata for tier in tiers])
        weights = rows**_SHARE_POWER * ~is_further
        shares = weights / weights.sum()
        if not is_further.any():
            return shares
        return np.where(is_further, LEVEL_SHARE / is_further.sum(), (1 - LEVEL_SHARE) * shares)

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
        wanted = self._wanted_size(arms)
        if self.design.block_size is None:
            size = series.serial_size(int(lengths[shortest]), size, wanted)
            # Every group must fill a block in at least one stratum.
            largest_cells = cells[:, arms >= 0].max(axis=0)
            size = min(size, max(int(largest_cells.min()), self.room.least_size))
        if size < wanted:
            self.warnings[:] = [self._short_series(shortest, size, math.ceil(wanted))]
        return size

    def _wanted_size(self, arms: Array) -> float:
        """The rows that the dependence calls for in a block."""
        return self.dependence * sensitivity(int(arms.max()) + 1, self.groups.k)

    def _short_series(self, i: int, size: int, wanted: int) -> PackageWarning:
        message = (
            f"The dependence between rows calls for blocks of {wanted:,} rows, but these have "
            f"{size:,}, so the p-value can be too small. The shortest series, "
            f"{name_group(self.groups, i)}, has {self.groups.sizes[i]:,} rows: it needs about "
            f"{wanted * series.FEWEST_BLOCKS:,}."
        )
        return CalibrationWarning(message, group=self.groups.labels[i])

    def _within_strata(self, seed: int) -> list[Tier]:
        """The tiers, with each block inside one of the user's strata."""
        assert self.groups.strata is not None
        rng = np.random.default_rng(seed)
        codes = np.unique(np.concatenate(self.groups.strata), return_inverse=True)[1]
        levels = np.split(codes, self.groups.sizes.cumsum()[:-1])
        cells = np.column_stack([np.bincount(rows, minlength=codes.max() + 1) for rows in levels])
        cells[(cells >= self.room.least_size).sum(axis=1) < 2] = 0
        self._check_cells(cells)
        order = np.arange if self.design.serial else rng.permutation
        positions = [positions_within(rows, order(len(rows))) for rows in levels]

        def cut(arms: Array, room: Room, flags: Array, size: int) -> Tier | None:
            counts = block_counts(cells * flags[:, None], arms, size, room)
            if not counts.any():
                return None
            firsts = counts.cumsum(axis=0) - counts
            labels = [
                np.where(at // size < counts[level, i], firsts[level, i] + at // size, -1)
                for i, (level, at) in enumerate(zip(levels, positions, strict=True))
            ]
            kind = "consecutive" if self.design.serial else "random"
            blocks = Cut(kind, size, counts.sum(axis=0), seed, labels)
            strata = np.tile(np.arange(len(cells)), len(levels)).repeat(counts.T.ravel())
            return Tier.of(blocks, arms, cells.sum(axis=0), strata, strata)

        tiers = []
        every = np.ones(len(cells), bool)
        for arms in find_tiers(cells.sum(axis=0), self.room):
            tier = cut(arms, self.room, every, self._block_size(cells, arms))
            tier = tier or cut(arms, self.room, every, self.room.least_size)
            if tier is None:  # its groups share their strata with smaller groups alone
                continue
            least = max(self.room.least_size, math.ceil(self._wanted_size(arms)))
            cut_strata = partial(cut, arms, self.room._replace(cheap=self.room.most))
            tiers += [tier, *further_tiers(cells, arms, tier.cut.size, least, cut_strata)]
        return tiers

    def _check_cells(self, cells: Array) -> None:
        i = int(cells.max(axis=0).argmin())
        least = self.room.least_size
        if cells[:, i].max() < least:
            raise InputError(
                f"No stratum has {least} rows of {name_group(self.groups, i)} and as many of "
                "another group, so that group cannot be compared within strata. Leave it out, or "
                "merge some of the ",
                (Mention(strata=...), ". Subjects who are measured in several groups go in "),
                (Mention(clusters=...), " instead."),
                group=self.groups.labels[i],
            )


def _plain_tiers(sizes: Array, room: Room, block_size: Callable[[Array, Array], int]) -> list[Tier]:
    tiers = []
    for arms in find_tiers(sizes, room):
        size = block_size(sizes[None], arms)
        counts = block_counts(sizes[None], arms, size, room)[0]
        tiers.append(Tier.of(Cut("random", size, counts, 0), arms, sizes))
    return tiers


@lru_cache(maxsize=8)
def _cached_tiers(sizes: bytes, room: Room, size: int | None) -> list[Tier]:
    """The tiers of independent rows. Cached, since planning takes longer than a small test."""

    def block_size(cells: Array, arms: Array) -> int:
        return size or best_size(cells, arms, room)

    return _plain_tiers(np.frombuffer(sizes, np.int64), room, block_size)
