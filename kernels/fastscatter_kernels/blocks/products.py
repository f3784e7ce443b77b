"""Whitening one block, and its sums of products. Many columns go to BLAS.

A sheet is a flat float32 copy of a block, in which each column starts on a cache line, `pitch`
values after the one before, and ends in zeros.
"""

import numpy as np

from ..runtime.blas import PLAIN, RIGHT, TRANSPOSED, UPPER, gemm, syrk, trmm
from ..runtime.jit import Array, inner, kernel
from ..runtime.memory import aligned, flattened
from ..runtime.simd import (
    add_totals,
    fill,
    fill_double,
    fma,
    if_less,
    lanes,
    load,
    load_double,
    load_part,
    root,
    store,
    store_part,
)
from ..triangular import FEW_COLUMNS

TINY = 1e-20  # added to squared distances, whose typical size is 1 or more
_STRIP = 512  # rows, whose few columns stay in the first cache


def new_sheet(k: int, size: int, reduced: int = 0) -> tuple[Array, int]:
    """A sheet and its pitch. It has room for a projection on `reduced` further columns."""
    pitch = -(-size // 32) * 32
    pitch += 32 * (pitch % 256 == 0)  # or else all columns would share a set of the cache
    return np.zeros((k + reduced + 4) * pitch + 16, np.float32), pitch


def new_matrix(k: int) -> Array:
    """Scratch for the sums of products of up to k columns."""
    return np.zeros((k + 1, k + 3), np.float32)


@inner
def copy_in(block: Array, sheet: Array, pitch: int) -> None:
    (k, size), flat = block.shape, flattened(block)
    for j in range(k):
        for r in range(0, size, lanes(sheet)):
            store(sheet, j * pitch + r, load_part(flat, j * size + r, size - r))


@inner
def copy_scaled(source: Array, step: int, k: int, factors: Array, sheet: Array, pitch: int) -> None:
    """Each row times its factor. The source's columns are `step` apart, and may be the sheet's."""
    size = len(factors)
    for j in range(k):
        for r in range(0, size, lanes(sheet)):
            value = load_part(source, j * step + r, size - r) * load_part(factors, r, size - r)
            store(sheet, j * pitch + r, value)


@inner
def whiten(sheet: Array, pitch: int, size: int, whitener: Array) -> int:
    """In place by a triangle, or else onto fewer columns after the sheet's. Returns their start."""
    reduced, k = whitener.shape
    if reduced == 0:
        return 0
    if reduced < k:
        y = sheet[k * pitch :]
        gemm((PLAIN, PLAIN, size, reduced, k, 1.0, sheet, pitch, whitener, k, 0.0, y, pitch))
        return k * pitch
    if k > FEW_COLUMNS:
        trmm((RIGHT, UPPER, PLAIN, PLAIN, size, k, 1.0, whitener, k, sheet, pitch))
        return 0
    for r in range(0, size, 2 * lanes(sheet)):
        for i in range(k - 1, -1, -1):
            value = fill_double(sheet, 0.0)
            for j in range(i + 1):
                value = fma(load_double(sheet, j * pitch + r), whitener[i, j], value)
            store(sheet, i * pitch + r, value)
    return 0


@inner
def measure(block: Array, whitener: Array, sheet: Array, pitch: int, squares: Array) -> None:
    """The rows' squared distances. The sheet is left whitened, unless that would reduce it."""
    k, size = block.shape
    copy_in(block, sheet, pitch)
    if len(whitener) == k:
        whiten(sheet, pitch, size, whitener)
    for r in range(0, size, lanes(sheet)):
        square = fill(sheet, TINY)
        for j in range(k):
            y = load(sheet, j * pitch + r)
            square = fma(y, y, square)
        store_part(squares, r, size - r, square)


@inner
def add_products(sheet: Array, pitch: int, k: int, size: int, sign: float, matrix: Array) -> None:
    """Add ± Σ z z' to the matrix's lower triangle, in tiles of 2 × 4."""
    width, flat = matrix.shape[1], flattened(matrix)
    if k > FEW_COLUMNS:
        syrk((UPPER, TRANSPOSED, k, size, sign, sheet, pitch, 1.0, flat, width))
        return
    for start in range(0, size, _STRIP):
        for i in range(0, k, 2):
            for j in range(0, i + 1, 4):
                a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = fill(sheet, 0.0)
                for r in range(start, min(start + _STRIP, size), lanes(sheet)):
                    a, b = load(sheet, i * pitch + r), load(sheet, (i + 1) * pitch + r)
                    x = load(sheet, j * pitch + r)
                    a0, b0 = fma(a, x, a0), fma(b, x, b0)
                    x = load(sheet, (j + 1) * pitch + r)
                    a1, b1 = fma(a, x, a1), fma(b, x, b1)
                    x = load(sheet, (j + 2) * pitch + r)
                    a2, b2 = fma(a, x, a2), fma(b, x, b2)
                    x = load(sheet, (j + 3) * pitch + r)
                    a3, b3 = fma(a, x, a3), fma(b, x, b3)
                add_totals(flat, i * width + j, a0 * sign, a1 * sign, a2 * sign, a3 * sign)
                add_totals(flat, (i + 1) * width + j, b0 * sign, b1 * sign, b2 * sign, b3 * sign)


@inner
def take_triangle(matrix: Array, k: int, triangle: Array) -> None:
    """Move the sums out row after row, which leaves the matrix ready for the next."""
    for i in range(k):
        row = matrix[i]
        for j in range(0, i + 1, lanes(row)):
            store_part(triangle, i * (i + 1) // 2 + j, i + 1 - j, load_part(row, j, i + 1 - j))
            store_part(row, j, i + 1 - j, fill(row, 0.0))


@kernel
def whiten_blocks(
    blocks: Array, whitener: Array, sheet: Array, pitch: int, whitened: Array
) -> None:
    """Fill `whitened`, which may be the blocks themselves."""
    sheet, size = aligned(sheet), blocks.shape[2]
    for b in range(len(blocks)):
        copy_in(blocks[b], sheet, pitch)
        y, target = sheet[whiten(sheet, pitch, size, whitener) :], flattened(whitened[b])
        for j in range(whitened.shape[1]):
            for r in range(0, size, lanes(y)):
                store_part(target, j * size + r, size - r, load(y, j * pitch + r))


@kernel
def weighted_products(
    blocks: Array, weights: Array, scratch: tuple[Array, int, Array, Array], triangles: Array
) -> None:
    """The lower triangle of each block's Σ w z z'. Negative weights take a second round."""
    (_, k, size), (sheet, pitch, matrix, roots) = blocks.shape, scratch
    sheet = aligned(sheet)
    for b in range(len(blocks)):
        has_negative = False
        for r in range(size):
            has_negative |= weights[b, r] < 0.0
        for turn in range(1 + has_negative):
            sign = 1.0 - 2 * turn
            for r in range(0, size, lanes(roots)):
                weight = load_part(weights[b], r, size - r) * sign
                store_part(roots, r, size - r, root(if_less(weight, 0.0, 0.0, weight)))
            copy_scaled(flattened(blocks[b]), size, k, roots, sheet, pitch)
            add_products(sheet, pitch, k, size, sign, matrix)
        take_triangle(matrix, k, triangles[b])
