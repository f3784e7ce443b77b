"""The summary of blocks that are too long to fetch: from a pilot, and two passes in order.

The pilot is a random sample of each block. It fits the encoder, and shows each block's location and
the ranks of its distances. One pass over all rows refines the locations, and one sums the features.
All blocks are treated alike, so they stay exchangeable. The sample is random because an evenly
spaced one would locate the blocks of a sorted group better than the others.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fastscatter_kernels.blocks import encoding, pieces
from fastscatter_kernels.blocks.ranking import MOST_PIVOTS

from .._data.rows.base import Rows
from .._data.rows.segments import received
from .._util.typing import Array
from . import jumps, residuals
from .encoder import Encoded, Encoder, sample_rows
from .scoring import MOST_COLUMNS
from .summary import Summary, summarise
from .triangles import as_matrices, triangle

# A pilot has an eighth of the values, within these limits. The medians that it gives then add about
# as much noise to the tails as the rows do, and none that matters elsewhere (bench.files power).
_PILOT_SHARE = 8
PILOT_CELLS = 1 << 21, 1 << 24
_FEWEST_ROWS = 8  # of a block in the pilot, beyond those that its covariates take
_PIECE = 1024  # rows that are summed at a time


def pilot_of(blocks: Rows, seed: int) -> Rows:
    """The blocks themselves if they are at hand, and else a sample of each in this process."""
    if not blocks.is_read_in_order:
        return blocks
    count, size, k = len(blocks.sizes), int(blocks.sizes[0]), blocks.k
    least, most = PILOT_CELLS
    cells = min(max(blocks.n * k // _PILOT_SHARE, least), most) if blocks.gathers_groups else most
    rows = max(cells // k, sample_rows(k) if k <= MOST_COLUMNS else 0)
    each = max(rows // count, _FEWEST_ROWS + 2 * blocks.groups.n_covariates)
    if each >= size:
        return blocks.taken(np.arange(blocks.n))
    rng = np.random.default_rng([seed, size])
    by_block = np.sort([rng.choice(size, each, replace=False) for _ in range(count)])
    return blocks.taken((by_block + size * np.arange(count)[:, None]).ravel())


def is_additive(encoder: Encoder, pilot: Rows) -> bool:
    """Whether the features are sums over pieces of a block, once the pilot has placed it."""
    reader = encoder.reader
    needs_whole_blocks = reader.covariates or reader.ranks_columns or pilot.groups.has_gaps
    lacks_products = reader.hypothesis == "correlation" and encoder.scoring.is_projection
    return bool(pilot.sizes[0] > MOST_PIVOTS) and not (needs_whole_blocks or lacks_products)


def summarise_in_passes(blocks: Rows, pilot: Rows, encoder: Encoder) -> Summary:
    count, size, k = len(blocks.sizes), int(blocks.sizes[0]), blocks.k
    chunks = pilot.map_groups(partial(_place, encoder), residuals.CELLS)
    places, dampings, profiles, has_jump = map(np.concatenate, zip(*chunks, strict=True))

    sums = blocks.add_by_group(partial(_locate, places, dampings), (count, k + 1))
    places[:, 0] += _in_own_units(sums[:, :k] / sums[:, k:], places[:, 1])

    width = encoder.scoring.layout.width
    add = partial(_sum, encoder.scoring.for_kernels, width, places, profiles)
    sums = blocks.add_by_group(add, (count, width + pieces.MORE_SUMS))
    features, more = np.ascontiguousarray(sums[:, :width]), sums[:, width:].copy()
    del sums
    features[:, : encoding.MARGINALS + k] /= size
    features[:, encoding.MARGINALS + k :] /= more[:, pieces.SCORES, None]
    if encoder.reader.hypothesis == "correlation":
        _to_correlations(features, encoder)
    encoding.finish_features(k, encoder.hides_scale, features)
    sizes = np.array([profiles[:, encoding.LOG_MEDIAN], more[:, pieces.SQUARES] / size], float).T

    if len(jumped := np.flatnonzero(has_jump)):  # one location would not serve, so the pilot must
        of_those = replace(encoder, reader=encoder.reader.select(jumped))
        summary = summarise(pilot.select(jumped), of_those)
        features[jumped], sizes[jumped] = summary.features[0], summary.sizes[0]
    return Summary.of(encoder, Encoded(features, sizes))


def _place(encoder: Encoder, segments: Array, part: slice) -> tuple[Array, ...]:
    """For some blocks of the pilot: places, dampings, profiles, and flags for any jumps."""
    z = encoder.reader(segments, part)
    count, k, _ = z.shape
    anchors, factors = np.empty((count, k)), encoder.reader.select(part).factors[0]
    deviations, _ = residuals.gathered(segments, factors, residuals.EXACT_LIMIT, anchors)
    # In each column the residuals are a linear function of the deviations, which two rows show.
    sizes = np.abs(z)
    ends = np.stack([sizes.argmin(axis=2), (sizes % residuals.FARTHEST).argmax(axis=2)], axis=2)
    near, far = np.moveaxis(np.take_along_axis(z, ends, axis=2).astype(np.float64), 2, 0)
    start, stop = np.moveaxis(np.take_along_axis(deviations, ends, axis=2), 2, 0)
    slopes = np.ones((count, k))
    if encoder.reader.hypothesis != "equal":
        np.divide(far - near, stop - start, out=slopes, where=far != near)
    locations = anchors + _in_own_units(start - near / slopes, factors)

    typical = (residuals.squared_lengths(z) ** 0.125).mean(axis=1, dtype=np.float64) ** 8
    profiles = np.empty((count, encoding.PROFILE))
    encoder.encode(z, Encoded(encoder.blank(count).features, profiles))
    has_jump = np.zeros(count, bool)
    if encoder.jump_limits is not None:
        has_jump[[i for i, _ in jumps.find(z, encoder.scoring, encoder.jump_limits)]] = True
    places = np.stack([locations, factors * slopes], axis=1)
    return places, residuals.LEAST_DAMPING * typical, profiles.astype(np.float32), has_jump


def _in_own_units(shifts: Array, factors: Array) -> Array:
    return shifts / np.where(factors > 0, factors, np.inf)


def _locate(places: Array, dampings: Array, segments: Array, blocks: Array, sums: Array) -> None:
    buffer = np.empty((places.shape[2] + 1) * _PIECE, np.float32)
    pieces.locate_pieces(segments, blocks, received(places), received(dampings), buffer, sums)


def _sum(
    scoring: tuple[Array, ...],
    width: int,
    places: Array,
    profiles: Array,
    segments: Array,
    blocks: Array,
    sums: Array,
) -> None:
    _, reduced, k = scoring[0].shape
    scratch = encoding.new_scratch(k, _PIECE, reduced)
    spare = np.empty(k * _PIECE, np.float32), np.empty(width, np.float32)
    places, profiles = received(places), received(profiles)
    fitted: Any = tuple(map(received, scoring))
    pieces.sum_pieces(segments, blocks, places, profiles, fitted, scratch, spare, sums)


def _to_correlations(features: Array, encoder: Encoder) -> None:
    """Rescale each block's columns by its weighted squares, as the kernel does for whole ones."""
    places, whitener = encoder.scoring.layout.places, encoder.scoring.whitener
    lower = triangle(encoder.reader.k)[0]
    for feature in features:
        spreads = feature[places["spreads"]]
        units = _in_own_units(np.ones(len(spreads)), np.sqrt(spreads))
        matrix = as_matrices(feature[places["columns"]]) * np.outer(units, units)
        spreads[:] = matrix.diagonal()
        feature[places["columns"]] = matrix.take(lower)
        if whitener is not None:
            feature[places["whitened"]] = (whitener @ matrix @ whitener.T).take(lower)
