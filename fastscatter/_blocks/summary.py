"""A summary: all that inference needs to know of some blocks."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastscatter_kernels.blocks.encoding import SCALE
from fastscatter_kernels.statistics.contrasts import standardise

from .._data.rows.base import Rows
from .._util.typing import Array
from . import residuals
from .contrast import Contrast
from .decoys import decoys_for
from .encoder import Encoded, Encoder, cheap_columns, fit_encoder
from .evening import evened
from .scoring import MOST_COLUMNS
from .tier import Tier

# Whole blocks that set the limits for jumps: a tenth of them must be a few, in bounded memory.
_ORDINARY_BLOCKS, _FEWEST_ORDINARY, _ORDINARY_CELLS = 32, 4, 1 << 21
# Rows of a block in which jumps are sought. Shorter blocks so often seem to hold one that two
# series of 40 rows would lose 0.1 of their power, while a true one spoils only a few rows.
_SHORTEST_WATCHED = 8


@dataclass(frozen=True)
class Summary:
    """Its arrays are (sets, blocks, ...), and are never written to."""

    encoder: Encoder
    features: Array
    sizes: Array
    scales: Array
    """The feature "scale" as it was encoded."""
    units: Array | None = None
    """(sets, 2, width), once standardised: each entry's mean, and what it was divided by."""

    @classmethod
    def of(cls, encoder: Encoder, encoded: Encoded, sets: int = 1) -> "Summary":
        features, sizes = (array.reshape(sets, -1, array.shape[1]) for array in encoded)
        return cls(encoder, features, sizes, features[..., SCALE, None].copy())

    @property
    def places(self) -> dict[str, slice]:
        return self.encoder.scoring.layout.places

    def __getitem__(self, name: str) -> Array:
        return self.features[..., self.places[name]]

    def standardised(self, contrast: Contrast) -> "Summary":
        """With each feature centred in its strata, and scaled to a sum of squares of 1."""
        raw, layout = self.features, self.encoder.scoring.layout
        features, units = np.empty_like(raw), np.empty((len(raw), 2, layout.width), np.float32)
        standardise(raw, layout.edges, features, units)
        for place in layout.places.values() if contrast.is_stratified else ():
            feature = contrast.centred(features[..., place])[0]
            feature *= contrast.precisions(np.vecdot(feature, feature))[:, None]
            norm = np.sqrt(np.vecdot(feature, feature).sum()) + 1e-30
            features[0, :, place] = feature / norm
            units[0, 1, place] *= norm
        return replace(self, features=features, units=units)

    def with_scale(self, name: str, blocks: Array) -> Array:
        """A copy of some blocks' products, in which their overall spread shows again.

        Without it, one direction that is wider looks like all others being narrower.
        """
        place = self.places[name]
        products = self.features[..., place].compress(blocks, axis=1)
        if not self.encoder.hides_scale:
            return products
        if self.units is not None:
            products *= self.units[:, 1:, place]
            products += self.units[:, :1, place]
        products *= self.scales.compress(blocks, axis=1)
        return products


def summarise(blocks: Rows, encoder: Encoder, z: Array | None = None) -> Summary:
    """The blocks' residuals `z` spare reading them again."""
    is_local = blocks.segments is not None
    out = encoder.blank(blocks.sets * len(blocks.sizes)) if is_local else None
    chunks = blocks.map_groups(partial(_encode, encoder, z, out), residuals.CELLS)
    encoded = out or Encoded(*map(np.concatenate, zip(*chunks, strict=True)))
    return Summary.of(encoder, encoded, blocks.sets)


def _encode(
    encoder: Encoder, z: Array | None, out: Encoded | None, segments: Array, part: slice
) -> Encoded:
    z = encoder.read(segments, part) if z is None else z[part]
    return encoder.encode(z, out and Encoded(out.features[part], out.sizes[part]))


def encoder_for(blocks: Rows, tier: Tier, hypothesis: str) -> tuple[Encoder, Array | None]:
    """As `fit_encoder`, with all that the design of a tier calls for."""
    # The strata set the number of blocks in a tier by stratum, so there the columns must give way.
    most_columns = cheap_columns(len(blocks.sizes)) if tier.is_by_stratum else MOST_COLUMNS
    encoder, z = fit_encoder(blocks, hypothesis, tier.contrast.levels, most_columns)
    reader = replace(
        encoder.reader, hidden=_hidden(blocks, tier), decoys=decoys_for(blocks, tier.contrast)
    )
    if not reader.reads_all_alike:
        encoder, z = replace(encoder, reader=reader), None
    size = int(blocks.sizes[0])
    if tier.cut.kind != "consecutive" or size < _SHORTEST_WATCHED:
        return encoder, z
    if z is None:
        chosen = ordinary_blocks(len(blocks.sizes), size * blocks.k)
        z = encoder.reader.select(chosen).read_all(blocks.select(chosen))
    return encoder.watching_jumps(z, is_eager=False), None


def _hidden(blocks: Rows, tier: Tier) -> Array | None:
    """The missing values, and those that must join them for the arms to be even."""
    if not blocks.groups.has_gaps:
        return None
    cut, contrast = tier.cut, tier.contrast
    gaps = np.unpackbits(residuals.packed_gaps(blocks), axis=2, count=blocks.sizes[0]).view(bool)
    if not gaps.any():
        return None
    levels = np.zeros_like(contrast.arms) if contrast.levels is None else contrast.levels
    rng = np.random.default_rng([cut.seed, cut.size])
    return np.packbits(evened(gaps, contrast.arms, levels, rng, cut.kind != "random"), axis=2)


def ordinary_blocks(count: int, cells_each: int, most: int = _ORDINARY_BLOCKS) -> Array:
    """The positions of a few of so many blocks, evenly spaced."""
    affordable = max(_ORDINARY_CELLS // cells_each, _FEWEST_ORDINARY)
    n_chosen = min(affordable, _ORDINARY_BLOCKS, most, count)
    return np.arange(n_chosen) * count // n_chosen
