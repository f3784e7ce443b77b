"""From rows and a statistic to a result: the path that every test shares."""

from typing import Any

import numpy as np
from scipy import special

from fastscatter_kernels import layout

from .._input.groups import Groups
from .._nulls.base import Plan
from .._nulls.refit import find_null, resampled_pvalues
from .._results.types import Fit, GroupMatrices, Part, TestResult
from .._rows.base import Rows
from .._statistics.base import Caution, Measurement, Statistic
from .._util.errors import DegenerateDataError


def test_one(statistic: Statistic, rows: Rows, plan: Plan) -> tuple[TestResult, list[Caution]]:
    groups = rows.groups
    statistic.check(groups)
    if groups.has_missing_labels:
        rows.explain_nonfinite(plan.nan_policy)
        return _missing_result(statistic, groups, plan), []
    measured = statistic.measure(rows)
    if measured.reports[0, layout.STATUS] > layout.EXHAUSTED:
        raise_unless_missing(statistic, rows, measured, plan.nan_policy)
        return _missing_result(statistic, groups, plan), []
    cautions = statistic.cautions(measured.reports, groups)
    if plan.method == "asymptotic":
        return build_result(statistic, groups, measured), cautions
    null = find_null(statistic, rows, measured, plan)
    cautions += null.cautions
    if null.draws is None:
        return build_result(statistic, groups, measured), cautions
    pvalues, intervals = resampled_pvalues(null.draws, measured.reports[0, :3])
    result = build_result(
        *(statistic, groups, measured, null.method, pvalues, intervals),
        null_distribution=null.draws[:, 0].copy(),
        n_resamples=len(null.draws),
        n_unconverged=null.n_unconverged,
    )
    return result, cautions


def raise_unless_missing(
    statistic: Statistic, rows: Rows, measured: Measurement, nan_policy: str
) -> None:
    """Name the cause of a failure. Returns only if it is a NaN that is to be propagated."""
    rows.explain_nonfinite(nan_policy)
    if nan_policy == "propagate":
        try:
            rows.explain_nonfinite("raise")
        except ValueError:
            return
    raise DegenerateDataError(statistic.explain(rows, measured))


def void(measured: Measurement, which: Any) -> None:
    """Make the figures of some data sets NaN."""
    for array in measured.arrays():
        array[which] = np.nan
    measured.reports[which, layout.PASSES] = 0
    for values in measured.details.values():
        if isinstance(values, np.ndarray):
            values[which] = np.nan


def _missing_result(statistic: Statistic, groups: Groups, plan: Plan) -> TestResult:
    measured = statistic.blank(1, len(groups.sizes), groups.k)
    void(measured, 0)
    return build_result(statistic, groups, measured)


def build_result(
    statistic: Statistic,
    groups: Groups,
    measured: Measurement,
    method: str = "asymptotic",
    pvalues: Any = None,
    intervals: Any = (None, None, None),
    **fields: Any,
) -> TestResult:
    """The result of one data set, or with arrays for a batch. P-values default to asymptotic."""
    m, k, single = len(groups.sizes), groups.k, groups.batch is None
    which: Any = 0 if single else slice(None)
    report = measured.reports[0].tolist() if single else list(measured.reports.T.copy())
    df = (m - 1) * k * (k + 1) // 2
    tail, df_denominator = statistic.tail(report[layout.STATISTIC], df, groups.sizes, k)
    figure: Any = float if single else np.array  # a copy, so that no two fields share memory

    def part(position: int, own_df: int) -> Part | None:
        if not (statistic.has_parts and own_df):
            return None
        own = special.chdtrc(own_df, report[position])
        pvalue = pvalues[position] if pvalues else figure(own)
        return Part(report[position], own_df, pvalue, figure(own), intervals[position])

    places, passes, weights = measured.places[which], report[layout.PASSES], measured.weights
    for name, values in measured.details.items():
        fields[name] = values[which]
    return TestResult(
        test=statistic.title,
        statistic=report[layout.STATISTIC],
        df=df,
        pvalue=pvalues[0] if pvalues else figure(tail),
        method=method,
        pvalue_asymptotic=figure(tail),
        scale=part(layout.SCALE_PART, m - 1),
        shape=part(layout.SHAPE_PART, df - (m - 1)),
        labels=groups.labels,
        sizes=groups.sizes,
        columns=groups.columns,
        n_dropped=groups.n_dropped,
        fit=Fit(
            places[..., layout.ANCHOR, :k] + places[..., layout.OFFSET, :k],
            measured.shapes[which],
            report[layout.SCALE],
            int(passes) if single else passes.astype(np.int64),
            report[layout.STATUS] == layout.CONVERGED,
        ),
        _matrices=GroupMatrices(
            measured.matrices[which],
            measured.roots[which],
            None if weights is None else weights[which],
            statistic.of_signs,
        ),
        df_denominator=df_denominator,
        pvalue_interval=intervals[0],
        **fields,
    )
