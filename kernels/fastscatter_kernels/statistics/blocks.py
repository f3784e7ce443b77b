"""Each block as a vector of features, and permutations of whole blocks among the arms."""

import math

import numpy as np

from ..layout import VECTOR_SUM
from ..random.streams import shuffle, stream_key
from ..runtime.jit import Array, inner, kernel
from ..triangular import clear
from .aggregate import score_matrix


@kernel
def block_matrices(
    sums: Array, rows: int, places: Array, whiteners: Array, centre: bool, matrices: Array
) -> None:
    """The mean products in each block's sums. With `centre`, about the block's mean."""
    for b in range(len(sums)):
        whitener, mean = whiteners[b // (len(sums) // len(whiteners))], sums[b, VECTOR_SUM]
        score_matrix(sums[b], rows, places[b], whitener, sums[b, VECTOR_SUM + 1], matrices[b])
        for i in range(len(whitener) if centre else 0):
            for j in range(i + 1):
                matrices[b, i, j] -= mean[i] / rows * mean[j] / rows
                matrices[b, j, i] = matrices[b, i, j]


@kernel
def pack_features(matrices: Array, weights: Array, features: Array) -> None:
    """The trace, then the traceless part's triangle, so that squares add up as in (5.5).

    Each row of `weights`, for the scale and the shape part, serves an equal share of the blocks.
    """
    k = matrices.shape[1]
    for b in range(len(matrices)):
        part_weights, trace, at = weights[b // (len(matrices) // len(weights))], 0.0, 1
        diagonal, below = math.sqrt(part_weights[1]), math.sqrt(2 * part_weights[1])
        for i in range(k):
            trace += matrices[b, i, i]
        features[b, 0] = math.sqrt(part_weights[0]) * trace
        for i in range(k):
            for j in range(i):
                features[b, at + j] = below * matrices[b, i, j]
            features[b, at + i] = diagonal * (matrices[b, i, i] - trace / k)
            at += i + 1


@inner
def _add(features: Array, block: int, sums: Array, arm: int) -> None:
    source, target = features[np.uint64(block)], sums[np.uint64(arm)]
    for j in range(len(source)):
        target[j] += source[j]


@inner
def _shuffle_strata(order: Array, strata: Array, key: int) -> None:
    """Each row of `strata` holds a first position, a length, and how many positions to fill."""
    for s in range(len(strata)):
        start, length, filled = strata[s, 0], strata[s, 1], strata[s, 2]
        shuffle(order[start : start + length], filled, stream_key(key, s) if s else key, 0)


@kernel
def permute_blocks(
    features: Array,
    arms: Array,
    strata: Array,
    counts: Array,
    seed: int,
    first: int,
    order: Array,
    sums: Array,
    values: Array,
) -> None:
    """Fill `values` with the sums of squares between arms, for permutations `first` and on.

    Position i holds block ``order[i]`` and belongs to ``arms[i]``. The features are centred in each
    stratum, so the last arm's sum follows from the others', and its positions are never filled.
    """
    m, last = len(counts), sums[len(counts) - 1]
    for p in range(len(values)):
        _shuffle_strata(order, strata, stream_key(seed, first + p))
        clear(sums)
        for s in range(len(strata)):
            for i in range(strata[s, 0], strata[s, 0] + strata[s, 2]):
                _add(features, order[i], sums, arms[i])
        scale = shape = 0.0
        for g in range(m):
            square = 0.0
            for j in range(1, len(last)):
                square += sums[g, j] ** 2
            scale += sums[g, 0] ** 2 / counts[g]
            shape += square / counts[g]
            if g < m - 1:
                _add(sums, g, sums, m - 1)
        values[p, 0], values[p, 1], values[p, 2] = scale + shape, scale, shape


@kernel
def permute_members(
    order: Array,
    strata: Array,
    positions: Array,
    seed: int,
    first: int,
    moved: Array,
    members: Array,
) -> None:
    """Fill each row of `members` with the blocks at some `positions`, for draws `first` and on.

    Draw 0 leaves the blocks in their `order`. `moved` is scratch.
    """
    for p in range(len(members)):
        for i in range(len(order)):
            moved[i] = order[i]
        if first + p:
            _shuffle_strata(moved, strata, stream_key(seed, first + p))
        for i in range(members.shape[1]):
            members[p, i] = moved[np.uint64(positions[i])]
