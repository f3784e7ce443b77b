"""Which blocks are compared with which, and their permutations within strata."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from fastscatter_kernels.statistics.blocks import permute_blocks, permute_members
from fastscatter_kernels.statistics.contrasts import add_arms

from .._util.typing import Array

# That a variance borrows from all strata, so that a lone pair's weight is bounded.
_PRIOR_BLOCKS = 4


class ArmSums(NamedTuple):
    positions: Array
    """Among the blocks as they are permuted: those of each arm in turn."""
    members: Array
    """The blocks that are there before any permutation."""
    edges: Array
    factors: Array
    """They turn the sums from edge to edge into contrasts."""


class Contrast:
    """A comparison of arms. An arm is a group, or several large groups taken together.

    Attributes
    ----------
    arms, strata : (blocks,) arrays
        Each block's arm and stratum, numbered from 0. A stratum's blocks are exchangeable under the
        null hypothesis.
    counts : (arms,) array
        The blocks in each arm.
    levels : (blocks,) array or None
        Each block's level of the user's `strata`. Paired clusters make several strata of a level.
    """

    def __init__(
        self, arms: Array, strata: Array | None = None, levels: Array | None = None
    ) -> None:
        self.levels = levels
        self.arms = np.unique(arms, return_inverse=True)[1]
        self.strata = np.zeros_like(self.arms)
        if strata is not None:
            self.strata = np.unique(strata, return_inverse=True)[1]
        self.counts = np.bincount(self.arms)
        self.stratum_sizes = np.bincount(self.strata)

    @property
    def is_stratified(self) -> bool:
        return len(self.stratum_sizes) > 1

    def by_level(self) -> "Contrast":
        """The same blocks and permutations, with each arm split into one for every level."""
        assert self.levels is not None
        return Contrast(self.levels * len(self.counts) + self.arms, self.strata, self.levels)

    def select(self, blocks: Array) -> "Contrast":
        levels = None if self.levels is None else self.levels[blocks]
        return Contrast(self.arms[blocks], self.strata[blocks], levels)

    @cached_property
    def floor(self) -> float:
        """The share of permutations that only move blocks within arms, or swap like arms."""
        return float(self._floors(np.zeros_like(self.arms))[0])

    @cached_property
    def level_floors(self) -> Array:
        """The same for each level alone, after `by_level`. It is 1 for a level with no blocks."""
        assert self.levels is not None
        return self._floors(self.levels)

    def _floors(self, parts: Array) -> Array:
        """`parts` divides the blocks, and keeps each arm and each stratum whole."""

        def log_orders(keys: Array, of_parts: Array) -> Array:
            """For each part, the log of the orders that only move things with equal keys."""
            _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
            return np.bincount(of_parts[firsts], special.gammaln(counts + 1.0))

        n_strata = len(self.stratum_sizes)
        # Like arms have as many blocks in each stratum, and so the same sum of the strata's tags.
        tags = random_tags(n_strata)
        signatures = np.zeros(len(self.counts), np.uint64)
        np.add.at(signatures, self.arms, tags[self.strata])
        parts_of_arms = np.empty_like(self.counts)
        parts_of_arms[self.arms] = parts
        within_arms = log_orders(self.arms * n_strata + self.strata, parts)
        unchanged = within_arms + log_orders(signatures, parts_of_arms)
        return np.minimum(np.exp(unchanged - log_orders(self.strata, parts)), 1.0)

    @cached_property
    def deviations(self) -> Array:
        """(arms,): the deviation of each arm's contrast under permutation, over that of a block."""
        cells = np.unique(self.arms * len(self.stratum_sizes) + self.strata, return_inverse=True)[1]
        outside = 1 - np.bincount(cells)[cells] / self.stratum_sizes[self.strata]
        return np.sqrt(np.bincount(self.arms, outside) / self.counts)

    def centred(self, features: Array) -> Array:
        """Features (sets, blocks, width) less their stratum's mean, as float64."""
        if not self.is_stratified:
            return features - features.mean(axis=1, keepdims=True, dtype=np.float64)
        order = self.strata.argsort(kind="stable")
        sizes = self.stratum_sizes
        sums = np.add.reduceat(features[:, order], sizes.cumsum() - sizes, axis=1, dtype=np.float64)
        return features - (sums / sizes[:, None])[:, self.strata]

    def centre(self, features: Array) -> None:
        """The same in place, in any precision."""
        if self.is_stratified:
            features[:] = self.centred(features)
        else:
            features -= features.sum(axis=1, keepdims=True) / features.shape[1]

    def precisions(self, squares: Array) -> Array:
        """A weight for each block, from the squared lengths (blocks,) of its centred features.

        Strata of one size share a weight. Pairs can be far more precise than single subjects,
        whose noise would otherwise drown them. No permutation changes the weights.

        A variance includes any difference between the arms. So it is measured against that of its
        own level: else a level in which the arms differ grossly would lose all its weight.
        """
        sizes = self.stratum_sizes[self.strata]
        kinds = np.unique(sizes, return_inverse=True)[1]
        levels = np.zeros_like(kinds) if self.levels is None else self.levels
        degrees = 1 - 1 / sizes
        variances = np.bincount(levels, squares) / (np.bincount(levels, degrees) + 1e-300)
        totals = np.bincount(kinds, squares / (variances[levels] + 1e-300))
        relative = (totals + _PRIOR_BLOCKS) / (np.bincount(kinds, degrees) + _PRIOR_BLOCKS)
        return 1 / relative[kinds]

    def squares(self, features: Array) -> Array:
        """(sets, 3): the sum of squares between arms of all features, the first, and the others."""
        order = self._by_arm
        sums = np.add.reduceat(features[:, order], self.counts.cumsum() - self.counts, axis=1)
        squares = sums**2 / self.counts[:, None]
        scale = squares[..., 0].sum(axis=1)
        shape = squares[..., 1:].sum(axis=(1, 2))
        return np.column_stack([scale + shape, scale, shape])

    def draw_squares(self, features: Array, seed: int, draws: range) -> Array:
        """(draws, 3): the `squares` of one data set under these permutations."""
        order, arms, strata = self._positions
        order = order.copy() if self.is_stratified else np.arange(len(order))
        counts = np.sort(self.counts)
        sums = np.empty((len(counts), features.shape[1]))
        values = np.empty((len(draws), 3))
        permute_blocks(features, arms, strata, counts, seed, draws.start, order, sums, values)
        return values

    @cached_property
    def sums(self) -> ArmSums:
        """A contrast is an arm's sum of centred features over the root of its count, so that the
        squares add up to the sum of squares between arms. Of two arms, the smaller stands for both.
        """
        order, by_size, _ = self._positions
        if len(self.counts) == 2:
            positions, counts = np.flatnonzero(by_size == 0), self.counts.min(keepdims=True)
            factors = np.sqrt((1 / self.counts).sum(keepdims=True))
        else:
            positions, counts = self.arms[order].argsort(kind="stable"), self.counts
            factors = counts**-0.5
        return ArmSums(positions, order[positions], np.append(0, counts.cumsum()), factors)

    def contrasts(self, features: Array) -> Array:
        """(sets, arms, width), from centred features in float32."""
        _, members, edges, factors = self.sums
        contrasts = np.zeros((len(features), len(factors), features.shape[2]), np.float32)
        add_arms(features, members, edges, factors, contrasts)
        return contrasts

    def draw_members(self, seed: int, draws: range) -> Array:
        """(draws, members): the `ArmSums.members` of each permutation. Draw 0 is the data's."""
        (order, _, strata), positions = self._positions, self.sums.positions
        members = np.empty((len(draws), len(positions)), np.int64)
        permute_members(order, strata, positions, seed, draws.start, np.empty_like(order), members)
        return members

    @cached_property
    def _by_arm(self) -> Array | slice:
        """An index that sorts the blocks by arm."""
        is_sorted = (np.diff(self.arms) >= 0).all()
        return slice(None) if is_sorted else self.arms.argsort(kind="stable")

    @cached_property
    def _positions(self) -> tuple[Array, Array, Array]:
        """The blocks stratum by stratum, their arms numbered by size, and the kernel's strata.

        The largest arm comes last in each stratum, where the kernel does no work for it.
        """
        arms = self.counts.argsort(kind="stable").argsort()[self.arms]
        order = np.lexsort((arms, self.strata))
        sizes = self.stratum_sizes
        filled = np.bincount(self.strata[arms < len(self.counts) - 1], minlength=len(sizes))
        return order, arms[order], np.column_stack([sizes.cumsum() - sizes, sizes, filled])


def random_tags(count: int) -> Array:
    """Fixed 64-bit numbers. Two different sums of them agree with a chance of about 2⁻⁶⁴."""
    return np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64)
