"""Blocks of rows as residuals about their own locations, in units of each column's spread.

Residuals are arrays (blocks, k, rows), so that each column of a block is contiguous. Several data
sets follow each other along the first axis. Nothing here knows a block's group, and no k × k matrix
is needed.
"""

from functools import partial

import numpy as np

from fastscatter_kernels.blocks import centring
from fastscatter_kernels.blocks.covariates import remove_covariates
from fastscatter_kernels.blocks.fitting import column_spreads
from fastscatter_kernels.blocks.gathering import gather_blocks
from fastscatter_kernels.layout import COUNT

from .._data.rows.base import Rows
from .._fit.columnwise import standardise
from .._util.typing import Array
from .filling import filled

CELLS = 1 << 18  # handled at a time, to stay in the cache
# The largest deviations: in float32; where float64 must hold their squares; and in a user's units.
FARTHEST, EXACT_LIMIT, _RAW_LIMIT = centring.FARTHEST, 1e100, 1e300
_SPREAD_ROWS = 2048  # they give a spread to about 2%, and all blocks share its error
_STRATUM_SPREAD_ROWS = 60  # that a stratum needs to be measured in its own spreads, to about 10%
_ROUNDING = 1e-9  # of a spread: all that is left where covariates or strata explain a column
_CLIP = 5.0  # typical deviations at which a spread clips: 3.4 Gaussian ones (bench.constants)
LEAST_DAMPING = 0.25  # keeps a location from settling on a row
_LEAST_DAMPINGS = np.array([LEAST_DAMPING])


def sample_of(blocks: Rows, rows: int, least: int) -> Rows:
    """About so many rows in all, evenly spaced, with at least `least` from each block."""
    step = min(blocks.n // rows, int(blocks.sizes[0]) // least)
    return blocks if step <= 1 else blocks.thinned(np.full(len(blocks.sizes), step))


def joined(chunks: list[Array]) -> Array:
    return chunks[0] if len(chunks) == 1 else np.concatenate(chunks)


def gathered(
    segments: Array, factors: Array, limit: float = FARTHEST, anchors: Array | None = None
) -> tuple[Array, bool]:
    """The rows less a point among them, times the `factors`, and whether they may hold a NaN.

    They are clipped at the limit, and are float32 unless it is beyond FARTHEST. `anchors` gets the
    point of each block.
    """
    k, size = factors.shape[-1], segments[0, COUNT]
    z = np.empty((len(segments), k, size), np.float64 if limit > FARTHEST else np.float32)
    factors = np.ascontiguousarray(factors).reshape(-1, k)
    anchors = np.empty((1, k)) if anchors is None else anchors
    return z, gather_blocks(segments, factors, limit, anchors, z)


def in_own_units(k: int, segments: Array, _: slice | None = None) -> Array:
    """The same in float64, with any gaps."""
    return gathered(segments, np.ones(k), _RAW_LIMIT)[0]


def without_covariates(z: Array, count: int, exact: bool = True) -> Array:
    """The last columns of z are covariates."""
    n_blocks, width, size = z.shape
    left = np.empty((n_blocks, width - count, size - count - 1), z.dtype if exact else np.float32)
    scratch = np.empty((count + 1, size)), np.empty((count + 2, count + 1))
    remove_covariates(np.ascontiguousarray(z), _RAW_LIMIT if exact else FARTHEST, *scratch, left)
    return left


def column_factors(blocks: Rows, covariates: int = 0, strata: Array | None = None) -> Array:
    """1/spread for each column, or 0 for a constant one.

    They are (sets, 1, k), or for one data set within `strata`, (1, blocks, k).
    """
    sample, sets = sample_of(blocks, _SPREAD_ROWS, covariates + 6), blocks.sets
    z = joined(sample.map_groups(partial(_filled, blocks.k, covariates), CELLS))
    spreads = _spreads(z, sets)
    if sample is not blocks and not spreads.all():  # the sample may have missed rare values
        largest = joined(blocks.map_groups(partial(_largest_deviations, blocks.k), CELLS))
        spreads = np.where(spreads > 0, spreads, largest.reshape(sets, -1, blocks.k).max(axis=1))
    factors = _inverse(spreads)[:, None]
    if not covariates and strata is None:
        return factors
    assert sets == 1
    with np.errstate(over="ignore"):
        z = np.clip(z * factors.mT, -EXACT_LIMIT, EXACT_LIMIT)
    if covariates:
        z = without_covariates(z, covariates)
    left, k = _spreads(z), z.shape[1]
    left = np.where(left > _ROUNDING, left, 0.0)
    if strata is None:
        factors[..., :k] *= _inverse(left)
        return factors
    block_spreads = np.tile(left, (len(z), 1))
    for members in np.split(strata.argsort(kind="stable"), np.bincount(strata).cumsum()[:-1]):
        if len(members) * z.shape[2] >= _STRATUM_SPREAD_ROWS:
            stratum_spreads = _spreads(z[members])
            block_spreads[members] = np.where(stratum_spreads > _ROUNDING, stratum_spreads, left)
    factors = factors.repeat(len(z), axis=1)
    factors[..., :k] *= _inverse(block_spreads)
    return factors


def standardised_rows(rows: Rows, covariates: int = 0) -> Array:
    """(n, columns that vary): all rows about their groups' medians, in the columns' spreads."""
    chunks = rows.map_groups(partial(_filled, rows.k, covariates), 1)
    if covariates:
        spent = [(0, 0), (0, 0), (covariates + 1, 0)]
        clipped = (np.clip(z, -EXACT_LIMIT, EXACT_LIMIT) for z in chunks)
        chunks = [np.pad(without_covariates(z, covariates), spent) for z in clipped]
    x = np.concatenate([z[0].T for z in chunks])
    return x[:, standardise(x, rows.sizes).spreads > 0]


def tied_shares(blocks: Rows) -> Array:
    """(sets, k): about the share of each column's values that are tied with a typical one."""
    sample = sample_of(blocks, _SPREAD_ROWS, 6)
    z = joined(sample.map_groups(partial(in_own_units, blocks.k), CELLS))
    counts = np.array([z == 0, z == z]).sum(axis=3).reshape(2, blocks.sets, -1, blocks.k)
    tied, others = np.maximum(counts - 1, 0).sum(axis=2)
    return tied / np.maximum(others, 1)


def packed_gaps(blocks: Rows) -> Array:
    """The flags (blocks, k, rows) of the missing values, with eight rows to a byte."""
    return joined(blocks.map_groups(partial(_packed_gaps, blocks.k), CELLS))


def _packed_gaps(k: int, segments: Array, _: slice) -> Array:
    return np.packbits(np.isnan(in_own_units(k, segments)), axis=2)


def _filled(k: int, covariates: int, segments: Array, _: slice) -> Array:
    """In the columns' own units, and with the covariates still there."""
    z, has_gaps = gathered(segments, np.ones(k), _RAW_LIMIT)
    return filled(z, covariates) if has_gaps else z


def _largest_deviations(k: int, segments: Array, part: slice) -> Array:
    return np.abs(_filled(k, 0, segments, part)).max(axis=2)


def _spreads(z: Array, sets: int = 1) -> Array:
    """(sets, k). Outliers cannot inflate a spread, and ties cannot make it vanish."""
    spreads, lengths = np.empty((sets, z.shape[1])), np.empty(len(z) // sets * z.shape[2])
    column_spreads(np.ascontiguousarray(z), _CLIP, lengths, spreads)
    return spreads


def _inverse(values: Array) -> Array:
    return (values > 1e-300) / np.maximum(values, 1e-300)


def as_float32(z: Array) -> Array:
    return z if z.dtype == np.float32 else np.clip(z, -FARTHEST, FARTHEST).astype(np.float32)


def squared_lengths(z: Array) -> Array:
    """(blocks, rows), and never 0."""
    squares = np.empty((len(z), z.shape[2]), z.dtype)
    centring.measure_blocks(np.ascontiguousarray(z), squares)
    return squares


def centre(z: Array, dampings: Array | None = None) -> Array:
    """Take each block's location from it, in place if z is contiguous.

    The location is the last of a few weighted means. As in Student's likelihood, a row weighs
    1/(d² + its data set's damping × a typical d²).
    """
    z = np.ascontiguousarray(z)
    _, k, size = z.shape
    dampings = _LEAST_DAMPINGS if dampings is None else dampings
    centring.centre_as_student(z, dampings, np.empty(k + 2 * size, z.dtype))
    return z


def rescaled(z: Array, dampings: Array | None, by_column: bool) -> Array:
    """The same in float32, and over the block's own spreads: each column's, or their mean."""
    z = np.ascontiguousarray(z, np.float64)
    _, k, size = z.shape
    dampings = _LEAST_DAMPINGS if dampings is None else dampings
    out = np.empty(z.shape, np.float32)
    centring.centre_and_rescale(z, dampings, by_column, np.empty(k + 2 * size), out)
    return out


def deviations(segments: Array, factors: Array) -> Array:
    """`gathered`, with the gaps filled."""
    z, has_gaps = gathered(segments, factors)
    return filled(z, 0) if has_gaps else z
