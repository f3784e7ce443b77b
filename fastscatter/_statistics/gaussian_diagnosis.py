"""Why a test of the Gaussian family has no answer, and what to do about it."""

from fastscatter_kernels import layout
from fastscatter_kernels.statistics import gaussian

from .._fit.diagnosis import TRANSPOSED, check_matrices, explain_flat, too_small
from .._input.groups import Groups, name_group
from .._rows.base import Rows
from .._util.errors import CalibrationWarning, Caution, DegenerateDataError, Remedy
from .._util.typing import Array

_POOLED_ONLY = (
    (" Or use ", Remedy("pseudo_gaussian_test", method="permutation"), ", or "),
    (Remedy("rank_test", location="pooled"), ": they invert only a pooled matrix."),
)
_RANKS = (", or use ", Remedy("rank_test"), ", which needs no moments.")
_COMMON = ("Pass ", Remedy(kurtosis="common"), ".")


def check_sizes(groups: Groups, form: int) -> None:
    check_matrices(groups)
    sizes, k = groups.sizes.tolist(), groups.k
    m, n = len(sizes), sum(sizes)
    if form == gaussian.LIKELIHOOD and min(sizes) <= k:
        need = f"The determinant of a group's covariance in k = {k} dimensions needs more than {k}"
        other = _POOLED_ONLY * (n - m > k and min(sizes) > 1), TRANSPOSED * (n <= k)
        remedy = "Use fewer columns, or leave out the small groups."
        raise too_small(groups, k + 1, f"{need} rows", remedy, other)
    if n - m < k:
        raise DegenerateDataError(
            f"The {n:,} rows, less one for each of the {m:,} means, are too few for a covariance "
            f"in k = {k} dimensions. Use fewer columns.{TRANSPOSED}"
        )
    if min(sizes) < 2:
        need = "A group's covariance needs at least 2 rows"
        raise too_small(groups, 2, need, "Leave out such groups.")
    if form == gaussian.SEPARATE_KURTOSIS and min(sizes) < 3:
        raise too_small(groups, 3, "A group's own kurtosis needs at least 3 rows", _COMMON)


def doubt_chi_square(groups: Groups) -> list[Caution]:
    """A warning for groups whose covariance is singular by their size alone."""
    if min(groups.sizes.tolist()) > groups.k:
        return []
    need = f"The chi-square p-value needs groups far larger than k = {groups.k}"
    remedy = "It can be much too small. Pass ", Remedy(method="permutation"), "."
    found = too_small(groups, groups.k + 1, need, remedy)
    return [CalibrationWarning(found.parts, group=found.group)]


def explain(rows: Rows, report: Array, form: int) -> DegenerateDataError:
    """Why finite data gave this report."""
    status, culprit = int(report[layout.STATUS]), int(report[layout.CULPRIT])
    where = name_group(rows.groups, culprit) if culprit >= 0 else "the pooled residuals"
    label = rows.groups.labels[culprit] if culprit >= 0 else None
    if status == layout.CONCENTRATED and form == gaussian.SEPARATE_KURTOSIS:
        found = f"All rows of {where} lie at one distance from its mean, so its own kurtosis would "
        return DegenerateDataError(found, "give it infinite weight. ", _COMMON, group=label)
    if status == layout.CONCENTRATED:
        return DegenerateDataError(
            "All rows lie at one distance from their group's mean, so the estimated kurtosis would "
            "give the scale part infinite weight. Use ",
            (Remedy("gaussian_test"), "."),
        )
    if status == layout.NON_FINITE:
        return DegenerateDataError(
            f"The covariance of {where} overflows float64: some value lies about 1e154 or more "
            "times as far out as most, or the values differ by more than 1e308. Correct those",
            _RANKS,
            group=label,
        )
    return explain_flat(rows, culprit, _POOLED_ONLY * (culprit >= 0)) or DegenerateDataError(
        f"The covariance of {where} is singular to working precision: the columns are all but "
        "dependent, or a few rows lie so far out that the rest are lost in rounding. Correct those",
        _RANKS,
        group=label,
    )
