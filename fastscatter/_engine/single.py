"""One data set, from rows, a statistic and a null to its figures."""

from .._blocks.neighbours import neighbour_warnings
from .._data.rows.base import Rows
from .._fit.fitted import Fitted, propagates_nan
from .._util.errors import PackageWarning
from .nulls.base import Null, floor_warnings
from .outcome import Outcome
from .shape_warnings import dependence_warnings, power_warnings
from .statistic import Statistic
from .unlike_tails import heaviest_and_lightest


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
    calibration = null.calibrate(statistic, rows, measured)
    method = "asymptotic" if calibration is None else calibration.methods[0]
    warnings += power_warnings(statistic, rows) + statistic.warnings_of_rows(rows)
    warnings += statistic.warnings(measured.fitted.reports, groups, method)
    warnings += independence_warnings(statistic, null, rows, measured.fitted)
    warnings += floor_warnings(null, groups, calibration)
    tails = statistic.tails(measured.values, groups.sizes, groups.k)
    warnings += calibration.warnings if calibration else []
    outcome = Outcome(measured, tails, calibration, groups.n_dropped, warnings)
    rejects = min((calibration.pvalues if calibration else tails)[0, :2].tolist()) <= 0.05
    if rejects and statistic.of_signs and null.design.has_independent_rows(groups):
        outcome.unlike_tails = heaviest_and_lightest(rows)
    return outcome


def independence_warnings(
    statistic: Statistic, null: Null, rows: Rows, fitted: Fitted
) -> list[PackageWarning]:
    """A warning if rows that the test takes as independent are not. It reads one data set."""
    if not statistic.takes_blocks or not null.design.has_independent_rows(rows.groups):
        return []
    options = {} if null.takes_blocks else {"method": "block-permutation"}
    return neighbour_warnings(rows, fitted.locations[0], **options)
