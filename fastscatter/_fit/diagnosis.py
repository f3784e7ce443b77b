"""Why an estimator does not exist: which group, which columns, and what to do about it."""

from typing import Any

import numpy as np

from fastscatter_kernels import layout

from .._input.groups import Groups, column_labels, name_columns, name_group
from .._rows.base import Rows
from .._util.errors import Caution, ConvergenceWarning, DegenerateDataError, Mention, Remedy
from .._util.limits import MAX_WIDE_CELLS, check_dimensions
from .._util.typing import Array
from .fitted import Fitted
from .robust import Model

_POOLED = (" Or pass ", Remedy(location="pooled"), ", which fits the locations under one shape.")
TRANSPOSED = " If the data are transposed: rows are observations, columns variables."
_WIDE = (" Or use ", Remedy("wide_test"), ", which takes any number of columns.")
ALL_CONSTANT = "Every column is constant within every group, so there is no scatter to compare."
_MOST_NAMED = 5


def too_small(groups: Groups, least: int, need: str, *remedy: Any) -> DegenerateDataError:
    small = np.flatnonzero(groups.sizes < least).tolist()
    named = ", ".join(f"{name_group(groups, i)} has {groups.sizes[i]}" for i in small[:_MOST_NAMED])
    if len(small) > _MOST_NAMED:
        named += f", and {len(small) - _MOST_NAMED:,} more groups have too few"
    return DegenerateDataError(f"{need}, but {named}. ", remedy, group=groups.labels[small[0]])


def check_matrices(groups: Groups) -> None:
    m = len(groups.sizes)
    if groups.k > 100 or groups.batch or m > 1000:  # else no limit is near
        check_dimensions(m * (groups.batch or 1), groups.k, _WIDE * (m > 1 and fits_wide(groups)))


def fits_wide(groups: Groups) -> bool:
    return int(groups.sizes.sum()) * groups.k <= MAX_WIDE_CELLS


def check_sizes(groups: Groups, model: Model) -> None:
    """Refuse groups that are too small for the model's fits."""
    sizes, k, rule = groups.sizes.tolist(), groups.k, model.rule
    m, n = len(sizes), sum(sizes)
    check_matrices(groups)
    if model.whitener is not None:
        return
    if rule == layout.BY_GROUP and min(sizes) <= k + 1:
        need = f"Fitting a location and a shape in k = {k} dimensions needs more than k + 1 = "
        remedy = "Use fewer columns.", _POOLED * (m > 1), TRANSPOSED * (n <= k)
        raise too_small(groups, k + 2, f"{need}{k + 1} rows", remedy)
    free = n if rule == layout.KNOWN else n - m
    if free < k + (rule == layout.KNOWN and k > 1):
        spent = "" if rule == layout.KNOWN else f", less one for each of the {m:,} locations,"
        raise DegenerateDataError(
            f"The {n:,} rows{spent} are too few to fit a shape in k = {k} dimensions. Use fewer "
            f"columns.{TRANSPOSED}"
        )


def doubt_convergence(reports: Array, groups: Groups, model: Model) -> list[Caution]:
    if layout.EXHAUSTED not in reports[:, layout.STATUS].tolist():
        return []
    stalled = np.flatnonzero(reports[:, layout.STATUS] == layout.EXHAUSTED)
    culprit, which, label = int(reports[stalled[0], layout.CULPRIT]), "The pooled fit", None
    if len(reports) > 1:
        which = f"A fit in {len(stalled):,} of {len(reports):,} data sets"
    elif culprit >= 0 or len(groups.sizes) == 1:
        which, label = f"The fit of {name_group(groups, culprit)}", groups.labels[culprit]
    limit = Mention(max_iter=model.max_iter)
    found = f"{which} did not converge in ", limit, " passes, so the result is approximate. Raise "
    remedy = Mention(max_iter=...), ", or look for rows that crowd on a line or plane."
    return [ConvergenceWarning(found, remedy, group=label)]


def explain_fit(rows: Rows, model: Model, fitted: Fitted) -> DegenerateDataError:
    """Why the robust fit failed on finite data."""
    groups, m = rows.groups, len(rows.sizes)
    status, culprit = fitted.reports[0, [layout.STATUS, layout.CULPRIT]].astype(int)
    if status == layout.NON_FINITE:
        return DegenerateDataError(
            "The differences between values overflow float64. Divide the data by a constant."
        )
    culprit = culprit if m > 1 else 0
    remedy = _POOLED if culprit >= 0 and m > 1 else ()
    if flat := explain_flat(rows, culprit if m > 1 else -1, remedy, model.locations):
        return flat
    where = name_group(groups, culprit) if culprit >= 0 else "the pooled residuals"
    cause, columns = "more than half of the rows lie on one point, the location", np.empty(0, int)
    if status != layout.CONCENTRATED:
        columns = _thinnest(fitted.whiteners[0], fitted.places[max(culprit, 0)])
        cause = "too many rows lie on one point, line or plane"
        if 0 < len(columns) < rows.k:
            cause += f", in {name_columns(groups, columns)}"
    if culprit >= 0 and rows.sizes[culprit] < 2 * rows.k:
        cause += f", as can happen with only {rows.sizes[culprit]} rows for k = {rows.k}"
    if culprit < 0:
        where += _most_crowded(rows)
    return DegenerateDataError(
        f"Tyler's estimator of shape does not exist for {where}: {cause}. A subspace of dimension "
        "q must hold less than q/k of the rows. Drop columns that mostly repeat one value, or use ",
        (Remedy("pseudo_gaussian_test"), ".", remedy),
        group=groups.labels[culprit] if culprit >= 0 else None,
        columns=column_labels(groups, columns),
    )


def explain_flat(
    rows: Rows, culprit: int, remedy: tuple, known: Array | None = None
) -> DegenerateDataError | None:
    """Constant or dependent columns: in all groups, or else in `culprit` if that is not -1."""
    m, k, groups = len(rows.sizes), rows.k, rows.groups
    limit = max(4 * k, 2_000_000 // (m * k), 2)
    excerpts = [rows.excerpt(i, limit) for i in range(m)]
    # Differences from a row, or from a known location, satisfy any relation that the rows do.
    origins = [_central_row(x) for x in excerpts] if known is None else list(known)
    cases: list[tuple] = [(range(m), " within every group" if m > 1 else "", (), None)]
    if culprit >= 0:
        where = f" in {name_group(groups, culprit)}"
        cases.append(([culprit], where, remedy, groups.labels[culprit]))
    for chosen, where, other, label in cases:
        with np.errstate(over="ignore"):
            centred = np.concatenate([excerpts[i] - origins[i] for i in chosen])
        offsets = np.abs([origins[i] for i in chosen]).max(axis=0)
        nearly = "" if len(centred) == rows.sizes[chosen].sum() else ", or nearly so"
        if len(columns := np.flatnonzero(~centred.any(axis=0))):
            verb, them = ("is", "it") if len(columns) == 1 else ("are", "them")
            found = f"{verb} constant{where}{nearly}. Drop {them}."
        elif len(columns := _dependent(centred, offsets)) == 1:
            found = f"is constant but for rounding{where}. Drop it."
        elif len(columns):
            found = (
                f"are linearly dependent{where}{nearly}: one is a copy or a combination of the "
                "others, as with shares that sum to 1. Drop one of them."
            )
        else:
            continue
        found = f"C{name_columns(groups, columns)[1:]} {found}"
        return DegenerateDataError(
            found, other, group=label, columns=column_labels(groups, columns)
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
