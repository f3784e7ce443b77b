"""The options that say what is estimated, and how accurately."""

from typing import Any

import numpy as np

from fastscatter_kernels import layout, triangular

from .._statistics.rank import RankStatistic
from .._statistics.scores.functions import Score
from .._util import checks
from .._util.typing import Array

MAX_ITER = 1000
_RULES = {"group": layout.BY_GROUP, "pooled": layout.POOLED}


def make_statistic(
    score: Score | None, m: int, k: int, location: Any, shape: Any, tol: Any, max_iter: Any
) -> RankStatistic:
    settings = np.zeros(layout.SETTING_FIELDS)
    if tol is not None:
        settings[layout.TOLERANCE] = checks.positive("tol", tol)
    settings[layout.MAX_PASSES] = min(checks.integer("max_iter", max_iter), 2**53)
    statistic = RankStatistic(score, settings)
    if isinstance(location, str) or location is None:
        if location not in _RULES:
            raise ValueError(
                f"location={location!r} is not valid. Use 'group', 'pooled', or an array of "
                f"shape ({m}, {k}) with the known locations."
            )
        settings[layout.LOCATION_RULE] = _RULES[location]
    else:
        statistic.fix_locations(checks.finite_array("location", location, (m, k)))
    if shape is not None:
        settings[layout.SHAPE_KNOWN] = 1
        statistic.whitener = whitener_of(shape, k)
    return statistic


def whitener_of(shape: Any, k: int) -> Array:
    """The inverse of the Cholesky factor of the option `shape`."""
    whitener = np.eye(k)
    triangular.solve_lower(np.ascontiguousarray(checks.cholesky("shape", shape, k)), whitener)
    return whitener
