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
    is_by_stratum: bool = False
    """Whether it repeats another tier with an arm for each cell, as in `by_stratum`."""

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

    def select(self, blocks: Array) -> "Tier":
        """Some of its blocks, in order. Its cut must have `labels`."""
        cut = self.cut
        assert cut.labels is not None
        is_chosen = np.isin(np.arange(cut.counts.sum()), blocks)
        by_group = np.split(is_chosen, cut.counts.cumsum()[:-1])
        # The label -1, of a row in no block, reads the last entry.
        numbers = [np.append(np.where(flags, flags.cumsum() - 1, -1), -1) for flags in by_group]
        labels = [new[old] for new, old in zip(numbers, cut.labels, strict=True)]
        cut = cut._replace(counts=np.array([flags.sum() for flags in by_group]), labels=labels)
        return self._replace(cut=cut, contrast=self.contrast.select(blocks))

    @property
    def block_groups(self) -> Array:
        """Each block's group."""
        return np.arange(len(self.cut.counts)).repeat(self.cut.counts)
