"""The p-values of `compare`: by the refit of all rows, or from the blocks of each tier."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._blocks.by_stratum import most_varied
from .._blocks.design import Design
from .._blocks.plan import Plan
from .._blocks.summary import Summary, summarise_tier
from .._blocks.tier import Tier
from .._data.input.groups import Groups
from .._data.rows.base import Rows
from .._inference.arms import with_single_arms
from .._inference.draws import Resampling
from .._inference.evidence import Evidence
from .._inference.floors import floor_of_rows, high_floor_warnings
from .._inference.looks import Looking, OfBlocks
from .._inference.parts import looks_for
from .._inference.pooling import pooled_pvalues
from .._inference.refit import FEWEST_ROWS
from .._inference.tiers import TestedTier, TestedTiers, test_tiers
from .._report.verdicts import LEVEL
from .._util.errors import PackageWarning, Remedy
from .._util.typing import Array
from .refit import refit_if_suited
from .strata import notes_on_blind_strata, stands_out


class SummarisedTier(NamedTuple):
    tier: Tier
    blocks: Rows
    summary: Summary
    """Standardised for the tier's contrast."""

    @classmethod
    def of(cls, tier: Tier, blocks: Rows, hypothesis: str) -> "SummarisedTier":
        summary = summarise_tier(blocks, tier, hypothesis)
        return cls(tier, blocks, summary.standardised(tier.contrast))

    def select(self, chosen: Array) -> "SummarisedTier":
        """Some of the blocks, under an encoder that is fitted to them alone."""
        if len(chosen) == len(self.blocks.sizes):
            return self
        hypothesis = self.summary.encoder.reader.hypothesis
        return self.of(self.tier.select(chosen), self.blocks.select(chosen), hypothesis)


class Inference(NamedTuple):
    evidence: Evidence
    """Its p-values are those of all groups. The rest is of the tier that shows the direction."""
    of_entry: Evidence
    """Of the tier that shows the entry."""
    leading: int
    """The tier that shows the direction."""
    warnings: list[PackageWarning]
    notes: tuple[str, ...] = ()


def summarise_cut(rows: Rows, tier: Tier, hypothesis: str) -> SummarisedTier:
    summarised = SummarisedTier.of(tier, rows.in_blocks(tier.cut), hypothesis)
    if not tier.is_by_stratum:
        return summarised
    return summarised.select(most_varied(summarised.summary.features, tier.contrast))


def infer(rows: Rows, plan: Plan, tiers: list[SummarisedTier], resampling: Resampling) -> Inference:
    reader = tiers[-1].summary.encoder.reader  # only the last tier has blocks of every group
    if refit := refit_if_suited(rows, plan.design, reader):
        evidence = refit.test(resampling)
        inference = Inference(evidence, evidence, _tier_of_farthest_group(evidence, tiers), [])
    else:
        inference = _by_blocks(rows, plan, tiers, resampling)
    remedy = _remedy_for_floor(rows.groups, plan.design, reader.hypothesis)
    floor, n_resamples = inference.evidence.floor, resampling.n_resamples
    warnings = high_floor_warnings(floor, n_resamples, rows.groups, remedy, len(tiers))
    return inference._replace(warnings=inference.warnings + warnings)


def _remedy_for_floor(groups: Groups, design: Design, hypothesis: str) -> tuple:
    if hypothesis != "equal" or not design.has_exchangeable_rows(groups):
        return ()
    if groups.sizes.min() < FEWEST_ROWS or floor_of_rows(groups.sizes) >= LEVEL:
        return ()
    return " For some power at a less exact level, use ", Remedy("wide_test"), "."


def _tier_of_farthest_group(evidence: Evidence, tiers: list[SummarisedTier]) -> int:
    """The first tier with blocks of the group whose contrast is largest, in the strongest look."""
    group = evidence.squares_by_arm().argmax()
    return int(np.argmax([tier.cut.counts[group] > 0 for tier, _, _ in tiers]))


def _by_blocks(
    rows: Rows, plan: Plan, tiers: list[SummarisedTier], resampling: Resampling
) -> Inference:
    hypothesis = tiers[0].summary.encoder.reader.hypothesis
    planned = plan.tiers(resampling.seed)
    all_looks = looks_for(tiers[0].summary.features, hypothesis)
    names = list(dict.fromkeys(look.part for look in all_looks))

    def test_cut(tier: Tier, of_cut: Resampling, _: Array | None) -> Evidence:
        known = [each for each, first in zip(tiers, planned, strict=True) if first is tier]
        summarised = known[0] if known else summarise_cut(rows, tier, hypothesis)
        summary = summarised.summary
        permutations = OfBlocks(summary.features, summarised.tier.contrast)
        looks = looks_for(summary.features, hypothesis)
        looks = with_single_arms(looks, summarised.tier.contrast.deviations)
        looking = Looking(permutations, looks, summary.encoder.scoring)
        evidence = looking.test(of_cut, is_screen=tier.is_by_stratum)
        # A tier whose columns had to give way may lack a part.
        parts = {name: evidence.parts.get(name, 1.0) for name in names}
        return replace(evidence, parts=parts, arms=_by_group(summarised.tier, evidence.arms))

    tested = test_tiers(plan, resampling, test_cut)
    whole, *of_parts = tested.pvalues[0, : 1 + len(names)].tolist()
    # The whole is pooled by itself, and the part that counts most takes its p-value.
    parts = {name: max(pvalue, whole) for name, pvalue in zip(names, of_parts, strict=True)}
    parts[names[np.argmin(of_parts)]] = whole

    summarised = [each.tier for each in tiers]

    def tier_showing(part: str) -> int:
        """Tiers may differ in different ways, so a significant part is described by its own."""
        column = 1 + names.index(part) if parts.get(part, 1.0) <= LEVEL else 0
        return _tier_to_describe(tested, summarised, column)

    leading = _tier_to_describe(tested, summarised, 0)
    # A direction that is found by chance must not hide a stratum that stands out.
    if not planned[leading].is_by_stratum:
        leading = tier_showing("direction")
    evidence = replace(
        _over_cuts(tested.by_tier[leading]),
        parts=parts,
        floor=tested.floors.item(),
        arms=tested.pvalues[0, 1 + len(names) :],
    )
    of_entry = _over_cuts(tested.by_tier[tier_showing("entry")])
    floors = [each.first.floor for each in tested.by_tier] / tested.shares
    sighted = [tier for tier, floor in zip(planned, floors, strict=True) if floor < LEVEL]
    notes = notes_on_blind_strata(rows.groups, sighted)
    return Inference(evidence, of_entry, leading, tested.warnings, notes)


def _by_group(tier: Tier, by_arm: Array) -> Array:
    """Each group's least p-value among the arms that hold no other group, or else 1."""
    arms, groups = np.unique([tier.contrast.arms, tier.block_groups], axis=1)
    is_alone = np.bincount(arms)[arms] == 1
    pvalues = np.ones(len(tier.cut.counts))
    np.minimum.at(pvalues, groups[is_alone], by_arm[arms[is_alone]])
    return pvalues


def _tier_to_describe(tested: TestedTiers[Evidence], tiers: list[Tier], column: int) -> int:
    """The one that counts most in a p-value, unless it would single out a stratum without cause."""
    weighted = tested.weighted[:, 0, column]
    of_all_strata = np.where([tier.is_by_stratum for tier in tiers], np.inf, weighted)
    strongest, overall = int(weighted.argmin()), int(of_all_strata.argmin())
    if strongest == overall or tested.pvalues[0, 0] > LEVEL:
        return overall
    is_shared = weighted[overall] <= LEVEL
    if is_shared and not stands_out(tiers[strongest], tested.by_tier[strongest].first):
        return overall
    return strongest


def _over_cuts(tested: TestedTier[Evidence]) -> Evidence:
    """The first cut's evidence, with the looks and the draws of all cuts."""
    cuts = [tested.first, *tested.further]
    keys = list(tested.first.looks)
    # One cut may lack a feature that another has. It then says nothing either way.
    pvalues = pooled_pvalues(np.array([[cut.looks.get(key, 0.5) for key in keys] for cut in cuts]))
    looks = dict(zip(keys, pvalues.tolist(), strict=True))
    return replace(tested.first, looks=looks, n_draws=sum(cut.n_draws for cut in cuts))
