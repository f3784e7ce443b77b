"""How much of a block's squares a jump in location after each of its rows would explain."""

import numpy as np

from ..runtime.jit import Array, kernel


@kernel
def jump_gains(blocks: Array, weights: Array, in_any_direction: bool, gains: Array) -> None:
    """Fill `gains` (blocks, rows - 1), from residuals (blocks, k, rows) and each row's weight.

    A column's gain is its squared cumulative sum about its mean. The columns' gains are added for a
    jump in any direction, and else the largest counts.
    """
    _, k, size = blocks.shape
    for b in range(len(blocks)):
        row_weights, block_gains, squares = weights[b], gains[b], 0.0
        for r in range(size - 1):
            block_gains[r] = 0.0
        for j in range(k):
            column, mean, cumulative = blocks[b, j], 0.0, 0.0
            for r in range(size):
                mean += column[r] * row_weights[r]
            mean /= size
            for r in range(size - 1):
                deviation = column[r] * row_weights[r] - mean
                squares += deviation * deviation
                cumulative += deviation
                gain = np.float32(cumulative * cumulative)
                if in_any_direction:
                    block_gains[r] += gain
                else:
                    block_gains[r] = max(block_gains[r], gain)
            squares += cumulative * cumulative  # the last row's deviation balances all others
        for r in range(size - 1):
            block_gains[r] *= size / ((r + 1) * (size - r - 1) * (squares + 1e-20 * size))
