"""The fit that turns rows into features. It rests on a sample of every block, and on no labels.

A row z with the whitened distance d has the score d²/(d² + c), as under a Student law whose tails
are those of the sample. In a block's products it counts with the score that the sample has at its
rank. That gives all but a covariance on Gaussian data, and all but signs on heavy tails.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from fastscatter_kernels.blocks import fitting
from fastscatter_kernels.blocks.encoding import (
    CONSTANTS,
    DAMPING,
    FAR_SQUARE,
    TAIL_SPAN,
    new_scratch,
)
from fastscatter_kernels.blocks.weights import fit_weights

from .._util.typing import Array
from .features import Layout, layout_of
from .ranks import pivots
from .residuals import LEAST_DAMPING, squared_lengths
from .triangles import whitened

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
_QUANTILES = 17  # of the scores, which lie so near a line between them that more gain no power
# The variance of a column's marginal borrows so many blocks from the median column. Else, among
# few blocks, a gross difference would inflate its own variance and stand out no more than chance.
_PRIOR_BLOCKS = 30.0
_MARGINAL_ROWS = 6  # in each of the blocks that stand in for a single one


@dataclass(frozen=True)
class Scoring:
    """Each array has an entry for each data set. The properties and methods are the first one's."""

    whiteners: Array
    """(sets, r, k): lower triangular; or r = 0 for the identity; or r < k orthonormal rows."""
    constants: Array
    """The c in the scores; that plus the d² that a tenth of the rows exceed; the tail's span."""
    quantiles: Array
    """Of the score d²/(d² + c), at evenly spaced shares from 0 to 1."""
    tail_tables: Array
    """Scores for log d² less its block's median, in equal cells from 0 to the tail's span."""
    weights: Array
    """(sets, width): one over the variance of each entry of the marginals, spreads and columns.

    Those of the marginals add up to 1, and the diagonal of the columns has none.
    """

    @property
    def layout(self) -> Layout:
        _, reduced, k = self.whiteners.shape
        return layout_of(k, reduced)

    @property
    def for_kernels(self) -> tuple[Array, Array, Array, Array]:
        return self.whiteners, self.constants, self.quantiles, self.tail_tables

    @property
    def is_projection(self) -> bool:
        return 0 < self.whiteners.shape[1] < self.whiteners.shape[2]

    @property
    def whitener(self) -> Array | None:
        return self.whiteners[0] if self.whiteners.size else None

    @property
    def damping(self) -> float:
        return self.constants.item(DAMPING)

    def whiten(self, z: Array) -> tuple[Array, Array]:
        """The whitened residuals, and the squared distances."""
        y = whitened(z, self.whiteners[0]) if self.whiteners.size else z
        return y, squared_lengths(z if self.is_projection else y)

    def row_scores(self, squares: Array) -> dict[str, Array]:
        """The scores (blocks, rows) whose means are the features of these names."""
        logs = np.log(squares)
        excess = logs - np.median(logs, axis=1, keepdims=True)
        cells = excess * (self.tail_tables.shape[1] / self.constants.item(TAIL_SPAN))
        return {
            "scale": squares / (squares + self.damping),
            "far": squares / (squares + self.constants.item(FAR_SQUARE)),
            "tails": self.tail_tables[0].take(cells.astype(np.int32), mode="clip"),
        }


def fit_scoring(z: Array, sets: int = 1, most_columns: int = MOST_COLUMNS) -> Scoring:
    """From residuals (sets × blocks, k, rows). More columns are reduced to a span of rows."""
    count, (_, k, size) = len(z) // sets, z.shape
    whiteners = _whiteners(z, sets, most_columns)
    if size >= 16 and count * size > _TABLE_ROWS:
        z = np.ascontiguousarray(z[..., :: -(-count * size // _TABLE_ROWS)])
        size = z.shape[2]
    layout = layout_of(k, whiteners.shape[1])
    scoring = Scoring(
        whiteners,
        constants=np.empty((sets, CONSTANTS)),
        quantiles=np.empty((sets, _QUANTILES)),
        tail_tables=np.empty((sets, _TABLE_CELLS), np.float32),
        weights=np.zeros((sets, layout.width), np.float32),
    )
    rarity = min(max(math.log(count * size / _TAIL_ROWS), _TAIL_RARITY[0]), _TAIL_RARITY[1])
    settings = _FAR_QUANTILE, rarity, _MOST_TAIL_SCORE
    scratch = new_scratch(k, size, whiteners.shape[1]), np.empty((2, count * size), np.float32)
    fitted = scoring.for_kernels, scoring.weights
    fitting.fit_scores(z, pivots(size), _student(k), settings, *scratch, *fitted)
    piece = _MARGINAL_ROWS if count == 1 and size >= 2 * _MARGINAL_ROWS else size
    fit_weights(z, "columns" in layout.places, piece, _PRIOR_BLOCKS, scoring.weights)
    return scoring


def location_dampings(z: Array, sets: int) -> Array:
    """The dampings that suit the locations of these blocks, in units of their typical d²."""
    dampings, squares = np.empty(sets), np.empty(len(z) // sets * z.shape[2], np.float32)
    fitting.location_dampings(z, _student(z.shape[1]), squares, dampings)
    return np.maximum(dampings, LEAST_DAMPING)


@lru_cache(maxsize=16)
def _student(k: int) -> Array:
    """The degrees, and for each the median and the 0.9 quantile of d²/k."""
    return np.vstack([_DEGREES, special.fdtri(k, _DEGREES, [[0.5], [0.9]])])


def _whiteners(z: Array, sets: int, most_columns: int) -> Array:
    """Of a shape that is shrunk to its diagonal as k nears the rows of the sample."""
    count, (_, k, size) = len(z) // sets, z.shape
    if k > most_columns:
        assert sets == 1  # each span has a width of its own
        rows = z.swapaxes(0, 1).reshape(k, -1)
        return _span(rows[:, :: -(-count * size // most_columns)])[None]
    odds = _SHRINKAGE_ODDS * (k / (count * (size - 1))) ** 2
    shrinkage = max(odds / (1 + odds), _LEAST_SHRINKAGE)
    if k == 1 or shrinkage > _MOST_SHRINKAGE:
        return np.empty((sets, 0, k), np.float32)
    whiteners, steps = np.zeros((sets, k, k), np.float32), 2 if k <= _FEW_COLUMNS else 1
    scratch = new_scratch(k, size, k), np.empty(count * size, np.float32), np.zeros((2, k, k))
    fitting.fit_whiteners(z, steps, shrinkage, _student(k), *scratch, whiteners)
    return whiteners


def _span(x: Array) -> Array:
    """Orthonormal rows that span the columns of x."""
    x = x / np.sqrt(squared_lengths(x[None])[0])
    values, vectors = np.linalg.eigh((x.T @ x).astype(np.float64))
    kept = np.flatnonzero(values >= 1e-5 * values[-1])[::-1][: len(x) - 1]
    mixing = vectors[:, kept] / np.sqrt(np.maximum(values[kept], 1e-30))
    return mixing.T.astype(np.float32) @ x.T
