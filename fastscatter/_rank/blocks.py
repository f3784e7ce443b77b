"""The rank test's features of blocks with many rows in all, in float32.

Blocks need no accuracy beyond being treated alike. So each row is whitened once and kept. Very many
distances are also rounded to about four digits, which lets a count take the place of a sort.
"""

import numpy as np

from fastscatter_kernels.blocks.centring import centre_smoothly
from fastscatter_kernels.passes.grouping import PARTS, count_codes

from .._blocks import residuals
from .._blocks.triangles import entry_lengths, products, triangle, whitened
from .._data.rows.base import Rows
from .._data.rows.packing import is_mapped
from .._data.rows.ranking import score_in_place
from .._rank_scores.functions import Score
from .._rank_scores.tables import RankToScore
from .._util.typing import Array

# From these rows, or this n k², a copy pays for itself. It takes 512 MB at most
# (bench.large_blocks).
_MANY_ROWS, _LEAST_WORK, _MOST_CELLS = 250_000, 3e8, 1 << 27
_MOST_GROWTH = 1e3  # of rounding errors under whitening, and from one group's spread to another's
_ROUNDED_BITS = 12  # of the 23 in the fraction of a float32


def is_suited(blocks: Rows, whitener: Array, root: Array, group_spreads: Array) -> bool:
    """Whether the rows are in memory, worth the copy, and within the range of float32."""
    n, k = blocks.n, blocks.k
    if blocks.segments is None or blocks.is_stack or is_mapped(blocks.groups):
        return False
    if n * k > _MOST_CELLS or (n < _MANY_ROWS and n * k * k < _LEAST_WORK):
        return False
    if not group_spreads.max() < _MOST_GROWTH * group_spreads.min():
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
    rows, squares = _whitened_residuals(blocks, whitener, root, scale)
    count, size = squares.shape
    table, cells = _score_table(squares, RankToScore(score, k, blocks.n), report, blocks.workers)
    scale_weight, shape_weight = np.sqrt(np.array(score.weights(k)) / size)
    lengths = entry_lengths(k) * np.float32(shape_weight)
    diagonal = triangle(k)[1]
    features = np.empty((count, 1 + len(lengths)), np.float32)

    def fill(_: Array, part: slice) -> None:
        scores = table.take(cells[part])
        features[part, 0] = scale_weight * (scores.sum(axis=1, dtype=np.float64) - k * size)
        shapes = products(rows[part], scores / squares[part])
        shapes[:, diagonal] -= shapes[:, diagonal].mean(axis=1, keepdims=True)
        np.multiply(shapes, lengths, out=features[part, 1:])

    blocks.map_groups(fill, residuals.CELLS)
    return features[None]


def _whitened_residuals(
    blocks: Rows, whitener: Array, root: Array, scale: float
) -> tuple[Array, Array]:
    """The rows about their blocks' centres (blocks, k, rows), and their squared lengths."""
    count, k, size = len(blocks.sizes), blocks.k, int(blocks.sizes[0])
    rows = np.empty((count, k, size), np.float32)
    squares = np.empty((count, size), np.float32)
    spreads = _spreads(root)
    factors = np.sqrt(k) / (scale * spreads)
    standard = (whitener * spreads / np.sqrt(k)).astype(np.float32)

    def whiten(segments: Array, part: slice) -> None:
        whitened(residuals.deviations(segments, factors), standard, out=rows[part])
        centre_smoothly(rows[part], squares[part], np.empty(k + size, np.float32))

    blocks.map_groups(whiten, residuals.CELLS)
    return rows, squares


def _score_table(
    squares: Array, scorer: RankToScore, report: Array, workers: int | None
) -> tuple[Array, Array]:
    """The scores of the distances' mid-ranks, and each distance's position among those."""
    if squares.size < _MANY_ROWS:
        table = np.sqrt(squares, dtype=np.float64).ravel()
        score_in_place(table, scorer, report, workers)
        return table, np.arange(len(table)).reshape(squares.shape)
    # Positive floats are in the order of their bits.
    cells = squares.view(np.int32) >> _ROUNDED_BITS
    cells -= cells.min()
    partial_counts = np.zeros((PARTS, cells.max() + 1), np.int64)
    count_codes(cells.ravel(), partial_counts)
    counts = partial_counts.sum(axis=0)
    ranks = counts.cumsum() - (counts - 1) / 2
    scorer.apply(ranks)
    return ranks.astype(np.float32), cells
