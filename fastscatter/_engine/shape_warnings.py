"""Warnings for a shape that was fitted, but on too few rows or on nearly dependent columns."""

from collections.abc import Hashable, Sequence

import numpy as np

from .._data.input.groups import Groups, column_labels
from .._data.rows.base import Rows
from .._fit.dependence import Excerpt, looks_thin
from .._fit.diagnosis import describe_dependence, describe_near, name_sizes, tests_for_many_columns
from .._fit.fitted import Fitted
from .._util.errors import DataWarning, DegenerateDataError, PackageWarning, Remedy, either
from .._util.typing import Array
from .statistic import Statistic

_ROUNDING = 1e-14  # a direction with a larger relative spread is real, and is kept


def other_columns(groups: Groups, labels: Sequence[Hashable]) -> tuple[Array, list[Hashable]]:
    """The positions and the labels of all columns but these."""
    unwanted = set(labels)
    every = column_labels(groups, range(groups.k))
    kept = [j for j, label in enumerate(every) if label not in unwanted]
    return np.array(kept, np.int64), [every[j] for j in kept]


def takes_columns(statistic: Statistic, kept: Array) -> bool:
    """Whether the same call can be made with only these columns."""
    return statistic.known_locations is None and len(kept) > (statistic.hypothesis != "equal")


def power_warnings(statistic: Statistic, rows: Rows) -> list[PackageWarning]:
    """A warning if the rows are few for k.

    A linear map can then nearly match any two groups' spreads, so an invariant test has no power.
    """
    groups = rows.groups
    k = rows.k
    free = rows.n - len(rows.sizes)
    if k == 1 or free > 3 * k or not statistic.fits_shape:
        return []
    if free >= 2 * k and rows.sizes.max() > k + 2:
        return []
    message = (
        f"{rows.n:,} rows are too few for a shape in k = {k:,} dimensions to leave this test much "
        f"power: {name_sizes(groups, np.arange(len(rows.sizes)))}. A large p-value says little."
    )
    others = tests_for_many_columns(groups, statistic.hypothesis)
    advice = (" Use ", either(others), ".") if others else ()
    return [DataWarning(message, advice)]


def dependence_warnings(statistic: Statistic, rows: Rows, fitted: Fitted) -> list[PackageWarning]:
    """A warning if the columns of one data set are nearly dependent.

    Raises if they are exactly dependent, and the fit converged only thanks to rounding errors.
    """
    thin = looks_thin(fitted, rows.n)
    # Exact relations seldom come alone, so data that had some are always inspected.
    suspect = (thin is not None and thin[0]) or rows.groups.columns_left_out
    if not (suspect and statistic.fits_shape):
        return []
    excerpt = Excerpt(rows, statistic.known_locations)
    exact = excerpt.exact_in_all_rows(_ROUNDING)
    if len(out := exact.left_out):
        message = describe_dependence(rows.groups, exact)
        raise DegenerateDataError(message, columns=column_labels(rows.groups, out))
    near = excerpt.near()
    if not len(near.surplus):
        return []
    labels = column_labels(rows.groups, near.surplus)
    kept, names = other_columns(rows.groups, labels)
    message = (
        f"{describe_near(rows.groups, near)} The test weighs that trace like any other direction, "
        "so it can reject for rounding alone."
    )
    remedy = (" Pass ", Remedy(columns=names), ".") if takes_columns(statistic, kept) else ()
    return [DataWarning(message, remedy, columns=labels)]
