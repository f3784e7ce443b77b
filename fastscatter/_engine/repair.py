"""Testing what can be tested: without groups of one row, and without redundant columns.

Clean data pay nothing for the columns, which are looked at only once a fit has failed.
"""

import numpy as np

from .._data.input.groups import Groups, column_labels, name_columns
from .._data.input.missing import batch_item
from .._data.rows.base import Rows
from .._data.rows.local import LocalRows
from .._data.rows.parts import some_columns
from .._fit.dependence import Dependence, Excerpt
from .._fit.diagnosis import ALL_CONSTANT, describe_dependence
from .._fit.lone_rows import without_lone_rows
from .._util.errors import DataWarning, DegenerateDataError, InputError
from .._util.typing import Array
from .advice import advised, or_fallback
from .batch import test_batch
from .nulls.base import Null
from .outcome import Outcome
from .single import test_one
from .statistic import Statistic

_LONG_BATCH = 100  # data sets. With so many, it is cheap to look for redundant columns first


def test_repaired(
    statistic: Statistic, null: Null, rows: Rows, nan_policy: str
) -> tuple[Statistic, Groups, Outcome]:
    """The outcome, with the statistic and the data that it belongs to."""
    if 1 in rows.sizes.tolist() and statistic.known_locations is None:
        rows, warning = without_lone_rows(rows, nan_policy)
        statistic, groups, outcome = test_repaired(statistic, null, rows, nan_policy)
        outcome.warnings.insert(0, warning)
        return statistic, groups, outcome
    if rows.groups.batch is not None:
        return _test_batch(statistic, null, rows, nan_policy)
    try:
        return statistic, rows.groups, test_one(statistic, null, rows, nan_policy)
    except DegenerateDataError as error:
        refusal = error.within()
    if redundant := _redundant(statistic, rows):
        return _test_without(redundant, statistic, null, rows, nan_policy)
    return statistic, rows.groups, or_fallback(refusal, statistic, null, rows, nan_policy)


def _test_batch(
    statistic: Statistic, null: Null, rows: Rows, nan_policy: str
) -> tuple[Statistic, Groups, Outcome]:
    """Only columns that every data set can spare are left out, so that all have the same."""
    assert isinstance(rows, LocalRows)
    is_long = len(rows.segments) >= _LONG_BATCH
    if is_long and (redundant := _redundant_in_batch(statistic, rows, nan_policy)):
        return _test_without(redundant, statistic, null, rows, nan_policy)
    try:
        outcome = test_batch(statistic, null, rows, nan_policy)
    except DegenerateDataError as refusal:  # of the design, and so of any one data set
        if redundant := _redundant_in_batch(statistic, rows, nan_policy):
            return _test_without(redundant, statistic, null, rows, nan_policy)
        if other := statistic.fallback():
            return _test_batch(other, null, rows, nan_policy)
        first = LocalRows(batch_item(rows.groups, 0, "propagate"), rows.workers)
        raise advised(refusal, statistic, null, first) from None
    if outcome.errors and (redundant := _redundant_in_batch(statistic, rows, nan_policy)):
        return _test_without(redundant, statistic, null, rows, nan_policy)
    return statistic, rows.groups, outcome


def _redundant(statistic: Statistic, rows: Rows) -> Dependence | None:
    """The constant and linearly dependent columns, if there are any and they matter."""
    if not statistic.fits_shape:
        return None
    dependence = Excerpt(rows, statistic.known_locations).exact_in_all_rows()
    return dependence if len(dependence.left_out) else None


def _redundant_in_batch(statistic: Statistic, rows: Rows, nan_policy: str) -> Dependence | None:
    """Columns that every readable data set can spare."""
    by_set: list[tuple[Rows, Dependence]] = []
    for b in range(rows.groups.batch or 0):
        try:
            item = LocalRows(batch_item(rows.groups, b, nan_policy), 1)
            item.explain_nonfinite("raise")
        except InputError:
            continue
        if (redundant := _redundant(statistic, item)) is None:
            return None
        by_set.append((item, redundant))
    if not by_set:
        return None
    dependences = [redundant for _, redundant in by_set]
    fewest = min(dependences, key=lambda redundant: len(redundant.left_out))
    first_pick = fewest.left_out.tolist()
    if all(_can_spare(statistic, item, redundant, first_pick) for item, redundant in by_set):
        return fewest
    # Any column of a relation can go, so the data sets may agree on one that is not the first pick.
    others = np.setdiff1d(fewest.involved, fewest.left_out)[::-1]
    spared: list[int] = []
    for j in [*fewest.left_out.tolist(), *others.tolist()]:
        if all(_can_spare(statistic, item, redundant, [*spared, j]) for item, redundant in by_set):
            spared.append(j)
    if not spared:
        return None
    constant = np.intersect1d(fewest.constant, spared)
    return Dependence(constant, fewest.involved, np.setdiff1d(spared, constant))


def _can_spare(statistic: Statistic, rows: Rows, redundant: Dependence, columns: list[int]) -> bool:
    """Whether the other columns still span all that the data set holds."""
    left_out = set(redundant.left_out.tolist())
    if left_out.issuperset(columns):
        return True
    kept = np.setdiff1d(np.arange(rows.k), columns)
    remaining = _redundant_columns(statistic, rows, kept)
    return remaining == len(left_out) - len(columns)


def _redundant_columns(statistic: Statistic, rows: Rows, kept: Array) -> int:
    """How many of the kept columns are redundant among themselves."""
    if not len(kept):
        return 0
    known = statistic.known_locations
    excerpt = Excerpt(some_columns(rows, kept), None if known is None else known[:, kept])
    return len(excerpt.exact_in_all_rows().left_out)


def _test_without(
    redundant: Dependence, statistic: Statistic, null: Null, rows: Rows, nan_policy: str
) -> tuple[Statistic, Groups, Outcome]:
    groups, out = rows.groups, redundant.left_out
    kept = np.setdiff1d(np.arange(rows.k), out)
    if not len(kept):
        raise DegenerateDataError(ALL_CONSTANT, columns=column_labels(groups, out))
    why = describe_dependence(groups, redundant)
    labels = column_labels(groups, out)
    rows = some_columns(rows, kept)
    rows.groups.columns_left_out += labels
    try:
        statistic = statistic.on_columns(kept)
        statistic, tested, outcome = test_repaired(statistic, null, rows, nan_policy)
    except DegenerateDataError as error:
        raise error.within(f"Without the redundant {name_columns(groups, out)}: ") from None
    rest = "one" if len(kept) == 1 else f"{len(kept):,}"
    what = f" Left out {name_columns(groups, out)}, and tested the other {rest}."
    outcome.warnings.insert(0, DataWarning(why, what, columns=labels))
    return statistic, tested, outcome
