"""One pass over a group's rows for the Gaussian family: Σ z, Σ z z' and Σ ‖z‖⁴."""

from ..layout import BUFFER_ROWS, COLUMNS, PITCH, SUM_SCALARS, VECTOR_SUM, WEIGHT
from ..runtime.jit import Array, inner, kernel
from ..runtime.simd import fill, fma, lanes, load, store, total
from ..triangular import clear, is_diagonal
from .reading import alignment, read_rows
from .tiles import add_products, whiten


@inner
def _scale_and_add(buffer: Array, rows: int, j: int, factor: float, sums: Array) -> None:
    """Scale column j, make its padding zero, and add it up."""
    column, added = COLUMNS + j * PITCH, fill(buffer, 0.0)
    for r in range(rows, rows + (-rows & (lanes(buffer) - 1))):
        buffer[column + r] = 0.0
    for r in range(column, column + rows, lanes(buffer)):
        z = load(buffer, r) * factor
        store(buffer, r, z)
        added = added + z
    sums[VECTOR_SUM, j] += total(added)


@inner
def _fourth_powers(buffer: Array, rows: int, k: int) -> float:
    added = fill(buffer, 0.0)
    for r in range(COLUMNS, COLUMNS + rows, lanes(buffer)):
        square = fill(buffer, 0.0)
        for j in range(k):
            z = load(buffer, r + j * PITCH)
            square = fma(z, z, square)
        added = fma(square, square, added)
    return total(added)


@kernel
def moment_pieces(
    pieces: Array, segments: Array, places: Array, whiteners: Array, sums: Array, buffer: Array
) -> None:
    """As `sweep_pieces`, with z the whitened residual. NaN propagates."""
    k, buffer = whiteners.shape[1], buffer[alignment(buffer) :]
    for p in range(len(pieces)):
        i, stop = pieces[p, 0], pieces[p, 2]
        whitener = whiteners[i // (len(segments) // len(whiteners))]
        diagonal = is_diagonal(whitener)
        clear(sums[p])
        for first in range(pieces[p, 1], stop, BUFFER_ROWS):
            rows = min(BUFFER_ROWS, stop - first)
            ahead = read_rows(segments[i], first, rows, places[i], k, buffer)
            if not diagonal:
                whiten(buffer, rows, whitener, ahead)
            for j in range(k):
                _scale_and_add(buffer, rows, j, whitener[j, j] if diagonal else 1.0, sums[p])
            sums[p, SUM_SCALARS, WEIGHT] += _fourth_powers(buffer, rows, k)
            add_products(buffer, rows, k, COLUMNS, sums[p])
