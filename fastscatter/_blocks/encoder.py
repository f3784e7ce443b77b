"""The encoder: rows in, block features out. It is fitted once, and knows no block's group.

Each feature is an array (..., width) of means over a block's rows, with the leading axes of the
blocks: for data sets, windows or draws.

============  =====================================================================================
scale         the Student score d²/(d² + c) of the distance d
far           the same with a larger c, which sees the outer rows where most lie on one point
tails         a score of the rows that lie far beyond their block's median distance
marginals     the log of each column's mean absolute residual, which no other column moves
spreads       the weighted square of each column
columns       the triangle of the weighted products of the columns, which no change of overall
              scale moves; none with too many columns
whitened      the same for the whitened rows
sizes         for descriptions alone: the log of the median d², and the mean d²
============  =====================================================================================

A saved monitor holds an encoder, and features that it gave. So what an encoder of a released
version computes must never change: give new arithmetic a new VERSION, and keep the old, as
`_monitor/first_encoder.py` does. How an encoder is fitted may change freely.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._data.rows.base import Rows
from .._util.typing import Array
from . import jumps, residuals
from .ranks import is_skewed
from .reading import Reader
from .scoring import MOST_COLUMNS, Scoring, fit_scoring, location_damping, marginals, over_median
from .sizes import Room
from .triangles import products, triangle

Features = dict[str, Array]

VERSION = 2
FEATURES = "scale", "far", "tails", "marginals", "spreads", "columns", "whitened"
# The rows that fit an encoder. With 24 for each column, the whitened spreads are within a fifth of
# 1. A rough fit costs a little power and no level, since all blocks share it.
_SAMPLE_ROWS, _SAMPLE_ROWS_PER_COLUMN = 8192, 24
_QUICK_ROWS, _QUICK_ROWS_PER_COLUMN = 1024, 40  # for a search, which fits many encoders
# Rows of a block beyond its covariates: its location takes an eighth of their spread.
_LEAST_SAMPLED = 8
_LONG_BLOCK = 64  # rows. With fewer, the most robust location costs light tails some power
_MOST_FEATURES = 56_000_000  # over all blocks: 224 MB of float32
_CHEAP_FEATURES, _CHEAP_BLOCKS = 1 << 22, (64, 256)  # their draws cost little beside the pass
_FEWEST_AFFORDED = 48  # blocks, whatever their memory: three groups of BLOCKS_EACH
# With smaller blocks the cuts agree so little that pooling them would fall far below the level.
_LEAST_POOLED_SIZE = 10


@dataclass(frozen=True)
class Encoder:
    reader: Reader
    scoring: Scoring
    jump_limits: Array | None = None
    """For consecutive rows, as from `jumps.limits`. A block is then centred on each side of one."""
    version: int = VERSION

    def read(self, segments: Array, part: slice) -> Array:
        """The residuals (blocks, k, rows) of the blocks at these positions."""
        z = self.reader(segments, part)
        if self.jump_limits is None:
            return z
        for i, row in jumps.find(z, self.scoring, self.jump_limits):
            reader = self.reader.select([(part.start or 0) + i])
            z[i] = jumps.centred_apart(reader, segments[i : i + 1], row)
        return z

    def encode(self, z: Array) -> Features:
        """The features of residuals (..., k, rows), which are left as they are."""
        *leading, k, size = z.shape
        z = z.reshape(-1, k, size)
        y, squares = self.scoring.whiten(z)
        excess, medians = over_median(squares)
        scores = self.scoring.distance_scores(squares)
        scores["tails"] = self.scoring.tail_scores(excess)
        means = np.full((size, 1), 1 / size, np.float32)
        features = {name: score @ means for name, score in scores.items()}
        features["sizes"] = np.column_stack([medians, squares.sum(axis=1) / max(size - 1, 1)])
        features |= self._of_columns(z, y, squares)
        return {name: feature.reshape(*leading, -1) for name, feature in features.items()}

    def _of_columns(self, z: Array, y: Array, squares: Array) -> Features:
        """From the residuals, the whitened ones and the squared distances."""
        if not self.reader.weighs_rows:
            return self._products(z, y, np.full_like(squares, 1 / z.shape[2]))
        weights = self.scoring.row_weights(squares)
        if self.reader.hypothesis == "correlation":
            z = z.copy()
            self.reader.rescale(z, np.sqrt(residuals.weighted_squares(z, weights)))
            y = self.scoring.whiten(z)[0]
        features = self._products(z, y, weights)
        if self.reader.hypothesis == "equal":
            scores = squares / (squares + self.scoring.damping)
            features["spreads"] *= scores.mean(axis=1, keepdims=True)  # puts the scale back
            features["marginals"] = marginals(z)
        return features

    def _products(self, z: Array, y: Array, weights: Array) -> Features:
        features, k = {}, z.shape[1]
        if k > 1 and not self.scoring.is_projection:
            features["columns"] = products(z, weights)
            features["spreads"] = features["columns"].take(triangle(k)[1], axis=1)
        else:
            features["spreads"] = residuals.weighted_squares(z, weights)
        if self.scoring.whitener is not None:
            features["whitened"] = products(y, weights)
        return features

    def watching_jumps(self, z: Array, is_eager: bool) -> "Encoder":
        """The same for consecutive rows, given the residuals of some ordinary blocks."""
        return replace(self, jump_limits=jumps.limits(z, self.scoring, is_eager))


def sample_rows(k: int) -> int:
    """The rows that are enough to fit an encoder."""
    return max(_SAMPLE_ROWS_PER_COLUMN * k, _SAMPLE_ROWS)


def fit_encoder(
    blocks: Rows,
    hypothesis: str,
    strata: Array | None = None,
    most_columns: int = MOST_COLUMNS,
    fits_damping: bool = True,
) -> tuple[Encoder, Array | None]:
    """The encoder for blocks like these, and their residuals if those were all read."""
    covariates = blocks.groups.n_covariates
    reader = Reader(residuals.column_factors(blocks, covariates, strata), covariates, hypothesis)
    rows = sample_rows(reader.k) if reader.k <= MOST_COLUMNS else MOST_COLUMNS
    sample = residuals.sample_of(blocks, rows, covariates + _LEAST_SAMPLED)
    z = reader.read_all(sample)
    if hypothesis == "correlation" and is_skewed(z):
        reader = replace(reader, ranks_columns=True)
        z = reader.read_all(sample)
        reader = replace(reader, weighs_rows=not is_skewed(z))
    elif fits_damping and z.shape[2] < _LONG_BLOCK:
        reader = replace(reader, damping=location_damping(z))
        z = reader.centre(z)
    return Encoder(reader, fit_scoring(z, most_columns)), z if sample is blocks else None


def fit_quickly(blocks: Rows, hypothesis: str) -> Encoder:
    """From fewer rows, for a search that fits many stretches."""
    rows = max(_QUICK_ROWS, _QUICK_ROWS_PER_COLUMN * blocks.k)
    sample = residuals.sample_of(blocks, rows, _LEAST_SAMPLED)
    return fit_encoder(sample, hypothesis, fits_damping=False)[0]


def cheap_columns(n_blocks: int) -> int:
    """The most columns whose matrices are cheap for so many blocks."""
    return max(math.isqrt(_CHEAP_FEATURES // n_blocks), 2)


def room_for(k: int, n: int, covariates: int = 0) -> Room:
    """How many blocks an encoder can afford. A covariate costs a block one row."""
    width = k + (k * k if k <= MOST_COLUMNS else min(n, MOST_COLUMNS) ** 2 // 2)
    return Room(
        cheap=int(np.clip(_CHEAP_FEATURES // width, *_CHEAP_BLOCKS)),
        most=max(_MOST_FEATURES // width, _FEWEST_AFFORDED),
        least_size=covariates + 4 if covariates else 2,
        least_pooled_size=_LEAST_POOLED_SIZE * (1 + 2 * covariates),
    )
