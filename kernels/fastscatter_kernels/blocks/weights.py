"""The weights of the features' entries: one over the variance of each, where it can be trusted."""

import math

from ..runtime.jit import Array, inner, kernel
from .encoding import LEAST_MARGINAL, MARGINALS
from .selection import quantile, split_at
from .sums import mean_size, multiply, sum_of

_CONSTANT = 1e-12  # a variance that is only rounding


@inner
def _median_above(values: Array, floor: float) -> float:
    """The median of the values above the floor, or 1 if there are none."""
    below, last = split_at(values, floor)[0], len(values) - 1
    if below > last:
        return 1.0
    return quantile(values, (below + last) / max(2 * last, 1))


@inner
def _weigh_entries(
    n: int, has_products: bool, means: Array, squares: Array, products: Array
) -> None:
    """From sums over n rows, in place. A variance is at least a share of that of Gaussian rows."""
    k = len(means)
    unit = sum_of(means) / (n * k) + 1e-30
    multiply(means, 1 / (n * unit))
    least = 0.01 * _median_above(means, 0.0)
    for j in range(k):
        variance = squares[j] / (n * unit * unit) - means[j] * means[j]
        means[j] = max(means[j], least)
        squares[j] = 1 / max(variance, 0.25 * means[j] * means[j])
    for i in range(k * has_products):
        row = products[i * (i + 1) // 2 :]
        for j in range(i):
            row[j] = 1 / max(row[j] / (n * unit * unit), 0.5 * means[i] * means[j])
        row[i] = 0.0


@inner
def _weigh_marginals(blocks: Array, size: int, prior: float, weights: Array) -> None:
    """By their variances among pieces of this `size`. The weights add up to 1."""
    pieces = blocks.shape[2] // size
    count = len(blocks) * pieces
    for j in range(len(weights)):
        added = squares = 0.0
        for i in range(count):
            piece = blocks[i // pieces, j][i % pieces * size :][:size]
            marginal = math.log(mean_size(piece) + LEAST_MARGINAL)
            added, squares = added + marginal, squares + marginal * marginal
        weights[j] = max(squares / count - (added / count) ** 2, 0.0)
    typical = _median_above(weights, _CONSTANT)
    for j in range(len(weights)):
        share = 1.0 if weights[j] > _CONSTANT else 1e-9
        weights[j] = share / (count * weights[j] + prior * typical)
    multiply(weights, 1 / sum_of(weights))


@kernel
def fit_weights(
    blocks: Array, has_products: bool, piece: int, prior: float, weights: Array
) -> None:
    """Turn the moments of `fit_scores`, (sets, width), into the weights.

    A marginal's variance is measured on pieces of blocks, and borrows `prior` from the median one.
    """
    count, (_, k, size) = len(blocks) // len(weights), blocks.shape
    for s in range(len(weights)):
        marginals, spreads = weights[s][MARGINALS:][:k], weights[s][MARGINALS + k :]
        _weigh_entries(count * size, has_products, marginals, spreads, spreads[k:])
        _weigh_marginals(blocks[s * count : (s + 1) * count], piece, prior, marginals)
