"""The encoder: rows in, block features out. It is fitted once, and knows no block's group.

`features.py` lists what it gives. One encoder can serve several data sets, each with its own fit.

A saved monitor holds an encoder, and features that it gave. So what an encoder of a released
version computes must never change: give new arithmetic a new VERSION, and keep the old, as
`_monitor/first_encoder.py` does. How an encoder is fitted may change freely.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastscatter_kernels.blocks import encoding

from .._data.rows.base import Rows
from .._util.typing import Array
from . import jumps, residuals
from .ranks import is_skewed, pivots
from .reading import Reader
from .scoring import MOST_COLUMNS, Scoring, fit_scoring, location_dampings
from .sizes import Room

VERSION = 2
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


class Encoded(NamedTuple):
    features: Array
    """(blocks, width)"""
    sizes: Array
    """The start of each block's profile: its median log d² and its mean d², for descriptions."""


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

    @property
    def hides_scale(self) -> bool:
        """Whether the overall spread is tested, and yet the products show none of it."""
        return self.reader.hypothesis == "equal"

    def blank(self, count: int) -> Encoded:
        features = np.empty((count, self.scoring.layout.width), np.float32)
        return Encoded(features, np.empty((count, encoding.MEAN_SQUARE + 1)))

    def encode(self, z: Array, out: Encoded | None = None) -> Encoded:
        """The features of residuals (blocks, k, rows), which are left as they are."""
        count, k, size = z.shape
        out, scoring = out or self.blank(count), self.scoring
        rule = encoding.RESCALED if self.reader.hypothesis == "correlation" else encoding.SCORED
        rule = rule if self.reader.weighs_rows else encoding.ALIKE
        scratch = encoding.new_scratch(k, size, scoring.whiteners.shape[1])
        encoding.encode_blocks(z, rule, pivots(size), scoring.for_kernels, scratch, *out)
        encoding.finish_features(k, self.hides_scale, out.features)
        return out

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
    # Blocks of a few rows can hide the skew of a rare flag, but it leaves many of them constant.
    has_ties = hypothesis == "correlation" and _has_constants(z, reader)
    if has_ties or (hypothesis == "correlation" and is_skewed(z)):
        reader = replace(reader, ranks_columns=True)
        z = reader.read_all(sample)
        reader = replace(reader, weighs_rows=not (has_ties or is_skewed(z)))
    elif fits_damping and z.shape[2] < _LONG_BLOCK:
        reader = replace(reader, dampings=location_dampings(z, blocks.sets))
        z = reader.centre(z)
    scoring = fit_scoring(z, blocks.sets, most_columns)
    return Encoder(reader, scoring), z if sample is blocks else None


def _has_constants(z: Array, reader: Reader) -> bool:
    """Whether a column that varies is constant in some block."""
    return bool((~z.any(axis=2) & (reader.factors[0, :, : reader.k] > 0)).any())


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
