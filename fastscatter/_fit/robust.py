"""The robust fit: each group's location, then Tyler's shape of the pooled residuals."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastscatter_kernels import layout, triangular
from fastscatter_kernels.fit.start import pool_groups
from fastscatter_kernels.layout import LOCATION_RULE, MAX_PASSES, SHAPE_KNOWN, TOLERANCE

from .._parallel import costs
from .._rows.base import Rows
from .._util import checks
from .._util.errors import InputError, Mention
from .._util.typing import Array
from .fitted import Fitted
from .iteration import solve_apart, solve_together

MAX_ITER = 1000
_RULES = {"group": layout.BY_GROUP, "pooled": layout.POOLED}
_LARGEST_WHOLE = 1e5  # the cost of a pass up to which one thread beats several
# Small fits go far enough for symmetric rows to tie. Large ones stop once Q is good to 1e-7.
_TOLERANCE_SMALL, _TOLERANCE_LARGE, _TOLERANCE_RESAMPLE = 1e-12, 1e-9, 1e-7
_TOLERANCE_ESTIMATE = 2e-7  # with no ranks to settle, a fit to many rows needs no more


@dataclass(slots=True)
class Model:
    """What is estimated, and how accurately."""

    settings: Array
    """A TOLERANCE of 0 leaves it to the size of the problem."""
    locations: Array | None = None
    whitener: Array | None = None

    def suit(self, rows: Rows) -> Rows:
        """The rows in the form that is fastest for this fit, and still lets Ctrl-C through."""
        return rows.whole_below(min(_LARGEST_WHOLE, costs.PATIENCE / self.settings[MAX_PASSES]))

    def fit(self, rows: Rows) -> Fitted:
        """Reports, places and whiteners. The scale is the median distance, and is left at 0."""
        m, k, settings = len(rows.sizes), rows.k, self._settings(rows)
        fitted, rule = Fitted.zeros(rows.sets, m, k), settings[LOCATION_RULE]
        reports, places, whiteners = fitted.reports, fitted.places, fitted.whiteners
        if self.locations is not None:
            places[:, layout.ANCHOR, :k] = np.tile(self.locations, (rows.sets, 1))
        if self.whitener is not None:
            whiteners[:] = self.whitener
        rows.start(settings, places)
        if rule == layout.BY_GROUP or m == 1:
            own = whiteners.repeat(m, axis=0)
            found = solve_apart(rows, rule != layout.KNOWN, places, own, settings)
            pool_groups(found, own, rows.sizes, settings, reports, whiteners, np.empty((k, k)))
            del own
        if m > 1 and not fitted.all_failed:
            solve_together(rows, rule == layout.POOLED, places, whiteners, settings, reports)
        return fitted

    def for_residuals(self) -> "Model":
        """The fit for resamples of whitened residuals."""
        settings = self.settings.copy()
        settings[TOLERANCE] = max(settings[TOLERANCE], _TOLERANCE_RESAMPLE)
        settings[layout.STANDARDISED] = 1
        if settings[LOCATION_RULE] == layout.KNOWN:
            settings[SHAPE_KNOWN] = 1  # the pooled rows are the same in every permutation
        return replace(self, settings=settings, locations=None, whitener=None)

    def passes(self, sizes: Array, k: int) -> float:
        """About how many a fit makes. It slows down as the rows in a group come near k."""
        if k == 1 or self.settings[LOCATION_RULE] == layout.KNOWN:
            return 0.0
        return 10 + 40 * min(k * len(sizes) / int(sizes.sum()), 1.0) ** 1.5

    def _settings(self, rows: Rows) -> Array:
        if self.settings[TOLERANCE]:
            return self.settings
        m, settings = len(rows.sizes), self.settings.copy()
        small = rows.stop is not None or costs.per_pass(rows.n, m, rows.k) < _LARGEST_WHOLE
        large = _TOLERANCE_ESTIMATE if m == 1 and rows.n >= 20_000 else _TOLERANCE_LARGE
        settings[TOLERANCE] = _TOLERANCE_SMALL if small else large
        return settings


def make_model(m: int, k: int, location: Any, shape: Any, tol: Any, max_iter: Any) -> Model:
    model = Model(settings := np.zeros(layout.SETTING_FIELDS))
    if tol is not None:
        settings[TOLERANCE] = checks.positive("tol", tol)
    settings[MAX_PASSES] = min(checks.integer("max_iter", max_iter), 2**53)
    if not (isinstance(location, str) or location is None):
        settings[LOCATION_RULE] = layout.KNOWN
        model.locations = checks.finite_array("location", location, (m, k))
    elif location in _RULES:
        settings[LOCATION_RULE] = _RULES[location]
    else:
        raise InputError(
            Mention(location=location),
            f" is not valid. Use 'group', 'pooled', or an array of shape ({m}, {k}) with the known "
            "locations.",
        )
    if shape is not None:
        settings[SHAPE_KNOWN], model.whitener = 1, whitener_of(shape, k)
    return model


def whitener_of(shape: Any, k: int) -> Array:
    """The inverse of the Cholesky factor of the option `shape`."""
    whitener = np.eye(k)
    triangular.solve_lower(np.ascontiguousarray(checks.cholesky("shape", shape, k)), whitener)
    return whitener
