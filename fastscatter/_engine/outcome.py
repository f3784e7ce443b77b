"""The figures of some data sets, and the result that presents them."""

from dataclasses import dataclass, fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

from fastscatter_kernels import layout

from .._input.groups import Groups
from .._nulls.base import Calibration
from .._results.records import Fit, GroupMatrices, Part
from .._results.single import TestResult
from .._statistics.base import Measurement, Statistic
from .._util.errors import Caution
from .._util.typing import Array

Record = TypeVar("Record")
_NONE, _PART = [None] * 3, [field.name for field in fields(Part)]


@dataclass(slots=True)
class Outcome:
    measured: Measurement
    tails: Array  # (sets, 3): the asymptotic p-values
    calibration: Calibration | None
    n_dropped: Any
    cautions: list[Caution]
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
        mine, theirs = _leaves([self.measured, self.tails]), _leaves([part.measured, part.tails])
        if part.calibration is not None:
            mine, theirs = mine + _leaves(self.calibration), theirs + _leaves(part.calibration)
        for whole, own in zip(mine, theirs, strict=True):
            if isinstance(whole, np.ndarray):
                target = whole.reshape(len(self.tails), -1)[first : first + len(usable)]
                np.copyto(target, own.reshape(len(usable), -1), where=usable[:, None])
            else:
                for b in np.flatnonzero(usable).tolist():
                    whole[first + b] = own[b]


def _leaves(record: Any) -> list[Any]:
    """The arrays and lists over data sets in a record."""
    if isinstance(record, dict):
        return list(record.values())
    if is_dataclass(record):
        record = [getattr(record, f.name) for f in fields(record) if f.name != "cautions"]
    nested = [_leaves(x) if is_dataclass(x) or isinstance(x, dict) else [x] for x in record]
    return [leaf for leaves in nested for leaf in leaves if leaf is not None]


def build_result(statistic: Statistic, method: str, groups: Groups, outcome: Outcome) -> TestResult:
    """The result of one data set, or with arrays for a batch."""
    measured, fitted, found = outcome.measured, outcome.measured.fitted, outcome.calibration
    single, degrees = groups.batch is None, statistic.degrees(len(groups.sizes), groups.k)
    which: Any = 0 if single else slice(None)
    values, tails = _columns(measured.values, single), _columns(outcome.tails, single)
    pvalues = _columns(found.pvalues if found else outcome.tails, single)
    intervals: list[Any] = _columns(found.intervals, single) if found else _NONE
    intervals = [*map(tuple, intervals)] if found and single else intervals
    whole, scale, shape = zip(values, degrees, pvalues, tails, intervals, strict=True)
    status, _, passes, size, *_ = _columns(fitted.reports, single)
    passes, converged = int(passes) if single else passes.astype(int), status == layout.CONVERGED
    weights = None if measured.weights is None else measured.weights[which]
    matrices = measured.matrices[which], fitted.roots[which], weights, statistic.of_signs
    spreads = None if measured.spreads is None else measured.spreads[which]
    common = fitted.shapes[which] if fitted.shapes.size else None
    figures = {
        **dict(zip(_PART, whole, strict=True)),
        "test": statistic.title,
        "method": "asymptotic",
        "scale": Part(*scale) if degrees[1] else None,
        "shape": Part(*shape) if degrees[2] else None,
        "labels": groups.labels,
        "sizes": groups.sizes,
        "columns": groups.columns,
        "groups_left_out": groups.groups_left_out,
        "columns_left_out": groups.columns_left_out,
        "n_dropped": outcome.n_dropped,
        "fit": Fit(fitted.locations[which], common, size, passes, converged),
        "_matrices": GroupMatrices(*matrices, spreads),
        "df_denominator": statistic.df_denominator(groups.sizes, groups.k),
        "errors": outcome.errors or {},
        "hypothesis": statistic.hypothesis,
        "combine": statistic.combine,
        "_unlike_tails": outcome.unlike_tails,
        "pvalue_floor": 0.0 if single else np.zeros(len(outcome.tails)),
    }
    if found:
        figures["n_resamples"], figures["n_unconverged"] = _columns(found.counts, single)
        figures["null_distribution"] = found.draws[0] if single else tuple(found.draws)
        figures["pvalue_floor"] = found.floors.item() if single else found.floors
        figures["method"] = _common(found.methods, method)
        if any(found.blocks):
            figures["blocks"] = found.blocks[0] if single else tuple(found.blocks)
            _defer_draws(figures, found)
    for name, own in measured.details.items():
        figures[name] = own[which] if single or isinstance(own, np.ndarray) else _common(own, None)
    return _filled(TestResult, figures)


def _defer_draws(figures: dict[str, Any], found: Calibration) -> None:
    """Leave to `OnDemand` what a closed form did not have to draw."""
    if any(own and own.closed_form for own in found.blocks):
        del figures["null_distribution"]
        for position, record in enumerate((figures, figures["scale"], figures["shape"])):
            if record is not None:
                values = record if position == 0 else vars(record)
                values["_pending"] = found.blocks, position, found.intervals, found.draws
                del values["pvalue_interval"]


def _columns(array: Array, single: bool) -> list[Any]:
    """Numbers, or for a batch copies, so that no two fields share memory."""
    return array.tolist()[0] if single else list(array.swapaxes(0, 1).copy())


def _filled(kind: type[Record], values: dict[str, Any]) -> Record:
    """``kind(**values)``. A frozen record's own constructor takes a twentieth of a small test."""
    record = object.__new__(kind)
    record.__dict__.update(values)
    return record


def _common(names: list[Any], otherwise: Any) -> Any:
    """The one name that the data sets of a batch have, or else all of them."""
    distinct = set(names) - {None}
    return tuple(names) if len(distinct) > 1 else (*distinct, otherwise)[0]
