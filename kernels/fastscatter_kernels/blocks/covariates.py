"""Taking the linear effect of covariates out of each block.

Householder reflections move it to the block's first rows, which are dropped. Unlike least-squares
residuals, the other rows then keep their scatter whatever the leverage.
"""

import math

from ..runtime.elementary import larger
from ..runtime.jit import Array, inner, kernel
from ..runtime.simd import fill, fma, if_less, lanes, largest_lane, load_part, magnitude, store_part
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


@kernel
def remove_covariates(blocks: Array, limit: float, ones: Array, out: Array) -> None:
    """The last columns of the blocks, which `out` lacks, are the covariates.

    The blocks are overwritten, and `ones` is scratch for a column. Values are clipped at `limit`.
    """
    (_, width, size), (_, k, left) = blocks.shape, out.shape
    for r in range(size):
        ones[r] = 1.0
    _make_normal(ones)
    for b in range(len(blocks)):
        block = blocks[b]
        for j in range(k, width):
            _reflect(block[j], ones)
            for earlier in range(k, j):
                _reflect(block[j][earlier - k + 1 :], block[earlier][earlier - k + 1 :])
            _make_normal(block[j][j - k + 1 :])
        for j in range(k):
            column, target = block[j], out[b, j]
            _reflect(column, ones)
            for covariate in range(k, width):
                _reflect(column[covariate - k + 1 :], block[covariate][covariate - k + 1 :])
            for r in range(0, left, lanes(column)):
                z = load_part(column, size - left + r, left - r)
                z = if_less(limit, z, limit, if_less(z, -limit, -limit, z))
                store_part(target, r, left - r, z)
