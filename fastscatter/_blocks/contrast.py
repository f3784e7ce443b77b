"""Which blocks are compared with which, and their permutations within strata."""

from functools import cached_property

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

    @cached_property
    def floor(self) -> float:
        """The share of permutations that only move blocks within arms, or swap like arms."""
        shape = len(self.counts), len(self.stratum_sizes)
        cells = np.bincount(self.arms * shape[1] + self.strata, minlength=shape[0] * shape[1])
        alike = np.unique(cells.reshape(shape), axis=0, return_counts=True)[1]
        unchanged = _log_factorial(cells).sum() + _log_factorial(alike).sum()
        return min(float(np.exp(unchanged - _log_factorial(self.stratum_sizes).sum())), 1.0)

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

    def apply(self, arms: Array, features: Array) -> Array:
        """(draws, arms, width): the contrasts of centred features, for arms (draws, blocks).

        A contrast is an arm's sum over the root of its count, so that the squares add up to the sum
        of squares between arms. Of two arms, one stands for both.
        """
        counts, (draws, n) = self.counts, arms.shape
        if len(counts) == 2:
            weights = (arms == 0) * features.dtype.type(np.sqrt(1 / counts[0] + 1 / counts[1]))
            return (weights @ features)[:, None]
        rows = (arms + len(counts) * np.arange(draws)[:, None]).ravel()
        cells = rows, np.tile(np.arange(n), draws)
        values = (counts**-0.5).astype(features.dtype)[arms.ravel()]
        if len(counts) > _FEW_ARMS:
            from scipy.sparse import csr_array

            weights = csr_array((values, cells))
        else:
            weights = np.zeros((draws * len(counts), n), features.dtype)
            weights[cells] = values
        return (weights @ features).reshape(draws, len(counts), -1)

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


def _log_factorial(n: Array) -> Array:
    return special.gammaln(n + 1.0)
