"""Which blocks are compared with which, and their permutations within strata."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from fastscatter_kernels.statistics.blocks import permute_arms, permute_blocks

from .._util.typing import Array

_FEW_ARMS = 16  # with more, a sparse product beats a dense one
# That a variance borrows from all strata, so that a lone pair's weight is bounded.
_PRIOR_BLOCKS = 4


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

    def centre(self, feature: Array) -> None:
        """The same in place, for one feature (blocks, width) of any precision."""
        if self.is_stratified:
            feature[:] = self.centred(feature[None])[0]
        else:
            feature -= np.full(len(feature), 1 / len(feature), feature.dtype) @ feature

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

    def draw_arms(self, seed: int, draws: range) -> Array:
        """(draws, blocks): the arm that each of these permutations gives each block."""
        order, _, strata = self._positions
        drawn = np.empty((len(draws), len(order)), np.int64)
        permute_arms(self.arms[order], strata, seed, draws.start, order.copy(), drawn)
        return drawn

    def weights(self, arms: Array) -> Any:
        """(draws × arms, blocks): times centred features, the contrasts of arms (draws, blocks).

        A contrast is an arm's sum over the root of its count, so that the squares add up to the sum
        of squares between arms. Of two arms, one stands for both.
        """
        counts, (draws, n) = self.counts, arms.shape
        if len(counts) == 2:
            return (arms == 0) * np.float32(np.sqrt(1 / counts[0] + 1 / counts[1]))
        rows = arms + len(counts) * np.arange(draws)[:, None]
        values = (counts**-0.5).astype(np.float32)[arms]
        shape = draws * len(counts), n
        if len(counts) > _FEW_ARMS:
            from scipy.sparse import csc_array

            return csc_array((values.T.ravel(), rows.T.ravel(), draws * np.arange(n + 1)), shape)
        weights = np.zeros(shape, np.float32)
        weights[rows, np.arange(n)] = values
        return weights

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
