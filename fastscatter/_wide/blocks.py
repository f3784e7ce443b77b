"""The wide test's features of blocks: the ranks of their distances, and their signs' products."""

from functools import partial

import numpy as np

from fastscatter_kernels import layout

from .._blocks import residuals
from .._blocks.triangles import entry_lengths, products
from .._data.rows.base import Rows
from .._data.rows.ranking import score_in_place
from .._rank_scores.functions import PowerScore
from .._rank_scores.tables import RankToScore
from .._util.errors import InputError, Mention
from .._util.limits import MAX_MATRIX_CELLS
from .._util.typing import Array

_STRIP = 1 << 21  # cells of products at a time
_TIE = 1e-4  # of squared distances, which are float32


def block_features(blocks: Rows, has_shape: bool) -> Array:
    """Each block's standardised sum of cubed ranks, and then its Σ u u' for the signs u.

    Where the blocks are few beside k² and short beside k, the matrices are replaced by shorter
    vectors that have the same inner products.
    """
    factors = residuals.column_factors(blocks)[0]
    count = len(blocks.sizes)
    k = max(int(np.count_nonzero(factors)), 1)
    _check_limit(count, k)
    as_matrices = k * k <= 8 * count or 2 * k <= blocks.sizes[0]
    read = partial(_signs, factors, as_matrices)
    chunks = blocks.map_groups(read, residuals.CELLS)
    squares, signs = map(np.concatenate, zip(*chunks, strict=True))
    del chunks
    shapes = signs if as_matrices else _with_inner_products(signs)
    return np.column_stack([_scale_feature(squares, blocks.workers), shapes * has_shape])


def _check_limit(count: int, k: int) -> None:
    if count * min(count, k * k) > MAX_MATRIX_CELLS // 20:
        raise InputError(
            f"{count:,} blocks of k = {k:,} columns are past the limit of "
            f"{MAX_MATRIX_CELLS // 20:,} products. Test fewer groups in one call, or raise ",
            (Mention(block_size=...), "."),
        )


def _signs(factors: Array, as_matrices: bool, segments: Array, _: slice) -> tuple[Array, Array]:
    """The squared distances, and the signs or their sums of products."""
    z = residuals.deviations(segments, factors)
    if factors.any() and not factors.all():  # a constant column must not even change the rounding
        z = z.compress(factors[0] > 0, axis=1)
    z = residuals.centre(z)
    squares = residuals.squared_lengths(z)
    squares += 1e-6  # a row that is on its location but for rounding has no direction
    if not as_matrices:
        z /= np.sqrt(squares)[:, None]
        return squares, z
    sign_products = products(z, 1 / squares)
    sign_products *= entry_lengths(z.shape[1])
    return squares, sign_products


def _scale_feature(squares: Array, workers: int | None) -> Array:
    """Each block's standardised sum of cubed ranks.

    Cubes nearly ignore the smallest distances, which depend most on the error of a location.
    """
    scores = squares.astype(np.float64).ravel()
    report = np.zeros(layout.REPORT_FIELDS)
    report[layout.TIE] = min(_TIE, 0.01 / len(scores))
    score_in_place(scores, RankToScore(PowerScore(3), 1, len(scores)), report, workers)
    sums = scores.reshape(squares.shape).sum(axis=1)
    return (sums - sums.mean()) / (sums.std(ddof=1) + 1e-9)


def _with_inner_products(signs: Array) -> Array:
    """A vector for each block, whose inner products are the centred tr(S_a S_b)."""
    count, k, size = signs.shape
    gram = _by_rows(signs) if count * size <= 2 * k else _by_columns(signs)
    gram -= gram.mean(axis=0)
    gram -= gram.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(gram)
    return vectors * np.sqrt(np.maximum(values, 0.0))


def _by_rows(signs: Array) -> Array:
    """tr(S_a S_b) as sums of squared cosines."""
    count, k, size = signs.shape
    rows = signs.mT.reshape(-1, k)
    step = max(_STRIP // (len(rows) * size), 1) * size
    gram = []
    for first in range(0, len(rows), step):
        squares = np.square(rows[first : first + step] @ rows.T, dtype=np.float64)
        gram.append(squares.reshape(-1, size, count, size).sum(axis=(1, 3)))
    return np.concatenate(gram)


def _by_columns(signs: Array) -> Array:
    """The same, from one strip of all the matrices S after another."""
    count, k, _ = signs.shape
    gram = np.zeros((count, count))
    width = max(_STRIP // (count * k), 1)
    for first in range(0, k, width):
        strip = signs[:, first : first + width] @ signs[:, first:].mT
        strip[..., width:] *= np.sqrt(2)  # an entry off the diagonal stands for two
        strip = strip.reshape(count, -1)
        strip -= strip.mean(axis=0)  # keeps more digits of the differences
        gram += strip @ strip.T
    return gram
