"""Advice for tables in which many rows lack a value, so that omitting rows is no way out."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ..._util.errors import DataWarning, Mention, PackageWarning, Remedy
from ..._util.text import count
from ..._util.typing import Array
from .groups import Groups, column_labels, name_columns, name_group

# The sample behind the advice has whichever is more. A larger one would be surer but slower.
_SAMPLED_CELLS, _SAMPLED_ROWS = 1 << 17, 2048
_GAIN = 2  # how many times as many cells fewer columns must keep, to be the better advice
# Groups lose clearly different shares of their rows if those are a tenth apart, at this level.
_APART, _UNEVEN = 0.1, 1e-6

TakeRows = Callable[[int, int], Array]
"""At most so many rows of a group, with their missing values."""


def omission_warnings(groups: Groups, takes_gaps: bool) -> list[PackageWarning]:
    """A warning if "omit" has dropped most rows, or clearly different shares of the groups'."""
    if groups.gaps is None:
        return []
    rows, counts, _ = groups.gaps
    shares = 1 - groups.sizes / rows
    overall = shares @ rows / rows.sum()
    chi_square = rows @ (shares - overall) ** 2 / (overall * (1 - overall) + 1e-300)
    is_uneven = np.ptp(shares) > _APART and special.chdtrc(len(rows) - 1, chi_square) < _UNEVEN
    if overall <= 0.5 and not is_uneven:
        return []
    most, least = int(shares.argmax()), int(shares.argmin())
    loss = f" drops {rows.sum() - groups.sizes.sum():,} of {count(rows.sum(), 'row')}"
    if is_uneven:
        loss += f": {shares[most]:.0%} of {name_group(groups, most)}"
        loss += f", but {shares[least]:.0%} of {name_group(groups, least)}"
    column = int((counts[most] if is_uneven else counts.sum(axis=0)).argmax())
    cause = (
        f". The most gaps are in {name_columns(groups, [column])}. The rows that are left may be "
        "too few to show a difference, or unlike the others."
    )
    advice: tuple = " To use all values, pass ", Remedy(nan_policy="pairwise"), "."
    if not takes_gaps:
        advice = " To use all values, use ", Remedy("compare", nan_policy="pairwise"), "."
    if column >= groups.k - groups.n_covariates:
        advice = (" Every row needs its covariates, so consider doing without that one.",)
    labels = column_labels(groups, [column])
    return [DataWarning(Mention(nan_policy="omit"), loss, cause, advice, columns=labels)]


def advise_on_gaps(groups: Groups, take_rows: TakeRows, nan_policy: str) -> tuple[Any, ...]:
    """The parts of a message on the columns to leave out. Empty if it is better to omit rows."""
    m, k = len(groups.sizes), groups.k - groups.n_covariates
    # Rows that are complete in a sample stay, so the advice works on the whole table too.
    limit = max(max(_SAMPLED_CELLS // groups.k, _SAMPLED_ROWS) // m, 16)
    gaps = [np.isnan(take_rows(i, limit)) for i in range(m)]
    shares = np.max([is_missing[:, :k].mean(axis=0) for is_missing in gaps], axis=0)
    # Advice that named an id among the columns would silence the warning about it.
    names = column_labels(groups, range(k))
    is_suspect = np.array([name in groups.suspect_columns for name in names])
    order = np.lexsort((shares, is_suspect))
    complete = np.array([_complete_counts(is_missing, order) for is_missing in gaps])
    cells = complete.sum(axis=0) * np.arange(k + 1)
    needed = np.minimum([len(is_missing) for is_missing in gaps], 2)
    cells[(complete < needed[:, None]).any(axis=0)] = 0
    best = int(cells[: k + 1 - is_suspect.sum()].argmax())
    if cells[best] <= _GAIN * cells[-1]:
        return ()
    kept, dropped = np.sort(order[:best]), np.sort(order[best:])
    rows = sum(map(len, gaps))
    is_whole = rows == groups.sizes.sum()
    message = (
        f"Of {count(rows, 'row' if is_whole else 'sampled row')}, "
        f"{rows - complete[:, -1].sum():,} are incomplete, because of the gaps in "
        f"{name_columns(groups, dropped[shares[dropped] > 0])}."
    )
    if m == 1:  # the estimators take no `columns`
        return (message, " Drop those columns, and omit any rows that still have gaps.")
    options: dict[str, Any] = {"columns": list(column_labels(groups, kept))}
    if nan_policy == "omit" or not is_whole or complete[:, best].sum() < rows:
        options["nan_policy"] = "omit"
    return (
        message,
        f" To test {count(len(kept), 'column')} without them, pass ",
        Remedy(**options),
        ".",
    )


def _complete_counts(gaps: Array, order: Array) -> Array:
    """For each j, the rows that have their covariates and the first j measurements in `order`."""
    lacking = np.column_stack([gaps[:, len(order) :].any(axis=1), gaps[:, order]])
    return np.count_nonzero(~np.logical_or.accumulate(lacking, axis=1), axis=0)
