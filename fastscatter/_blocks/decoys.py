"""Decoy covariates, which keep blocks exchangeable where the groups' covariates differ in law.

A regression mixes a block's rows as its covariates dictate, and mixed rows are less skewed and less
tied. So arms whose covariates have laws of different shapes would differ. The arms are therefore
sorted into a few sides, and each block is also regressed on the covariates of a block from every
other side. All blocks then undergo the same kind of mixing (bench.kinds covariates).
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._data.rows.base import Rows
from .._data.rows.segments import from_column
from .._util.typing import Array
from . import residuals
from .contrast import Contrast
from .ranks import rank_scores

_SAMPLE_ROWS, _LEAST_SAMPLED = 1 << 15, 32  # in all and of each block, to compare the shapes
_DIFFERENT = 0.2  # a lax level, since a needless decoy costs a block only one row
_FEWEST_LEFT = 2  # rows of a block, after its location, its covariates and its decoys
_MOST_SIDES, _MOST_SPENT = 6, 0.35  # beyond two sides, decoys may take this share of the spare rows
_MOST_KEPT, _KEPT_CELLS = 64, 1 << 20  # blocks of each side that serve as decoys


class Decoys(NamedTuple):
    columns: Array
    """(d,): the positions of the covariates that have decoys."""
    kept: Array
    """(some blocks, d, rows): their values in blocks of every side."""
    sources: Array
    """(blocks, sides): the one among those that stands for each side."""
    sides: Array
    """Each block's side, for which it has its own covariates."""

    def select(self, blocks: Any) -> "Decoys":
        return self._replace(sources=self.sources[blocks], sides=self.sides[blocks])

    def added_to(self, z: Array) -> Array:
        """With the decoys as further covariates. All blocks have the sides in the same order."""
        by_side = self.kept[self.sources]
        by_side[np.arange(len(z)), self.sides] = z[:, self.columns]
        others = np.split(z, np.sort([*self.columns, *self.columns + 1]), axis=1)[::2]
        return np.concatenate([*others, by_side.reshape(len(z), -1, z.shape[2])], axis=1)


def decoys_for(blocks: Rows, contrast: Contrast) -> Decoys | None:
    """None where the covariates' laws have the same shape in all arms."""
    count, size = blocks.groups.n_covariates, int(blocks.sizes[0])
    room = size - 1 - count - _FEWEST_LEFT
    if not count or room < 1:
        return None
    every = np.arange(blocks.k - count, blocks.k)
    sample = residuals.sample_of(blocks, _SAMPLE_ROWS, _LEAST_SAMPLED)
    means, pvalues = _between_arms(_shapes(_values(sample, every)), contrast)
    chosen = pvalues.argsort(kind="stable")[: min(np.count_nonzero(pvalues < _DIFFERENT), room)]
    if not len(chosen):
        return None

    affordable = 1 + max(int(_MOST_SPENT * room) // len(chosen), 1)
    sides = _sides(means[:, chosen[0]], min(affordable, _MOST_SIDES))[contrast.arms]
    most = int(np.clip(_KEPT_CELLS // (size * len(chosen)), 1, _MOST_KEPT))
    sources = np.zeros((len(sides), sides.max() + 1), np.int64)
    for side in range(sides.max() + 1):
        members, takers = np.flatnonzero(sides == side), np.flatnonzero(sides != side)
        givers = members[:: -(-len(members) // most)]
        sources[takers, side] = np.resize(givers, len(takers))
    kept, sources = np.unique(sources, return_inverse=True)
    values = _values(blocks.select(kept), every[chosen])
    return Decoys(every[chosen], values, sources.reshape(len(sides), -1), sides)


def _sides(means: Array, most: int) -> Array:
    """Each arm's side, by the range of equal width in which its mean lies. A few get one each."""
    if len(means) <= most:
        return np.arange(len(means))
    edges = np.linspace(means.min(), means.max(), most + 1)[1:-1]
    return np.unique(edges.searchsorted(means), return_inverse=True)[1]


def _values(blocks: Rows, columns: Array) -> Array:
    return np.concatenate(blocks.map_groups(partial(_read, columns), residuals.CELLS))


def _read(columns: Array, segments: Array, _: slice) -> Array:
    first, last = int(columns.min()), int(columns.max())
    values = residuals.in_own_units(last + 1 - first, from_column(segments, first))
    return values[:, columns - first]


def _shapes(values: Array) -> Array:
    """(blocks, covariates): the sum of squared leverages, which is 1 if one row has them all."""
    centred = values / (np.abs(values).max(axis=2, keepdims=True) + 1e-300)
    centred -= centred.mean(axis=2, keepdims=True)
    squares = centred * centred
    totals = squares.sum(axis=2)
    return np.where(totals > 0, np.vecdot(squares, squares) / (totals**2 + 1e-300), 1.0).round(9)


def _between_arms(values: Array, contrast: Contrast) -> tuple[Array, Array]:
    """For each column of (blocks, columns): the arms' mean ranks, and Kruskal and Wallis' test."""
    ranks = contrast.centred(rank_scores(values.T, lambda u: u).T[None])[0]
    sums = np.zeros((len(contrast.counts), values.shape[1]))
    np.add.at(sums, contrast.arms, ranks)
    means = sums / contrast.counts[:, None]
    free = len(ranks) - len(contrast.stratum_sizes)
    chi_squares = free * (sums * means).sum(axis=0) / ((ranks * ranks).sum(axis=0) + 1e-9)
    return means, special.chdtrc(len(sums) - 1, chi_squares)
