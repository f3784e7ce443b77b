"""What a result keeps of its blocks, and the permutations that are drawn from them on demand."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._blocks.contrast import Contrast
from ..._inference.draws import Resampling
from ..._inference.squares import OfSquares
from ..._inference.tally import tally
from ..._util.typing import Array


@dataclass(frozen=True, eq=False)
class Blocks:
    """How ``method="block-permutation"`` cut the rows, and what it found.

    Groups of very unequal size are cut in several tiers, and small data are cut several times. The
    size, the counts and the statistics are then those of the tier that counts most in the p-value,
    in its most typical cut.

    Attributes
    ----------
    kind : {"random", "consecutive", "clusters", "paired"}
    size : int
        Rows in each block.
    counts : (m,) array
        Each group's blocks.
    left_over : (m,) array
        Each group's rows that are in no block of any tier.
    statistic, scale_statistic, shape_statistic : float
        The block statistic and its parts, to which `null_distribution` belongs.
    closed_form : bool
        The p-values come from the moments of the permutation law, and not from drawn permutations.
    tiers : tuple of (size, counts)
        Every tier's block size and counts, where there are several tiers.
    n_cuts : int
        The random cuts whose p-values were pooled.
    clusters_each : int
        Clusters in each block, or 0. With 1, the test compares the scatter within clusters.
    """

    kind: str
    size: int
    counts: Array
    left_over: Array
    statistic: float
    scale_statistic: float
    shape_statistic: float
    closed_form: bool
    _recipe: Any = field(default=None, repr=False)
    """With the closed form: the features, seed, count, laws, rule and arm sizes of `_draws`."""
    tiers: tuple[tuple[int, Array], ...] = ()
    n_cuts: int = 1
    clusters_each: int = 0
    _shape_by_chance: float | None = field(default=None, repr=False)
    """The mean of the shape part over all permutations, for each arm but one."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._recipe is not None and len(self._recipe) == 4:  # older pickles lack the last two
            vars(self)["_recipe"] = (*self._recipe, "fisher", self.counts)

    @cached_property
    def _draws(self) -> Array:
        """(count, 3): the statistic and its two parts under random permutations."""
        features, seed, count, laws, rule, counts = self._recipe
        contrast = Contrast(np.arange(len(counts)).repeat(counts))
        return OfSquares(features, contrast, laws, rule).draw([count], Resampling(count, seed))

    def _interval(self, position: int, pvalue: float) -> tuple[float, float]:
        """The interval of the draws, stretched to hold the p-value of the closed form."""
        observed = np.array([self.statistic, self.scale_statistic, self.shape_statistic])
        _, intervals = tally(self._draws, observed)
        low, high = intervals[position].tolist()
        return min(low, pvalue), max(high, pvalue)


class Pending(NamedTuple):
    """What a result needs to draw the permutations that a closed form made unnecessary.

    Results keep it as a plain tuple, so that a pickle names no private class.
    """

    blocks: list[Blocks | None]
    """For each data set."""
    position: int
    """0 for the whole test, 1 for its scale part and 2 for its shape part."""
    intervals: Array
    """(sets, 3, 2). Like `draws`, they are filled in for data sets with no closed form."""
    draws: list[Array]

    def pvalue_interval(self, pvalue: Any) -> Any:
        intervals = list(self.intervals[:, self.position])
        pvalues = np.ravel(pvalue).tolist()
        for b, blocks in self._in_closed_form():
            intervals[b] = blocks._interval(self.position, pvalues[b])
        return np.array(intervals) if np.ndim(pvalue) else intervals[0]

    def null_distributions(self) -> tuple[Array, ...]:
        draws = list(self.draws)
        for b, blocks in self._in_closed_form():
            draws[b] = blocks._draws[:, 0].copy()
        return tuple(draws)

    def _in_closed_form(self) -> list[tuple[int, Blocks]]:
        return [(b, cut) for b, cut in enumerate(self.blocks) if cut and cut.closed_form]
