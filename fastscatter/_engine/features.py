"""The k × k matrices of blocks as vectors, whose squares add up as the parts of (5.5) do."""

from collections.abc import Iterable, Iterator

import numpy as np

from fastscatter_kernels.statistics.blocks import block_matrices, pack_features

from .._data.rows.base import Rows
from .._util.typing import Array

_MOST_DOUBLES = 1 << 20  # more features than this are held in float32


def matrices_of(
    sums: Iterable[Array], blocks: Rows, places: Array, whiteners: Array, centre: bool
) -> Iterator[Array]:
    """The blocks' matrices, a chunk of blocks at a time, from the sums of each chunk."""
    first = 0
    for chunk_sums in sums:
        part = slice(first, first + len(chunk_sums))
        matrices = np.empty((len(chunk_sums), blocks.k, blocks.k))
        chunk_whiteners = whiteners[part] if len(whiteners) > blocks.sets else whiteners
        block_matrices(chunk_sums, blocks.sizes[0], places[part], chunk_whiteners, centre, matrices)
        first += len(chunk_sums)
        yield matrices


def features_of(matrices: Iterable[Array], blocks: Rows, per_row: Array) -> Array:
    """The features (sets, blocks, width). `per_row` (sets, 2) has a row's weight in each part."""
    count = len(blocks.sizes)
    width = 1 + blocks.k * (blocks.k + 1) // 2
    dtype = np.float32 if count * width > _MOST_DOUBLES and not blocks.is_stack else np.float64
    features = np.empty((blocks.sets * count, width), dtype)
    first = 0
    for chunk in matrices:
        packed = np.empty((len(chunk), width))
        pack_features(chunk, per_row * blocks.sizes[0], packed)
        if first == 0:
            origin = packed[0].copy() if dtype is np.float32 else 0.0  # float32 keeps more of a gap
        np.subtract(packed, origin, out=features[first : first + len(chunk)], casting="same_kind")
        first += len(chunk)
    return features.reshape(blocks.sets, count, width)
