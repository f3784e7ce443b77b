"""Where the groups of `compare` differ, from the blocks and the contrasts that were tested."""

from dataclasses import replace
from functools import partial

import numpy as np

from fastscatter_kernels.blocks.encoding import LOG_MEDIAN, MEAN_SQUARE

from .._blocks import residuals
from .._blocks.encoder import Encoder
from .._blocks.scoring import MOST_COLUMNS
from .._blocks.tier import Tier
from .._data.input.groups import Groups
from .._size.bounds import MANY_TIES
from .._util.text import count
from .._util.typing import Array
from .building import Description, notes_on_width
from .finding import find_directions, find_entries
from .sizing import Direction
from .spreads import (
    NO_SPREAD,
    Spreads,
    joined,
    means_by,
    spreads_of,
    with_leading_column,
)
from .strata import farthest_stratum, note_on_stratum
from .testing import Inference, SummarisedTier

_PROJECTED_ROWS = 1 << 16  # they give a spread to within a few in a thousand
_LEAST_PROJECTED = 16  # rows of a block, beyond those that its covariates take
_DEPENDENCE = {
    "consecutive": "The rows are taken as series in time.",
    "clusters": "Whole clusters are permuted.",
    "paired": "The groups are paired by their clusters.",
}


def describe(
    groups: Groups, tiers: list[SummarisedTier], inference: Inference
) -> tuple[Description, Direction | None]:
    """The direction also comes by itself, unless it is that of a single stratum."""
    leading, *finer = tiers[inference.leading :]
    notes = _notes_on_design(groups, leading.tier) + inference.notes
    if leading.summary.encoder.reader.ranks_columns:
        notes += ("Some columns are skewed, so the correlations are those of their ranks.",)
    if any(each.rows_left_out for each in tiers):
        notes += (_note_on_pilot(max(each.pilot.n for each in tiers)),)
    if leading.tier.is_by_stratum:
        blocks = farthest_stratum(leading.tier, inference.evidence)
        notes += (note_on_stratum(groups, leading.tier, blocks),)
        leading = leading.select(blocks)
        tiers, finer = [leading], []
    else:
        tiers, finer = _of_all_strata(tiers), _of_all_strata(finer)
    tier, summary = leading.tier, leading.summary
    encoder = summary.encoder
    held = _held_out(tier)
    choosing = None if held.all() else partial(_contrasts_among, leading, ~held)
    directions = find_directions(inference.evidence, encoder.scoring, choosing)
    # One direction serves all strata, so it is in their mean units.
    reader = replace(encoder.reader, factors=encoder.reader.factors.mean(axis=1, keepdims=True))
    tied = _tied_shares(groups, leading)
    measure = partial(_spreads_along, directions, reader.factors, np.vecdot(tied, directions**2))
    along = [measure(leading, held)]
    for other in finer:  # its groups had no say in the direction
        every = np.ones(len(other.pilot.sizes), bool)
        along.append(measure(other, every))
    has_more_rows = len(held) * tier.cut.size > MOST_COLUMNS
    deviations = joined(list(map(_deviations, tiers)))
    has_many_ties = tied.mean(axis=1, keepdims=True) >= MANY_TIES
    description = Description(
        entries=find_entries(inference.of_entry),
        directions=directions,
        encoder=replace(encoder, reader=reader),
        along_direction=joined(along),
        distances=joined([_distances(each, has_many_ties) for each in tiers]),
        deviations=deviations,
        notes=notes_on_width(reader.k, has_more_rows) + notes,
    )
    return description, None if tier.is_by_stratum else Direction(
        inference.leading, directions, held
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


def _contrasts_among(summarised: SummarisedTier, chosen: Array, name: str) -> Array:
    contrast = summarised.tier.contrast.select(chosen)
    products = summarised.summary.with_scale(name, chosen)
    contrast.centre(products)
    return contrast.contrasts(products)


def _tied_shares(groups: Groups, summarised: SummarisedTier) -> Array:
    """(sets, k). A filled gap is a tie too, and a constant column counts for nothing."""
    reader = summarised.summary.encoder.reader
    tied = residuals.tied_shares(summarised.pilot)[:, : reader.k]
    if groups.has_gaps and groups.gaps:
        tied = np.maximum(tied, groups.gaps.shares[:, : reader.k].max(axis=0) / 2)
    return tied * reader.varies


def _spreads_along(
    directions: Array, factors: Array, tied: Array, summarised: SummarisedTier, chosen: Array
) -> Spreads:
    tier, pilot, summary, _ = summarised
    reader = replace(summary.encoder.reader.select(chosen), factors=factors, decoys=None)
    encoder = replace(summary.encoder, reader=reader)
    sample = pilot.select(np.flatnonzero(chosen))
    if reader.reads_all_alike:
        sample = residuals.sample_of(sample, _PROJECTED_ROWS, reader.covariates + _LEAST_PROJECTED)
    project = partial(_projections, encoder, with_leading_column(directions))
    projections = np.concatenate(sample.map_groups(project, residuals.CELLS), axis=1)
    return spreads_of(projections, tier.block_groups[chosen], tier.contrast.strata[chosen], tied)


def _projections(encoder: Encoder, directions: Array, segments: Array, part: slice) -> Array:
    reader = encoder.reader
    if reader.hypothesis != "equal" or encoder.jump_limits is not None:
        z = encoder.read(segments, part)
    else:  # a spread does not depend on the location, so plain blocks need no centring
        z = reader.select(part).deviations(segments, exact=False)
    return directions @ z.reshape(len(directions), -1, *z.shape[1:])


def _distances(summarised: SummarisedTier, has_many_ties: Array) -> Spreads:
    """Each block's median distance, or for a data set with many ties its `_deviations`."""
    tier, summary = summarised.tier, summarised.summary
    logs = summary.sizes[..., LOG_MEDIAN] / 2
    weights, strata = np.full(logs.shape, tier.cut.size - 1.0), tier.contrast.strata
    if has_many_ties.any():
        deviations = _deviations(summarised)
        logs = np.where(has_many_ties, deviations.logs, logs)
        weights = np.where(has_many_ties, deviations.weights, weights)
        strata = deviations.strata  # only a single data set has any
    return Spreads(logs, weights, tier.block_groups, strata)


def _deviations(summarised: SummarisedTier) -> Spreads:
    """For each block, its group's root mean square distance."""
    tier, summary = summarised.tier, summarised.summary
    groups = tier.block_groups
    mean_squares = means_by(groups, summary.sizes[..., MEAN_SQUARE])
    weights = (mean_squares > NO_SPREAD) * (tier.cut.size - 1.0)
    return Spreads(np.log(mean_squares) / 2, weights, groups, np.zeros_like(groups))


def _note_on_pilot(n: int) -> str:
    return (
        f"These files would have to be held in memory for this design, so the test rests on {n:,} "
        "rows that were drawn at random. A Dask data frame would use all."
    )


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
