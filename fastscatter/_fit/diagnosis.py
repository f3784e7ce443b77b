"""Why an estimator does not exist: which group, which columns, and what to do about it."""

import numpy as np

from fastscatter_kernels import layout

from .._input.groups import Groups, name_columns, name_group
from .._rows.base import Rows
from .._statistics.base import Measurement
from .._util.errors import DegenerateDataError
from .._util.typing import Array

_POOLED = 'Pass location="pooled", which fits the locations under one common shape'
_MOST_NAMED = 5


def check_sizes(groups: Groups, settings: Array) -> None:
    """Refuse groups that are too small for the fits that `settings` ask for."""
    sizes, k, rule = groups.sizes.tolist(), groups.k, settings[layout.LOCATION_RULE]
    m, n = len(sizes), sum(sizes)
    if settings[layout.SHAPE_KNOWN]:
        return
    if rule == layout.BY_GROUP and min(sizes) <= k + 1:
        small = [i for i in range(m) if sizes[i] <= k + 1]
        named = ", ".join(f"{name_group(groups, i)} has {sizes[i]}" for i in small[:_MOST_NAMED])
        if len(small) > _MOST_NAMED:
            named += f", and {len(small) - _MOST_NAMED:,} more groups have too few"
        remedy = f"{_POOLED}, or use fewer columns." if m > 1 else "Use fewer columns."
        if n <= k:
            remedy += " If the data are transposed: rows are observations, columns variables."
        raise DegenerateDataError(
            f"Fitting a location and a shape in k = {k} dimensions needs more than k + 1 = {k + 1} "
            f"rows, but {named}. {remedy}"
        )
    free = n if rule == layout.KNOWN else n - m
    if free < k + (rule == layout.KNOWN and k > 1):
        spent = "" if rule == layout.KNOWN else f", less one for each of the {m:,} locations,"
        raise DegenerateDataError(
            f"The {n:,} rows{spent} are too few to fit a shape in k = {k} dimensions. Use fewer "
            "columns. If the data are transposed: rows are observations, columns variables."
        )


def explain_exhausted(reports: Array, groups: Groups, settings: Array) -> str:
    stalled = np.flatnonzero(reports[:, layout.STATUS] == layout.EXHAUSTED)
    culprit = int(reports[stalled[0], layout.CULPRIT])
    which = "The pooled fit"
    if culprit >= 0 or len(groups.sizes) == 1:
        which = f"The fit of {name_group(groups, max(culprit, 0))}"
    if len(reports) > 1:
        which = f"A fit in {len(stalled):,} of {len(reports):,} data sets"
    return (
        f"{which} did not converge in max_iter={settings[layout.MAX_PASSES]:.0f} passes, so the "
        "result is approximate. Raise max_iter, or look for rows that crowd on a line or plane."
    )


def explain_fit(rows: Rows, settings: Array, measured: Measurement, known: Array | None) -> str:
    """Why the robust fit failed on finite data."""
    groups, m = rows.groups, len(rows.sizes)
    status, culprit = measured.reports[0, [layout.STATUS, layout.CULPRIT]].astype(int)
    if status == layout.NON_FINITE:
        return "The differences between values overflow float64. Divide the data by a constant."
    if m == 1:
        culprit = 0
    remedy = f" {_POOLED}." if culprit >= 0 and m > 1 else ""
    if (flat := explain_flat(rows, culprit if m > 1 else -1, remedy, known)) is not None:
        return flat
    where = name_group(groups, culprit) if culprit >= 0 else "the pooled residuals"
    if status == layout.CONCENTRATED:
        cause = "more than half of the rows lie on one point, the location"
    else:
        columns = _thinnest(measured.whiteners[0], measured.places[0, max(culprit, 0)])
        cause = "too many rows lie on one point, line or plane"
        if 0 < len(columns) < rows.k:
            cause += f", in {name_columns(groups, columns)}"
    if culprit >= 0 and rows.sizes[culprit] < 2 * rows.k:
        cause += f", as can happen with only {rows.sizes[culprit]} rows for k = {rows.k}"
    if culprit < 0:
        where += _most_crowded(rows)
    return (
        f"Tyler's estimator of shape does not exist for {where}: {cause}. A subspace of dimension "
        f"q must hold less than q/k of the rows. Drop columns that mostly repeat one value, or use "
        f"pseudo_gaussian_test.{remedy.replace('Pass', 'Or pass')}"
    )


def explain_flat(rows: Rows, culprit: int, remedy: str, known: Array | None = None) -> str | None:
    """Constant or dependent columns: in all groups, or else in `culprit` if that is not -1."""
    m, k = len(rows.sizes), rows.k
    limit = max(4 * k, 2_000_000 // (m * k), 2)
    excerpts = [rows.excerpt(i, limit) for i in range(m)]
    # Differences from a row, or from a known location, satisfy any relation that the rows do.
    origins = [_central_row(x) for x in excerpts] if known is None else list(known)
    cases = [(range(m), " within every group" if m > 1 else "", "")]
    if culprit >= 0:
        cases.append(
            (range(culprit, culprit + 1), f" in {name_group(rows.groups, culprit)}", remedy)
        )
    for chosen, where, other in cases:
        with np.errstate(over="ignore"):
            centred = np.concatenate([excerpts[i] - origins[i] for i in chosen])
        offsets = np.abs([origins[i] for i in chosen]).max(axis=0)
        nearly = "" if len(centred) == rows.sizes[chosen].sum() else ", or nearly so"
        other = other.replace("Pass", "Or pass")
        if len(constant := np.flatnonzero(~centred.any(axis=0))):
            verb, them = ("is", "it") if len(constant) == 1 else ("are", "them")
            named = name_columns(rows.groups, constant)
            return f"C{named[1:]} {verb} constant{where}{nearly}. Drop {them}.{other}"
        if len(dependent := _dependent(centred, offsets)):
            named = name_columns(rows.groups, dependent)
            if len(dependent) == 1:
                return f"C{named[1:]} is constant but for rounding{where}. Drop it.{other}"
            return (
                f"C{named[1:]} are linearly dependent{where}{nearly}: one is a copy or a "
                f"combination of the others, as with shares that sum to 1. Drop one of them.{other}"
            )
    return None


def _central_row(x: Array) -> Array:
    return x[np.abs(x / 4 - np.median(x / 4, axis=0)).max(axis=1).argmin()]


def _dependent(centred: Array, offsets: Array) -> Array:
    """The columns in a linear relation that all rows satisfy, to within their rounding."""
    sizes = np.abs(np.clip(centred, -1e308, 1e308))
    units = np.array([np.quantile(column[column > 0], 0.5, method="lower") for column in sizes.T])
    with np.errstate(over="ignore"):
        scaled = np.clip(centred / units, -1e300, 1e300)
        rounding = 1e-14 * offsets / units
    if (rounding > 0.1).any():
        return np.flatnonzero(rounding > 0.1)[:1]
    scaled /= np.maximum(np.abs(scaled).max(axis=1, keepdims=True), 1.0)  # tame the outliers
    padding = np.zeros((max(len(units) - len(scaled), 0), len(units)))
    _, values, vectors = np.linalg.svd(np.vstack([scaled, padding]), full_matrices=False)
    null = vectors[values < values[0] * min(max(3e-8, rounding.max()), 1e-4)]
    return np.flatnonzero((np.abs(null) > 1e-3 / len(units)).any(axis=0))


def _thinnest(whitener: Array, place: Array) -> Array:
    """The columns that make up the direction in which the shape collapsed."""
    with np.errstate(all="ignore"):
        scaled = np.nan_to_num(np.abs(whitener * place[layout.SPREAD, : len(whitener)]))
    normal = scaled[np.diag(scaled).argmax()]
    return np.flatnonzero(normal > 1e-4 * normal.max())


def _most_crowded(rows: Rows) -> str:
    """The group that is most to blame for a pooled failure, by its size or its repeated rows."""
    m, k = len(rows.sizes), rows.k
    excesses = []
    for i in range(m):
        x = rows.excerpt(i, max(2 * k, 200_000 // (m * k), 2))
        repeats = np.unique(x, axis=0, return_counts=True)[1]
        span = min(len(repeats) - 1, k)
        share = rows.sizes[i] / rows.n
        excesses.append(max(share - span / k, share * (repeats.max() - 1) / len(x) - 1 / k))
    worst = int(np.argmax(excesses))
    return f" (above all those of {name_group(rows.groups, worst)})" if excesses[worst] > 0 else ""
