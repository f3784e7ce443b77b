"""Scores of ranks within a block. They have the same law whatever the law of the values."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

from fastscatter_kernels.blocks.ranking import MOST_PIVOTS, RANK_SCRATCH, score_ranks

from .._util.typing import Array

_CLEAR_SKEW = 3.0  # standard errors. A false finding costs only a little power


def rank_scores(values: Array, score: Callable[[Array], Array]) -> Array:
    """``score(u)`` in float32, where u in (0, 1) is a value's mid-rank along the last axis."""
    size = values.shape[-1]
    cells = 2 * len(pivots(size)) + 2
    table = score(np.arange(1, cells) / cells).astype(np.float32)
    flat = np.ascontiguousarray(values, np.float64).reshape(-1, size)
    scores = np.empty(flat.shape, np.float32)
    score_ranks(flat, pivots(size), table, np.empty(RANK_SCRATCH), scores)
    return scores.reshape(values.shape)


def normal_scores(z: Array) -> Array:
    """For each column of each block, with a mean of 0 and a variance of 1 unless it is constant."""
    scores = rank_scores(z, special.ndtri)
    scores -= scores[..., :1].copy()  # leaves exact zeros in a constant column
    scores -= scores.mean(axis=-1, keepdims=True)
    scores /= np.sqrt(np.vecdot(scores, scores) / z.shape[-1] + 1e-30)[..., None]
    return scores


def add_noise_to_constants(scores: Array, varies: Array, first: int) -> None:
    """Give random scores to a column that `varies`, in the blocks where it happens not to.

    Else the rarer a flag, the less would its correlations vary. The blocks count from `first`.
    """
    is_constant = ~scores.any(axis=2) & varies
    for i in np.flatnonzero(is_constant.any(axis=1)).tolist():
        shape = np.count_nonzero(is_constant[i]), scores.shape[2]
        scores[i, is_constant[i]] = normal_scores(np.random.default_rng(first + i).random(shape))


def is_skewed(z: Array) -> bool:
    """Whether some columns of some of the blocks (blocks, k, rows) are clearly skewed.

    Rows that are weighted by their distance make skewed columns seem correlated. Neighbouring
    blocks mostly share a group, so their skews agree even where those of two groups would cancel.
    """
    centred = z - z.mean(axis=2, keepdims=True)
    skews = np.vecdot(centred, np.abs(centred)) / (np.vecdot(centred, centred) + 1e-30)
    agreements = np.where(np.abs(skews[1:]) > 1e-3, skews[1:] * skews[:-1], 0.0)
    return bool(agreements.sum() > _CLEAR_SKEW * np.linalg.norm(agreements))


@lru_cache(maxsize=64)
def pivots(size: int) -> Array:
    """The rows among which a block is ranked.

    They are chosen at random, since evenly spaced ones would rank sorted rows better than others.
    """
    return np.random.default_rng(0).choice(size, min(size, MOST_PIVOTS), replace=False)
