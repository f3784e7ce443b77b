"""What `compare` says of single strata: the one that differs most, and those it cannot test."""

import numpy as np

from .._blocks.by_stratum import testable_levels
from .._blocks.tier import Tier
from .._data.input.groups import Groups
from .._inference.evidence import Evidence
from .._util.text import show
from .._util.typing import Array

_STANDS_OUT = 4  # times the median stratum's sum of squares, so twice its difference


def squares_by_level(tier: Tier, evidence: Evidence) -> Array:
    """For a tier by stratum: each level's part of the strongest look's sum of squares."""
    contrast, squares = tier.contrast, evidence.squares_by_arm()
    assert contrast.levels is not None
    by_block = np.broadcast_to(squares, contrast.counts.shape) / contrast.counts
    return np.bincount(contrast.levels, by_block[contrast.arms])


def stands_out(tier: Tier, evidence: Evidence) -> bool:
    """Whether one stratum differs far more than the others of its tier, or is alone there."""
    assert tier.contrast.levels is not None
    squares = squares_by_level(tier, evidence)
    *others, largest = np.sort(squares[np.unique(tier.contrast.levels)])
    return not others or bool(largest > _STANDS_OUT * np.median(others))


def farthest_stratum(tier: Tier, evidence: Evidence) -> Array:
    """The blocks of the stratum that differs most."""
    return np.flatnonzero(tier.contrast.levels == squares_by_level(tier, evidence).argmax())


def note_on_stratum(groups: Groups, tier: Tier, blocks: Array) -> str:
    """For a description that rests on these blocks of one stratum."""
    assert groups.strata is not None and tier.cut.labels is not None
    group = tier.block_groups[blocks[0]]
    within_group = blocks[0] - tier.cut.counts[:group].sum()
    row = np.argmax(tier.cut.labels[group] == within_group)
    label = groups.stratum_labels[groups.strata[group][row]]
    return (
        f"They differ most clearly in stratum {show(label)}. The ratios and the direction are "
        f"those of {tier.cut.size * len(blocks):,} rows there."
    )


def notes_on_blind_strata(groups: Groups, tiers: list[Tier]) -> tuple[str, ...]:
    """`tiers` are those whose share of the level is above their floor."""
    if groups.strata is None:
        return ()
    n_groups = np.bincount(np.concatenate([np.unique(codes) for codes in groups.strata]))
    n_strata = np.count_nonzero(n_groups > 1)
    testable = {level for tier in tiers if tier.is_by_stratum for level in testable_levels(tier)}
    n_blind = n_strata - len(testable)
    if n_strata < 2 or not n_blind:
        return ()
    return (
        f"In {n_blind:,} of the {n_strata:,} strata, the permutations are too few to find a "
        "difference that no other stratum shares, however large.",
    )
