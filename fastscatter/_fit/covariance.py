"""The means and covariances of the groups, and the pooled covariance."""

from functools import partial
from typing import NamedTuple

import numpy as np

from fastscatter_kernels import layout
from fastscatter_kernels.fit.covariances import advance_covariances

from .._data.rows.base import Rows
from .._parallel import costs
from .._parallel.blas import blas_held_for
from .._util.typing import Array
from .fitted import Fitted


class Covariances(NamedTuple):
    whiteners: Array  # (sets × m, k, k): each group's, after the stage GROUP_COVARIANCES
    matrices: Array  # (sets, m, k, k), in whitened coordinates
    powers: Array  # (sets, m, 2): after the stage DISTANCES, Σ d² and Σ d⁴


def fit_covariances(
    rows: Rows, divisors: Array, last: int, standardised: bool
) -> tuple[Fitted, Covariances]:
    """Make passes up to the stage `last`. `standardised` rows are whitened already."""
    rows = rows.as_stack_below(3 * costs.SMALL_PASS)  # threads gain less on few passes
    sets, m, k = rows.sets, len(rows.sizes), rows.k
    fitted = Fitted.zeros(sets, m, k)
    settings = np.zeros(layout.SETTING_FIELDS)
    if standardised:
        settings[layout.STANDARDISED] = 1
        settings[layout.LOCATION_RULE] = layout.KNOWN
    rows.start(settings, fitted.places)
    by_group = np.zeros((sets * m, k, k)), np.zeros((sets, m, k, k)), np.zeros((sets, m, 2))
    covariances = Covariances(*by_group)
    stages = np.zeros(sets, np.int64)
    sums = layout.new_sums(0, k)
    scratch = np.empty((3, k, k))
    state = fitted.reports, fitted.places, fitted.whiteners
    advance = partial(advance_covariances, stages, last, rows.sizes, divisors)
    with blas_held_for(k):
        while advance(sums, state, by_group, scratch):
            sums = rows.moments(fitted.places, covariances.whiteners)
    fitted.reports[:, layout.SCALE] = 1.0
    fitted.describe()
    return fitted, covariances
