"""The robust fit: each group's location, then Tyler's shape of the pooled residuals."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fastscatter_kernels import layout, triangular
from fastscatter_kernels.fit.start import pool_groups

from .._data.rows.base import Rows
from .._parallel import costs
from .._parallel.blas import blas_held_for
from .._util import checks
from .._util.errors import InputError, Mention
from .._util.typing import Array
from .fitted import Fitted
from .iteration import solve_apart, solve_together

MAX_ITER = 1000  # passes. Most fits take tens, so this mainly ends those that have stalled
_RULES = {"auto": layout.BY_GROUP, "group": layout.BY_GROUP, "pooled": layout.POOLED}
# Small fits go far enough for symmetric rows to tie. Large ones stop once Q is good to 1e-7.
_TOLERANCE_SMALL, _TOLERANCE_LARGE, _TOLERANCE_RESAMPLE = 1e-12, 1e-9, 1e-7
_TOLERANCE_ESTIMATE = 2e-7  # with no ranks to settle, a fit to many rows needs no more


class Model(NamedTuple):
    """What is estimated, and how accurately."""

    rule: int
    """How locations are found: BY_GROUP, POOLED or KNOWN in the kernels' `layout`."""
    max_iter: int
    tol: float | None
    """None leaves it to the size of the problem."""
    locations: Array | None = None
    whitener: Array | None = None
    """These two are given where the locations or the shape are known."""
    standardised: bool = False
    """The data are whitened residuals, so a fit may start at 0 and I."""
    may_pool: bool = False
    """Pooled locations may be used where the groups' own fits do not exist."""

    def suit(self, rows: Rows) -> Rows:
        """The rows in the form that is fastest for this fit, and still lets Ctrl-C through."""
        return rows.as_stack_below(min(costs.SMALL_PASS, costs.PATIENCE / self.max_iter))

    def fit(self, rows: Rows) -> Fitted:
        """Find the places and the whiteners. The scale, a median distance, is left at 0."""
        fitted, settings = self._start(rows)
        reports, places, whiteners = fitted.reports, fitted.places, fitted.whiteners
        with blas_held_for(rows.k):
            if len(rows.sizes) == 1:
                solve_apart(rows, self.rule != layout.KNOWN, places, whiteners, settings, reports)
                return fitted
            if self.rule == layout.BY_GROUP:
                group_fits = _fit_groups(rows, _for_locations(settings, rows), fitted)
                _pool_groups(group_fits, rows.sizes, settings, fitted)
                del group_fits  # the groups' whiteners can be large
            if not fitted.all_failed:
                solve_together(
                    rows, self.rule == layout.POOLED, places, whiteners, settings, reports
                )
        return fitted

    def fit_apart(self, rows: Rows) -> tuple[Fitted, Fitted]:
        """Only the first step of `fit`: its outcome by data set, and each group's own estimates."""
        fitted, settings = self._start(rows)
        by_group = Fitted.zeros(len(fitted.places), 1, rows.k)
        by_group.reports, by_group.whiteners = _fit_groups(rows, settings, fitted)
        by_group.places = fitted.places
        by_group.reports[:, layout.SCALE] = 1.0  # `describe` turns it into the data's units
        by_group.describe()
        _pool_groups((by_group.reports, by_group.whiteners), rows.sizes, settings, fitted)
        return fitted, by_group

    def _start(self, rows: Rows) -> tuple[Fitted, Array]:
        """The starting values, and the settings for the kernels."""
        m, k = len(rows.sizes), rows.k
        shape_known = self.whitener is not None
        tol = self.tol or _tolerance(rows)
        settings = _settings(tol, self.max_iter, self.rule, shape_known, self.standardised)
        fitted = Fitted.zeros(rows.sets, m, k)
        if self.locations is not None:
            by_set = fitted.places.reshape(rows.sets, m, layout.PLACE_ROWS, -1)
            by_set[..., layout.ANCHOR, :k] = self.locations
        if shape_known:
            fitted.whiteners[:] = self.whitener
        rows.start(settings, fitted.places)
        return fitted, settings

    def for_residuals(self, k: int) -> "Model":
        """The fit for resamples of whitened residuals."""
        # About known locations, the pooled rows are the same in every permutation.
        known = np.eye(k) if self.whitener is not None or self.rule == layout.KNOWN else None
        tol = max(self.tol or 0.0, _TOLERANCE_RESAMPLE)
        return Model(self.rule, self.max_iter, tol, None, known, standardised=True)

    def passes(self, sizes: Array, k: int) -> float:
        """About how many passes a fit makes. It needs more as the size of a group nears k."""
        if k == 1 or self.rule == layout.KNOWN:
            return 0.0
        return 10 + 40 * min(k * len(sizes) / int(sizes.sum()), 1.0) ** 1.5


def _fit_groups(rows: Rows, settings: Array, fitted: Fitted) -> tuple[Array, Array]:
    """Fit each group alone. `fitted` gets the locations. Returns their reports and whiteners."""
    m = len(rows.sizes)
    reports = fitted.reports.repeat(m, axis=0)
    whiteners = fitted.whiteners.repeat(m, axis=0)
    with blas_held_for(rows.k):
        solve_apart(rows, True, fitted.places, whiteners, settings, reports)
    return reports, whiteners


def _pool_groups(
    group_fits: tuple[Array, Array], sizes: Array, settings: Array, fitted: Fitted
) -> None:
    """Give `fitted` the groups' worst status and their mean shape. Overwrites their whiteners."""
    scratch = fitted.roots[0]
    with blas_held_for(len(scratch)):
        pool_groups(*group_fits, sizes, settings, fitted.reports, fitted.whiteners, scratch)


@lru_cache(maxsize=64)
def _settings(*fields: float) -> Array:
    """The kernels' settings, from their fields in order. The array is shared: do not write."""
    return np.array((*fields, 0), dtype=np.float64)


def _for_locations(settings: Array, rows: Rows) -> Array:
    """Settings for fits whose shapes are not kept. Large ones stop once the locations converge."""
    if settings[layout.TOLERANCE] < _TOLERANCE_LARGE or rows.is_stack:
        return settings
    return np.append(settings[: layout.LOCATIONS_ONLY], 1.0)


def _tolerance(rows: Rows) -> float:
    """The default accuracy of a fit to these rows."""
    if rows.is_stack or costs.per_pass(rows.n, len(rows.sizes), rows.k) < costs.SMALL_PASS:
        return _TOLERANCE_SMALL
    if len(rows.sizes) == 1 and rows.n >= 20_000:
        return _TOLERANCE_ESTIMATE
    # Fits that are off by δ move Q by a share of up to δ √(nk) / (m k²), on skewed data. They move
    # distances by δ/√k, which swaps ranks and moves the scale part by about 10 √(δ / (√k n m)).
    n, m, k = rows.n, len(rows.sizes), rows.k
    allowed = min(5e-7 * m * k * k / (n * k) ** 0.5, 5e-15 * k**0.5 * n * m, 3e-7)
    return max(_TOLERANCE_LARGE * max(k**0.5 / 3, 1), allowed)


def make_model(m: int, k: int, location: Any, shape: Any, tol: Any, max_iter: Any) -> Model:
    """Check the user's options for the fit."""
    tol = None if tol is None else checks.positive("tol", tol)
    max_iter = min(checks.integer("max_iter", max_iter), 2**53)
    locations = None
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
    return Model(rule, max_iter, tol, locations, whitener, may_pool=may_pool)


def whitener_of(shape: Any, k: int) -> Array:
    """The inverse of the Cholesky factor of the option `shape`."""
    whitener = np.eye(k)
    root = np.ascontiguousarray(checks.cholesky("shape", shape, k))
    with blas_held_for(k):
        triangular.solve_lower(root, whitener)
    return whitener
