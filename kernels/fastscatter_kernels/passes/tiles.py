"""The two matrix products on a transposed block, in register tiles of eight accumulators."""

import numpy as np

from ..layout import COLUMNS, PITCH, SUM_ROWS
from ..runtime.jit import Array, inner
from ..runtime.memory import address_of, view
from ..runtime.simd import add_totals, fill, fma, lanes, load, load_double, prefetch, store


@inner
def whiten(block: Array, rows: int, whitener: Array, ahead: int) -> None:
    """Multiply the residuals by a lower triangular matrix, in place and so from the bottom up.

    Meanwhile about half a block is fetched from the address `ahead`, unless that is 0.
    """
    top = len(whitener)
    while top >= 4:
        i = top - 4
        for r in range(COLUMNS, COLUMNS + rows, 2 * lanes(block)):
            if ahead:
                for _ in range(lanes(block) * 5 // 8):
                    prefetch(ahead)
                    ahead += 64
            x = load_double(block, r)
            a, b = x * whitener[i, 0], x * whitener[i + 1, 0]
            c, d = x * whitener[i + 2, 0], x * whitener[i + 3, 0]
            for j in range(1, top):
                x = load_double(block, r + j * PITCH)
                a, b = fma(x, whitener[i, j], a), fma(x, whitener[i + 1, j], b)
                c, d = fma(x, whitener[i + 2, j], c), fma(x, whitener[i + 3, j], d)
            store(block, r + i * PITCH, a)
            store(block, r + (i + 1) * PITCH, b)
            store(block, r + (i + 2) * PITCH, c)
            store(block, r + (i + 3) * PITCH, d)
        top = i
    if top > 0:
        for r in range(COLUMNS, COLUMNS + rows, lanes(block)):
            u = load(block, r)
            store(block, r, u * whitener[0, 0])
            if top > 1:
                v = load(block, r + PITCH)
                store(block, r + PITCH, fma(v, whitener[1, 1], u * whitener[1, 0]))
                if top > 2:
                    w = fma(v, whitener[2, 1], u * whitener[2, 0])
                    store(block, r + 2 * PITCH, fma(load(block, r + 2 * PITCH), whitener[2, 2], w))


@inner
def add_products(block: Array, rows: int, k: int, left: int, sums: Array) -> None:
    """Add Σ a b' to the sums' lower triangle: a from the columns at `left`, b from COLUMNS."""
    width = sums.shape[1]
    target = view(address_of(sums), sums.size, np.float64)
    for j in range(0, k, 4):
        right = COLUMNS + j * PITCH
        for i in range(j, k, 2):
            at = left + i * PITCH
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = fill(block, 0.0)
            for r in range(0, rows, lanes(block)):
                a, b = load(block, at + r), load(block, at + PITCH + r)
                x = load(block, right + r)
                a0, b0 = fma(a, x, a0), fma(b, x, b0)
                x = load(block, right + PITCH + r)
                a1, b1 = fma(a, x, a1), fma(b, x, b1)
                x = load(block, right + 2 * PITCH + r)
                a2, b2 = fma(a, x, a2), fma(b, x, b2)
                x = load(block, right + 3 * PITCH + r)
                a3, b3 = fma(a, x, a3), fma(b, x, b3)
            add_totals(target, (SUM_ROWS + i) * width + j, a0, a1, a2, a3)
            add_totals(target, (SUM_ROWS + i + 1) * width + j, b0, b1, b2, b3)
