"""The figures of some data sets, and the result that presents them."""

from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from fastscatter_kernels import layout

from .._data.input.groups import Groups
from .._fit.fitted import Fitted
from .._util.errors import PackageWarning
from .._util.typing import Array
from .nulls.base import Calibration
from .result.records import Fit, GroupMatrices, Part
from .result.single import TestResult, defer_draws
from .statistic import Measurement, Statistic


@dataclass(slots=True)
class Outcome:
    """All that a test found, before it is turned into a result."""

    measured: Measurement
    tails: Array  # (sets, 3): the asymptotic p-values
    calibration: Calibration | None
    n_dropped: Any
    warnings: list[PackageWarning]
    errors: dict[int, str] | None = None
    unlike_tails: tuple[int, int] | None = None

    @classmethod
    def blank(cls, statistic: Statistic, groups: Groups, sets: int) -> "Outcome":
        """NaN for every figure."""
        m = len(groups.sizes)
        measured = statistic.blank(statistic.no_fit(sets, m, groups.k), m)
        for array in _leaves(measured):
            if isinstance(array, np.ndarray):
                array.fill(np.nan)
        measured.fitted.reports[:, [layout.PASSES, layout.TIED_ROWS]] = 0
        return cls(measured, np.full((sets, 3), np.nan), None, groups.n_dropped, [])

    def absorb(self, part: "Outcome", first: int, usable: Array) -> None:
        """Copy in the `usable` data sets of a part, which begins at data set `first`."""
        targets = _leaves([self.measured, self.tails])
        sources = _leaves([part.measured, part.tails])
        if part.calibration is not None:
            targets += _leaves(self.calibration)
            sources += _leaves(part.calibration)
        for whole, source in zip(targets, sources, strict=True):
            if isinstance(whole, np.ndarray):
                target = whole.reshape(len(self.tails), -1)[first : first + len(usable)]
                np.copyto(target, source.reshape(len(usable), -1), where=usable[:, None])
            else:
                for b in np.flatnonzero(usable).tolist():
                    whole[first + b] = source[b]


def _leaves(record: Any) -> list[Any]:
    """Every array or list with an entry for each data set, in a record and the records in it."""
    if isinstance(record, dict):
        return list(record.values())
    if is_dataclass(record):
        record = [getattr(record, f.name) for f in fields(record) if f.name != "warnings"]
    nested = [_leaves(x) if is_dataclass(x) or isinstance(x, dict) else [x] for x in record]
    return [leaf for leaves in nested for leaf in leaves if leaf is not None]


def build_result(statistic: Statistic, method: str, groups: Groups, outcome: Outcome) -> TestResult:
    """The result of one data set, or with arrays for a batch."""
    measured, calibration = outcome.measured, outcome.calibration
    single = groups.batch is None
    degrees = statistic.degrees(len(groups.sizes), groups.k)
    whole, scale, shape = _parts(outcome, degrees, single)
    result = TestResult(
        test=statistic.title,
        statistic=whole.statistic,
        df=whole.df,
        pvalue=whole.pvalue,
        pvalue_asymptotic=whole.pvalue_asymptotic,
        pvalue_interval=whole.pvalue_interval,
        scale=scale if scale.df else None,
        shape=shape if shape.df else None,
        labels=groups.labels,
        sizes=groups.sizes,
        columns=groups.columns,
        groups_left_out=groups.groups_left_out,
        columns_left_out=groups.columns_left_out,
        n_dropped=outcome.n_dropped,
        fit=_fit(measured.fitted, single),
        _matrices=_matrices(measured, statistic.of_signs, single),
        df_denominator=statistic.df_denominator(groups.sizes, groups.k),
        errors=outcome.errors or {},
        hypothesis=statistic.hypothesis,
        combine=statistic.combine,
        _unlike_tails=outcome.unlike_tails,
        **_calibration_fields(outcome, method, single),
        **_detail_fields(measured, single),
    )
    if calibration and any(blocks and blocks.closed_form for blocks in calibration.blocks):
        defer_draws(result, calibration.blocks, calibration.intervals, calibration.draws)
    return result


def _parts(outcome: Outcome, degrees: tuple[int, int, int], single: bool) -> list[Part]:
    """The figures of the whole test, of its scale part and of its shape part."""
    values = _columns(outcome.measured.values, single)
    tails = _columns(outcome.tails, single)
    if (calibration := outcome.calibration) is None:
        pvalues = _columns(outcome.tails, single)
        return list(map(Part, values, degrees, pvalues, tails))
    pvalues = _columns(calibration.pvalues, single)
    intervals = _columns(calibration.intervals, single)
    if single:
        intervals = [tuple(interval) for interval in intervals]
    return list(map(Part, values, degrees, pvalues, tails, intervals))


def _fit(fitted: Fitted, single: bool) -> Fit:
    which = 0 if single else slice(None)
    report = _columns(fitted.reports, single)
    passes = report[layout.PASSES]
    return Fit(
        locations=fitted.locations[which],
        shape=fitted.shapes[which] if fitted.shapes.size else None,
        scale=report[layout.SCALE],
        n_iter=int(passes) if single else passes.astype(int),
        converged=report[layout.STATUS] == layout.CONVERGED,
    )


def _matrices(measured: Measurement, of_signs: bool, single: bool) -> GroupMatrices:
    which = 0 if single else slice(None)
    return GroupMatrices(
        whitened=measured.matrices[which],
        root=measured.fitted.roots[which],
        weights=None if measured.weights is None else measured.weights[which],
        of_signs=of_signs,
        spreads=None if measured.spreads is None else measured.spreads[which],
    )


def _calibration_fields(outcome: Outcome, method: str, single: bool) -> dict[str, Any]:
    """The result's fields that say how the p-values were found."""
    if (calibration := outcome.calibration) is None:
        floor = 0.0 if single else np.zeros(len(outcome.tails))
        return {"method": "asymptotic", "pvalue_floor": floor}
    n_resamples, n_unconverged = _columns(calibration.counts, single)
    blocks = calibration.blocks[0] if single else tuple(calibration.blocks)
    return {
        "method": _common(calibration.methods, method),
        "pvalue_floor": calibration.floors.item() if single else calibration.floors,
        "n_resamples": n_resamples,
        "n_unconverged": n_unconverged,
        "null_distribution": calibration.draws[0] if single else tuple(calibration.draws),
        "blocks": blocks if any(calibration.blocks) else None,
    }


def _detail_fields(measured: Measurement, single: bool) -> dict[str, Any]:
    """The result's fields that only some statistics have, such as the score or the kurtosis."""
    if single:
        return {name: values[0] for name, values in measured.details.items()}
    return {
        name: values if isinstance(values, np.ndarray) else _common(values, None)
        for name, values in measured.details.items()
    }


def _columns(array: Array, single: bool) -> list[Any]:
    """The columns of (sets, ...): as numbers, or for a batch as arrays that share no memory."""
    return array.tolist()[0] if single else list(array.swapaxes(0, 1).copy())


def _common(names: list[Any], otherwise: Any) -> Any:
    """The name that all data sets of a batch share, or else a tuple with the name of each."""
    distinct = set(names) - {None}
    if len(distinct) > 1:
        return tuple(names)
    return distinct.pop() if distinct else otherwise
