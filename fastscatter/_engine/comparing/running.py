"""From rows to a `Comparison`: of one data set, or of each in a batch."""

from dataclasses import replace

import numpy as np

from ..._design.design import Design
from ..._fit.fitted import propagates_nan
from ..._input.groups import Groups, column_labels
from ..._input.missing import batch_item
from ..._nulls.base import Resampling
from ..._parallel.blas import single_threaded_blas
from ..._parallel.schedule import run_tasks
from ..._results.comparison import Comparison, RowScorer
from ..._rows.base import Rows
from ..._rows.cut import Cut
from ..._rows.local import LocalRows
from ..._statistics.comparison.parts import PARTS
from ..._statistics.comparison.reading import Reader
from ..._statistics.comparison.scoring import MOST_COLUMNS, Scoring
from ..._util import limits
from ..._util.errors import InputError, PackageWarning
from ..._util.text import count
from ..._util.typing import Array
from ..batch import summarise_warnings
from ..neighbours import neighbour_warnings
from ..repair import without_lone_rows
from . import describing
from .testing import Answer, Measured, Verdict, test_parts

_DEPENDENCE = {
    "consecutive": "The rows are taken as series in time.",
    "clusters": "Whole clusters are permuted.",
    "paired": "The groups are paired by their clusters.",
}
Found = tuple[Comparison, list[PackageWarning]]


def compare_rows(
    rows: Rows, design: Design, hypothesis: str, resampling: Resampling, nan_policy: str
) -> Found:
    design.check(rows.groups)
    limits.check_comparable(len(rows.sizes), rows.k)
    warnings: list[PackageWarning] = []
    if 1 in rows.sizes:
        rows, warning = without_lone_rows(rows, nan_policy)
        warnings.append(warning)
    compare = _compare_one if rows.groups.batch is None else _compare_batch
    with single_threaded_blas(rows.n * rows.k):
        comparison, more = compare(rows, design, hypothesis, resampling, nan_policy)
    return comparison, warnings + more


def _compare_one(
    rows: Rows, design: Design, hypothesis: str, resampling: Resampling, nan_policy: str
) -> Found:
    groups = rows.groups
    if propagates_nan(rows, nan_policy) or groups.has_missing_labels:
        return blank(groups, hypothesis), []
    verdict = test_parts(rows, design, hypothesis, resampling)
    if design.has_independent_rows(groups) and groups.strata is None and not groups.n_covariates:
        verdict.warnings.extend(neighbour_warnings(rows, _first_medians(rows)))
    return _describe(rows, verdict), verdict.warnings


def _first_medians(rows: Rows) -> Array:
    """Rough locations, from a few rows of each group."""
    most = int(np.clip(2**18 // (len(rows.sizes) * rows.k), 9, 255))
    each = (np.sort(rows.excerpt(i, most), axis=0) for i in range(len(rows.sizes)))
    return np.array([own[len(own) // 2] for own in each])


def blank(groups: Groups, hypothesis: str) -> Comparison:
    """NaN for every figure."""
    m, k = len(groups.sizes), groups.k - groups.n_covariates
    return Comparison(
        pvalue=np.nan,
        pvalue_floor=np.nan,
        parts={},
        entry=None,
        direction=np.full(k, np.nan),
        direction_spread=np.full(m, np.nan),
        direction_spread_interval=np.full((m, 2), np.nan),
        distance_ratio=np.full(m, np.nan),
        deviation_ratio=np.full(m, np.nan),
        labels=groups.labels,
        sizes=groups.sizes,
        columns=groups.columns and groups.columns[:k],
        hypothesis=hypothesis,
        n_dropped=groups.n_dropped,
        groups_left_out=groups.groups_left_out,
    )


def _describe(rows: Rows, verdict: Verdict) -> Comparison:
    measured = verdict.measured
    held = describing.held_out(measured.tier)
    comparison, direction, reader = locate(rows.groups, verdict.answer, measured, ~held)
    each = [describing.spreads_along(direction, measured.blocks, measured.tier, held, reader)]
    for tier in verdict.finer:
        every = np.ones(len(tier.contrast.arms), bool)
        each.append(
            describing.spreads_along(direction, rows.in_blocks(tier.cut), tier, every, reader)
        )
    ratios, intervals = describing.spread_ratios(describing.joined(each), rows.sizes)
    return replace(
        comparison,
        direction_spread=ratios,
        direction_spread_interval=intervals,
        notes=comparison.notes + _notes_on_design(rows.groups, measured.tier.cut),
    )


def _notes_on_design(groups: Groups, cut: Cut) -> tuple[str, ...]:
    notes = []
    if groups.strata is not None:
        notes.append("The groups are compared within strata.")
    if groups.n_covariates:
        notes.append(f"The linear effect of {count(groups.n_covariates, 'covariate')} is removed.")
    if cut.clusters_each == 1:
        notes.append("With so few clusters, the test compares only the scatter within them.")
    elif cut.kind != "random":
        notes.append(_DEPENDENCE[cut.kind])
    return tuple(notes)


def locate(
    groups: Groups, answer: Answer, measured: Measured, training: Array
) -> tuple[Comparison, Array, Reader]:
    """All of a comparison but the spreads in its direction, which need the rows again.

    The `training` blocks choose that direction. It is also returned in the units of the reader,
    which is the same for all strata.
    """
    tier, scoring, features, plain = (
        measured.tier,
        measured.scoring,
        measured.features,
        answer.plain,
    )
    reader = replace(measured.reader, factors=measured.reader.factors.mean(axis=0, keepdims=True))
    factors, arms = reader.factors[0, : reader.k], tier.contrast.arms[None]
    contrasts = {name: tier.contrast.apply(arms, own) for name, own in features.items()}
    entry = describing.find_entry(contrasts, scoring, plain)
    direction = describing.find_direction(features, tier.contrast, training, scoring, plain)
    distances, deviations = _size_ratios(measured, groups.sizes)
    comparison = replace(
        blank(groups, reader.hypothesis),
        pvalue=min(answer.parts.values()),
        pvalue_floor=answer.floor,
        parts=answer.parts,
        entry=column_labels(groups, entry),
        direction=direction * factors,
        distance_ratio=distances,
        deviation_ratio=deviations,
        method=answer.method,
        n_resamples=answer.resamples,
        notes=describing.notes_on_width(reader.k, len(arms[0]) * tier.cut.size > MOST_COLUMNS),
        _meanings={name: PARTS[name].meaning for name in answer.parts},
        _scorer=vars(row_scorer(answer, scoring, factors, direction, entry)),
    )
    return comparison, direction, reader


def _size_ratios(measured: Measured, sizes: Array) -> tuple[Array, Array]:
    """Each group's typical distance and its standard deviation, over the pooled ones."""
    counts, strata = measured.tier.cut.counts, measured.tier.contrast.strata
    groups = np.arange(len(counts)).repeat(counts)
    log_medians, mean_squares = measured.sizes.astype(np.float64).T
    typical = describing.Spreads(log_medians / 2, groups, strata, np.ones(len(groups)))
    with np.errstate(all="ignore"):  # a group may have no block in this tier
        logs = np.log(np.bincount(groups, mean_squares, len(counts)) / counts) / 2
    pooled = np.average(logs[counts > 0], weights=sizes[counts > 0])
    return describing.spread_ratios(typical, sizes)[0], np.exp(logs - pooled)


def row_scorer(
    answer: Answer,
    scoring: Scoring,
    factors: Array,
    direction: Array,
    entry: tuple[int, int],
) -> RowScorer:
    """It follows the look with the least p-value. Far rows carry scale, tails and diffuse shape."""
    part, _ = min(answer.plain, key=lambda key: (answer.plain[key], key[0] != "tails"))
    has_far_rows = answer.plain.get(("tails", "tails"), 1.0) <= 0.05
    vectors = None
    if not has_far_rows and part == "direction":
        vectors = np.array([direction, direction])
    elif not has_far_rows and part == "entry":
        vectors = np.zeros((2, len(factors)))
        vectors[[0, 1], entry] = 1.0
    whitener = None if scoring.is_projection else scoring.whitener
    return RowScorer(factors, direction, whitener if vectors is None else None, vectors)


def _compare_batch(
    rows: Rows, design: Design, hypothesis: str, resampling: Resampling, nan_policy: str
) -> Found:
    groups = rows.groups
    assert groups.batch is not None
    shared = groups, design, hypothesis, resampling.on_threads(1), nan_policy
    outcomes = run_tasks(_compare_item, shared, range(groups.batch), **resampling.where)
    errors = {b: str(own) for b, own in enumerate(outcomes) if isinstance(own, InputError)}
    failed = blank(groups, hypothesis)
    items = [failed if isinstance(own, InputError) else own[0] for own in outcomes]
    each = {b: own if isinstance(own, InputError) else own[1] for b, own in enumerate(outcomes)}
    return Comparison._of_batch(items, errors), summarise_warnings(each, groups.batch)


def _compare_item(shared: tuple, b: int) -> Found | InputError:
    groups, design, hypothesis, resampling, nan_policy = shared
    try:
        rows = LocalRows(batch_item(groups, b, nan_policy), 1)
        return _compare_one(rows, design, hypothesis, resampling, nan_policy)
    except InputError as error:
        return error.within()  # a copy, without the traceback's data
