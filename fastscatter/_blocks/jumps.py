"""A jump in location inside a block of consecutive rows.

A jump between blocks leaves with their locations. One inside a block would pass for spread, so such
a block is centred on each side of it. This needs no other rows, so it serves a stream and Dask. It
is part of the encoder, and frozen with it. `levelling` takes jumps out of a whole series instead.
"""

import numpy as np

from fastscatter_kernels.blocks.encoding import new_scratch
from fastscatter_kernels.blocks.jumps import jump_gains

from .._util.typing import Array
from . import residuals
from .reading import Reader
from .scoring import Scoring

# The limits start from the gain that one ordinary block in ten exceeds. A monitor must miss no jump
# in the few blocks of a window, so it asks for only 1.3 times as much. A test of groups would lose
# power by the false jumps, so it asks for three times the odds, which also keeps a limit below 1.
_USUAL, _EAGER_FACTOR, _WARY_ODDS = 0.9, 1.3, 3.0
_SHORTEST_SIDE = 3  # rows. Two have no robust location
_DAMPING = 5  # times that of the scores, so that even two rows can show a large jump


def limits(z: Array, scoring: Scoring, is_eager: bool) -> Array:
    """For each of the two `_gains`, the least that counts as a jump.

    `z` holds the residuals of ordinary blocks, whose autocorrelation raises the limits.
    """
    usual = np.quantile(_largest(_gains(z, scoring)).astype(np.float64), _USUAL, axis=1)
    factor = _EAGER_FACTOR if is_eager else _WARY_ODDS / (1 + (_WARY_ODDS - 1) * usual)
    return factor * usual + 1e-6


def find(z: Array, scoring: Scoring, least_gains: Array) -> list[tuple[int, int]]:
    """Each block that holds a jump, and its first row after that."""
    gains = (_gains(z, scoring) / least_gains[:, None, None]).max(axis=0)
    return [(i, int(gains[i].argmax()) + 1) for i in np.flatnonzero(_largest(gains) > 1).tolist()]


def centred_apart(reader: Reader, segment: Array, row: int) -> Array:
    """The residuals (k, rows) of one block, with its rows from `row` on centred by themselves."""
    block = reader.deviations(segment)
    for side in np.split(block, [row], axis=2):
        side -= np.median(side, axis=2, keepdims=True)
        side[:] = residuals.centre(side)
    return reader.centre(block)[0]


def _largest(gains: Array) -> Array:
    """Away from a block's ends, where one far row would too often pass for a jump."""
    margin = min(_SHORTEST_SIDE - 1, (gains.shape[-1] - 1) // 2)
    return gains[..., margin : gains.shape[-1] - margin].max(axis=-1)


def _gains(z: Array, scoring: Scoring) -> Array:
    """(2, blocks, rows - 1): the share of a block's squares that a jump after each row explains.

    The first is for a jump in one column, and the second for one in any direction.
    """
    count, k, size = z.shape
    whitener, gains = scoring.whiteners[0], np.empty((2, count, size - 1), np.float32)
    jump_gains(z, whitener, _DAMPING * scoring.damping, new_scratch(k, size, len(whitener)), gains)
    return gains
