"""The distribution-free null of section 7: uniform signs, and the scores in a random order.

Signs are float32, whose rounding is far below their sampling noise. The scale part needs no signs
and is float64 throughout: it is discrete, and its ties must be recognised.
"""

import numpy as np

from ..layout import BUFFER_ROWS, COLUMNS, FACTOR, PITCH, SUM_ROWS
from ..passes.reading import alignment
from ..passes.sweep import add_scored
from ..random.normals import WIDTH, draw_normals, draw_uniforms, on_circle
from ..random.streams import shuffle, stream_key
from ..runtime.jit import Array, inner, kernel
from ..runtime.simd import LANES, fill, fill_double, fma, load, load_double, store, total
from ..triangular import clear, copy


@inner
def _sum(values: Array, start: int, stop: int) -> float:
    whole, sums = start + ((stop - start) & -WIDTH), fill_double(values, 0.0)
    for i in range(start, whole, WIDTH):
        sums = sums + load_double(values, i)
    result = total(sums)
    for i in range(whole, stop):
        result += values[np.uint64(i)]
    return result


@inner
def _read_scores(permuted: Array, first: int, rows: int, buffer: Array) -> None:
    """Put the scores in the buffer's FACTOR row, and zeros after them."""
    for r in range(0, rows, LANES):
        store(buffer, FACTOR + r, load(permuted, first + r))
    store(buffer, FACTOR + rows, fill(buffer, 0.0))


@inner
def _add_circle(key: int, first: int, rows: int, buffer: Array, sums: Array) -> None:
    """Add Σ K U U' for k = 2, where a sign is an angle and the sums fit in registers."""
    xx = xy = yy = fill(buffer, 0.0)
    draw_uniforms(key, first, rows, buffer, COLUMNS, 0)
    for r in range(0, rows, WIDTH):
        x, y = on_circle(load(buffer, COLUMNS + r), 1.0)
        score = load(buffer, FACTOR + r)
        xx, xy, yy = fma(score * x, x, xx), fma(score * x, y, xy), fma(score * y, y, yy)
    sums[SUM_ROWS, 0] += total(xx)
    sums[SUM_ROWS + 1, 0] += total(xy)
    sums[SUM_ROWS + 1, 1] += total(yy)


@inner
def _draw_rows(key: int, first: int, rows: int, k: int, stride: int, buffer: Array) -> None:
    """Fill the buffer with normal rows z, and divide its FACTOR row by |z|².

    Columns 2p and 2p + 1 of row r come from word p × stride + r.
    """
    for j in range(0, k, 2):
        draw_normals(key, j // 2 * stride + first, rows, buffer, COLUMNS + j * PITCH, PITCH)
    for r in range(0, rows, 2 * WIDTH):
        square = fill_double(buffer, 0.0)
        for j in range(k):
            z = load_double(buffer, COLUMNS + j * PITCH + r)
            square = fma(z, z, square)
        store(buffer, FACTOR + r, load_double(buffer, FACTOR + r) / square)


@inner
def _traceless_square(sums: Array, k: int) -> float:
    """tr(A²) - tr²(A) / k, for the symmetric matrix A in the sums."""
    mean = diagonal = below = 0.0
    for i in range(k):
        mean += sums[SUM_ROWS + i, i]
    mean /= k
    for i in range(k):
        diagonal += (sums[SUM_ROWS + i, i] - mean) ** 2
        for j in range(i):
            below += sums[SUM_ROWS + i, j] ** 2
    return diagonal + 2.0 * below


@kernel
def simulate_null(
    sizes: Array,
    k: int,
    scores: Array,
    seed: int,
    first_replicate: int,
    stop: Array,
    permuted: Array,
    sums: Array,
    buffer: Array,
    parts: Array,
) -> None:
    """Write Σ n_i tr²(D_i) and Σ n_i (tr(D_i²) - tr²(D_i) / k) into each row of `parts`.

    Fastest with the largest group last. Setting ``stop[0]`` ends the call early. Scratch:
    `permuted` holds n + 8 values, `sums` is ``new_sums(2, k)`` and `buffer` is float32.
    """
    n, group, pooled = len(scores), sums[0], sums[1]
    buffer = buffer[alignment(buffer) :]
    mean_score = _sum(scores, 0, n) / n
    for b in range(len(parts)):
        if stop[0]:
            return
        key = stream_key(seed, first_replicate + b)
        copy(scores, permuted[:n])
        shuffle(permuted[:n], n - sizes[-1], key, -1)
        clear(pooled)
        start, scale, shape = 0, 0.0, 0.0
        for g in range(len(sizes)):
            size = sizes[g]
            scale += (_sum(permuted, start, start + size) - size * mean_score) ** 2 / size
            if k > 1:
                clear(group)
                for first in range(start, start + size, BUFFER_ROWS):
                    if stop[0]:
                        return
                    rows = min(BUFFER_ROWS, start + size - first)
                    _read_scores(permuted, first, rows, buffer)
                    if k == 2:
                        _add_circle(key, first, rows, buffer, group)
                    else:
                        _draw_rows(key, first, rows, k, n, buffer)
                        add_scored(buffer, rows, k, group)
                shape += _traceless_square(group, k) / size
                for i in range(k):
                    for j in range(i + 1):
                        pooled[SUM_ROWS + i, j] += group[SUM_ROWS + i, j]
            start += size
        # The traceless parts have mean 0, so this one-pass variance does not cancel.
        parts[b, 0], parts[b, 1] = scale, max(shape - _traceless_square(pooled, k) / n, 0.0)
