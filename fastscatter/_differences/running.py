"""From rows to the figures of `differences`."""

import numpy as np

from .._blocks.neighbours import neighbour_warnings
from .._data.input.groups import Groups, column_labels, name_columns, name_group
from .._data.rows.base import Rows
from .._data.rows.local import LocalRows
from .._fit.lone_rows import lone_rows_warning
from .._util import limits
from .._util.errors import CalibrationWarning, DataWarning, InputError, Mention, Remedy, warn
from .._util.multiplicity import adjust_pvalues
from .._util.text import count, listing
from .._util.typing import Array
from . import estimates
from .correlations import compare_correlations
from .fragile import fragile_warnings
from .result import Differences
from .spreads import compare_spreads, heaviest_and_lightest
from .units import Units, stretches

# A variance needs two clusters. Five rows is a judgement: fewer would keep more groups, but with
# intervals that cannot be trusted.
_LEAST_ROWS, _LEAST_CLUSTERS = 5, 2
_MOST_SHARED = 30_000_000  # numbers in an array for clusters that span groups: 240 MB
_LONG_WAIT = 15.0  # seconds of one core. A judgement: a shorter wait is not worth a warning
_SECONDS_PER_ROW, _SECONDS_PER_GROUP = 10e-9, 700e-9  # for one pair of columns, as measured
_ROWS_FOR_COMPARE = 100  # with fewer in a group, it can miss one changed column among thousands


def find_differences(
    rows: Rows, serial: bool, confidence: float, adjust: str, nan_policy: str
) -> Differences:
    groups, k = rows.groups, rows.k
    _check_size(rows)
    kept = _large_enough(groups)
    sizes = groups.sizes[kept]
    _warn_of_long_wait(sizes, k)
    values = [rows.excerpt(i, int(sizes.max())) for i in kept]
    if not all(np.isfinite(sample).all() for sample in values):
        rows.explain_nonfinite(nan_policy)
    units = _independent_units(rows, kept, values, serial)

    logs, tails, ranked = estimates.measure_columns(values, units, rows.workers)
    del values
    _warn_of_constant_columns(groups, kept, np.isnan(logs.values[:k]))
    if serial:
        _warn_of_short_series(logs, units)
    ratios, ratio_intervals, spread_pvalues = compare_spreads(logs, units, confidence)

    pairs = np.column_stack(np.triu_indices(k, 1))
    taus = estimates.taus(ranked, pairs, units, rows.workers)
    correlations, ends, pair_pvalues = compare_correlations(taus, ranked, pairs, units, confidence)

    pvalues = adjust_pvalues(np.concatenate([spread_pvalues[:k], pair_pvalues]), adjust)
    intervals = np.concatenate([ratio_intervals[:k], ends])
    warn(*fragile_warnings(pvalues, intervals, logs, ranked, pairs, units))
    return Differences(
        scale=ratios[k],
        scale_interval=ratio_intervals[k],
        spread=np.nan_to_num(ratios[:k].T),
        spread_interval=ratio_intervals[:k].swapaxes(0, 1),
        correlation=np.moveaxis(_as_matrix(correlations, k), 2, 0),
        correlation_interval=np.moveaxis(_as_matrix(ends, k), 2, 0),
        spread_pvalue=pvalues[:k],
        correlation_pvalue=_as_matrix(pvalues[k:], k),
        confidence=confidence,
        adjust=adjust,
        labels=tuple(groups.labels[i] for i in kept),
        sizes=sizes,
        columns=groups.columns,
        n_dropped=groups.n_dropped,
        _unlike_tails=heaviest_and_lightest(tails, units),
    )


def _independent_units(rows: Rows, kept: list[int], values: list[Array], serial: bool) -> Units:
    """Rows, clusters or stretches of time, with a check that the data bear the choice out."""
    groups = rows.groups
    sizes = groups.sizes[kept]
    codes = groups.clusters and [groups.clusters[i] for i in kept]
    units = Units(sizes, stretches(sizes) if serial else codes)
    if codes:
        _check_clusters(groups, kept, units)
    elif not serial:
        middles = np.array([_rough_medians(sample) for sample in values])
        warn(*neighbour_warnings(rows.select(np.array(kept)), middles))
    return units


def _rough_medians(x: Array) -> Array:
    """The columns' medians over the first rows."""
    head = np.sort(x[:1000], axis=0)
    return head[len(head) // 2]


def _as_matrix(by_pair: Array, k: int) -> Array:
    """(k, k, ...), symmetric, with ones on the diagonal."""
    matrix = np.ones((k, k, *by_pair.shape[1:]))
    (first, second) = np.triu_indices(k, 1)
    matrix[first, second] = matrix[second, first] = by_pair
    return matrix


def _check_size(rows: Rows) -> None:
    if rows.groups.batch is not None:
        raise InputError(
            f"differences takes one data set, but this is a batch of {rows.groups.batch:,}. Pass "
            "them one at a time."
        )
    limits.check_dimensions(len(rows.sizes), rows.k)
    most = 2**31 - 1 if isinstance(rows, LocalRows) else limits.MAX_GATHERED_CELLS // rows.k
    if rows.n > most:
        raise InputError(
            f"differences sorts the rows in one process, and {rows.n:,} rows are past its limit of "
            f"{most:,} for this input. Pass a random sample of them."
        )


def _warn_of_long_wait(sizes: Array, k: int) -> None:
    """Warn before the work starts, which grows with the square of the number of columns."""
    pairs = k * (k - 1) // 2
    seconds = pairs * (_SECONDS_PER_ROW * sizes.sum() + _SECONDS_PER_GROUP * len(sizes))
    if seconds <= _LONG_WAIT:
        return
    message = (
        f"{k:,} columns make {count(pairs, 'correlation')} in each group, which take roughly "
        f"{seconds:,.0f} seconds of processor time. Choose fewer with "
    )
    remedy = ", or use ", Remedy("compare"), ", which is faster and says what differs most."
    suits_compare = sizes.min() >= _ROWS_FOR_COMPARE
    warn(DataWarning(message, Mention(columns=...), remedy if suits_compare else "."))


def _large_enough(groups: Groups) -> list[int]:
    """The positions of the groups with enough rows. Warns of the others."""
    small = groups.sizes < _LEAST_ROWS

    def leaving_out(flags: Array) -> str:
        labels = [groups.labels[i] for i in np.flatnonzero(flags)]
        return (
            f"Intervals need at least {_LEAST_ROWS} rows in a group. That leaves out "
            f"{listing(labels)}, with {listing(groups.sizes[flags].tolist())}"
        )

    if (~small).sum() < 2:
        message = f"{leaving_out(small)}, and fewer than two groups remain."
        raise InputError(message, group=groups.labels[small.argmax()])
    lone = groups.sizes == 1
    if lone.any():  # in the words of the tests, so that the command line prints it once
        warn(lone_rows_warning(groups))
    if (few := small & ~lone).any():
        warn(DataWarning(f"{leaving_out(few)}.", group=groups.labels[few.argmax()]))
    return np.flatnonzero(~small).tolist()


def _check_clusters(groups: Groups, kept: list[int], units: Units) -> None:
    m = len(kept)
    for i, codes in zip(kept, units.codes, strict=True):
        if (n_clusters := len(np.unique(codes))) < _LEAST_CLUSTERS:
            raise InputError(
                f"Intervals need at least {_LEAST_CLUSTERS} clusters in a group, but "
                f"{name_group(groups, i)} has {n_clusters}. Leave out such groups.",
                group=groups.labels[i],
            )
    if units.shared and max((m * groups.k) ** 2, m * units.widths[0]) > _MOST_SHARED:
        raise InputError(
            f"With clusters that span groups, {m:,} groups of {groups.k:,} columns are past the "
            f"limit of {_MOST_SHARED:,} for (groups × columns)² and for groups × clusters. "
            "Compare fewer groups at a time."
        )


def _warn_of_short_series(logs: estimates.Estimates, units: Units) -> None:
    """Warn if the stretches are too short to measure the dependence.

    If it multiplies a variance by f, stretches of b rows miss a share of about f/(2b) of that.
    """
    raised = logs.covariances.sum(axis=1) / np.maximum(logs.if_independent.sum(axis=1), 1e-300)
    length = int((units.sizes // units.widths).min())
    if (factor := float(np.median(raised))) > max(length / 5, 3):
        message = (
            f"Dependence between rows makes the variances about {factor:.0f} times as large, and "
            f"these series allow stretches of only {count(length, 'row')} to measure it. "
            "The intervals can be too narrow and the p-values too small. Longer series would help."
        )
        warn(CalibrationWarning(message))


def _warn_of_constant_columns(groups: Groups, kept: list[int], constant: Array) -> None:
    if not constant.any():
        return
    columns = np.flatnonzero(constant.any(axis=1))
    owners = np.flatnonzero(constant.any(axis=0))
    where = name_group(groups, first := kept[owners[0]])
    if len(owners) > 1:
        where += f" and {count(len(owners) - 1, 'other group')}"
    warn(
        DataWarning(
            f"All values of {name_columns(groups, columns)} are equal within {where}. There the "
            "spread is 0, and the intervals and correlations are NaN. The p-values compare the "
            "other groups, and the average spread uses the other columns.",
            group=groups.labels[first],
            columns=column_labels(groups, columns),
        )
    )
