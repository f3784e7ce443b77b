"""The two matrix products on a transposed buffer, in register tiles or by BLAS."""

import numpy as np

from ..layout import COLUMNS, PITCH, SUM_ROWS
from ..runtime.blas import PLAIN, RIGHT, TRANSPOSED, UPPER, syrk, trmm
from ..runtime.jit import Array, inner
from ..runtime.memory import address_of, view
from ..runtime.simd import add_totals, fill, fma, lanes, load, load_double, prefetch, store
from ..triangular import is_diagonal
from .reading import Ahead

_SECOND_CACHE = 200_000  # bytes of it that a strip of rows may take
_LONGEST_ROW = 6144  # bytes. The tiles are as fast as BLAS until a buffer is far beyond that cache


@inner
def _whiten_six(buffer: Array, start: int, stop: int, whitener: Array, i: int) -> None:
    """Columns i to i + 5, in twelve accumulators: eight leave no slack for a cache miss."""
    wa, wb, wc = whitener[i], whitener[i + 1], whitener[i + 2]
    wd, we, wf = whitener[i + 3], whitener[i + 4], whitener[i + 5]
    for r in range(COLUMNS + start, COLUMNS + stop, 2 * lanes(buffer)):
        x = load_double(buffer, r)
        a, b, c, d, e, f = x * wa[0], x * wb[0], x * wc[0], x * wd[0], x * we[0], x * wf[0]
        for j in range(1, i + 6):
            x = load_double(buffer, r + j * PITCH)
            a, b, c = fma(x, wa[j], a), fma(x, wb[j], b), fma(x, wc[j], c)
            d, e, f = fma(x, wd[j], d), fma(x, we[j], e), fma(x, wf[j], f)
        for j, column in enumerate((a, b, c, d, e, f)):
            store(buffer, r + (i + j) * PITCH, column)


@inner
def whiten(buffer: Array, rows: int, whitener: Array, ahead: Ahead) -> None:
    """Multiply the residuals by a lower triangular matrix, in place and so from the bottom up.

    Meanwhile the rest of the next buffer's rows are fetched.
    """
    top, (address, jump, pace) = len(whitener), ahead
    if top > 16 and is_diagonal(whitener):
        for j in range(top):
            for r in range(COLUMNS + j * PITCH, COLUMNS + j * PITCH + rows, lanes(buffer)):
                store(buffer, r, load(buffer, r) * whitener[j, j])
        return
    if top * buffer.itemsize > _LONGEST_ROW:
        trmm((RIGHT, UPPER, PLAIN, PLAIN, rows, top, 1.0, whitener, top, buffer[COLUMNS:], PITCH))
        return
    if top > 16:
        strip = max(_SECOND_CACHE // (top * buffer.itemsize) & -32, 32)
        for start in range(0, rows, strip):
            for i in range(top - 6, 10, -6):
                _whiten_six(buffer, start, min(start + strip, rows), whitener, i)
        top = 11 + (top - 11) % 6
    while top >= 4:
        i = top - 4
        for r in range(COLUMNS, COLUMNS + rows, 2 * lanes(buffer)):
            for half in range(0, 2 * lanes(buffer), 16):  # the rows in half a line for each column
                at = address + i * jump + (r - COLUMNS + half) * pace
                prefetch(at)
                prefetch(at + jump)
                prefetch(at + 2 * jump)
                prefetch(at + 3 * jump)
            x = load_double(buffer, r)
            a, b = x * whitener[i, 0], x * whitener[i + 1, 0]
            c, d = x * whitener[i + 2, 0], x * whitener[i + 3, 0]
            for j in range(1, i + 1):
                x = load_double(buffer, r + j * PITCH)
                a, b = fma(x, whitener[i, j], a), fma(x, whitener[i + 1, j], b)
                c, d = fma(x, whitener[i + 2, j], c), fma(x, whitener[i + 3, j], d)
            store(buffer, r + i * PITCH, a)
            x = load_double(buffer, r + (i + 1) * PITCH)
            y = load_double(buffer, r + (i + 2) * PITCH)
            b, c = fma(x, whitener[i + 1, i + 1], b), fma(x, whitener[i + 2, i + 1], c)
            c, d = fma(y, whitener[i + 2, i + 2], c), fma(x, whitener[i + 3, i + 1], d)
            x, d = load_double(buffer, r + (i + 3) * PITCH), fma(y, whitener[i + 3, i + 2], d)
            d = fma(x, whitener[i + 3, i + 3], d)
            store(buffer, r + (i + 1) * PITCH, b)
            store(buffer, r + (i + 2) * PITCH, c)
            store(buffer, r + (i + 3) * PITCH, d)
        top = i
    if top > 0:
        for r in range(COLUMNS, COLUMNS + rows, lanes(buffer)):
            u, at = load(buffer, r), address + (r - COLUMNS) * pace
            prefetch(at)
            store(buffer, r, u * whitener[0, 0])
            if top > 1:
                prefetch(at + jump)
                v = load(buffer, r + PITCH)
                store(buffer, r + PITCH, fma(v, whitener[1, 1], u * whitener[1, 0]))
                if top > 2:
                    prefetch(at + 2 * jump)
                    w = fma(v, whitener[2, 1], u * whitener[2, 0])
                    third = r + 2 * PITCH
                    store(buffer, third, fma(load(buffer, third), whitener[2, 2], w))


@inner
def add_products(buffer: Array, rows: int, k: int, left: int, sums: Array) -> None:
    """Add Σ a b' to the sums' lower triangle: a from the columns at `left`, b from COLUMNS."""
    width = sums.shape[1]
    if k * buffer.itemsize > _LONGEST_ROW and buffer.itemsize == 8 and left == COLUMNS:
        syrk((UPPER, TRANSPOSED, k, rows, 1.0, buffer[COLUMNS:], PITCH, 1.0, sums[SUM_ROWS], width))
        return
    target = view(address_of(sums), sums.size, np.float64)
    panel = 64 // buffer.itemsize  # columns that stay in the first cache while the others pass
    for first in range(0, k, panel):
        for i in range(first, k, 2):
            at = left + i * PITCH
            for j in range(first, min(first + panel, i + 1), 4):
                right = COLUMNS + j * PITCH
                a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = fill(buffer, 0.0)
                for r in range(0, rows, lanes(buffer)):
                    a, b = load(buffer, at + r), load(buffer, at + PITCH + r)
                    x = load(buffer, right + r)
                    a0, b0 = fma(a, x, a0), fma(b, x, b0)
                    x = load(buffer, right + PITCH + r)
                    a1, b1 = fma(a, x, a1), fma(b, x, b1)
                    x = load(buffer, right + 2 * PITCH + r)
                    a2, b2 = fma(a, x, a2), fma(b, x, b2)
                    x = load(buffer, right + 3 * PITCH + r)
                    a3, b3 = fma(a, x, a3), fma(b, x, b3)
                add_totals(target, (SUM_ROWS + i) * width + j, a0, a1, a2, a3)
                add_totals(target, (SUM_ROWS + i + 1) * width + j, b0, b1, b2, b3)
