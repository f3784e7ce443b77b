"""A summary: all that inference needs to know of some blocks."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._data.rows.base import Rows
from .._util.typing import Array
from . import residuals
from .contrast import Contrast
from .decoys import decoys_for
from .encoder import Encoder, Features, cheap_columns, fit_encoder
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
    """Its arrays are (..., blocks, width), and cannot be written to."""

    encoder: Encoder
    features: Features
    sizes: Array
    """The feature of that name, which is described and never tested."""
    units: dict[str, tuple[Array, float]] = field(default_factory=dict)
    """Once standardised: the mean that each feature had, and what it was divided by."""
    scales: Array | None = None
    """(blocks, 1): the feature "scale" as it was encoded, where the products have none of it."""

    def __post_init__(self) -> None:
        for array in (*self.features.values(), self.sizes):
            array.flags.writeable = False

    @classmethod
    def of(cls, encoder: Encoder, encoded: Features) -> "Summary":
        features = {name: feature for name, feature in encoded.items() if name != "sizes"}
        scales = features["scale"] if "marginals" in features else None
        return cls(encoder, features, encoded["sizes"], scales=scales)

    def standardised(self, contrast: Contrast) -> "Summary":
        """With each feature centred in its strata, and scaled to a sum of squares of 1."""
        features, units = {}, {}
        for name, raw in self.features.items():
            features[name], norm = _standardised(raw, contrast)
            units[name] = np.full(len(raw), 1 / len(raw), raw.dtype) @ raw, norm
        return replace(self, features=features, units=units)

    def with_scale(self, name: str, blocks: Array) -> Array:
        """A copy of some blocks' products, in which their overall spread shows again.

        Without it, one direction that is wider looks like all others being narrower.
        """
        products = self.features[name][blocks]
        if self.scales is None:
            return products
        mean, norm = self.units.get(name, (0.0, 1.0))
        return (products * norm + mean) * self.scales[blocks]


def _standardised(raw: Array, contrast: Contrast) -> tuple[Array, float]:
    feature = raw - raw[0]  # leaves exact zeros where all blocks agree
    contrast.centre(feature)
    if contrast.is_stratified:
        feature *= contrast.precisions(np.vecdot(feature, feature))[:, None]
    norm = float(np.sqrt(np.vecdot(feature, feature).sum())) + 1e-30
    feature /= norm
    return feature, norm


def summarise(blocks: Rows, encoder: Encoder, z: Array | None = None) -> Summary:
    """The blocks' residuals `z` spare reading them again."""
    chunks = blocks.map_groups(partial(_encode, encoder, z), residuals.CELLS)
    # Feature by feature, so that only one is held twice.
    names = list(chunks[0])
    encoded = {name: np.concatenate([chunk.pop(name) for chunk in chunks]) for name in names}
    return Summary.of(encoder, encoded)


def _encode(encoder: Encoder, z: Array | None, segments: Array, part: slice) -> Features:
    return encoder.encode(encoder.read(segments, part) if z is None else z[part])


def summarise_tier(blocks: Rows, tier: Tier, hypothesis: str) -> Summary:
    """Fit an encoder to the blocks of a tier, and summarise them."""
    # The strata set the number of blocks in a tier by stratum, so there the columns must give way.
    most_columns = cheap_columns(len(blocks.sizes)) if tier.is_by_stratum else MOST_COLUMNS
    encoder, z = fit_encoder(blocks, hypothesis, tier.contrast.levels, most_columns)
    reader = replace(
        encoder.reader, hidden=_hidden(blocks, tier), decoys=decoys_for(blocks, tier.contrast)
    )
    if not reader.reads_all_alike:
        encoder, z = replace(encoder, reader=reader), None
    if tier.cut.kind != "consecutive" or tier.cut.size < _SHORTEST_WATCHED:
        return summarise(blocks, encoder, z)
    if z is None:
        chosen = ordinary_blocks(len(blocks.sizes), tier.cut.size * blocks.k)
        z = encoder.reader.select(chosen).read_all(blocks.select(chosen))
    return summarise(blocks, encoder.watching_jumps(z, is_eager=False))


def _hidden(blocks: Rows, tier: Tier) -> Array | None:
    """The missing values, and those that must join them for the arms to be even."""
    if not blocks.groups.has_gaps:
        return None
    cut, contrast = tier.cut, tier.contrast
    gaps = np.unpackbits(residuals.packed_gaps(blocks), axis=2, count=cut.size).view(bool)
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
