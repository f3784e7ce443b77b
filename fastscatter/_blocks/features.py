"""The features of a block, side by side in one row of float32. All are means over its rows.

============  =====================================================================================
scale         the Student score d²/(d² + c) of the distance d
far           the same with a larger c, which sees the outer rows where most lie on one point
tails         a score of the rows that lie far beyond their block's median distance
marginals     the log of each column's mean absolute residual, which no other column moves
spreads       the weighted square of each column
columns       the triangle of the weighted products of the columns, which no change of overall
              scale moves; none with one column, or with too many
whitened      the same for the whitened rows; none without a whitener
============  =====================================================================================
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from .._util.typing import Array

FEATURES = "scale", "far", "tails", "marginals", "spreads", "columns", "whitened"


@dataclass(frozen=True, eq=False)
class Layout:
    places: dict[str, slice]
    """Of the features that there are."""
    edges: Array
    width: int


@lru_cache(maxsize=64)
def layout_of(k: int, reduced: int) -> Layout:
    """For a whitener of `reduced` rows."""
    has_columns = k > 1 and not 0 < reduced < k
    widths = 1, 1, 1, k, k, has_columns * k * (k + 1) // 2, reduced * (reduced + 1) // 2
    present = {name: width for name, width in zip(FEATURES, widths, strict=True) if width}
    edges = np.cumsum([0, *present.values()])
    places = {
        name: slice(*ends) for name, ends in zip(present, pairwise(edges.tolist()), strict=True)
    }
    return Layout(places, edges, int(edges[-1]))
