"""How far apart the groups of one test are, from the matrices that its result keeps."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._util.typing import Array
from .records import Figures

_MOST_WORK = 1e9  # in m k³, to look for a column while printing


class ShapeGap(NamedTuple):
    """How much a group's axes differ in length from the pooled ones, as root mean squares."""

    observed: float
    by_chance: float
    column: int | None
    """A column whose spread accounts for much of the difference, if there is one."""


def spread_ratios(result: Figures) -> Array | None:
    """Each group's typical distance under the common shape, over their geometric mean."""
    matrices = result._matrices
    if matrices is None or result.hypothesis != "equal":
        return None
    spreads = matrices.spreads
    if not matrices.of_signs:
        spreads = np.sqrt(np.trace(matrices.whitened, axis1=1, axis2=2))
    if spreads is None or not (known := (spreads > 0) & (spreads < np.inf)).any():
        return None
    return spreads / np.exp(np.average(np.log(spreads[known]), weights=result.sizes[known]))


def shape_gap(result: Figures, ratios: Array | None) -> ShapeGap | None:
    matrices = result._matrices
    if matrices is None or result.fit.shape is None or (k := len(matrices.root)) == 1:
        return None
    m = len(result.labels)
    traces = np.trace(matrices.whitened, axis1=1, axis2=2)
    # The precision of each entry of a group's shape; for covariances, that of Gaussian rows.
    weights = result.sizes / 2 if matrices.weights is None else matrices.weights[1]
    if not ((traces > 0) & (weights > 0)).all():
        return None
    shapes = matrices.whitened * (k / traces)[:, None, None]
    gaps = shapes - np.average(shapes, axis=0, weights=weights)
    entries = k * (k - 1) / 2 if result.hypothesis == "correlation" else k * (k + 1) / 2 - 1
    # Lengths change half as much as their squares.
    observed = np.sqrt((gaps * gaps).sum() / (m * k)) / 2
    if result.blocks and result.blocks.kind != "random":  # dependent rows vary more, or less
        entries = result.blocks._shape_by_chance or entries
    by_chance = np.sqrt(entries * (1 / weights - 1 / weights.sum()).mean() / k) / 2
    column = None
    if ratios is not None and ratios.all() and m * k**3 <= _MOST_WORK:
        column = _leading_column(shapes, matrices.root, weights, ratios, observed)
    return ShapeGap(observed, by_chance, column)


def _leading_column(
    shapes: Array, root: Array, weights: Array, ratios: Array, gap: float
) -> int | None:
    """The column whose spread varies most, if by more than chance and the other columns explain."""
    m, k, _ = shapes.shape
    axes = root / np.abs(root).max(axis=1, keepdims=True)
    squares = ((axes @ shapes) * axes).sum(axis=2) / (axes * axes).sum(axis=1)
    variation = np.log(np.sqrt(np.maximum(squares, 1e-300)) * ratios[:, None]).std(axis=0)
    column_squares = squares[:, j := int(variation.argmax())]
    deviations = column_squares - np.average(column_squares, weights=weights)
    chi_square = weights @ deviations**2 / (1 - 1 / k)
    return j if variation[j] > gap and special.chdtrc(m - 1, chi_square) < 0.01 / k else None
