"""The two parts of the wide test, from the standardised rows: of whole groups, or of blocks."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fastscatter_kernels import layout
from fastscatter_kernels.ranks.ranking import new_rank_scratch, score_sets
from fastscatter_kernels.statistics import wide

from .._util.typing import Array

_SCALE_SHARE = 0.1  # of the level. With many columns the scale part is so sharp as to need little
_TAIL_DEGREES = 3.0  # of the Student law whose likelihood weighs the rows in a location
_TIE = 1e-8
_BLOCK_STEPS, _BLOCK_DAMPING = 3, 0.25
_STRIP = 1 << 21  # cells of products at a time


def rank_scores(squares: Array) -> tuple[Array, float]:
    """Centred cubes of the ranks in each row, in place, and the share of ties in the first.

    Cubes all but ignore the smallest distances, which depend most on the error of a location.
    """
    sets, n = squares.shape
    reports = np.zeros((sets, layout.REPORT_FIELDS))
    reports[:, layout.TIE] = _TIE
    table = (np.arange(1, n + 0.25, 0.5) / (n + 1)) ** 3
    score_sets(np.arange(sets), squares.ravel(), table, reports, new_rank_scratch(n))
    squares -= squares.mean(axis=1, keepdims=True)
    return squares, reports[0, layout.TIED_ROWS] / n


def scale_part(between: Array, total: Array, n: int, m: int) -> Array:
    """Bartlett's chi-square form of the F-test, from the sums of squares of n scores."""
    return -(n - 1 - m / 2) * np.log1p(-np.minimum(between / (total + 1e-20), 1 - 1e-6))


def surprise(value: Array, df: float) -> Array:
    """-2 log P(χ² > value), by Wilson and Hilferty's cube root, which does not underflow."""
    return -2 * special.log_ndtr((1 - 2 / (9 * df) - np.cbrt(value / df)) * np.sqrt(4.5 * df))


def three_values(scale: Array, shape: Array | None, m: int) -> Array:
    """From a part on m - 1 degrees of freedom and one on 2: Tippett's rule, with unequal shares."""
    if shape is None:
        return np.column_stack([scale, scale, np.zeros(len(scale))])
    by_scale = surprise(scale, m - 1) + 2 * np.log(_SCALE_SHARE)
    whole = np.maximum(by_scale, shape + 2 * np.log(1 - _SCALE_SHARE))
    return np.column_stack([np.maximum(whole, 0.0), scale, shape])


@dataclass
class Pool:
    """The inner products of all residuals, which a resample deals out to the groups."""

    products: Array  # (n, n)
    sizes: Array
    damping: float
    shape_df: float
    """About how many numbers a difference of shape has; 0 for a single column."""

    @classmethod
    def of(cls, z: Array, sizes: Array) -> "Pool":
        n, products = len(z), np.zeros((len(z), len(z)))
        for strip in np.array_split(z, -(-z.size // _STRIP), axis=1):  # lets Ctrl-C through
            products += strip @ strip.T
        lengths = products.diagonal().copy()
        unit = np.median(lengths[lengths > 0])
        products /= unit
        inverses = 1 / (lengths / unit + wide.FLOOR)
        cosines = products * inverses * (products * inverses[:, None])
        # Two signs in d dimensions have a mean squared cosine of 1/d.
        dimension = n * (n - 1) / max(cosines.sum() - cosines.trace(), 1e-9)
        damping, places = _TAIL_DEGREES / (_TAIL_DEGREES + dimension), wide.new_layout(sizes)
        wide.centre_pool(products, np.arange(n), places, damping, wide.new_scratch(*places))
        df = (len(sizes) - 1) * np.clip(dimension * (dimension + 1) / 2 - 1, 1, n * n)
        return cls(products, sizes, damping, df * (z.shape[1] > 1))

    def deal(self, orders: Array) -> tuple[Array, float]:
        """The three values for each order of the rows, and the first one's share of ties."""
        (count, n), sizes, m = orders.shape, self.sizes, len(self.sizes)
        places, squares = wide.new_layout(sizes), np.empty((count, n))
        sums, scratch = np.empty((count, n + m + 1)), wide.new_scratch(*places)
        wide.refit_deals(self.products, orders, places, self.damping, scratch, squares, sums)
        scores, tied = rank_scores(squares)
        between = (np.add.reduceat(scores, places[0][:-1], axis=1) ** 2 / sizes).sum(axis=1)
        scale = scale_part(between, _row_dots(scores, scores), n, m)
        if not (df := self.shape_df):
            return three_values(scale, None, m), tied
        shape = surprise(df + np.sqrt(2 * df) * self._standard_scores(sums), df)
        return three_values(scale, shape, m), tied

    def _standard_scores(self, sums: Array) -> Array:
        """Σ_i (Σ of U-centred g within group i) / n_i, over its deviation under relabelling."""
        n, sizes = len(self.products), self.sizes
        by_row, by_group, squared = sums[:, :n], sums[:, n:-1], sums[:, -1]
        design = (1 - 1 / sizes).repeat(sizes)[None]  # the row sums of the weights 1/n_i
        effects = _row_effects(by_row)
        within = (by_group / sizes).sum(axis=1) - 2 * (effects * design).sum(axis=1)
        of_data = np.maximum(squared - 2 * _row_dots(effects, by_row), 1e-9 * squared + 1e-30)
        of_design = (1 - 1 / sizes).sum() - 2 * _row_dots(_row_effects(design), design)
        return within / np.sqrt(2 * of_data * of_design / (n * (n - 3)))


def _row_effects(sums: Array) -> Array:
    """U-centring takes h_j + h_l from each entry off the diagonal. These are the h."""
    n = sums.shape[1]
    return (sums - sums.sum(axis=1, keepdims=True) / (2 * (n - 1))) / (n - 2)


def _row_dots(left: Array, right: Array) -> Array:
    return np.einsum("bj,bj->b", left, right)


def block_features(z: Array) -> Array:
    """From blocks (N, b, k), which become signs: each one's sum of scores, then its Σ u u'.

    Where N < k², the latter are replaced by N numbers with the same inner products.
    """
    count, size, k = z.shape
    squares, step = np.empty((count, size)), max(_STRIP // (size * k), 1)
    for first in range(0, count, step):
        squares[first : first + step] = _to_signs(z[first : first + step])
    scores = rank_scores(squares.reshape(1, -1))[0].reshape(count, size).sum(axis=1, keepdims=True)
    if k * k <= count:
        shapes = (z.swapaxes(1, 2) @ z).reshape(count, -1)
    else:
        products = _by_rows(z) if count * size <= k else _by_columns(z)
        products -= products.mean(axis=0)
        products -= products.mean(axis=1, keepdims=True)
        values, vectors = np.linalg.eigh(products)
        shapes = vectors * np.sqrt(np.maximum(values, 0.0))
    features = np.hstack([scores, shapes])
    return features - features.mean(axis=0)


def _to_signs(z: Array) -> Array:
    """About each block's own location, in place. Returns the squared distances."""
    squares = np.einsum("nbj,nbj->nb", z, z)
    for _ in range(_BLOCK_STEPS):
        typical = np.median(squares, axis=1, keepdims=True)
        weights = 1 / (squares + _BLOCK_DAMPING * typical + wide.FLOOR**2)
        z -= (weights / weights.sum(axis=1, keepdims=True))[:, None] @ z
        squares = np.einsum("nbj,nbj->nb", z, z)
    squares += wide.FLOOR**2
    z /= np.sqrt(squares)[..., None]
    return squares


def _by_rows(signs: Array) -> Array:
    """tr(S_a S_b) for all blocks a and b, as sums of squared cosines."""
    count, _, k = signs.shape
    flat = signs.reshape(-1, k)
    return np.array([((flat @ own.T) ** 2).reshape(count, -1).sum(axis=1) for own in signs])


def _by_columns(signs: Array) -> Array:
    """The same, from one strip of all the matrices S after another."""
    count, _, k = signs.shape
    products, width = np.zeros((count, count)), max(_STRIP // (count * k), 1)
    for first in range(0, k, width):
        strip = signs[..., first : first + width].swapaxes(1, 2) @ signs[..., first:]
        strip[..., width:] *= np.sqrt(2)  # for their mirror images
        strip = strip.reshape(count, -1)
        products += strip @ strip.T
    return products
