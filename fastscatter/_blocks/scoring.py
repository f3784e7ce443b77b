"""The fit that turns rows into features. It rests on a sample of every block, and on no labels.

A row z with the whitened distance d has the score d²/(d² + c), as under a Student law whose tails
are those of the sample. In a block's products it counts with the score that the sample has at its
rank. That gives all but a covariance on Gaussian data, and all but signs on heavy tails.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from .._util.typing import Array
from .ranks import rank_scores
from .residuals import LEAST_DAMPING, squared_lengths
from .triangles import times_lower, triangle

MOST_COLUMNS = 1024  # of a matrix for each block, whose two triangles then take 4 MB
# The constants below choose scores, which all blocks share. So they bear on power and not on the
# level, and `python -m bench.constants` shows by how much.
_DEGREES = np.array([1.0, 2.0, 3.0, 4.5, 7.0, 12.0, 20.0, 40.0])  # of the Student laws to try
_FAR_QUANTILE = 0.9  # of the distances, for the second score of scale
# The odds of the diagonal in the shape are 10 (k/n)², for n free rows: even at n = 3k, where the
# sample's eigenvalues already span a factor of 14. Whitening adds little once it has most weight.
_SHRINKAGE_ODDS, _MOST_SHRINKAGE = 10, 0.8
_LEAST_SHRINKAGE = 1e-4  # keeps the shape of dependent columns invertible in float32
_FEW_COLUMNS = 32  # with more, any distance gives like weights, so one step fits the shape
# Enough rows to place the farthest 75, and cells of a thousandth of their span.
_TABLE_ROWS, _TABLE_CELLS = 8192, 1024
# The tail score is 0 but for some 75 rows, which are between e⁻¹ and e⁻³·⁵ of all. It stops rising
# at the farthest e⁻²·⁵ of those, so that a single row cannot decide.
_TAIL_ROWS, _TAIL_RARITY, _MOST_TAIL_SCORE = 75, (1.0, 3.5), 2.5
_SCORE_SHARES = np.linspace(0, 1, 65)  # at which the quantiles of the scores are kept
_ON_LOCATION = 1e-6  # of a block's typical d². A nearer row has no direction but that of rounding
_LEAST_MARGINAL = 0.02  # spreads, added to a block's: ties can leave it none
# The variance of a column's marginal borrows so many blocks from the median column. Else, among
# few blocks, a gross difference would inflate its own variance and stand out no more than chance.
_PRIOR_BLOCKS = 30
_MARGINAL_ROWS = 6  # in each of the blocks that stand in for a single one


@dataclass(frozen=True)
class Scoring:
    """All fields are plain arrays or numbers."""

    whitener: Array | None
    """Lower triangular, or None for the identity, or r < k orthonormal rows that reduce k."""
    damping: float
    """The constant c in the weights."""
    entry_weights: Array
    """One over the variance of each column's square, and then of each product in the triangle."""
    tail_table: Array
    """Scores for log d² less its block's median, in equal cells from 0 to `tail_span`."""
    tail_span: float
    far: float = 1.0
    """The d² that a tenth of the rows exceed."""
    score_quantiles: Array = field(default_factory=lambda: np.empty(0))
    """Of the score d²/(d² + c), at evenly spaced shares from 0 to 1."""
    marginal_weights: Array = field(default_factory=lambda: np.empty(0))
    """One over the variance of each column's `marginals`. They add up to 1."""

    @property
    def is_projection(self) -> bool:
        return self.whitener is not None and self.whitener.shape[0] < self.whitener.shape[1]

    def whiten(self, z: Array) -> tuple[Array, Array]:
        """The whitened residuals, and the squared distances."""
        if self.is_projection:
            return self.whitener @ z, squared_lengths(z)
        y = z if self.whitener is None else times_lower(self.whitener, z)
        return y, squared_lengths(y)

    def distance_scores(self, squares: Array) -> dict[str, Array]:
        return {"scale": squares / (squares + self.damping), "far": squares / (squares + self.far)}

    def row_weights(self, squares: Array) -> Array:
        """Weights w for which a block's w d² add up to 1, and depend on the ranks of d alone."""
        scores = rank_scores(squares, lambda u: np.interp(u, _SCORE_SHARES, self.score_quantiles))
        scores /= scores.sum(axis=1, keepdims=True)
        typical = np.minimum(squares.mean(axis=1, keepdims=True), self.damping)  # despite wild rows
        return scores / (squares + _ON_LOCATION * typical)

    def tail_scores(self, excess: Array) -> Array:
        cells = excess * (_TABLE_CELLS / self.tail_span)
        return self.tail_table.take(cells.astype(np.int32), mode="clip")


def marginals(z: Array) -> Array:
    """(blocks, k): the log of each column's mean absolute residual."""
    return np.log(np.abs(z) @ np.full(z.shape[2], 1 / z.shape[2], z.dtype) + _LEAST_MARGINAL)


def over_median(squares: Array) -> tuple[Array, Array]:
    """Log d² less its block's median, and those medians."""
    logs, size = np.log(squares), squares.shape[1]
    ordered = np.sort(logs)
    medians = (ordered[:, (size - 1) // 2] + ordered[:, size // 2]) / 2
    logs -= medians[:, None]
    return logs, medians


def fit_scoring(z: Array, most_columns: int = MOST_COLUMNS) -> Scoring:
    """From residuals (blocks, k, rows). More columns are reduced to the span of that many rows."""
    count, k, size = z.shape
    scoring = Scoring(_whitener(z, most_columns), 0.0, np.empty(0), np.empty(0), 0.0)
    z = z[..., :: max(count * size // _TABLE_ROWS, 1) if size >= 16 else 1]
    squares = scoring.whiten(z)[1]
    damping = _damping(squares, k)

    table, span = _tail_table(over_median(squares)[0])
    far = float(np.quantile(squares, _FAR_QUANTILE)) + damping
    quantiles = np.quantile(squares / (squares + damping), _SCORE_SHARES)
    scoring = Scoring(scoring.whitener, damping, np.empty(0), table, span, far, quantiles)

    weighted = _side_by_side(z * np.sqrt(scoring.row_weights(squares))[:, None])
    entry_weights = _entry_weights(weighted, has_products=not scoring.is_projection)
    return replace(scoring, entry_weights=entry_weights, marginal_weights=_marginal_weights(z))


def _marginal_weights(z: Array) -> Array:
    count, k, size = z.shape
    if count == 1 and size >= 2 * _MARGINAL_ROWS:
        z = z[0, :, : size - size % _MARGINAL_ROWS].reshape(k, -1, _MARGINAL_ROWS).swapaxes(0, 1)
    variances = marginals(z).var(axis=0, dtype=np.float64)
    varies = variances > 1e-12
    typical = np.median(variances[varies]) if varies.any() else 1.0
    weights = 1 / (len(z) * variances + _PRIOR_BLOCKS * typical)
    weights = np.where(varies, weights, 1e-9 * weights)
    return (weights / weights.sum()).astype(np.float32)


def _tail_table(excess: Array) -> tuple[Array, float]:
    """The score grows as -log of the share of rows that lie farther: foreign rows show there."""
    excess = np.sort(excess, axis=None)
    span = max(1.01 * float(excess[-1]), 1e-3)
    middles = (np.arange(_TABLE_CELLS) + 0.5) * (span / _TABLE_CELLS)
    rarity = -np.log1p(-excess.searchsorted(middles) / (len(excess) + 1))
    start = np.clip(np.log(len(excess) / _TAIL_ROWS), *_TAIL_RARITY)
    return np.clip(rarity - start, 0.0, _MOST_TAIL_SCORE).astype(np.float32), span


def _side_by_side(z: Array) -> Array:
    """(k, all rows)."""
    return z.swapaxes(0, 1).reshape(z.shape[1], -1)


def _damping(squares: Array, k: int) -> float:
    """ν times the squared scale of the Student law whose far distances are as spread as these."""
    squares = np.sort(squares[squares > 1e-10 * squares.mean()], axis=None)
    middle, far = squares[len(squares) // 2], squares[9 * len(squares) // 10]
    middles, fars = special.fdtri(k, _DEGREES, [[0.5], [0.9]])
    middle = max(middle, far * middles[0] / fars[0])  # most rows may lie on one point
    best = np.abs(np.log(fars / middles * (middle / far))).argmin()
    return float(_DEGREES[best] * middle / (k * middles[best]))


def location_damping(z: Array) -> float:
    """The damping that suits the locations of these blocks, in units of their typical d²."""
    squares = squared_lengths(z - z.mean(axis=2, keepdims=True))
    return max(_damping(squares, z.shape[1]) / float(squares.mean()), LEAST_DAMPING)


def _whitener(z: Array, most_columns: int) -> Array | None:
    """Of a shape that is shrunk to its diagonal as k nears the rows of the sample."""
    count, k, size = z.shape
    x, free = _side_by_side(z), count * (size - 1)
    if k > most_columns:
        return _span(x[:, :: -(-count * size // most_columns)])
    odds = _SHRINKAGE_ODDS * (k / free) ** 2
    shrinkage = max(odds / (1 + odds), _LEAST_SHRINKAGE)
    if k == 1 or shrinkage > _MOST_SHRINKAGE:
        return None
    y = x
    for step in range(2 if k <= _FEW_COLUMNS else 1):
        squares = squared_lengths(y[None])[0]
        weighted = x / np.sqrt(squares + _damping(squares, k))
        shape = (weighted @ weighted.T).astype(np.float64)
        variances = np.maximum(shape.diagonal(), 1e-6 * shape.diagonal().mean() + 1e-30)
        shape = (1 - shrinkage) * shape + shrinkage * np.diag(variances)
        whitener = np.linalg.inv(np.linalg.cholesky(shape / variances.mean())).astype(np.float32)
        if k <= _FEW_COLUMNS and step == 0:
            y = whitener @ x
    return whitener


def _span(x: Array) -> Array:
    """Orthonormal rows that span the columns of x."""
    x = x / np.sqrt(squared_lengths(x[None])[0])
    values, vectors = np.linalg.eigh((x.T @ x).astype(np.float64))
    kept = np.flatnonzero(values >= 1e-5 * values[-1])[::-1][: len(x) - 1]
    mixing = vectors[:, kept] / np.sqrt(np.maximum(values[kept], 1e-30))
    return mixing.T.astype(np.float32) @ x.T


def _entry_weights(weighted: Array, has_products: bool) -> Array:
    """From weighted rows (k, n). A variance is at least a share of that of Gaussian rows."""
    k, n = weighted.shape
    squares = weighted * weighted
    squares /= squares.mean() + 1e-30
    means = squares.mean(axis=1)
    least = np.maximum(means, 0.01 * np.median(means[means > 0]) if means.any() else 1.0)
    of_squares = np.maximum(squares.var(axis=1), 0.25 * least * least)
    if not has_products:
        return 1 / of_squares
    places, diagonal = triangle(k)
    of_products = np.maximum(squares @ squares.T / n, 0.5 * np.outer(least, least)).take(places)
    of_products[diagonal] = np.inf
    return 1 / np.concatenate([of_squares, of_products])
