"""Taking the linear effect of covariates out of each block.

Householder reflections move it to the block's first rows, which are dropped. Unlike least-squares
residuals, the other rows then keep their scatter whatever the leverage.
"""

import math

from ..runtime.elementary import clipped, larger
from ..runtime.jit import Array, inner, kernel
from ..runtime.memory import flattened
from ..runtime.simd import (
    fill,
    fma,
    lanes,
    largest_lane,
    load_part,
    load_part_double,
    magnitude,
    store_part,
)
from .sums import inner_product, multiply


@inner
def _make_normal(column: Array) -> None:
    """Turn a column into the normal, of length √2, of the mirror that lays it on its first row."""
    largest = fill(column, 0.0)
    for r in range(0, len(column), lanes(column)):
        largest = larger(magnitude(load_part(column, r, len(column) - r)), largest)
    multiply(column, 1 / (largest_lane(largest) + 1e-300))
    length = math.sqrt(inner_product(column, column))
    column[0] += math.copysign(length if length > 0.0 else 1.0, column[0])
    multiply(column, math.sqrt(2 / inner_product(column, column)))


@inner
def _reflect(column: Array, normal: Array) -> None:
    along, size = inner_product(column, normal), len(column)
    for r in range(0, size, lanes(column)):
        value = fma(load_part(normal, r, size - r), -along, load_part(column, r, size - r))
        store_part(column, r, size - r, value)


@inner
def _remove(column: Array, normals: Array, overlaps: Array, limit: float, target: Array) -> None:
    """All reflections at once. Each normal's weight follows from its overlaps with earlier ones."""
    (count, size), flat, weights = normals.shape, flattened(normals), overlaps[-1]
    for i in range(count):
        weights[i] = inner_product(column, normals[i])
        for earlier in range(i):
            weights[i] -= overlaps[i, earlier] * weights[earlier]
    for r in range(count, size, 2 * lanes(column)):
        z = load_part_double(column, r, size - r)
        for i in range(count):
            z = fma(load_part_double(flat, i * size + r, size - r), -weights[i], z)
        z = clipped(z, limit)
        store_part(target, r - count, size - r, z)


@kernel
def remove_covariates(
    blocks: Array, limit: float, normals: Array, overlaps: Array, out: Array
) -> None:
    """The last q columns of the blocks, which `out` lacks, are the covariates.

    Values are clipped at `limit`. `normals` (q + 1, rows) and `overlaps` (q + 2, q + 1) are
    scratch.
    """
    (count, size), k = normals.shape, out.shape[1]
    for r in range(size):
        normals[0, r] = 1.0
    _make_normal(normals[0])
    for b in range(len(blocks)):
        for i in range(1, count):
            normal, covariate = normals[i], blocks[b, k + i - 1]
            for r in range(size):
                normal[r] = covariate[r]
            for earlier in range(i):
                _reflect(normal, normals[earlier])
            for r in range(i):
                normal[r] = 0.0
            _make_normal(normal[i:])
            for earlier in range(i):
                overlaps[i, earlier] = inner_product(normal, normals[earlier])
        for j in range(k):
            _remove(blocks[b, j], normals, overlaps, limit, out[b, j])
