"""The k × k matrices of blocks as vectors, whose squares add up as the parts of (5.5) do."""

from collections.abc import Iterable, Iterator

import numpy as np

from fastscatter_kernels.statistics.blocks import block_matrices, pack_features

from .._rows.base import Rows
from .._util.typing import Array

_MOST_DOUBLES = 1 << 20  # more features than this are held in float32


def matrices_of(
    sums: Iterable[Array], blocks: Rows, places: Array, whiteners: Array, centre: bool
) -> Iterator[Array]:
    """From the sums of one run of blocks after another."""
    first = 0
    for own in sums:
        part, matrices = slice(first, first + len(own)), np.empty((len(own), blocks.k, blocks.k))
        frames = whiteners[part] if len(whiteners) > blocks.sets else whiteners
        block_matrices(own, blocks.sizes[0], places[part], frames, centre, matrices)
        first += len(own)
        yield matrices


def features_of(matrices: Iterable[Array], blocks: Rows, per_row: Array) -> Array:
    """`per_row` has one row's weights in the two parts, for each data set."""
    count, width = len(blocks.sizes), 1 + blocks.k * (blocks.k + 1) // 2
    dtype = np.float32 if count * width > _MOST_DOUBLES and not blocks.is_stack else np.float64
    features, first = np.empty((blocks.sets * count, width), dtype), 0
    for own in matrices:
        packed = np.empty((len(own), width))
        pack_features(own, per_row * blocks.sizes[0], packed)
        if first == 0:
            origin = packed[0].copy() if dtype is np.float32 else 0.0  # saves digits
        np.subtract(packed, origin, out=features[first : first + len(own)], casting="same_kind")
        first += len(own)
    return features.reshape(blocks.sets, count, width)
