"""Columns that are constant, dependent or nearly dependent, and which of them to leave out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastscatter_kernels import layout
from fastscatter_kernels.fit.inflation import largest_inflation

from .._data.rows.base import Rows
from .._parallel.blas import single_threaded_blas
from .._util.typing import Array
from .fitted import Fitted

# A direction is thin, or nearly collinear, if its eigenvalue in the correlation matrix is small
# and far below the next.
# Measurements that share one strong factor have such a gap too, and so has a highly correlated
# pair among others. There the eigenvalue must be smaller still.
# The limits are judgements: looser ones catch coarser rounding, but flag more sound data.
_THIN, _THIN_BESIDE_ONE, _GAP = 5e-3, 1e-4, 70.0
_SPARE_ROWS = 6  # needed beyond k, since with fewer rows chance alone makes such gaps
_GROUPS_CHECKED = 10  # for thin directions of their own. Each costs a decomposition
# Looser than _THIN, since a direction that turns from group to group thickens when they are pooled.
_THIN_WHEN_POOLED = 0.1  # the limit for a direction that is thin in each group
_MANY_COLUMNS = 64  # from here on, eigenvalues are slow and wake the threads of BLAS
_NONE = np.empty(0, np.int64)


class Dependence(NamedTuple):
    constant: Array  # positions of columns
    involved: Array  # the others that take part in a relation
    surplus: Array  # the involved columns whose removal ends every relation

    @property
    def left_out(self) -> Array:
        return np.union1d(self.constant, self.surplus)


INDEPENDENT = Dependence(_NONE, _NONE, _NONE)


def excerpt_size(rows: Rows) -> int:
    """How many rows of each group a diagnosis looks at."""
    return max(4 * rows.k, 500_000 // (len(rows.sizes) * rows.k), 2)


class Excerpt:
    """Some rows of the chosen groups, as differences from a row or from a `known` location.

    Such differences satisfy any linear relation that holds within each group.
    """

    def __init__(self, rows: Rows, known: Array | None, chosen: Sequence[int] | None = None):
        chosen = range(len(rows.sizes)) if chosen is None else chosen
        parts = [rows.excerpt(i, excerpt_size(rows)) for i in chosen]
        self.rows = rows
        self.is_finite = all(np.isfinite(x).all() for x in parts)
        self.is_whole = sum(map(len, parts)) == rows.sizes[chosen].sum()
        # The degrees of freedom: an estimated origin takes one row of each group.
        self.free = sum(map(len, parts)) - len(parts) * (known is None)
        self.ends = np.cumsum([len(x) for x in parts[:-1]], dtype=np.int64)
        if self.is_finite:
            origins = [*map(_central_row, parts)] if known is None else known[chosen]
            self.origins = np.array(origins)
            self._standardise(parts)

    def _standardise(self, parts: list[Array]) -> None:
        """Find which columns vary, their units, their rounding error, and the scaled rows."""
        parts_and_origins = zip(parts, self.origins, strict=True)
        x = np.concatenate([part / 2 - at / 2 for part, at in parts_and_origins])
        offsets = np.abs(self.origins).max(axis=0)
        lengths = np.sort(np.abs(x), axis=0)
        zeros = np.count_nonzero(x == 0, axis=0)
        middles = np.minimum((zeros + len(x)) // 2, len(x) - 1)  # the median of the others
        units = lengths[middles, np.arange(self.rows.k)]
        self.varies = lengths[-1] > 1e-15 * offsets  # by more than rounding
        self.units = np.where(self.varies, units, np.where(offsets > 1e-290, offsets, 1.0))
        with np.errstate(over="ignore"):
            x = np.clip(x / self.units, -1e300, 1e300)[:, self.varies]
            self.rounding = (5e-15 * offsets / self.units)[self.varies].max(initial=0.0)
        x /= np.abs(x / 4).max(axis=1, keepdims=True, initial=1.0)  # tames the outliers
        self.scaled = _unit_columns(x)

    @single_threaded_blas()
    def exact(self, tolerance: float = 3e-8) -> Dependence:
        """Relations that hold to within rounding, and not just because the rows are few."""
        if not self.is_finite:
            return INDEPENDENT
        null = np.empty((0, self.scaled.shape[1]))
        if 1 < self.scaled.shape[1] <= self.free:
            values, vectors = _spectrum(self.scaled)
            null = vectors[values < values[0] * np.clip(self.rounding, tolerance, 1e-4)]
        return Dependence(np.flatnonzero(~self.varies), *self._columns(null, 1e-4))

    @single_threaded_blas()
    def exact_in_all_rows(self, tolerance: float = 3e-8) -> Dependence:
        """As `exact`, confirmed by a pass over all rows: the excerpt may miss a rare value."""
        suspected = self.exact(tolerance)
        if self.is_whole or not len(out := suspected.left_out):
            return suspected
        k = self.rows.k
        kept = np.setdiff1d(np.arange(self.rows.k), out)
        places = layout.new_places(len(self.origins), k)
        places[:, layout.ANCHOR, :k] = self.origins
        sums = self.rows.moments(places, np.diag(1 / self.units)[None]).sum(axis=0)
        products = np.tril(sums[layout.SUM_ROWS :][:k, :k])
        if not np.isfinite(products).all():
            return INDEPENDENT
        products += np.tril(products, -1).T
        squares = products.diagonal()
        across = products[np.ix_(kept, suspected.surplus)]
        slopes = np.linalg.lstsq(products[np.ix_(kept, kept)], across, rcond=None)[0]
        unexplained = squares[suspected.surplus] - (slopes * across).sum(axis=0)
        holds = unexplained <= (1e-11 + min(self.rounding, 1e-4) ** 2) * squares[suspected.surplus]
        constant = suspected.constant[squares[suspected.constant] <= 1e-29 * self.rows.n]
        return Dependence(constant, suspected.involved, suspected.surplus[holds])

    @single_threaded_blas()
    def near(self) -> Dependence:
        """Relations that hold up to a small error, such as the rounding of shares."""
        if not self.is_finite or not 1 < self.scaled.shape[1] <= self.free - _SPARE_ROWS:
            return INDEPENDENT
        parts = [part - part.mean(axis=0) for part in np.split(self.scaled, self.ends)]
        values, vectors = _spectrum(_unit_columns(np.concatenate(parts)))
        thin = int(_count_thin(values[::-1] ** 2))
        if min(map(len, parts)) > len(values) + _SPARE_ROWS:
            # Rows on a curved surface, as landmarks are, are thin in a direction that turns a
            # little from group to group, and so are thicker when pooled.
            checked = parts[:_GROUPS_CHECKED]
            spectra = (_spectrum(_unit_columns(part))[0][::-1] ** 2 for part in checked)
            shared = min(int(_count_thin(spectrum)) for spectrum in spectra)
            thin = max(thin, shared if values[-shared] ** 2 < _THIN_WHEN_POOLED else 0)
        dependence = Dependence(_NONE, *self._columns(vectors[len(values) - thin :], 0.1))
        in_pairs = len(dependence.involved) <= 2 * thin
        return INDEPENDENT if in_pairs and values[-1] ** 2 > _THIN_BESIDE_ONE else dependence

    def _columns(self, null: Array, least: float) -> tuple[Array, Array]:
        """The columns in the relations `null`, and one to drop for each relation.

        That is the last of the columns whose weights are nearly the largest.
        """
        positions = np.flatnonzero(self.varies)
        weights = np.sqrt((null * null).sum(axis=0))
        involved = positions[weights > least * weights.max(initial=0.0)]
        surplus = []
        for _ in range(len(null)):
            weights = np.sqrt((null * null).sum(axis=0))
            j = np.flatnonzero(weights >= 0.8 * weights.max())[-1]
            surplus.append(j)
            null = null - np.outer(null[:, j], null[:, j] @ null) / weights[j] ** 2
        return np.union1d(involved, positions[surplus]), np.sort(positions[surplus])


def _unit_columns(x: Array) -> Array:
    return x / np.maximum(np.sqrt((x * x).sum(axis=0)), 1e-100)


def _spectrum(x: Array) -> tuple[Array, Array]:
    """The singular values, from the largest, and the right singular vectors."""
    return np.linalg.svd(np.linalg.qr(x, mode="r"))[1:]


def _central_row(x: Array) -> Array:
    """The row nearest to the columns' medians."""
    quarters = x / 4  # differences cannot overflow
    gaps = np.abs(quarters - np.median(quarters, axis=0)).max(axis=1)
    return x[gaps.argmin()]


def _count_thin(eigenvalues: Array) -> Array:
    """The number of thin directions, from a correlation matrix's eigenvalues in rising order."""
    k = eigenvalues.shape[-1]
    limits = np.append(np.full(k - 2, _THIN), _THIN_BESIDE_ONE)
    below = eigenvalues[..., :-1]
    above = eigenvalues[..., 1:]
    is_gap = (below < limits) & (_GAP * below < above)
    return (is_gap * np.arange(1, k)).max(axis=-1)


def _largest_precision(fitted: Fitted) -> float:
    """A power method's estimate of 1/λ, for the least eigenvalue λ of any fitted correlations."""
    sizes = np.sqrt(np.einsum("bij,bij->bi", fitted.roots, fitted.roots))
    factors = fitted.whiteners * sizes[:, None]
    x = np.cos(np.indices(sizes.shape)[1] ** 2)
    for _ in range(8):
        x /= np.sqrt((x * x).sum(axis=1, keepdims=True))
        x = np.einsum("bij,bi->bj", factors, np.einsum("bij,bj->bi", factors, x))
    return np.sqrt((x * x).sum(axis=1).max())


def looks_thin(fitted: Fitted, n: int) -> Array | None:
    """Flags the data sets whose shape suggests dependent columns. None if there is no sign.

    It flags generously, since a robust shape differs a little from the rows' correlations.
    """
    k = fitted.roots.shape[1]
    by_chance = k * k / max(n - k, 1)  # the inflation of n rows of unrelated columns
    least = 0.5 / (_THIN if k > 2 else _THIN_BESIDE_ONE) + by_chance
    if largest_inflation(fitted.roots, fitted.whiteners) < least:
        return None
    with np.errstate(all="ignore"):
        if k >= _MANY_COLUMNS and _largest_precision(fitted) < 0.1 / _THIN:
            return None
        roots = fitted.roots / np.abs(fitted.roots).max(axis=2, keepdims=True)
        roots = np.nan_to_num(roots / np.sqrt((roots * roots).sum(axis=2, keepdims=True)))
    with single_threaded_blas():
        values = np.linalg.eigvalsh(roots @ roots.swapaxes(1, 2))
    below = values[:, :-1]
    above = values[:, 1:]
    return np.count_nonzero((below < 2 * _THIN) & (_GAP / 3 * below < above), axis=1) > 0
