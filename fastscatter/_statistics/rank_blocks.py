"""The rank test's features of blocks with many columns, by matrix products in float32.

Blocks need no accuracy beyond being treated alike. Each row is whitened once and kept, where the
passes over the rows would whiten it in float64 for every step to its block's centre.
"""

from functools import partial

import numpy as np

from fastscatter_kernels.fit.centres import MOST_STEPS

from .._rows.base import Rows
from .._rows.ranking import score_in_place
from .._util.typing import Array
from . import residuals
from .scores.functions import Score
from .scores.tables import Scorer
from .triangles import products, times_lower, triangle

_LEAST_COLUMNS, _LEAST_WORK, _MOST_CELLS = 32, 3e8, 1 << 27
_MOST_GROWTH = 1e3  # of rounding errors under whitening


def is_suited(blocks: Rows, whitener: Array, root: Array) -> bool:
    """Whether the rows are in this process, worth the copy, and conditioned well enough."""
    n, k = blocks.n, blocks.k
    if blocks.segments is None or blocks.is_stack or k < _LEAST_COLUMNS:
        return False
    if not _LEAST_WORK / k <= n * k <= _MOST_CELLS:
        return False
    return bool(np.abs(whitener * _spreads(root)).max() < _MOST_GROWTH)


def _spreads(root: Array) -> Array:
    """The columns' spreads under the shape, without overflow."""
    largest = np.abs(root).max(axis=1)
    return largest * np.linalg.norm(root / largest[:, None], axis=1)


def block_features(
    blocks: Rows, whitener: Array, root: Array, scale: float, score: Score, report: Array
) -> Array:
    """The features, laid out as by `features_of`. `scale` is the typical whitened distance."""
    k = blocks.k
    size = int(blocks.sizes[0])
    spreads = _spreads(root)
    whitened = np.empty((len(blocks.sizes), k, size), np.float32)
    distances = np.empty((len(whitened), size))
    factors = (np.sqrt(k) / (scale * spreads))[None]
    standard = (whitener * spreads / np.sqrt(k)).astype(np.float32)

    def whiten(segments: Array, part: slice) -> None:
        z = residuals.deviations(segments, factors, 0, exact=False)
        times_lower(standard, z, out=whitened[part])
        distances[part] = _centre(whitened[part])

    blocks.map_groups(whiten, residuals.CELLS)
    scores = distances.ravel().copy()
    score_in_place(scores, Scorer(score, k, blocks.n), report, blocks.workers)
    scores = scores.reshape(distances.shape) / size
    features = np.empty((len(whitened), 1 + k * (k + 1) // 2), np.float32)
    weights = np.sqrt(np.array(score.weights(k)) * size)
    features[:, 0] = weights[0] * (scores.sum(axis=1) - scores.mean() * size)
    shapes = partial(_fill_shapes, features[:, 1:], whitened, scores / distances**2, weights[1])
    blocks.map_groups(shapes, residuals.CELLS)
    return features[None]


def _centre(y: Array) -> Array:
    """Centre each block in place, as the kernels' `centres` does. Returns the distances."""
    _, k, size = y.shape
    y -= y @ np.full((size, 1), 1 / size, np.float32)
    moving = np.ones((len(y), 1, 1), bool)
    for _ in range(MOST_STEPS):
        weights = 1 / (1 + 2 * np.sqrt(residuals.squared_lengths(y)))
        steps = y @ (weights / weights.sum(axis=1, keepdims=True))[..., None] * moving
        y -= steps
        moving &= np.linalg.norm(steps, axis=1, keepdims=True) * np.sqrt(size) > min(k, 4) / 4
        if not moving.any():
            break
    return np.sqrt(residuals.squared_lengths(y))


def _fill_shapes(
    shapes: Array, whitened: Array, factors: Array, weight: float, _: Array, part: slice
) -> None:
    """The traceless part of each block's Σ f y y', with entries off the diagonal counted twice."""
    y = whitened[part]
    own = factors[part].astype(np.float32)
    k = whitened.shape[1]
    positions, diagonal = triangle(k)
    if own.min() >= 0:
        y *= np.sqrt(own)[:, None]
        found = products(y)
    else:  # a user's score may be negative
        found = ((y * own[:, None]) @ y.mT).reshape(len(y), -1).take(positions, axis=1)
    squares = found[:, diagonal]
    found[:, diagonal] = (squares - squares.mean(axis=1, keepdims=True)) / np.sqrt(2)
    np.multiply(found, np.float32(np.sqrt(2) * weight), out=shapes[part])
