"""Which blocks are compared with which, and their permutations within strata."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from fastscatter_kernels.statistics.blocks import permute_arms, permute_blocks

from ._parallel import costs
from ._parallel.schedule import run_tasks
from ._util.typing import Array

_FEW_ARMS = 16  # with more, a sparse product beats a dense one
_PRIOR_BLOCKS = 4  # that a stratum's variance borrows from all strata


class Contrast:
    """A comparison of arms. An arm is a group, or several large groups taken together.

    Attributes
    ----------
    arms, strata : (blocks,) arrays
        Each block's arm and stratum, numbered from 0. A stratum's blocks are exchangeable under the
        null hypothesis.
    counts : (arms,) array
        The blocks in each arm.
    """

    def __init__(self, arms: Array, strata: Array | None = None) -> None:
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

    def precisions(self, squares: Array) -> Array:
        """A weight for each block, from the squared lengths (blocks,) of its centred features.

        Strata of one size share a weight. Pairs can be far more precise than single subjects,
        whose noise would otherwise drown them. No permutation changes the weights.
        """
        sizes = self.stratum_sizes[self.strata]
        kinds = np.unique(sizes, return_inverse=True)[1]
        degrees = np.bincount(kinds, 1 - 1 / sizes)
        overall = squares.sum() / degrees.sum() + 1e-300
        totals = np.bincount(kinds, squares) / overall
        relative = (totals + _PRIOR_BLOCKS) / (degrees + _PRIOR_BLOCKS)
        return 1 / relative[kinds]

    def squares(self, features: Array) -> Array:
        """(sets, 3): the sum of squares between arms of all features, the first, and the others."""
        order = self._by_arm
        sums = np.add.reduceat(features[:, order], self.counts.cumsum() - self.counts, axis=1)
        squares = sums**2 / self.counts[:, None]
        scale = squares[..., 0].sum(axis=1)
        shape = squares[..., 1:].sum(axis=(1, 2))
        return np.column_stack([scale + shape, scale, shape])

    def work_of_a_draw(self, width: int) -> float:
        """The cost of one permutation, in the units of `costs`."""
        moved = len(self.arms) - self.counts.max() + 2 * len(self.counts)
        return moved * (6 + 0.4 * width) + 30

    def draw_squares(self, features: Array, seed: int, count: int, **where: Any) -> Array:
        """`squares` of one data set under `count` permutations. `where` is for `run_tasks`."""
        each = max(int(costs.TASK / 4 / self.work_of_a_draw(features.shape[1])), 1)
        tasks = [range(first, min(first + each, count)) for first in range(0, count, each)]
        return np.concatenate(run_tasks(_draw_squares, (self, features, seed), tasks, **where))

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


def _draw_squares(shared: tuple[Contrast, Array, int], draws: range) -> Array:
    contrast, features, seed = shared
    order, arms, strata = contrast._positions
    order = order.copy() if contrast.is_stratified else np.arange(len(order))
    counts = np.sort(contrast.counts)
    sums = np.empty((len(counts), features.shape[1]))
    values = np.empty((len(draws), 3))
    permute_blocks(features, arms, strata, counts, seed, draws.start, order, sums, values)
    return values


def _log_factorial(n: Array) -> Array:
    return special.gammaln(n + 1.0)
