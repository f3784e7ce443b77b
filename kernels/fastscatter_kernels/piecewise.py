"""Scores from ranks, by a piecewise polynomial."""

import numpy as np

from .jit import Array, kernel
from .memory import bits_of

_HALF = 1022 << 52  # the bits of 0.5


@kernel
def score_ranks(ranks: Array, total: int, coefficients: Array, piece_bits: int) -> None:
    """Replace `ranks`, which are out of `total`, by their scores.

    Each octave of w = min(u, 1 - u) has 2^piece_bits pieces, numbered down from w = 1/2.
    `coefficients` is (pieces, 2, 8) flattened: the lower and the upper tail, then the powers of t,
    which runs from -1 to 1 as w falls through a piece.
    """
    end = total + 1.0
    step = 1.0 / end
    shift = 52 - piece_bits
    mask = (1 << shift) - 1
    scale = 2.0 / (mask + 1)
    last = np.uint64(len(coefficients) // 16 - 1)
    for i in range(len(ranks)):
        rank = ranks[i]
        depth = _HALF - bits_of(min(rank, end - rank) * step)
        piece = np.int64(min(np.uint64(depth >> shift), last))
        at = 16 * piece + 8 * (rank > end - rank)
        t = (depth & mask) * scale - 1.0
        score = coefficients[np.uint64(at + 7)]
        for power in range(6, -1, -1):
            score = score * t + coefficients[np.uint64(at + power)]
        ranks[i] = score
