"""The two parts of the wide test, from the inner products of the standardised rows."""

from dataclasses import dataclass

import numpy as np

from fastscatter_kernels import layout
from fastscatter_kernels.ranks.ranking import new_rank_scratch, score_sets
from fastscatter_kernels.statistics import wide

from .._inference.combining import TIPPETT_SHARES
from .._inference.tails import chi_square_log_tail
from .._parallel.blas import single_threaded_blas
from .._util.typing import Array

# Of the Student law that weighs the rows in a location: heavy enough for any tails, and with little
# loss on light ones.
_TAIL_DEGREES = 3.0
_TIE = 1e-8  # of squared distances from inner products, which keep half the digits of float64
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


def with_combination(scale: Array, shape: Array | None, m: int) -> Array:
    """(sets, 3): the parts' combination by Tippett's rule with unequal shares, and the parts.

    The scale part is a chi-square on m - 1 degrees of freedom, and the shape part one on 2.
    """
    if shape is None:
        return np.column_stack([scale, scale, np.zeros(len(scale))])
    by_scale = -2 * chi_square_log_tail(scale, m - 1) + 2 * np.log(TIPPETT_SHARES["tippett"][0])
    whole = np.maximum(by_scale, shape + 2 * np.log(TIPPETT_SHARES["tippett"][1]))
    return np.column_stack([np.maximum(whole, 0.0), scale, shape])


@dataclass
class InnerProducts:
    """The inner products of all residuals, which a resample permutes among the groups."""

    products: Array  # (n, n)
    sizes: Array
    damping: float
    """A row weighs 1/(d² + damping × a typical d²) in its location."""
    shape_df: float
    """The approximate degrees of freedom of the shape part; 0 for a single column."""

    @classmethod
    @single_threaded_blas()
    def of(cls, z: Array, sizes: Array, has_shape: bool) -> "InnerProducts":
        """From standardised rows (n, k), group after group."""
        n = len(z)
        products = np.zeros((len(z), len(z)))
        for strip in np.array_split(z, -(-z.size // _STRIP), axis=1):  # lets Ctrl-C through
            products += strip @ strip.T
        lengths = products.diagonal().copy()
        unit = np.median(lengths[lengths > 0])
        products /= unit
        inverses = 1 / (lengths / unit + wide.FLOOR)
        cosines = products * inverses * (products * inverses[:, None])
        # Two signs in d dimensions have a mean squared cosine of 1/d.
        dimension = n * (n - 1) / max(cosines.sum() - cosines.trace(), 1e-9)
        damping = _TAIL_DEGREES / (_TAIL_DEGREES + dimension)
        starts = wide.new_layout(sizes)
        wide.centre_pool(products, np.arange(n), starts, damping, wide.new_scratch(*starts))
        df = (len(sizes) - 1) * np.clip(dimension * (dimension + 1) / 2 - 1, 1, n * n)
        return cls(products, sizes, damping, df * has_shape)

    def values(self, orders: Array) -> tuple[Array, float]:
        """The three values for each order of the rows, and the first one's share of ties."""
        count, n = orders.shape
        sizes, m = self.sizes, len(self.sizes)
        starts = wide.new_layout(sizes)
        squares = np.empty((count, n))
        sums = np.empty((count, n + m + 1))
        scratch = wide.new_scratch(*starts)
        wide.refit_permutations(self.products, orders, starts, self.damping, scratch, squares, sums)
        scores, tied = rank_scores(squares)
        between = (np.add.reduceat(scores, starts[0][:-1], axis=1) ** 2 / sizes).sum(axis=1)
        scale = scale_part(between, _row_dots(scores, scores), n, m)
        if not (df := self.shape_df):
            return with_combination(scale, None, m), tied
        shape = -2 * chi_square_log_tail(df + np.sqrt(2 * df) * self._standard_scores(sums), df)
        return with_combination(scale, shape, m), tied

    def _standard_scores(self, sums: Array) -> Array:
        """Σ_i (Σ of U-centred g within group i) / n_i, over its deviation under relabelling."""
        n, sizes = len(self.products), self.sizes
        by_row = sums[:, :n]
        by_group = sums[:, n:-1]
        squared = sums[:, -1]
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
