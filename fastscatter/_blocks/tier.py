"""A tier: one cut of some groups, with its contrast."""

from typing import NamedTuple

import numpy as np

from .._data.rows.cut import Cut
from .._util.typing import Array
from .contrast import Contrast
from .sizes import reference_of


class Tier(NamedTuple):
    cut: Cut
    contrast: Contrast
    members: Array
    """Flags the tier's own groups, which exclude its reference and all smaller groups."""
    coverage: float = 1.0
    """The share of its own groups' rows that blocks of clusters hold."""
    is_of_small_strata: bool = False
    """Whether it repeats another tier in a few strata alone, with smaller blocks."""

    @classmethod
    def of(
        cls,
        cut: Cut,
        arms: Array,
        sizes: Array,
        strata: Array | None = None,
        levels: Array | None = None,
    ) -> "Tier":
        """`arms` and `sizes` are by group, and `strata` and `levels` by block."""
        members = (arms >= 0) & ~reference_of(arms, sizes)
        return cls(cut, Contrast(arms.repeat(cut.counts), strata, levels), members)

    @property
    def block_groups(self) -> Array:
        """Each block's group."""
        return np.arange(len(self.cut.counts)).repeat(self.cut.counts)
