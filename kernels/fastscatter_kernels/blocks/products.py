"""Matrix products of blocks with few columns, where a call of BLAS costs more than its work."""

from ..runtime.jit import Array, kernel
from ..runtime.memory import flattened
from ..runtime.simd import fill, fma, lanes, load_part, store_part, total


@kernel
def multiply_lower(lower: Array, blocks: Array, products: Array) -> None:
    """Fill `products` with a lower triangular matrix times each block, four columns at a time."""
    _, k, size = blocks.shape
    for block in range(len(blocks)):
        source, target = flattened(blocks[block]), flattened(products[block])
        for first in range(0, k, 4):
            # Past the last column, that one is repeated.
            ia, ib = first, min(first + 1, k - 1)
            ic, id = min(first + 2, k - 1), min(first + 3, k - 1)
            wa, wb, wc, wd = lower[ia], lower[ib], lower[ic], lower[id]
            for r in range(0, size, lanes(source)):
                a = b = c = d = fill(source, 0.0)
                for j in range(id + 1):
                    z = load_part(source, j * size + r, size - r)
                    a, b = fma(z, wa[j], a), fma(z, wb[j], b)
                    c, d = fma(z, wc[j], c), fma(z, wd[j], d)
                store_part(target, ia * size + r, size - r, a)
                store_part(target, ib * size + r, size - r, b)
                store_part(target, ic * size + r, size - r, c)
                store_part(target, id * size + r, size - r, d)


@kernel
def weighted_products(blocks: Array, weights: Array, triangles: Array) -> None:
    """Fill `triangles` with the lower triangle of each block's Σ w z z', in tiles of 2 × 4."""
    _, k, size = blocks.shape
    for block in range(len(blocks)):
        z, own, triangle = flattened(blocks[block]), weights[block], triangles[block]
        for upper in range(0, k, 2):
            lower = min(upper + 1, k - 1)
            for j in range(0, lower + 1, 4):
                j1, j2, j3 = min(j + 1, lower), min(j + 2, lower), min(j + 3, lower)
                a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = fill(z, 0.0)
                for r in range(0, size, lanes(z)):
                    left = size - r
                    weight = load_part(own, r, left)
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
