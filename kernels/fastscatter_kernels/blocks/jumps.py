"""How much of a block's squares a jump in location after each of its rows would explain."""

import numpy as np

from ..runtime.elementary import larger
from ..runtime.jit import Array, inner, kernel
from ..runtime.memory import aligned, flattened
from ..runtime.simd import fill, lanes, load, load_part, root, store_part
from .encoding import Scratch
from .products import copy_scaled, measure, whiten
from .sums import inner_product, subtract, sum_of


@inner
def _gains(sheet: Array, pitch: int, k: int, in_any_direction: bool, gains: Array) -> None:
    """A column's gain is its squared cumulative sum about its mean. That sum overwrites it.

    The columns' gains are added for a jump in any direction, and else the largest counts.
    """
    size = len(gains) + 1
    squares = 1e-20 * size
    for j in range(k):
        column, cumulative = sheet[j * pitch : j * pitch + size], np.float32(0)
        subtract(column, sum_of(column) / size)
        squares += inner_product(column, column)
        for r in range(size):
            cumulative += column[r]
            column[r] = cumulative
    for r in range(0, size - 1, lanes(sheet)):
        gain = fill(sheet, 0.0)
        for j in range(k):
            square = load(sheet, j * pitch + r) * load(sheet, j * pitch + r)
            gain = gain + square if in_any_direction else larger(square, gain)
        store_part(gains, r, size - 1 - r, gain * (size / squares))
    for r in range(size - 1):
        gains[r] /= np.float32((r + 1) * (size - r - 1))


@kernel
def jump_gains(
    blocks: Array, whitener: Array, damping: float, scratch: Scratch, gains: Array
) -> None:
    """Fill `gains` (2, blocks, rows - 1): of a jump in one column, and of one in any direction.

    A row of the residuals (blocks, k, rows) weighs 1/√(d² + damping).
    """
    (_, k, size), (sheet, pitch, _, rows, _) = blocks.shape, scratch
    sheet, weights = aligned(sheet), rows[0]
    for b in range(len(blocks)):
        measure(blocks[b], whitener, sheet, pitch, weights)
        for r in range(0, size, lanes(weights)):
            store_part(weights, r, size - r, 1.0 / root(load_part(weights, r, size - r) + damping))
        is_projection = 0 < len(whitener) < k
        y = sheet[whiten(sheet, pitch, size, whitener) if is_projection else 0 :]
        reduced = len(whitener) if is_projection else k
        copy_scaled(y, pitch, reduced, weights, y, pitch)
        _gains(y, pitch, reduced, True, gains[1, b])
        copy_scaled(flattened(blocks[b]), size, k, weights, sheet, pitch)
        _gains(sheet, pitch, k, False, gains[0, b])
