"""Sums of products for blocks with few columns, where a call of BLAS costs more than its work."""

from ..runtime.jit import Array, kernel
from ..runtime.memory import flattened
from ..runtime.simd import fill, fma, lanes, load_part, total


@kernel
def weighted_products(blocks: Array, weights: Array, triangles: Array) -> None:
    """Fill `triangles` with the lower triangle of each block's Σ w z z', in tiles of 2 × 4."""
    _, k, size = blocks.shape
    for block in range(len(blocks)):
        z, row_weights, triangle = flattened(blocks[block]), weights[block], triangles[block]
        for upper in range(0, k, 2):
            lower = min(upper + 1, k - 1)
            for j in range(0, lower + 1, 4):
                j1, j2, j3 = min(j + 1, lower), min(j + 2, lower), min(j + 3, lower)
                a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = fill(z, 0.0)
                for r in range(0, size, lanes(z)):
                    left = size - r
                    weight = load_part(row_weights, r, left)
                    a = load_part(z, upper * size + r, left) * weight
                    b = load_part(z, lower * size + r, left) * weight
                    x = load_part(z, j * size + r, left)
                    a0, b0 = fma(a, x, a0), fma(b, x, b0)
                    x = load_part(z, j1 * size + r, left)
                    a1, b1 = fma(a, x, a1), fma(b, x, b1)
                    x = load_part(z, j2 * size + r, left)
                    a2, b2 = fma(a, x, a2), fma(b, x, b2)
                    x = load_part(z, j3 * size + r, left)
                    a3, b3 = fma(a, x, a3), fma(b, x, b3)
                above = total(a0), total(a1), total(a2), total(a3)
                below = total(b0), total(b1), total(b2), total(b3)
                for c in range(min(4, upper + 1 - j)):
                    triangle[upper * (upper + 1) // 2 + j + c] = above[c]
                for c in range(min(4, lower + 1 - j)):
                    triangle[lower * (lower + 1) // 2 + j + c] = below[c]
