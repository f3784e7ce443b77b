"""One pass over a group's rows for the Gaussian family: Σ z, Σ z z' and Σ ‖z‖⁴."""

from ..layout import BLOCK, COLUMNS, PITCH, SUM_SCALARS, VECTOR_SUM, WEIGHT
from ..runtime.jit import Array, inner, kernel
from ..runtime.simd import fill, fma, lanes, load, store, total
from ..triangular import clear
from .reading import alignment, read_block
from .tiles import add_products, is_diagonal, whiten


@inner
def _scale_and_add(block: Array, rows: int, j: int, factor: float, sums: Array) -> None:
    """Scale column j, make its padding zero, and add it up."""
    column, added = COLUMNS + j * PITCH, fill(block, 0.0)
    for r in range(rows, rows + (-rows & (lanes(block) - 1))):
        block[column + r] = 0.0
    for r in range(column, column + rows, lanes(block)):
        z = load(block, r) * factor
        store(block, r, z)
        added = added + z
    sums[VECTOR_SUM, j] += total(added)


@inner
def _fourth_powers(block: Array, rows: int, k: int) -> float:
    added = fill(block, 0.0)
    for r in range(COLUMNS, COLUMNS + rows, lanes(block)):
        square = fill(block, 0.0)
        for j in range(k):
            z = load(block, r + j * PITCH)
            square = fma(z, z, square)
        added = fma(square, square, added)
    return total(added)


@kernel
def moment_pieces(
    pieces: Array, segments: Array, places: Array, whiteners: Array, sums: Array, block: Array
) -> None:
    """As `sweep_pieces`, with z the whitened residual. NaN propagates."""
    k, block = whiteners.shape[1], block[alignment(block) :]
    for p in range(len(pieces)):
        i, stop = pieces[p, 0], pieces[p, 2]
        whitener = whiteners[i // (len(segments) // len(whiteners))]
        diagonal = is_diagonal(whitener)
        clear(sums[p])
        for first in range(pieces[p, 1], stop, BLOCK):
            rows = min(BLOCK, stop - first)
            ahead = read_block(segments[i], first, rows, places[i], k, block)
            if not diagonal:
                whiten(block, rows, whitener, ahead)
            for j in range(k):
                _scale_and_add(block, rows, j, whitener[j, j] if diagonal else 1.0, sums[p])
            sums[p, SUM_SCALARS, WEIGHT] += _fourth_powers(block, rows, k)
            add_products(block, rows, k, COLUMNS, sums[p])
