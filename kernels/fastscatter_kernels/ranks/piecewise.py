"""Scores from ranks, by a piecewise polynomial."""

import numpy as np

from ..runtime.jit import Array, kernel
from ..runtime.memory import bits_of

_HALF = 1022 << 52  # the bits of 0.5


@kernel
def score_ranks(
    ranks: Array, total: int, coefficients: Array, piece_bits: int, offsets: Array
) -> None:
    """Replace `ranks`, which are out of `total`, by their scores.

    Each octave of w = min(u, 1 - u) has 2^piece_bits pieces, numbered down from w = 1/2.
    `coefficients` is (pieces, 2, 8) flattened: the lower and the upper tail, then the powers of t,
    which runs from -1 to 1 as w falls through a piece. `offsets` is uint32 scratch for one chunk.
    """
    end = total + 1.0
    step = 1.0 / end
    shift = 52 - piece_bits
    mask = (1 << shift) - 1
    scale = 2.0 / (mask + 1)
    last = np.uint64(len(coefficients) // 16 - 1)
    for start in range(0, len(ranks), len(offsets)):
        chunk = ranks[start : start + len(offsets)]
        # Apart from the look-ups, this loop is vectorised.
        for i in range(len(chunk)):
            rank = chunk[i]
            depth = _HALF - bits_of(min(rank, end - rank) * step)
            piece = np.int64(min(np.uint64(depth >> shift), last))
            offsets[i] = 16 * piece + 8 * (rank > end - rank)
            chunk[i] = (depth & mask) * scale - 1.0
        for i in range(len(chunk)):
            at, t = offsets[i], chunk[i]
            # Estrin's scheme has a shorter chain of dependent steps than Horner's.
            a = coefficients[at] + t * coefficients[at + 1]
            b = coefficients[at + 2] + t * coefficients[at + 3]
            c = coefficients[at + 4] + t * coefficients[at + 5]
            d = coefficients[at + 6] + t * coefficients[at + 7]
            square = t * t
            chunk[i] = (a + square * b) + (square * square) * (c + square * d)
