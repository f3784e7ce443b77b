"""The one loop over tiers and cuts. A test brings its own way to test a single cut."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from .._blocks.plan import Plan
from .._blocks.tier import Tier
from .._util.errors import PackageWarning
from .._util.typing import Array
from . import pooling
from .combining import least_of
from .draws import Resampling
from .floors import blind_tier_warnings

# Of the budget for draws, for each further cut. Pooling also averages the noise of their draws, so
# together they need only a quarter.
_FURTHER_CUT_SHARE = 1 / (4 * (pooling.CUTS - 1))


class TestedCut(Protocol):
    @property
    def pvalues(self) -> Array:
        """(sets, p): for each data set, the p-value of the whole and then any others."""

    @property
    def floors(self) -> Array:
        """(sets,)"""


Tested = TypeVar("Tested", bound=TestedCut)


@dataclass(frozen=True)
class TestedTier(Generic[Tested]):
    pvalues: Array
    """(sets, p): pooled over the cuts, and not yet corrected for the other tiers."""
    first: Tested
    further: list[Tested]
    """The other cuts. They hold only the data sets that were pooled."""
    typical: dict[int, tuple[Tested, int]]
    """For each of those: the cut nearest to the pooled p-value, and its place there."""


@dataclass(frozen=True)
class TestedTiers(Generic[Tested]):
    pvalues: Array
    """(sets, p): of all tiers together."""
    floors: Array
    by_tier: list[TestedTier[Tested]]
    shares: Array
    """Each tier's share of the level."""
    warnings: list[PackageWarning]

    @property
    def weighted(self) -> Array:
        """(tiers, sets, p): each p-value over its tier's share. The least counts most."""
        return np.array([tested.pvalues for tested in self.by_tier]) / self.shares[:, None, None]


def test_tiers(
    plan: Plan, resampling: Resampling, test_cut: Callable[[Tier, Resampling, Array | None], Tested]
) -> TestedTiers[Tested]:
    """Test each tier, pool further cuts where they could matter, and correct for the tiers.

    ``test_cut(tier, resampling, sets)`` tests the first cut for all data sets, where `sets` is
    None, and a further cut for those that it lists.
    """
    tiers = plan.tiers(resampling.seed)
    by_tier = [_test_tier(plan, resampling, test_cut, position) for position in range(len(tiers))]
    shares = plan.shares(tiers)
    pvalues = np.array([tested.pvalues for tested in by_tier])
    floors = np.array([tested.first.floors for tested in by_tier])
    blind = blind_tier_warnings(plan.groups, tiers, floors.max(axis=1) / shares)
    return TestedTiers(
        pvalues=least_of(pvalues, shares),
        floors=least_of(floors, shares),
        by_tier=by_tier,
        shares=shares,
        warnings=plan.warnings + blind,
    )


def _test_tier(
    plan: Plan,
    resampling: Resampling,
    test_cut: Callable[[Tier, Resampling, Array | None], Tested],
    position: int,
) -> TestedTier[Tested]:
    def test(tier: Tier, budget_share: float, sets: Array | None) -> Tested:
        of_cut = replace(resampling, seed=tier.cut.seed, budget_share=budget_share)
        of_cut.is_further_cut = sets is not None
        return test_cut(tier, of_cut, sets)

    tiers = plan.tiers(resampling.seed)
    first = test(tiers[position], 1 / len(tiers), None)
    least_size = plan.room.least_pooled_size
    is_open = pooling.is_worth_pooling(tiers[position], first.pvalues[:, 0], least_size)
    sets = np.flatnonzero(is_open & (resampling.n_resamples is None))
    if not len(sets):
        return TestedTier(first.pvalues, first, [], {})

    others = pooling.other_cuts(plan.tiers, resampling.seed, position)
    further = [test(tier, _FURTHER_CUT_SHARE, sets) for tier in others]
    by_cut = np.array([first.pvalues[sets], *(cut.pvalues for cut in further)])
    pvalues = first.pvalues.copy()
    pvalues[sets] = np.maximum(pooling.pooled_pvalues(by_cut), first.floors[sets, None])
    nearest = np.abs(by_cut[..., 0] - pvalues[sets, 0]).argmin(axis=0).tolist()
    typical = {}
    for i, b in enumerate(sets.tolist()):
        typical[b] = (further[nearest[i] - 1], i) if nearest[i] else (first, b)
    return TestedTier(pvalues, first, further, typical)
