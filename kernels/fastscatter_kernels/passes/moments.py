"""One pass over a group's rows for the Gaussian family: Σ z, Σ z z' and Σ ‖z‖⁴."""

from ..layout import BLOCK, COLUMNS, PITCH, SUM_SCALARS, VECTOR_SUM, WEIGHT
from ..runtime.jit import Array, inner, kernel
from ..runtime.simd import fill, fma, lanes, load, store, total
from ..triangular import clear
from .reading import alignment, read_block
from .tiles import add_products, whiten


@inner
def _is_diagonal(lower: Array) -> bool:
    for i in range(len(lower)):
        for j in range(i):
            if lower[i, j] != 0.0:
                return False
    return True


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


@inner
def sum_moments(
    segment: Array, start: int, stop: int, place: Array, whitener: Array, sums: Array, block: Array
) -> None:
    """Fill `sums` from rows start to stop, with z the whitened residual. NaN propagates."""
    k, diagonal = len(whitener), _is_diagonal(whitener)
    block = block[alignment(block) :]
    clear(sums)
    for first in range(start, stop, BLOCK):
        rows = min(BLOCK, stop - first)
        ahead = read_block(segment, first, rows, place, k, block)
        if not diagonal:
            whiten(block, rows, whitener, ahead)
        for j in range(k):
            _scale_and_add(block, rows, j, whitener[j, j] if diagonal else 1.0, sums)
        sums[SUM_SCALARS, WEIGHT] += _fourth_powers(block, rows, k)
        add_products(block, rows, k, COLUMNS, sums)


@kernel
def moment_pieces(
    pieces: Array, segments: Array, places: Array, whiteners: Array, sums: Array, block: Array
) -> None:
    """As `sweep_pieces`, in float64."""
    for p in range(len(pieces)):
        i, start, stop = pieces[p, 0], pieces[p, 1], pieces[p, 2]
        whitener = whiteners[i // (len(segments) // len(whiteners))]
        sum_moments(segments[i], start, stop, places[i], whitener, sums[p], block)
