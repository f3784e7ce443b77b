"""The rank test's features of blocks with many rows in all, in float32.

Blocks need no accuracy beyond being treated alike. So each row is whitened once and kept, and its
rank is taken among a sample of the distances, to which every block gives as many.
"""

import numpy as np

from fastscatter_kernels.blocks.centring import centre_smoothly

from .._rows.base import Rows
from .._util.typing import Array
from . import residuals
from .scores.functions import Score
from .scores.tables import Scorer
from .tabulated import looked_up
from .triangles import entry_lengths, products, times_lower, triangle

_LEAST_ROWS, _LEAST_WORK, _MOST_CELLS = 50_000, 3e8, 1 << 27
_MOST_GROWTH = 1e3  # of rounding errors under whitening, and from one group's spread to another's
_SAMPLE_ROWS, _TABLE_CELLS = 1 << 16, 1 << 14


def is_suited(blocks: Rows, whitener: Array, root: Array, group_spreads: Array) -> bool:
    """Whether the rows are in this process, worth the copy, and within the range of float32."""
    n, k = blocks.n, blocks.k
    if blocks.segments is None or blocks.is_stack or n * k > _MOST_CELLS:
        return False
    if n < _LEAST_ROWS and n * k * k < _LEAST_WORK:
        return False
    if group_spreads.max() > _MOST_GROWTH * group_spreads.min():
        return False
    return bool(np.abs(whitener * _spreads(root)).max() < _MOST_GROWTH)


def _spreads(root: Array) -> Array:
    """The columns' spreads under the shape, without overflow."""
    largest = np.abs(root).max(axis=1)
    return largest * np.linalg.norm(root / largest[:, None], axis=1)


def block_features(blocks: Rows, whitener: Array, root: Array, scale: float, score: Score) -> Array:
    """The features, laid out as by `features_of`. `scale` is the typical whitened distance."""
    k = blocks.k
    whitened, squares = _whitened_residuals(blocks, whitener, root, scale)
    count, size = squares.shape
    table, least, span = _score_table(squares, score, k)
    scale_weight, shape_weight = np.sqrt(np.array(score.weights(k)) / size)
    lengths = entry_lengths(k) * np.float32(shape_weight)
    diagonal = triangle(k)[1]
    features = np.empty((count, 1 + len(lengths)), np.float32)

    def fill(_: Array, part: slice) -> None:
        scores = looked_up(table, span, np.log(squares[part]) - least)
        features[part, 0] = scale_weight * (scores.sum(axis=1, dtype=np.float64) - k * size)
        shapes = products(whitened[part], scores / squares[part])
        shapes[:, diagonal] -= shapes[:, diagonal].mean(axis=1, keepdims=True)
        np.multiply(shapes, lengths, out=features[part, 1:])

    blocks.map_groups(fill, residuals.CELLS)
    return features[None]


def _whitened_residuals(
    blocks: Rows, whitener: Array, root: Array, scale: float
) -> tuple[Array, Array]:
    """The rows about their blocks' centres (blocks, k, rows), and their squared lengths."""
    count, k, size = len(blocks.sizes), blocks.k, int(blocks.sizes[0])
    whitened = np.empty((count, k, size), np.float32)
    squares = np.empty((count, size), np.float32)
    spreads = _spreads(root)
    factors = (np.sqrt(k) / (scale * spreads))[None]
    standard = (whitener * spreads / np.sqrt(k)).astype(np.float32)

    def whiten(segments: Array, part: slice) -> None:
        z = residuals.deviations(segments, factors, 0, exact=False)
        times_lower(standard, z, out=whitened[part])
        centre_smoothly(whitened[part], squares[part], np.empty(k + size, np.float32))

    blocks.map_groups(whiten, residuals.CELLS)
    return whitened, squares


def _score_table(squares: Array, score: Score, k: int) -> tuple[Array, float, float]:
    """The scores of mid-ranks in equal cells of log d², and where those start and their span."""
    step = max(squares.size // _SAMPLE_ROWS, 1)
    logs = np.log(squares[:, ::step]).ravel()
    least = float(logs.min())
    span = max(float(logs.max()) - least, 1e-3)
    cells = ((logs - least) * (_TABLE_CELLS / span)).astype(np.intp)
    counts = np.bincount(np.minimum(cells, _TABLE_CELLS - 1), minlength=_TABLE_CELLS)
    table = np.minimum(counts.cumsum() - (counts - 1) / 2, len(logs))
    Scorer(score, k, len(logs)).apply(table)
    return table.astype(np.float32), least, span
