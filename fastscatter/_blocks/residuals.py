"""Blocks of rows as residuals about their own locations, in units of each column's spread.

Residuals are arrays (blocks, k, rows), so that each column of a block is contiguous. Nothing here
knows a block's group, and no k × k matrix is needed.
"""

from functools import partial

import numpy as np

from fastscatter_kernels.blocks.centring import centre_as_student, measure_blocks
from fastscatter_kernels.blocks.gathering import gather_blocks
from fastscatter_kernels.layout import COUNT

from .._data.rows.base import Rows
from .._fit.columnwise import standardise
from .._util.typing import Array
from .filling import filled

CELLS = 1 << 18  # handled at a time, to stay in the cache
_FARTHEST = 1e5  # spreads. Beyond that, float32 would lose the other rows beside a wild one
_SPREAD_ROWS = 2048  # they give a spread to about 2%, and all blocks share its error
_STRATUM_SPREAD_ROWS = 60  # that a stratum needs to be measured in its own spreads, to about 10%
_ROUNDING = 1e-9  # of a spread: all that is left where covariates or strata explain a column
_CLIP = 5.0  # typical deviations at which a spread clips: 3.4 Gaussian ones (bench.constants)
LEAST_DAMPING = 0.25  # keeps a location from settling on a row


def sample_of(blocks: Rows, rows: int, least: int) -> Rows:
    """About so many rows in all, evenly spaced, with at least `least` from each block."""
    step = min(blocks.n // rows, int(blocks.sizes[0]) // least)
    return blocks if step <= 1 else blocks.thinned(np.full(len(blocks.sizes), step))


def deviations(segments: Array, factors: Array, covariates: int, exact: bool = True) -> Array:
    """The rows less a point among them, times the columns' `factors`, without the covariates.

    They are float32 unless they must be `exact`. Each covariate costs a block one row.
    """
    return completed(*gathered(segments, factors, exact or covariates > 0), covariates)


def gathered(segments: Array, factors: Array, exact: bool = True) -> tuple[Array, bool]:
    """The first step of `deviations`, and whether it may hold a NaN."""
    k, size = factors.shape[1], segments[0, COUNT]
    z = np.empty((len(segments), k, size), np.float64 if exact else np.float32)
    return z, gather_blocks(segments, factors, 1e300 if exact else _FARTHEST, np.empty(k), z)


def completed(z: Array, has_gaps: bool, covariates: int) -> Array:
    """The second step: fill the gaps, and take out the covariates."""
    if has_gaps:
        z = filled(z, covariates)
    return _without_covariates(z, covariates) if covariates else z


def _without_covariates(z: Array, count: int) -> Array:
    """The last columns are covariates. Householder reflections move their effect to the first rows.

    Unlike least-squares residuals, the other rows then keep their scatter whatever the leverage.
    """
    np.clip(z, -1e100, 1e100, out=z)
    z = np.concatenate([np.ones_like(z[:, :1]), z[:, -count:], z[:, :-count]], axis=1)
    for _ in range(count + 1):
        normal = z[:, 0] / (np.abs(z[:, 0]).max(axis=1, keepdims=True) + 1e-300)
        length = np.linalg.norm(normal, axis=1)
        normal[:, 0] += np.copysign(np.where(length > 0, length, 1.0), normal[:, 0])
        normal *= np.sqrt(2) / np.linalg.norm(normal, axis=1, keepdims=True)
        z = z[:, 1:, 1:] - (z[:, 1:] @ normal[..., None]) * normal[:, None, 1:]
    return z


def column_factors(blocks: Rows, covariates: int = 0, strata: Array | None = None) -> Array:
    """1/spread for each column, or 0 for a constant one: (1, k), or (blocks, k) within `strata`."""
    sample = sample_of(blocks, _SPREAD_ROWS, covariates + 6)
    z = np.concatenate(sample.map_groups(partial(_raw_deviations, blocks.k, covariates), CELLS))
    spreads = _spreads(z)
    if sample is not blocks and not spreads.all():  # the sample may have missed rare values
        largest = np.max(blocks.map_groups(partial(_largest_deviations, blocks.k), CELLS), axis=0)
        spreads = np.where(spreads > 0, spreads, largest)
    factors = _inverse(spreads)[None]
    if not covariates and strata is None:
        return factors
    with np.errstate(over="ignore"):
        z = np.clip(z * factors[0, :, None], -1e100, 1e100)
    if covariates:
        z = _without_covariates(z, covariates)
    left, k = _spreads(z), z.shape[1]
    left = np.where(left > _ROUNDING, left, 0.0)
    if strata is None:
        factors[0, :k] *= _inverse(left)
        return factors
    block_spreads = np.tile(left, (len(z), 1))
    for members in np.split(strata.argsort(kind="stable"), np.bincount(strata).cumsum()[:-1]):
        if len(members) * z.shape[2] >= _STRATUM_SPREAD_ROWS:
            stratum_spreads = _spreads(z[members])
            block_spreads[members] = np.where(stratum_spreads > _ROUNDING, stratum_spreads, left)
    factors = factors.repeat(len(z), axis=0)
    factors[:, :k] *= _inverse(block_spreads)
    return factors


def standardised_rows(rows: Rows, covariates: int = 0) -> Array:
    """(n, columns that vary): all rows about their groups' medians, in the columns' spreads."""
    chunks = rows.map_groups(partial(_raw_deviations, rows.k, covariates), 1)
    if covariates:
        spent = [(0, 0), (0, 0), (covariates + 1, 0)]
        chunks = [np.pad(_without_covariates(z, covariates), spent) for z in chunks]
    x = np.concatenate([z[0].T for z in chunks])
    return x[:, standardise(x, rows.sizes).spreads > 0]


def tied_shares(blocks: Rows) -> Array:
    """(k,): about the share of each column's values that are tied with a typical one."""
    sample = sample_of(blocks, _SPREAD_ROWS, 6)
    z = np.concatenate(sample.map_groups(partial(_with_gaps, blocks.k), CELLS))
    others = np.maximum(np.count_nonzero(z == z, axis=2) - 1, 0).sum(axis=0)
    return np.maximum(np.count_nonzero(z == 0, axis=2) - 1, 0).sum(axis=0) / np.maximum(others, 1)


def packed_gaps(blocks: Rows) -> Array:
    """The flags (blocks, k, rows) of the missing values, with eight rows to a byte."""
    return np.concatenate(blocks.map_groups(partial(_packed_gaps, blocks.k), CELLS))


def _with_gaps(k: int, segments: Array, _: slice) -> Array:
    return gathered(segments, np.ones((1, k)))[0]


def _packed_gaps(k: int, segments: Array, part: slice) -> Array:
    return np.packbits(np.isnan(_with_gaps(k, segments, part)), axis=2)


def _raw_deviations(k: int, covariates: int, segments: Array, _: slice) -> Array:
    """In the columns' own units, and with the covariates still there."""
    z, has_gaps = gathered(segments, np.ones((1, k)))
    return filled(z, covariates) if has_gaps else z


def _largest_deviations(k: int, segments: Array, part: slice) -> Array:
    return np.abs(_raw_deviations(k, 0, segments, part)).max(axis=(0, 2))


def _spreads(z: Array) -> Array:
    """The root mean square of the deviations, clipped at five times the median non-zero one.

    So outliers cannot inflate it, and ties cannot make it vanish.
    """
    count, k, size = z.shape
    z = z.swapaxes(0, 1).reshape(k, -1)
    lengths = np.sort(np.abs(z))
    zeros = np.count_nonzero(lengths == 0, axis=1)
    typical = lengths[np.arange(k), np.minimum((zeros + count * size) // 2, count * size - 1)]
    limits = _CLIP * typical[:, None]
    clipped = np.clip(z, -limits, limits) * _inverse(typical)[:, None]
    means = clipped.reshape(k, count, size) @ np.full(size, 1 / size)
    squares = np.einsum("jr,jr->j", clipped, clipped) - size * np.einsum("jb,jb->j", means, means)
    return typical * np.sqrt(np.maximum(squares, 0.0) / (count * max(size - 1, 1)))


def _inverse(values: Array) -> Array:
    return (values > 1e-300) / np.maximum(values, 1e-300)


def as_float32(z: Array) -> Array:
    return z if z.dtype == np.float32 else np.clip(z, -_FARTHEST, _FARTHEST).astype(np.float32)


def squared_lengths(z: Array) -> Array:
    """(blocks, rows), and never 0."""
    squares = np.empty((len(z), z.shape[2]), z.dtype)
    measure_blocks(np.ascontiguousarray(z), squares)
    return squares


def weighted_squares(z: Array, weights: Array) -> Array:
    """(blocks, k), with a weight for each row."""
    return np.vecdot(z * z, weights[:, None])


def location_weights(z: Array, damping: float) -> Array:
    """1/(d² + damping × a typical d²), as Student's likelihood has them. A block's add up to 1."""
    weights = squared_lengths(z)
    # A mean of eighth roots is all but as robust as one of logarithms, and 0 does not upset it.
    roots = np.sqrt(np.sqrt(np.sqrt(weights)))
    typical = (roots @ np.full((z.shape[2], 1), 1 / z.shape[2], z.dtype)) ** 8
    weights += damping * typical
    np.reciprocal(weights, out=weights)
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def centre(z: Array, damping: float = LEAST_DAMPING) -> Array:
    """Take each block's location from it, in place if z is contiguous.

    The location is the last of a few means with `location_weights`, starting at the plain mean.
    """
    z = np.ascontiguousarray(z)
    _, k, size = z.shape
    steps = 1 if size >= 256 else 2 if size >= 64 else 3
    centre_as_student(z, damping, steps, np.empty(k + 2 * size, z.dtype))
    return z
