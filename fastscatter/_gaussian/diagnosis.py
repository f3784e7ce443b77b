"""Why a test of the Gaussian family has no answer, and what to do about it."""

from fastscatter_kernels import layout
from fastscatter_kernels.statistics import gaussian

from .._data.input.groups import Groups, name_group
from .._data.rows.base import Rows
from .._fit.diagnosis import (
    check_lone_rows,
    check_matrices,
    explain_flat,
    name_dimensions,
    too_few_in_all,
    too_small,
)
from .._util.errors import CalibrationWarning, DegenerateDataError, PackageWarning, Remedy
from .._util.text import count
from .._util.typing import Array


def check_sizes(groups: Groups, form: int) -> None:
    check_matrices(groups)
    sizes = groups.sizes.tolist()
    k = groups.k
    m, n = len(sizes), sum(sizes)
    if min(sizes) == 1:
        check_lone_rows(groups)
    if n - m < k:
        raise too_few_in_all(groups, fits_locations=True)
    if form == gaussian.LIKELIHOOD and min(sizes) <= k:
        need = f"The determinant of a group's covariance in {name_dimensions(k)} needs more than "
        raise too_small(groups, k + 1, need + count(k, "row"))
    if form == gaussian.SEPARATE_KURTOSIS and min(sizes) < 3:
        raise too_small(groups, 3, "A group's own kurtosis needs at least 3 rows")


def chi_square_warnings(groups: Groups) -> list[PackageWarning]:
    """A warning for groups whose covariance is singular by their size alone."""
    if min(groups.sizes.tolist()) > groups.k:
        return []
    need = f"The chi-square p-value needs groups far larger than k = {groups.k}"
    remedy = "It can be much too small. Pass ", Remedy(method="permutation"), "."
    error = too_small(groups, groups.k + 1, need, remedy)
    return [CalibrationWarning(error.parts, group=error.group)]


def explain(rows: Rows, report: Array, form: int) -> DegenerateDataError:
    """Why finite data gave this report."""
    status = int(report[layout.STATUS])
    culprit = int(report[layout.CULPRIT])
    where = name_group(rows.groups, culprit) if culprit >= 0 else "the pooled residuals"
    label = rows.groups.labels[culprit] if culprit >= 0 else None
    if status == layout.CONCENTRATED and form == gaussian.SEPARATE_KURTOSIS:
        return DegenerateDataError(
            f"All rows of {where} lie at one distance from its mean, so its own kurtosis would ",
            "give it infinite weight.",
            group=label,
        )
    if status == layout.CONCENTRATED:
        return DegenerateDataError(
            "All rows lie at one distance from their group's mean, so the estimated kurtosis would "
            "give the scale part infinite weight. Use ",
            (Remedy("gaussian_test"), "."),
        )
    if status == layout.NON_FINITE:
        return DegenerateDataError(
            f"The covariance of {where} overflows float64: some value lies about 1e154 or more "
            "times as far out as most, or the values differ by more than 1e308. Correct those.",
            group=label,
        )
    return explain_flat(rows, culprit) or DegenerateDataError(
        f"The covariance of {where} is singular to working precision: the columns are all but "
        "dependent, or a few rows lie so far out that the rest are lost in rounding.",
        group=label,
    )
