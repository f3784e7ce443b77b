"""One data set, from rows, a statistic and a null to its figures."""

from .._fit.fitted import propagates_nan
from .._nulls.base import Null
from .._nulls.floors import floor_warnings
from .._rows.base import Rows
from .._statistics.base import Statistic
from .neighbours import independence_warnings
from .outcome import Outcome
from .shape_warnings import dependence_warnings, power_warnings
from .tails import heaviest_and_lightest


def test_one(statistic: Statistic, null: Null, rows: Rows, nan_policy: str) -> Outcome:
    groups = rows.groups
    statistic.check(groups)
    null.check(rows)
    if groups.has_missing_labels:
        rows.explain_nonfinite(nan_policy)
        return Outcome.blank(statistic, groups, 1)
    if statistic.of_signs:  # its fit makes many passes
        rows = rows.packed()
    measured = statistic.measure(rows)
    if measured.fitted.all_failed:
        if propagates_nan(rows, nan_policy):
            return Outcome.blank(statistic, groups, 1)
        raise statistic.explain(rows, measured.fitted)
    warnings = dependence_warnings(statistic, rows, measured.fitted)
    found = null.calibrate(statistic, rows, measured)
    method = "asymptotic" if found is None else found.methods[0]
    warnings += power_warnings(statistic, rows)
    warnings += statistic.warnings(measured.fitted.reports, groups, method)
    warnings += independence_warnings(statistic, null, rows, measured.fitted)
    warnings += floor_warnings(null, groups, found)
    tails = statistic.tails(measured.values, groups.sizes, groups.k)
    warnings += found.warnings if found else []
    outcome = Outcome(measured, tails, found, groups.n_dropped, warnings)
    rejects = min((found.pvalues if found else tails)[0, :2].tolist()) <= 0.05
    if rejects and statistic.of_signs and null.design.has_independent_rows(groups):
        outcome.unlike_tails = heaviest_and_lightest(rows)
    return outcome
