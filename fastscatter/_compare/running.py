"""From rows to a `Comparison`: of one data set, or of each in a batch."""

from typing import NamedTuple

import numpy as np

from .._blocks import series
from .._blocks.design import Design
from .._blocks.encoder import room_for
from .._blocks.neighbours import neighbour_warnings
from .._blocks.plan import Plan
from .._data.input.gaps import omission_warnings
from .._data.input.groups import Groups
from .._data.input.missing import batch_item
from .._data.rows.base import Rows
from .._data.rows.local import LocalRows
from .._fit.diagnosis import ALL_CONSTANT
from .._fit.fitted import propagates_nan
from .._fit.lone_rows import without_lone_rows
from .._inference.draws import Resampling
from .._parallel.blas import single_threaded_blas
from .._parallel.schedule import run_tasks
from .._report.verdicts import LEVEL
from .._report.warnings import summarise_warnings
from .._util import limits
from .._util.errors import DegenerateDataError, InputError, PackageWarning
from .._util.typing import Array
from .building import blank, build
from .cautions import column_warnings
from .confounding import confounding_warnings
from .describing import describe
from .result import Comparison
from .testing import SummarisedTier, infer, summarise_cut


class Options(NamedTuple):
    design: Design
    hypothesis: str
    resampling: Resampling
    nan_policy: str


class Compared(NamedTuple):
    comparison: Comparison
    warnings: list[PackageWarning]


def compare_rows(rows: Rows, options: Options) -> Compared:
    options.design.check(rows.groups)
    limits.check_comparable(len(rows.sizes), rows.k)
    warnings: list[PackageWarning] = []
    if 1 in rows.sizes:
        rows, warning = without_lone_rows(rows, options.nan_policy)
        warnings.append(warning)
    compare = _compare_one if rows.groups.batch is None else _compare_batch
    with single_threaded_blas():
        compared = compare(rows, options)
    return compared._replace(warnings=warnings + compared.warnings)


def _compare_one(rows: Rows, options: Options) -> Compared:
    design, hypothesis, resampling, nan_policy = options
    groups = rows.groups
    if propagates_nan(rows, nan_policy) or groups.has_missing_labels:
        return Compared(blank(groups, hypothesis), [])

    plan = _plan(rows, design)
    tiers = _summarise(rows, plan, hypothesis, resampling.seed)
    inference = infer(rows, plan, tiers, resampling)
    comparison = build(groups, inference.evidence, describe(groups, tiers, inference))

    warnings = column_warnings(groups, tiers) + inference.warnings
    warnings += confounding_warnings(rows, rejects=comparison.pvalue <= LEVEL)
    if design.has_exchangeable_rows(groups):
        warnings += neighbour_warnings(rows, _first_medians(rows))
    return Compared(comparison, warnings)


def _plan(rows: Rows, design: Design) -> Plan:
    covariates = rows.groups.n_covariates
    room = room_for(rows.k - covariates, rows.n, covariates)
    plan = Plan(design, rows.groups, room)
    if design.serial:
        plan.series = series.Series.of(rows)
    return plan


def _summarise(rows: Rows, plan: Plan, hypothesis: str, seed: int) -> list[SummarisedTier]:
    tiers = [summarise_cut(rows, tier, hypothesis) for tier in plan.tiers(seed)]
    readers = [summary.encoder.reader for _, _, summary in tiers]
    if not any(reader.factors[:, : reader.k].any() for reader in readers):
        raise DegenerateDataError(ALL_CONSTANT)
    return tiers


def _first_medians(rows: Rows) -> Array:
    """Rough locations, from a few rows of each group."""
    most = int(np.clip(2**18 // (len(rows.sizes) * rows.k), 9, 255))
    samples = (np.sort(rows.excerpt(i, most), axis=0) for i in range(len(rows.sizes)))
    return np.array([_middle(sample) for sample in samples])


def _middle(ordered: Array) -> Array:
    """Of each column's values. A NaN is sorted last."""
    return ordered[np.count_nonzero(ordered == ordered, axis=0) // 2, np.arange(ordered.shape[1])]


def _compare_batch(rows: Rows, options: Options) -> Compared:
    groups, resampling = rows.groups, options.resampling
    assert groups.batch is not None
    shared = groups, options._replace(resampling=resampling.on_threads(1))
    outcomes = run_tasks(_compare_item, shared, range(groups.batch), **resampling.where)
    items, errors = [], {}
    messages: dict[int, list[PackageWarning] | InputError] = {}
    for b, outcome in enumerate(outcomes):
        if isinstance(outcome, InputError):
            items.append(blank(groups, options.hypothesis))
            errors[b] = str(outcome)
            messages[b] = outcome
        else:
            items.append(outcome.comparison)
            messages[b] = outcome.warnings
    return Compared(Comparison._of_batch(items, errors), summarise_warnings(messages, groups.batch))


def _compare_item(shared: tuple[Groups, Options], b: int) -> Compared | InputError:
    groups, options = shared
    try:
        item = batch_item(groups, b, options.nan_policy)
        comparison, warnings = _compare_one(LocalRows(item, 1), options)
    except InputError as error:
        return error.within()  # a copy, without the traceback's data
    if options.nan_policy == "omit":
        warnings = omission_warnings(item, takes_gaps=True) + warnings
    return Compared(comparison, warnings)
