"""Block permutation: equal blocks of rows get their own locations, and are permuted whole.

Under the null hypothesis the blocks of a stratum are exchangeable whatever the distribution, its
ties and the groups' locations, so nothing is fitted again for a permutation.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from .._design import series
from .._design.plan import Plan, Tier
from .._input.groups import Groups
from .._parallel import costs
from .._parallel.blas import single_threaded_blas
from .._results.tally import least_of
from .._rows.base import Rows
from .._statistics.base import Measurement, Statistic
from .._util.typing import Array
from . import pooling
from .base import Calibration, Null
from .floors import blind_tier_warnings
from .squares import METHOD, calibrate_cut


class BlockPermutation(Null):
    method = METHOD
    takes_blocks = True

    def takes_stacks(self, statistic: Statistic, groups: Groups) -> bool:
        fills_blocks = groups.sizes.min() >= (self.design.block_size or 2)
        return statistic.takes_stacks and fills_blocks and not self.design.serial

    def calibrate(self, statistic: Statistic, rows: Rows, measured: Measurement) -> Calibration:
        # Threads of BLAS spin long after their work, and would take a core from the next call.
        with single_threaded_blas(rows.n * rows.k):
            return self._calibrate(statistic, rows, measured)

    def _calibrate(self, statistic: Statistic, rows: Rows, measured: Measurement) -> Calibration:
        plan = Plan(self.design, rows.groups, statistic.room(rows, measured))
        if self.design.serial:
            head = series.first_rows(rows)
            plan.dependence = series.dependence_length(statistic.pool(head, measured), head.sizes)
        rows = rows.as_stack_below(costs.SMALL_PASS)
        tiers_for = cache(plan.tiers)
        tiers = tiers_for(self.resampling.seed)
        by_tier = []
        for t, tier in enumerate(tiers):
            found = self._calibrate_tier(statistic, rows, measured, tier, len(tiers))
            borderline = pooling.is_worth_pooling(tier, found.pvalues[:, 0])
            if borderline.any() and self.resampling.n_resamples is None:
                others = pooling.other_cuts(tiers_for, self.resampling.seed, t)
                self._pool_cuts(
                    statistic, rows, measured, others, found, np.flatnonzero(borderline)
                )
            by_tier.append(found)
        shares = plan.shares(tiers)
        found = _combine_tiers(by_tier, tiers, shares, rows.sizes)
        floors = np.array([own.floors.max() for own in by_tier]) / shares
        found.warnings = plan.warnings + blind_tier_warnings(rows.groups, tiers, floors)
        statistic.adopt_blocks(measured, found.blocks)
        return found

    def _calibrate_tier(
        self, statistic: Statistic, rows: Rows, measured: Measurement, tier: Tier, cuts: int
    ) -> Calibration:
        """The p-values of one cut, which is one of `cuts` that share the budget."""
        features = statistic.block_features(rows.in_blocks(tier.cut), tier.cut.counts, measured)
        features[measured.fitted.failed] = 0.0
        resampling = replace(self.resampling, seed=tier.cut.seed)
        return calibrate_cut(features, tier, statistic.block_rule(measured), resampling, cuts)

    def _pool_cuts(
        self,
        statistic: Statistic,
        rows: Rows,
        measured: Measurement,
        others: list[Tier],
        found: Calibration,
        sets: Array,
    ) -> None:
        """Pool the p-values of all cuts for these data sets, in place.

        Their other figures become those of the cut whose p-value is nearest to the pooled one.
        """
        if len(sets) < rows.sets:
            rows = rows.some_sets(sets)
            measured = measured.some_sets(sets)
        cuts = [
            self._calibrate_tier(statistic, rows, measured, tier, 4 * len(others))
            for tier in others
        ]
        pvalues = np.array([found.pvalues[sets], *(own.pvalues for own in cuts)])
        pooled = pooling.pooled_pvalues(pvalues)
        typical = np.abs(pvalues[..., 0] - pooled[:, 0]).argmin(axis=0)
        for i, b in enumerate(sets.tolist()):
            if typical[i]:
                found.take(b, cuts[typical[i] - 1], i)
            found.move(b, np.maximum(pooled[i], found.floors[b]))
            found.blocks[b] = replace(found.blocks[b], n_cuts=len(pvalues))


def _combine_tiers(
    by_tier: list[Calibration], tiers: list[Tier], shares: Array, sizes: Array
) -> Calibration:
    """Combine the tiers' p-values. The other figures are those of the most significant tier."""
    found = by_tier[0]
    listed: tuple[tuple[int, Array], ...] = ()
    if len(tiers) > 1:
        pvalues = np.array([own.pvalues for own in by_tier])
        floors = least_of(np.array([own.floors for own in by_tier]), shares)
        together = least_of(pvalues, shares)
        strongest = (pvalues[..., 0].T / shares).argmin(axis=1)
        for b, t in enumerate(strongest.tolist()):
            found.take(b, by_tier[t], b)
            found.move(b, together[b])
        found.floors = floors
        listed = tuple((tier.cut.size, tier.cut.counts) for tier in tiers)
    found.intervals[..., 1] = np.maximum(found.intervals[..., 1], found.pvalues)
    for b, own in enumerate(found.blocks):
        cuts = ((own.size, own.counts), *listed)
        used = np.max([size * counts for size, counts in cuts], axis=0)
        found.blocks[b] = replace(own, left_over=sizes - used, tiers=listed)
    return found
