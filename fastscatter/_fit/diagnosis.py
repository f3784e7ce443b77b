"""Why an estimator does not exist: which group, which columns, and what to do about it."""

from typing import Any

import numpy as np

from fastscatter_kernels import layout

from .._data.input.checks import noise, repeats
from .._data.input.groups import Groups, column_labels, name_columns, name_group
from .._data.rows.base import Rows
from .._util.errors import (
    ConvergenceWarning,
    DegenerateDataError,
    Mention,
    PackageWarning,
    Remedy,
    either,
)
from .._util.limits import MAX_WIDE_CELLS, check_dimensions, is_comparable
from .._util.text import count
from .._util.typing import Array
from .dependence import Dependence, Excerpt, excerpt_size
from .fitted import Fitted
from .robust import Model

TRANSPOSED = " If the data are transposed: rows are observations, columns variables."
ALL_CONSTANT = "Every column is constant within every group, so there is no scatter to compare."
_MOST_NAMED = 5
_LEAST_COMPARED = 8  # rows a group. Two smaller groups have too few blocks for compare to reject


def name_sizes(groups: Groups, positions: Array) -> str:
    """Text for a message: "group 'a' has 3, group 'b' has 2"."""
    shown = positions[:_MOST_NAMED].tolist()
    named = ", ".join(f"{name_group(groups, i)} has {groups.sizes[i]:,}" for i in shown)
    more = len(positions) - len(shown)
    if not more:
        return named
    return f"{named}, and there {'is' if more == 1 else 'are'} {count(more, 'more such group')}"


def name_dimensions(k: int) -> str:
    return f"k = {count(k, 'dimension')}"


def too_small(groups: Groups, least: int, need: str, *remedy: Any) -> DegenerateDataError:
    """The error for groups of fewer than `least` rows. `need` says what needs more."""
    small = np.flatnonzero(groups.sizes < least)
    message = f"{need}, but {name_sizes(groups, small)}.{' ' * bool(remedy)}"
    return DegenerateDataError(message, remedy, group=groups.labels[small[0]])


def too_few_in_all(groups: Groups, fits_locations: bool) -> DegenerateDataError:
    """The error for data with too few rows for a common shape."""
    n, m = int(groups.sizes.sum()), len(groups.sizes)
    rows = f"The {n:,} rows"
    if fits_locations:
        locations = "the location" if m == 1 else f"each of the {m:,} locations"
        rows += f", less one for {locations},"
    subject = "One row is" if n == 1 else f"{rows} are"
    return DegenerateDataError(
        f"{subject} too few for a shape in {name_dimensions(groups.k)}: "
        f"{name_sizes(groups, np.arange(m))}.{TRANSPOSED}"
    )


def check_lone_rows(groups: Groups) -> None:
    """Refuse groups of one row. Only a batch gets here, since other tests leave them out first."""
    if len(groups.sizes) > 1 and 1 in groups.sizes.tolist():
        raise too_small(groups, 2, "A group's spread needs at least 2 rows")


def check_matrices(groups: Groups) -> None:
    """Refuse data whose k × k matrices would not fit in memory."""
    m = len(groups.sizes)
    if groups.k > 100 or groups.batch or m > 1000:  # else no limit is near
        others = tests_for_many_columns(groups)
        advice = (" For this many columns you can use ", either(others), ".") if others else ()
        check_dimensions(m * (groups.batch or 1), groups.k, advice)


def tests_for_many_columns(groups: Groups, hypothesis: str = "equal") -> list[Remedy]:
    """The tests that need no fitted shape, as far as they can test this on these groups."""
    m, smallest = len(groups.sizes), groups.sizes.min()
    if m == 1 or smallest == 1:
        return []
    remedies = []
    if hypothesis == "equal" and int(groups.sizes.sum()) * groups.k <= MAX_WIDE_CELLS:
        remedies.append(Remedy("wide_test"))
    if smallest >= _LEAST_COMPARED and is_comparable(m, groups.k):
        options = {} if hypothesis == "equal" else {"hypothesis": hypothesis}
        remedies.append(Remedy("compare", **options))
    return remedies


def check_sizes(groups: Groups, model: Model) -> None:
    """Refuse groups that are too small for the model's fits."""
    sizes = groups.sizes.tolist()
    k = groups.k
    rule = model.rule
    m, n = len(sizes), sum(sizes)
    check_matrices(groups)
    if rule != layout.KNOWN and min(sizes) == 1:
        check_lone_rows(groups)
    if model.whitener is not None:
        return
    if rule == layout.BY_GROUP and min(sizes) <= k + 1:
        need = f"Fitting a location and a shape in {name_dimensions(k)} needs more than k + 1 = "
        hints = [TRANSPOSED.lstrip()] if n <= k else []
        raise too_small(groups, k + 2, f"{need}{k + 1} rows", *hints)
    if rule != layout.KNOWN and n - m < k:
        raise too_few_in_all(groups, fits_locations=True)
    if rule == layout.KNOWN and n < k + (k > 1):
        raise too_few_in_all(groups, fits_locations=False)


def convergence_warnings(reports: Array, groups: Groups, model: Model) -> list[PackageWarning]:
    if layout.EXHAUSTED not in reports[:, layout.STATUS].tolist():
        return []
    stalled = np.flatnonzero(reports[:, layout.STATUS] == layout.EXHAUSTED)
    culprit = int(reports[stalled[0], layout.CULPRIT])
    which = "The pooled fit"
    label = None
    if len(reports) > 1:
        which = f"A fit in {len(stalled):,} of {len(reports):,} data sets"
    elif culprit >= 0 or len(groups.sizes) == 1:
        which = f"The fit of {name_group(groups, culprit)}"
        label = groups.labels[culprit]
    limit = Mention(max_iter=model.max_iter)
    text = f"{which} did not converge in ", limit, " passes, so the result is approximate. Raise "
    remedy = Mention(max_iter=...), ", or look for rows that crowd on a line or plane."
    return [ConvergenceWarning(text, remedy, group=label)]


def explain_fit(rows: Rows, model: Model, fitted: Fitted) -> DegenerateDataError:
    """Why the robust fit failed on finite data."""
    groups, m = rows.groups, len(rows.sizes)
    status, culprit = fitted.reports[0, [layout.STATUS, layout.CULPRIT]].astype(int)
    if status == layout.NON_FINITE:
        return DegenerateDataError(
            "The differences between values overflow float64. Divide the data by a constant."
        )
    culprit = culprit if m > 1 else 0
    if plain := (
        _explain_repeats(rows, culprit)
        or _explain_noise(rows)
        or explain_flat(rows, culprit if m > 1 else -1, model.locations)
    ):
        return plain
    where = name_group(groups, culprit) if culprit >= 0 else "the pooled residuals"
    cause = "more than half of the rows lie on one point, the location"
    columns = np.empty(0, int)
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
        "q must hold less than q/k of the rows.",
        group=groups.labels[culprit] if culprit >= 0 else None,
        columns=column_labels(groups, columns),
    )


def explain_flat(
    rows: Rows, culprit: int, known: Array | None = None
) -> DegenerateDataError | None:
    """The error for columns that are constant or dependent in all groups, or in group `culprit`."""
    groups = rows.groups
    everywhere = Excerpt(rows, known)
    cases: list[tuple] = [(everywhere, None, None)]
    if culprit >= 0:
        in_culprit = Excerpt(rows, known, [culprit])
        cases.append((in_culprit, f" in {name_group(groups, culprit)}", groups.labels[culprit]))
    for excerpt, where, label in cases:
        dependence = excerpt.exact()
        if len(out := dependence.left_out):
            text = describe_dependence(groups, dependence, where, not excerpt.is_whole)
            if len(rows.sizes) == 1 and len(out) < rows.k:
                text += f" Drop {name_columns(groups, out)}."
            return DegenerateDataError(text, group=label, columns=column_labels(groups, out))
    dependence = everywhere.near()
    if len(dependence.surplus):
        columns = column_labels(groups, dependence.surplus)
        return DegenerateDataError(describe_near(groups, dependence), columns=columns)
    return None


def _explain_repeats(rows: Rows, culprit: int) -> DegenerateDataError | None:
    """A row that makes up 1/k of its group is too much for a shape, whatever the columns are."""
    for i in [culprit] if culprit >= 0 else repeats.watched_groups(len(rows.sizes)):
        sample = rows.excerpt(i, excerpt_size(rows))
        repeated = repeats.find_repeats(repeats.key_columns(sample))
        if repeated and repeated.most * rows.k >= repeated.rows:
            return DegenerateDataError(
                repeats.describe_repeats(rows.groups, i, repeated),
                f" No shape in k = {rows.k:,} dimensions fits a group in which one row makes up "
                "1/k or more. If they are copies, ",
                (repeats.DROP_REPEATS, "."),
                group=rows.groups.labels[i],
            )
    return None


def _explain_noise(rows: Rows) -> DegenerateDataError | None:
    """Rounding noise takes only a few values, and so puts most rows on one plane."""
    watched = repeats.watched_groups(len(rows.sizes))
    sample = np.concatenate([rows.excerpt(i, excerpt_size(rows)) for i in watched])
    if not len(noisy := noise.find_noise(sample)):
        return None
    return DegenerateDataError(
        noise.describe_noise(rows.groups, noisy),
        " It takes too few values for a shape to fit.",
        columns=column_labels(rows.groups, noisy),
    )


def describe_dependence(
    groups: Groups, dependence: Dependence, where: str | None = None, nearly: bool = False
) -> str:
    """A sentence on the constant columns, and one on the dependent ones."""
    if where is None:
        where = " within every group" if len(groups.sizes) > 1 else ""
    if nearly:
        where += ", or nearly so"
    sentences = []
    if len(dependence.constant):
        verb = "is" if len(dependence.constant) == 1 else "are"
        sentences.append(f"{name_columns(groups, dependence.constant)} {verb} constant{where}.")
    if len(dependence.surplus):
        sentences.append(
            f"{name_columns(groups, dependence.involved)} are linearly dependent{where}, as "
            "copies, totals and shares are."
        )
    return " ".join(f"C{sentence[1:]}" for sentence in sentences)


def describe_near(groups: Groups, dependence: Dependence) -> str:
    number = len(dependence.surplus)
    involved = name_columns(groups, dependence.involved)
    return (
        f"C{involved[1:]} are dependent up to rounding or a trace: in "
        f"{count(number, 'direction')}, a weighted sum of them is nearly constant, as with rounded "
        f"shares or aligned landmarks. Drop {name_columns(groups, dependence.surplus)}."
    )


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
        copies = np.unique(x, axis=0, return_counts=True)[1]
        span = min(len(copies) - 1, k)
        share = rows.sizes[i] / rows.n
        excesses.append(max(share - span / k, share * (copies.max() - 1) / len(x) - 1 / k))
    worst = int(np.argmax(excesses))
    return f" (above all those of {name_group(rows.groups, worst)})" if excesses[worst] > 0 else ""
