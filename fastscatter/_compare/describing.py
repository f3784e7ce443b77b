"""Where the groups of `compare` differ, from the blocks and the contrasts that were tested."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._blocks import residuals
from .._blocks.encoder import Encoder
from .._blocks.scoring import MOST_COLUMNS
from .._blocks.tier import Tier
from .._data.input.groups import Groups
from .._util.text import count
from .._util.typing import Array
from .building import Description, find_direction, find_entry, notes_on_width
from .spreads import MANY_TIES, NO_SPREAD, Spreads, joined, spreads_of, with_leading_column
from .strata import farthest_stratum, note_on_stratum
from .testing import Inference, SummarisedTier

_PROJECTED_ROWS = 1 << 17  # they give a spread to within a few in a thousand
_LEAST_PROJECTED = 16  # rows of a block, beyond those that its covariates take
_DEPENDENCE = {
    "consecutive": "The rows are taken as series in time.",
    "clusters": "Whole clusters are permuted.",
    "paired": "The groups are paired by their clusters.",
}


def describe(groups: Groups, tiers: list[SummarisedTier], inference: Inference) -> Description:
    leading, *finer = tiers[inference.leading :]
    notes = _notes_on_design(groups, leading.tier) + inference.notes
    if leading.summary.encoder.reader.ranks_columns:
        notes += ("Some columns are skewed, so the correlations are those of their ranks.",)
    if leading.tier.is_by_stratum:
        blocks = farthest_stratum(leading.tier, inference.evidence)
        notes += (note_on_stratum(groups, leading.tier, blocks),)
        leading = leading.select(blocks)
        tiers, finer = [leading], []
    else:
        tiers, finer = _of_all_strata(tiers), _of_all_strata(finer)
    tier, _, summary = leading
    encoder = summary.encoder
    held = _held_out(tier)
    direction = find_direction(inference.evidence, summary, tier.contrast, ~held)
    # One direction serves all strata, so it is in their mean units.
    reader = replace(encoder.reader, factors=encoder.reader.factors.mean(axis=0, keepdims=True))
    tied = _tied_shares(groups, leading)
    measure = partial(_spreads_along, direction, reader.factors, tied @ direction**2)
    along = [measure(leading, held)]
    for other in finer:  # its groups had no say in the direction
        every = np.ones(len(other.blocks.sizes), bool)
        along.append(measure(other, every))
    has_more_rows = len(held) * tier.cut.size > MOST_COLUMNS
    deviations = joined(list(map(_deviations, tiers)))
    return Description(
        entry=find_entry(inference.of_entry),
        direction=direction,
        encoder=replace(encoder, reader=reader),
        along_direction=joined(along),
        distances=deviations if tied.mean() >= MANY_TIES else joined(list(map(_distances, tiers))),
        deviations=deviations,
        notes=notes_on_width(reader.k, has_more_rows) + notes,
    )


def _of_all_strata(tiers: list[SummarisedTier]) -> list[SummarisedTier]:
    return [summarised for summarised in tiers if not summarised.tier.is_by_stratum]


def _held_out(tier: Tier) -> Array:
    """Flags a third of each group's blocks, which are not used to choose the direction."""
    counts, contrast = tier.cut.counts, tier.contrast
    positions = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
    if tier.cut.kind == "paired":  # blocks of the same clusters stay together
        is_paired = contrast.stratum_sizes[contrast.strata] <= len(counts)
        positions = np.where(is_paired, contrast.strata, positions)
    return positions % 3 == 0


def _tied_shares(groups: Groups, summarised: SummarisedTier) -> Array:
    """(k,). A filled gap is a tie too, and a constant column counts for nothing."""
    reader = summarised.summary.encoder.reader
    tied = residuals.tied_shares(summarised.blocks)[: reader.k]
    if groups.has_gaps and groups.gaps:
        tied = np.maximum(tied, groups.gaps.shares[:, : reader.k].max(axis=0) / 2)
    return tied * reader.factors[:, : reader.k].any(axis=0)


def _spreads_along(
    direction: Array, factors: Array, tied: float, summarised: SummarisedTier, chosen: Array
) -> Spreads:
    tier, blocks, summary = summarised
    reader = replace(summary.encoder.reader.select(chosen), factors=factors, decoys=None)
    encoder = replace(summary.encoder, reader=reader)
    sample = blocks.select(np.flatnonzero(chosen))
    if reader.reads_all_alike:
        sample = residuals.sample_of(sample, _PROJECTED_ROWS, reader.covariates + _LEAST_PROJECTED)
    project = partial(_projections, encoder, with_leading_column(direction))
    projections = np.concatenate(sample.map_groups(project, residuals.CELLS))
    return spreads_of(projections, tier.block_groups[chosen], tier.contrast.strata[chosen], tied)


def _projections(encoder: Encoder, directions: Array, segments: Array, part: slice) -> Array:
    reader = encoder.reader
    if reader.hypothesis != "equal" or encoder.jump_limits is not None:
        return directions @ encoder.read(segments, part)
    # A spread does not depend on the location, so plain blocks need no centring.
    return directions @ reader.select(part).deviations(segments, exact=False)


def _distances(summarised: SummarisedTier) -> Spreads:
    """Each block's median distance."""
    tier, _, summary = summarised
    logs = summary.sizes[:, 0].astype(np.float64) / 2
    weights = np.full(len(logs), tier.cut.size - 1.0)
    return Spreads(logs, tier.block_groups, tier.contrast.strata, weights)


def _deviations(summarised: SummarisedTier) -> Spreads:
    """Each group's root mean square distance, as that of one block."""
    tier, _, summary = summarised
    groups = np.flatnonzero(tier.cut.counts)
    counts = tier.cut.counts[groups]
    mean_squares = np.bincount(tier.block_groups, summary.sizes[:, 1])[groups] / counts
    weights = counts * (tier.cut.size - 1.0)
    spreads = np.log(mean_squares) / 2, groups, np.zeros_like(groups), weights
    return Spreads(*(by_group[mean_squares > NO_SPREAD] for by_group in spreads))


def _notes_on_design(groups: Groups, tier: Tier) -> tuple[str, ...]:
    cut = tier.cut
    notes = []
    if groups.strata is not None:
        notes.append("The groups are compared within strata.")
    if groups.n_covariates:
        notes.append(f"The linear effect of {count(groups.n_covariates, 'covariate')} is removed.")
    if groups.has_gaps:
        notes.append(
            "Incomplete rows are used. Values were hidden until all groups miss them alike."
        )
    if cut.clusters_each == 1:
        notes.append("With so few clusters, the test compares only the scatter within them.")
    elif cut.kind != "random":
        notes.append(_DEPENDENCE[cut.kind])
    return tuple(notes)
