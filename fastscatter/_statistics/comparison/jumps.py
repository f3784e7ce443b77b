"""Reading the blocks of a stream, whose location may jump at any row.

A jump between blocks leaves with their locations. One inside a block would pass for spread, so such
a block is centred on each side of it.
"""

from dataclasses import dataclass

import numpy as np

from ..._util.typing import Array
from .. import residuals
from .reading import Reader
from .scoring import Scoring

_MARGIN = 1.3  # over the gain that one ordinary block in ten exceeds
_SHORTEST_SIDE = 3  # rows
_DAMPING = 5  # times that of the scores, so that even two rows can show a large jump


@dataclass(frozen=True)
class JumpReader(Reader):
    scoring: Scoring
    limits: Array
    """For each of the two `_gains`, the least that counts as a jump."""

    def __call__(self, segments: Array, part: slice) -> Array:
        z = super().__call__(segments, part)
        gains = (_gains(z, self.scoring) / self.limits[:, None, None]).max(axis=0)
        for i in np.flatnonzero(_largest(gains) > 1):
            block = residuals.deviations(segments[i : i + 1], self.factors, self.covariates)
            for side in np.split(block, [gains[i].argmax() + 1], axis=2):
                side -= np.median(side, axis=2, keepdims=True)
                side[:] = residuals.centre(np.clip(side, -1e100, 1e100))
            z[i] = self.centre(block)[0]
        return z


def jump_limits(z: Array, scoring: Scoring) -> Array:
    """From the residuals of ordinary blocks. Autocorrelation raises the limits."""
    return _MARGIN * np.quantile(_largest(_gains(z, scoring)), 0.9, axis=1) + 1e-6


def _largest(gains: Array) -> Array:
    """Away from a block's ends, where one far row would too often pass for a jump."""
    margin = min(_SHORTEST_SIDE - 1, (gains.shape[-1] - 1) // 2)
    return gains[..., margin : gains.shape[-1] - margin].max(axis=-1)


def _gains(z: Array, scoring: Scoring) -> Array:
    """(2, blocks, rows - 1): the share of a block's squares that a jump after each row explains.

    The first is for a jump in one column, and the second for one in any direction.
    """
    size = z.shape[2]
    y, squares = scoring.whiten(z)
    roots = 1 / np.sqrt(squares + _DAMPING * scoring.damping)[:, None]
    before = np.arange(1, size)
    gains = []
    for rows, over_columns in (z * roots, np.max), (y * roots, np.sum):
        rows -= rows.mean(axis=2, keepdims=True)
        sums = rows.cumsum(axis=2)[..., :-1]
        total = residuals.squared_lengths(rows).sum(axis=1, keepdims=True)
        gains.append(over_columns(np.square(sums, out=sums), axis=1) / total)
    return np.array(gains) * (size / (before * (size - before)))
