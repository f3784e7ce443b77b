"""The p-values of `compare`: of each cut, of each tier, and of all together."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._design import series
from ..._design.design import Design
from ..._design.plan import Plan, Tier
from ..._design.sizes import Room, has_tiny_group
from ..._fit.columnwise import standardise as standardise_columns
from ..._fit.diagnosis import ALL_CONSTANT
from ..._input.groups import Groups
from ..._nulls import pooling
from ..._nulls.base import Resampling
from ..._nulls.floors import blind_tier_warnings, floor_of_rows, high_floor_warnings
from ..._nulls.looks import OfBlocks, Tested, standardise, test_looks
from ..._nulls.looks_of_rows import OfRows
from ..._results.tally import least_of
from ..._rows.base import Rows
from ..._statistics import residuals
from ..._statistics.comparison import features
from ..._statistics.comparison.features import Features
from ..._statistics.comparison.parts import Look, looks_for
from ..._statistics.comparison.reading import Reader
from ..._statistics.comparison.scoring import MOST_COLUMNS, Scoring
from ..._statistics.rank import HEAVY_TIES
from ..._util.errors import DegenerateDataError, PackageWarning, Remedy
from ..._util.typing import Array
from ..auto import is_too_skewed

_MOST_FEATURES = 56_000_000  # in float32, over all blocks
_FEWEST_REFITTED, _LARGE_GROUP = 6, 150  # rows of the smallest group
_MOST_GROUPS, _MOST_REFITTED_CELLS = 10, 50_000
# With smaller blocks the cuts agree so little that pooling them would fall far below the level.
_LEAST_POOLED_SIZE = 10


class Measured(NamedTuple):
    """One cut of one tier."""

    tier: Tier
    blocks: Rows
    reader: Reader
    scoring: Scoring
    features: Features
    """Centred and scaled."""
    sizes: Array
    """The feature of that name, as it was."""


class Answer(NamedTuple):
    parts: dict[str, float]
    """Adjusted p-values. The least is that of the whole."""
    floor: float
    resamples: int
    method: str
    plain: dict[tuple[str, str], float]
    """Each look's own p-value, by its part and its feature."""


class Verdict(NamedTuple):
    answer: Answer
    measured: Measured
    """Of the tier that counts most."""
    finer: list[Tier]
    """The tiers of groups that are too small for that one."""
    warnings: list[PackageWarning]


def room_for(k: int, n: int, covariates: int = 0) -> Room:
    width = k + (k * k if k <= MOST_COLUMNS else min(n, MOST_COLUMNS) ** 2 // 2)
    cheap = int(np.clip(2**22 // width, 64, 256))
    return Room(cheap, max(_MOST_FEATURES // width, 48), covariates + 4 if covariates else 2)


def test_parts(rows: Rows, design: Design, hypothesis: str, resampling: Resampling) -> Verdict:
    groups, covariates = rows.groups, rows.groups.n_covariates
    plan = Plan(design, groups, room_for(rows.k - covariates, rows.n, covariates))
    if design.serial:
        plan.dependence = _dependence_length(rows)
    tiers_for = cache(plan.tiers)
    tiers = tiers_for(resampling.seed)
    shares, answers, best = plan.shares(tiers), [], None
    for t, tier in enumerate(tiers):
        measured = measure(rows, tier, hypothesis)
        answer = _refit(rows, design, measured, resampling) or _permute(
            measured, resampling, len(tiers)
        )
        if resampling.n_resamples is None and _is_worth_pooling(tier, answer, covariates):
            others = pooling.other_cuts(tiers_for, resampling.seed, t)
            cuts = (measure(rows, other, hypothesis) for other in others)
            answer = _pooled([answer, *(_permute(own, resampling, pooling.CUTS) for own in cuts)])
        answers.append(answer)
        evidence = min(answer.parts.values()) / shares[t]
        if best is None or evidence < best[0]:  # only one tier's features are kept
            best = evidence, t, measured
    assert best is not None
    if not best[2].reader.factors[:, : best[2].reader.k].any():
        raise DegenerateDataError(ALL_CONSTANT)
    floors = np.array([answer.floor for answer in answers])
    answer = _over_tiers(answers, shares, answers[best[1]])
    warnings = plan.warnings + blind_tier_warnings(groups, tiers, floors / shares)
    remedy: tuple = ()
    is_plain = _is_plain(groups, design) and hypothesis == "equal"
    if is_plain and rows.sizes.min() >= 3 and floor_of_rows(rows.sizes) < 0.05:
        remedy = " For some power at a less exact level, use ", Remedy("wide_test"), "."
    warnings += high_floor_warnings(answer.floor, resampling.n_resamples, groups, remedy)
    return Verdict(answer, best[2], tiers[best[1] + 1 :], warnings)


def _dependence_length(rows: Rows) -> float:
    head, strata = series.first_rows(rows), rows.groups.strata
    z, sizes = residuals.standardised_rows(head, rows.groups.n_covariates), head.sizes
    if not z.size:
        return 0.0
    if strata:  # each cell is a series, lest the steps between strata pass for dependence
        levels = [own[:size] for own, size in zip(strata, sizes, strict=True)]
        z = z[np.lexsort((np.concatenate(levels), np.arange(len(sizes)).repeat(sizes)))]
        sizes = np.concatenate([np.unique(own, return_counts=True)[1] for own in levels])
        standardise_columns(z, sizes)
    return series.dependence_length(z, sizes)


def measure(rows: Rows, tier: Tier, hypothesis: str) -> Measured:
    blocks = rows.in_blocks(tier.cut)
    reader, scoring, z = features.fit(blocks, hypothesis, tier.strata)
    found = features.of_blocks(blocks, reader, scoring, z)
    sizes = found.pop("sizes")
    for feature in found.values():
        standardise(feature, tier.contrast)
    return Measured(tier, blocks, reader, scoring, found, sizes)


def _permute(measured: Measured, resampling: Resampling, cuts: int) -> Answer:
    looks = looks_for(measured.features, measured.reader.hypothesis)
    permutations = OfBlocks(measured.features, measured.tier.contrast)
    resampling = replace(resampling, seed=measured.tier.cut.seed)
    tested = test_looks(
        permutations, [look for _, look in looks], measured.scoring, resampling, cuts
    )
    return answer_of(looks, tested, "block-permutation")


def _is_plain(groups: Groups, design: Design) -> bool:
    return design.has_independent_rows(groups) and not (groups.strata or groups.n_covariates)


def _refit(rows: Rows, design: Design, measured: Measured, resampling: Resampling) -> Answer | None:
    """Blocks cost a few small groups much power. None where the refit would not hold the level."""
    sizes, is_plain = rows.sizes, _is_plain(rows.groups, design)
    is_small = _FEWEST_REFITTED <= sizes.min() < _LARGE_GROUP and len(sizes) <= _MOST_GROUPS
    is_narrow = rows.k <= 2 * sizes.min() and rows.n * rows.k <= _MOST_REFITTED_CELLS
    if not (is_plain and is_small and is_narrow) or has_tiny_group(sizes):
        return None
    permutations = OfRows(rows, measured.reader)
    y, squares = permutations.scoring.whiten(permutations.residuals[None])
    ordered = np.sort(squares[0])
    tied = np.diff(ordered) <= 1e-6 * ordered[1:]
    if tied.mean() >= HEAVY_TIES / 2 or is_too_skewed(y[0].T, sizes, level=0.02):
        return None
    looks = looks_for(permutations.features, measured.reader.hypothesis)
    tested = test_looks(permutations, [look for _, look in looks], permutations.scoring, resampling)
    return answer_of(looks, tested, "permutation")


def answer_of(looks: list[tuple[str, Look]], tested: Tested, method: str) -> Answer:
    parts: dict[str, float] = {}
    for (name, _), pvalue in zip(looks, tested.adjusted.tolist(), strict=True):
        parts[name] = min(parts.get(name, 1.0), pvalue)
    keys = [(name, look.feature) for name, look in looks]
    plain = dict(zip(keys, tested.plain.tolist(), strict=True))
    return Answer(parts, tested.floor, tested.resamples, method, plain)


def _is_worth_pooling(tier: Tier, answer: Answer, covariates: int) -> bool:
    units = (tier.cut.clusters_each or tier.cut.size) / (1 + 2 * covariates)
    if answer.method == "permutation" or units < _LEAST_POOLED_SIZE:
        return False
    return bool(pooling.is_worth_pooling(tier, np.array([min(answer.parts.values())]))[0])


def _pooled(cuts: list[Answer]) -> Answer:
    """The whole is pooled by itself, and the part that counts most takes its p-value."""
    first = cuts[0]
    each = np.array([[own.parts.get(name, 1.0) for name in first.parts] for own in cuts])
    whole = max(float(pooling.pooled_pvalues(each.min(axis=1))), first.floor)
    pvalues = np.maximum(pooling.pooled_pvalues(each), whole)
    pvalues[pooling.deviates(each).mean(axis=0).argmax()] = whole
    plain = {
        key: float(pooling.pooled_pvalues(np.array([own.plain.get(key, 0.5) for own in cuts])))
        for key in first.plain
    }
    parts = dict(zip(first.parts, pvalues.tolist(), strict=True))
    return first._replace(parts=parts, plain=plain, resamples=sum(own.resamples for own in cuts))


def _over_tiers(answers: list[Answer], shares: Array, best: Answer) -> Answer:
    if len(answers) == 1:
        return best
    each = np.array([[own.parts.get(name, 1.0) for name in best.parts] for own in answers])
    parts = dict(zip(best.parts, least_of(each, shares).tolist(), strict=True))
    floor = float(least_of(np.array([own.floor for own in answers]), shares))
    return best._replace(parts=parts, floor=floor)
