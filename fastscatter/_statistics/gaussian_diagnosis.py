"""Why a test of the Gaussian family has no answer, and what to do about it."""

import numpy as np

from fastscatter_kernels import layout
from fastscatter_kernels.statistics import gaussian

from .._fit.diagnosis import explain_flat
from .._input.groups import Groups, name_group
from .._rows.base import Rows
from .._util.errors import DegenerateDataError
from .._util.typing import Array

_POOLED_ONLY = (
    'pseudo_gaussian_test with method="permutation", or rank_test with location="pooled": they '
    "invert only a pooled matrix."
)
_TRANSPOSED = " If the data are transposed: rows are observations, columns variables."
_MOST_NAMED = 5


def check_sizes(groups: Groups, form: int) -> None:
    sizes, k = groups.sizes.tolist(), groups.k
    m, n = len(sizes), sum(sizes)
    if form == gaussian.LIKELIHOOD and min(sizes) <= k:
        other = f" Or use {_POOLED_ONLY}" if n - m > k and min(sizes) > 1 else ""
        raise DegenerateDataError(
            f"The determinant of a group's covariance in k = {k} dimensions needs more than {k} "
            f"rows, but {_smaller_than(groups, k + 1)}. Use fewer columns, or leave out the small "
            f"groups.{other}{_TRANSPOSED * (n <= k)}"
        )
    if n - m < k:
        raise DegenerateDataError(
            f"The {n:,} rows, less one for each of the {m:,} means, are too few for a covariance "
            f"in k = {k} dimensions. Use fewer columns.{_TRANSPOSED}"
        )
    if min(sizes) < 2:
        raise DegenerateDataError(
            f"A group's covariance needs at least 2 rows, but {_smaller_than(groups, 2)}. Leave "
            "out such groups."
        )
    if form == gaussian.SEPARATE_KURTOSIS and min(sizes) < 3:
        raise DegenerateDataError(
            f"A group's own kurtosis needs at least 3 rows, but {_smaller_than(groups, 3)}. Pass "
            'kurtosis="common".'
        )


def doubt_chi_square(groups: Groups) -> str | None:
    """A warning for groups whose covariance is singular by their size alone."""
    if min(groups.sizes.tolist()) > groups.k:
        return None
    return (
        f"The chi-square p-value needs groups far larger than k = {groups.k}, but "
        f"{_smaller_than(groups, groups.k + 1)}. It can be much too small. Pass "
        'method="permutation".'
    )


def _smaller_than(groups: Groups, least: int) -> str:
    small = np.flatnonzero(groups.sizes < least).tolist()
    named = ", ".join(f"{name_group(groups, i)} has {groups.sizes[i]}" for i in small[:_MOST_NAMED])
    if len(small) > _MOST_NAMED:
        named += f", and {len(small) - _MOST_NAMED:,} more groups have too few"
    return named


def explain(rows: Rows, report: Array, form: int) -> str:
    """Why finite data gave this report."""
    status, culprit = int(report[layout.STATUS]), int(report[layout.CULPRIT])
    where = name_group(rows.groups, culprit) if culprit >= 0 else "the pooled residuals"
    if status == layout.CONCENTRATED:
        if form == gaussian.SEPARATE_KURTOSIS:
            return (
                f"All rows of {where} lie at one distance from its mean, so its own kurtosis would "
                'give it infinite weight. Pass kurtosis="common".'
            )
        return (
            "All rows lie at one distance from their group's mean, so the estimated kurtosis would "
            "give the scale part infinite weight. Use gaussian_test."
        )
    if status == layout.NON_FINITE:
        return (
            f"The covariance of {where} overflows float64: some value lies about 1e154 or more "
            "times as far out as most, or the values differ by more than 1e308. Correct such "
            "values, or use rank_test, which needs no moments."
        )
    remedy = f" Or use {_POOLED_ONLY}" if culprit >= 0 else ""
    return explain_flat(rows, culprit, remedy) or (
        f"The covariance of {where} is singular to working precision: the columns are all but "
        "dependent, or a few rows lie so far out that the rest are lost in rounding. Correct such "
        "rows, or use rank_test, which needs no moments."
    )
