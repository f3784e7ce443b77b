"""The robust fit: each group's location, then Tyler's shape of the pooled residuals."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fastscatter_kernels import layout, triangular
from fastscatter_kernels.fit.start import pool_groups

from .._parallel import costs
from .._rows.base import Rows
from .._util import checks
from .._util.errors import InputError, Mention
from .._util.typing import Array
from .fitted import Fitted
from .iteration import solve_apart, solve_together

MAX_ITER = 1000
_RULES = {"auto": layout.BY_GROUP, "group": layout.BY_GROUP, "pooled": layout.POOLED}
_LARGEST_WHOLE = 1e5  # the cost of a pass up to which one thread beats several
# Small fits go far enough for symmetric rows to tie. Large ones stop once Q is good to 1e-7.
_TOLERANCE_SMALL, _TOLERANCE_LARGE, _TOLERANCE_RESAMPLE = 1e-12, 1e-9, 1e-7
_TOLERANCE_ESTIMATE = 2e-7  # with no ranks to settle, a fit to many rows needs no more


class Model(NamedTuple):
    """What is estimated, and how accurately."""

    rule: int
    max_iter: int
    tol: float | None
    """None leaves it to the size of the problem."""
    locations: Array | None = None
    whitener: Array | None = None
    standardised: bool = False
    may_pool: bool = False
    """Where the groups' own fits do not exist, pooled locations may stand in."""

    def suit(self, rows: Rows) -> Rows:
        """The rows in the form that is fastest for this fit, and still lets Ctrl-C through."""
        return rows.whole_below(min(_LARGEST_WHOLE, costs.PATIENCE / self.max_iter))

    def fit_apart(self, rows: Rows) -> tuple[Fitted, Fitted]:
        """Each group's own location and shape: reports by data set, and described fits by group."""
        m, k, sets = len(rows.sizes), rows.k, rows.sets
        tol = self.tol or _tolerance(rows)
        settings = _settings(tol, self.max_iter, self.rule, False, self.standardised)
        fitted, own = Fitted.zeros(sets, m, k), Fitted.zeros(sets * m, 1, k)
        rows.start(settings, own.places)
        solve_apart(rows, True, own.places, own.whiteners, settings, own.reports)
        own.reports[:, layout.SCALE] = 1.0  # becomes the size of the group's working unit
        own.describe()
        fitted.places, pooled = own.places, (fitted.reports, fitted.whiteners, fitted.roots[0])
        pool_groups(own.reports, own.whiteners, rows.sizes, settings, *pooled)
        return fitted, own

    def fit(self, rows: Rows) -> Fitted:
        """Reports, places and whiteners. The scale is the median distance, and is left at 0."""
        m, k, rule, known = len(rows.sizes), rows.k, self.rule, self.whitener is not None
        tol = self.tol or _tolerance(rows)
        settings = _settings(tol, self.max_iter, rule, known, self.standardised)
        fitted = Fitted.zeros(rows.sets, m, k)
        reports, places, whiteners = fitted.reports, fitted.places, fitted.whiteners
        if self.locations is not None:
            places.reshape(-1, m, *places.shape[1:])[..., layout.ANCHOR, :k] = self.locations
        if known:
            whiteners[:] = self.whitener
        rows.start(settings, places)
        if m == 1:
            solve_apart(rows, rule != layout.KNOWN, places, whiteners, settings, reports)
            return fitted
        if rule == layout.BY_GROUP:
            own, found = whiteners.repeat(m, 0), reports.repeat(m, 0)
            solve_apart(rows, True, places, own, _for_locations(settings, rows), found)
            pool_groups(found, own, rows.sizes, settings, reports, whiteners, fitted.roots[0])
            del own
        if not fitted.all_failed:
            solve_together(rows, rule == layout.POOLED, places, whiteners, settings, reports)
        return fitted

    def for_residuals(self, k: int) -> "Model":
        """The fit for resamples of whitened residuals."""
        # About known locations, the pooled rows are the same in every permutation.
        known = np.eye(k) if self.whitener is not None or self.rule == layout.KNOWN else None
        tol = max(self.tol or 0.0, _TOLERANCE_RESAMPLE)
        return Model(self.rule, self.max_iter, tol, None, known, standardised=True)

    def passes(self, sizes: Array, k: int) -> float:
        """About how many a fit makes. It slows down as the rows in a group come near k."""
        if k == 1 or self.rule == layout.KNOWN:
            return 0.0
        return 10 + 40 * min(k * len(sizes) / int(sizes.sum()), 1.0) ** 1.5


@lru_cache(maxsize=64)
def _settings(*fields: float) -> Array:
    """In the order of the kernels' layout. Shared: do not write."""
    return np.array((*fields, 0), dtype=np.float64)


def _for_locations(settings: Array, rows: Rows) -> Array:
    """The groups' own shapes are dropped, so large fits need not finish them."""
    if settings[layout.TOLERANCE] < _TOLERANCE_LARGE or rows.is_stack:
        return settings
    return np.append(settings[: layout.LOCATIONS_ONLY], 1.0)


def _tolerance(rows: Rows) -> float:
    if rows.is_stack or costs.per_pass(rows.n, len(rows.sizes), rows.k) < _LARGEST_WHOLE:
        return _TOLERANCE_SMALL
    if len(rows.sizes) == 1 and rows.n >= 20_000:
        return _TOLERANCE_ESTIMATE
    # Fits that are off by δ move Q by a share of up to δ √(nk) / (m k²), on skewed data. They move
    # distances by δ/√k, which swaps ranks and moves the scale part by about 10 √(δ / (√k n m)).
    n, m, k = rows.n, len(rows.sizes), rows.k
    allowed = min(5e-7 * m * k * k / (n * k) ** 0.5, 5e-15 * k**0.5 * n * m, 3e-7)
    return max(_TOLERANCE_LARGE * max(k**0.5 / 3, 1), allowed)


def make_model(m: int, k: int, location: Any, shape: Any, tol: Any, max_iter: Any) -> Model:
    tol = None if tol is None else checks.positive("tol", tol)
    max_iter, locations = min(checks.integer("max_iter", max_iter), 2**53), None
    if not (isinstance(location, str) or location is None):
        locations = checks.finite_array("location", location, (m, k))
    elif location not in _RULES:
        raise InputError(
            Mention(location=location),
            f" is not valid. Use 'auto', 'group', 'pooled', or an array of shape ({m}, {k}) with "
            "the known locations.",
        )
    rule = _RULES[location] if locations is None else layout.KNOWN
    whitener = None if shape is None else whitener_of(shape, k)
    may_pool = locations is None and location == "auto"
    return Model(rule, max_iter, tol, locations, whitener, False, may_pool)


def whitener_of(shape: Any, k: int) -> Array:
    """The inverse of the Cholesky factor of the option `shape`."""
    whitener = np.eye(k)
    triangular.solve_lower(np.ascontiguousarray(checks.cholesky("shape", shape, k)), whitener)
    return whitener
