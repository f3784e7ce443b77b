"""What a result keeps of its blocks, and the permutations that are drawn from them on demand."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._contrast import Contrast
from .._util.typing import Array
from .tally import combined, tally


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
    """With the closed form: what `_draws` needs, as plain values that any version can unpickle."""
    tiers: tuple[tuple[int, Array], ...] = ()
    n_cuts: int = 1
    clusters_each: int = 0
    _shape_by_chance: float | None = field(default=None, repr=False)
    """The mean of the shape part over all permutations, for each arm but one."""

    @cached_property
    def _draws(self) -> Array:
        # Older pickles hold only the first four.
        features, seed, count, laws, *more = self._recipe
        rule, counts = more or ("fisher", self.counts)
        contrast = Contrast(np.arange(len(counts)).repeat(counts))
        return combined(contrast.draw_squares(features, seed, count), laws, rule)

    def _interval(self, position: int, pvalue: float) -> tuple[float, float]:
        """The interval of the draws, stretched to hold the p-value of the closed form."""
        observed = np.array([self.statistic, self.scale_statistic, self.shape_statistic])
        low, high = tally(self._draws, observed)[1][position].tolist()
        return min(low, pvalue), max(high, pvalue)


class OnDemand:
    """A field that is worked out when it is first read, if the record was made without it."""

    def __init__(self, find: Callable[..., Any]) -> None:
        self._find = find

    def __set_name__(self, kind: type, name: str) -> None:
        self._name = name

    def __get__(self, record: Any, kind: type) -> Any:
        if record is None or "_pending" not in vars(record):
            return None
        blocks, position, intervals, draws = vars(record)["_pending"]
        value = self._find(blocks, position, intervals, draws, record.pvalue)
        return vars(record).setdefault(self._name, value)


def find_intervals(blocks: list, position: int, known: Array, _: list, pvalue: Any) -> Any:
    found = [
        own._interval(position, p) if own and own.closed_form else other
        for own, other, p in zip(blocks, known[:, position], np.ravel(pvalue).tolist(), strict=True)
    ]
    return np.array(found) if np.ndim(pvalue) else found[0]


def find_draws(blocks: list, position: int, _: Array, known: list, pvalue: Any) -> Any:
    found = tuple(
        own._draws[:, 0].copy() if own and own.closed_form else other
        for own, other in zip(blocks, known, strict=True)
    )
    return found if np.ndim(pvalue) else found[0]
