"""The permutation distribution of the block statistic, from its first three moments.

The statistic is Σ W_ab G_π(a)π(b), where G holds the inner products of the blocks' centred features
and W averages within groups. With each matrix's trace taken out, its moments over all permutations
π are bilinear in a few sums of W and of G (Mielke 1979; Kazi-Aoual et al. 1995).
"""

from functools import lru_cache

import numpy as np

from .._util.typing import Array
from .tails import Curve

# Polynomials in the number of blocks N, highest power first. Over N(N - 1)...(N - 3), they weigh
# products of Σ d² and tr A², where d is the diagonal of a matrix A.
_SECOND = {(0, 0): (1, 1, 0, 0), (0, 1): (-2, 2, 0), (1, 1): (2, -6, 4)}
# Over N(N - 1)...(N - 5), for Σ d³, Σ A_ab³, d'diag(A²), d'Ad and tr A³.
_THIRD = {
    (0, 0): (1, 16, 11, -4, 0, 0),
    (0, 1): (-4, 8, -20, 16, 0),
    (0, 2): (-12, -24, 84, -48, 0),
    (0, 3): (-6, 12, -30, 24, 0),
    (0, 4): (16, -48, 32, 0),
    (1, 1): (4, -32, 76, -16, -64),
    (1, 2): (24, -72, -48, 192),
    (1, 3): (24, -24, -96),
    (1, 4): (-24, 120, -128),
    (2, 2): (12, -12, -96, 432, -576),
    (2, 3): (24, -48, -72, 288),
    (2, 4): (-24, 168, -432, 384),
    (3, 3): (6, -48, 126, -36, -144),
    (3, 4): (-24, 120, -192),
    (4, 4): (8, -72, 208, -176),
}
FEWEST_BLOCKS = 6  # the third moment divides by N(N - 1)...(N - 5)
_ALL_PAIRS = 128  # up to this many blocks, Σ A_ab³ is exact
_SOME_PAIRS = 64  # with more, it is estimated from the pairs within subsets of this size


def permutation_curves(features: Array, counts: Array) -> Curve:
    """The curves (sets, 3) of the whole statistic, its scale part and its shape part.

    The features (sets, N, width) are centred, and come in groups of `counts` blocks. The first
    feature makes the scale part, and the others the shape part.
    """
    on_second, on_third = _weights(counts.tobytes())
    by_part = [_sums_of_features(part) for part in (features, features[..., :1], features[..., 1:])]
    trace, second, third = (np.stack(sums, axis=1) for sums in zip(*by_part, strict=True))
    deviation = np.sqrt(np.maximum((second * on_second).sum(axis=2), 0.0))
    with np.errstate(all="ignore"):
        skewness = (third * on_third).sum(axis=2) / deviation**3
    return Curve(trace * (len(counts) - 1) / (counts.sum() - 1), deviation, skewness)


def _traceless_sums(
    diagonal: Array, of_square: Array, cube_trace: Array, form: Array, off_cubes: Array
) -> tuple[Array, Array]:
    """The sums of A = G - cH, where H centres and c takes out the trace.

    The arguments are G's diagonal, that of G², tr G³, d'Gd for A's diagonal d, and the sum of the
    cubes of A off its diagonal.
    """
    n = diagonal.shape[-1]
    square_trace = of_square.sum(axis=-1)
    c = diagonal.sum(axis=-1) / (n - 1)
    d = diagonal - diagonal.mean(axis=-1, keepdims=True)
    squares = (d * d).sum(axis=-1)
    cubes = (d * d * d).sum(axis=-1)
    third = (
        cubes,
        cubes + off_cubes,
        (d * of_square).sum(axis=-1) - 2 * c * squares,
        form - c * squares,
        cube_trace - 3 * c * square_trace + 2 * c**3 * (n - 1),
    )
    return np.stack([squares, square_trace - c * c * (n - 1)], axis=-1), np.stack(third, axis=-1)


def _sums_of_features(f: Array) -> tuple[Array, Array, Array]:
    """For G = f f': its trace, and the sums that the second and the third moment need."""
    n = f.shape[1]
    inner = f.swapaxes(1, 2) @ f
    diagonal = np.einsum("snj,snj->sn", f, f)
    of_square = np.einsum("snj,snj->sn", f @ inner, f)
    trace = diagonal.sum(axis=1)
    d = diagonal - trace[:, None] / n
    form = ((d[:, None, :] @ f)[:, 0] ** 2).sum(axis=1)  # d'Gd
    cube_trace = np.einsum("sij,sij->s", inner @ inner, inner)
    off_cubes = _off_diagonal_cubes(f, trace / (n * (n - 1)))
    return trace, *_traceless_sums(diagonal, of_square, cube_trace, form, off_cubes)


def _off_diagonal_cubes(f: Array, shift: Array) -> Array:
    """Σ (G_ab + shift)³ over a ≠ b.

    Its share of the third moment falls as 1/N, so with many blocks a sample of pairs will do.
    """
    sets, n, width = f.shape
    side = n if n <= _ALL_PAIRS else _SOME_PAIRS
    if side < n:
        subsets = min(n // side, 12)
        order = np.random.default_rng(0).permutation(n)
        f = f[:, order[: subsets * side]]
    f = f.reshape(sets, -1, side, width)
    products = f @ f.swapaxes(2, 3) + shift[:, None, None, None]
    products.reshape(sets, -1, side * side)[..., :: side + 1] = 0.0
    cubes = np.einsum("sgab,sgab,sgab->s", products, products, products)
    return cubes * (n * (n - 1) / (f.shape[1] * side * (side - 1)))


@lru_cache(maxsize=16)
def _weights(blocks_in_groups: bytes) -> tuple[Array, Array]:
    """What multiplies each sum of G in the second and the third moment."""
    counts = np.frombuffer(blocks_in_groups, np.int64)
    m = len(counts)
    n = int(counts.sum())
    sizes = counts.astype(float)
    diagonal = (1 / sizes - 1 / n).repeat(counts)
    between = ((m - 1) / (n - 1) - 1) / n
    form = (sizes * (1 / sizes - m / n) ** 2).sum()
    within = (sizes * (sizes - 1) * (1 / sizes + between) ** 3).sum()
    off_cubes = within + (sizes * (n - sizes)).sum() * between**3
    sums = _traceless_sums(diagonal, diagonal, np.array(m - 1.0), form, off_cubes)
    weights = []
    for table, of_groups, order in zip((_SECOND, _THIRD), sums, (4, 6), strict=True):
        matrix = np.empty((len(of_groups), len(of_groups)))
        for (i, j), polynomial in table.items():
            matrix[i, j] = matrix[j, i] = np.polyval(polynomial, float(n))
        weights.append(matrix @ of_groups / np.prod(n - np.arange(order, dtype=float)))
    return weights[0], weights[1]
