"""Each group's spread in each column and Kendall's tau in each pair, with their variances.

Each figure reads its own columns and nothing else, so a difference elsewhere cannot move it.
"""

from typing import Any, NamedTuple

import numpy as np

from fastscatter_kernels.statistics.concordance import concordances, new_tau_scratch
from fastscatter_kernels.statistics.spreads import column_spread

from .._parallel import costs
from .._parallel.schedule import run_tasks
from .._util.typing import Array
from .units import Units

# A judgement: trimming more withstands more outliers, but loses precision on Gaussian data.
_TRIM = 0.075  # at each end
# Small enough to reach the tails, yet above 0 so that this spread needs no moments either.
_SLIGHT_TRIM = 0.005  # of a second spread, which is sensitive to the tails
_PER_ROW = 15.0  # the work of Kendall's τ for one pair of columns, in the units of `costs`


class Estimates(NamedTuple):
    values: Array  # (figures, m). NaN where a column is constant in the group
    covariances: Array  # as from `Units.covariances`
    if_independent: Any = None  # (figures, m): the variances that independent rows would give
    kurtosis: Any = 3.0  # (figures, 1): of the rows' influence values


class Ranked(NamedTuple):
    """One group's columns, as `concordances` reads them."""

    ranks: Array
    untied: Array  # (k,): the ordered pairs of rows whose values differ


class Columns(NamedTuple):
    """Both estimates have a figure for each column, and a last one for the mean of those."""

    log_spreads: Estimates
    tail_weights: Estimates  # the logarithm of a barely trimmed spread over the usual one
    ranked: list[Ranked]


def measure_columns(groups: list[Array], units: Units, workers: int | None) -> Columns:
    m, k = len(groups), groups[0].shape[1]
    ranked = [Ranked(np.empty((k, 4, len(x)), np.int32), np.empty(k, np.int64)) for x in groups]
    spreads = np.empty((2, k, m))
    on_spreads = [np.empty((k, len(x))) for x in groups]
    on_tails = [np.empty((k, len(x))) for x in groups]

    def measure(_: None, j: int) -> None:
        # The gap between two halves cannot overflow.
        columns, orders = zip(*(_sort(x[:, j] / 2) for x in groups), strict=True)
        # Trimming would leave little or nothing of a column that is mostly one value.
        mostly_tied = any(x[len(x) // 4] == x[-1 - len(x) // 4] and x[0] < x[-1] for x in columns)
        trims = (0.0, 0.0) if mostly_tied else (_TRIM, _SLIGHT_TRIM)
        for i, (ranks, untied) in enumerate(ranked):
            n = len(orders[i])
            scratch = np.empty(n)
            for kind, influences in enumerate((on_spreads[i][j], on_tails[i][j])):
                spreads[kind, j, i] = column_spread(
                    columns[i], orders[i], trims[kind], influences, ranks[j], scratch
                )
            on_tails[i][j] -= on_spreads[i][j]
            untied[j] = n * n - (ranks[j, 3] - ranks[j, 2]).sum(dtype=np.int64)

    run_tasks(measure, None, range(k), workers=workers)
    logs, wider_logs = np.log(np.where(spreads > 0, spreads, np.nan))
    log_spreads = _with_mean(logs, on_spreads, units)
    tail_weights = _with_mean(wider_logs - logs, on_tails, units)
    return Columns(log_spreads, tail_weights, ranked)


def _with_mean(values: Array, influences: list[Array], units: Units) -> Estimates:
    """The columns' figures (k, m) and their mean, given each group's influence values (k, n)."""
    k, m = values.shape
    usable = np.asarray(~np.isnan(values).any(axis=1))
    mean = values[usable].mean(axis=0) if usable.any() else np.full(m, np.nan)
    sums = []
    powers = np.empty((2, k + 1, m))
    for i, by_column in enumerate(influences):
        on_mean = by_column.sum(axis=0, where=usable[:, None]) / max(usable.sum(), 1)
        by_figure = [*by_column, on_mean]
        sums.append(np.array([units.add_up(i, figure) for figure in by_figure]))
        for j, squares in enumerate(map(np.square, by_figure)):
            powers[:, j, i] = squares.sum(), np.einsum("i,i", squares, squares)
    by_group = units.sizes * powers[1] / np.maximum(powers[0] ** 2, 1e-300)
    kurtosis = np.average(by_group, axis=1, weights=units.sizes, keepdims=True)
    return Estimates(np.vstack([values, mean]), units.covariances(sums), powers[0], kurtosis)


def _sort(column: Array) -> tuple[Array, Array]:
    """The values in order, and their rows."""
    if len(column) < 10_000:
        order = column.argsort()
        return column[order], order
    # A plain sort is several times as fast as argsort, so a value's last bits carry its row number.
    last = (1 << len(column).bit_length()) - 1
    keys = column.view(np.int64) & ~last
    keys |= np.arange(len(column))
    keys.view(np.float64).sort()
    order = np.bitwise_and(keys, last, out=keys)
    column = column.take(order)
    if (column[1:] < column[:-1]).any():  # those bits mattered
        mend = column.argsort(kind="stable")
        return column.take(mend), order.take(mend)
    return column, order


def taus(ranked: list[Ranked], pairs: Array, units: Units, workers: int | None) -> Estimates:
    def estimate(_: None, part: Array) -> tuple[Array, Array]:
        values = np.empty((len(ranked), len(part)))
        sums = [np.zeros((len(part), width)) for width in units.widths]
        for i, group in enumerate(ranked):
            scratch = new_tau_scratch(group[0].shape[2])
            concordances(*group, part, units.codes[i], values[i], sums[i], scratch)
        return values.T, units.covariances(sums)

    work = _PER_ROW * units.sizes.sum() + sum(units.widths)
    per_task = max(int(5 * costs.TASK / work), min(len(ranked) // 100, 8), 1)
    parts = [pairs[first : first + per_task] for first in range(0, max(len(pairs), 1), per_task)]
    by_part = run_tasks(estimate, None, parts, workers=workers)
    return Estimates(*map(np.concatenate, zip(*by_part, strict=True)))
