"""The features of blocks, by name. Each is an array (blocks, width) of means over a block's rows.

============  =====================================================================================
scale         the Student score d²/(d² + c) of the distance d
far           the same with a larger c, which sees the outer rows where most lie on one point
tails         a score of the rows that lie far beyond their block's median distance
spreads       the weighted square of each column
columns       the triangle of the weighted products of the columns; none with too many columns
whitened      the same for the whitened rows
sizes         for descriptions alone: the log of the median d², and the mean d²
============  =====================================================================================
"""

from functools import partial

import numpy as np

from ..._rows.base import Rows
from ..._util.typing import Array
from .. import residuals
from ..triangles import products, triangle
from .reading import Reader
from .scoring import MOST_COLUMNS, Scoring, fit_scoring, over_median

Features = dict[str, Array]
NAMES = "scale", "far", "tails", "spreads", "columns", "whitened"
_SAMPLE_ROWS, _SAMPLE_ROWS_PER_COLUMN = 8192, 24


def fit(
    blocks: Rows, hypothesis: str, strata: Array | None = None
) -> tuple[Reader, Scoring, Array | None]:
    """How to read and to score blocks like these, and their residuals if those were all read."""
    covariates = blocks.groups.n_covariates
    reader = Reader(residuals.column_factors(blocks, covariates, strata), covariates, hypothesis)
    rows = max(_SAMPLE_ROWS_PER_COLUMN * reader.k, _SAMPLE_ROWS)
    if reader.k > MOST_COLUMNS:
        rows = MOST_COLUMNS
    sample = residuals.sample_of(blocks, rows, covariates + 8)
    z = np.concatenate(sample.map_groups(reader, residuals.CELLS))
    return reader, fit_scoring(z), z if sample is blocks else None


def of_blocks(blocks: Rows, reader: Reader, scoring: Scoring, z: Array | None = None) -> Features:
    """`z` spares reading the blocks again."""
    found = blocks.map_groups(partial(_read_features, reader, scoring, z), residuals.CELLS)
    # Feature by feature, so that only one is held twice.
    return {name: np.concatenate([own.pop(name) for own in found]) for name in list(found[0])}


def _read_features(
    reader: Reader, scoring: Scoring, z: Array | None, segments: Array, part: slice
) -> Features:
    return of_residuals(reader(segments, part) if z is None else z[part], reader, scoring)


def distance_scores(squares: Array, scoring: Scoring) -> Features:
    return {
        "scale": squares / (squares + scoring.damping),
        "far": squares / (squares + scoring.far),
    }


def of_residuals(z: Array, reader: Reader, scoring: Scoring) -> Features:
    _, k, size = z.shape
    y, squares = scoring.whiten(z)
    excess, medians = over_median(squares)
    scores = distance_scores(squares, scoring) | {"tails": scoring.tail_scores(excess)}
    means = np.full((size, 1), 1 / size, np.float32)
    features = {name: own @ means for name, own in scores.items()}
    features["sizes"] = np.column_stack([medians, squares.sum(axis=1) / max(size - 1, 1)])
    weights = 1 / (size * (squares + scoring.damping))
    if reader.hypothesis != "equal":
        z = z.copy()
        reader.rescale(z, np.sqrt(_weighted_squares(z, weights)))
        y = scoring.whiten(z)[0]
    if 1 < k <= MOST_COLUMNS:
        features["columns"] = products(z, weights)
        features["spreads"] = features["columns"].take(triangle(k)[1], axis=1)
    else:
        features["spreads"] = _weighted_squares(z, weights)
    if scoring.whitener is not None:
        features["whitened"] = products(y, weights)
    return features


def _weighted_squares(z: Array, weights: Array) -> Array:
    return np.vecdot(z * z, weights[:, None])
