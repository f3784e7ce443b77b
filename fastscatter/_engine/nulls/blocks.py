"""Block permutation: equal blocks of rows get their own locations, and are permuted whole.

Under the null hypothesis the blocks of a stratum are exchangeable whatever the distribution, its
ties and the groups' locations, so nothing is fitted again for a permutation.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._blocks import series
from ..._blocks.plan import Plan
from ..._blocks.tier import Tier
from ..._data.input.groups import Groups
from ..._data.rows.base import Rows
from ..._inference.draws import Resampling
from ..._inference.tiers import TestedTiers, test_tiers
from ..._parallel import costs
from ..._parallel.blas import single_threaded_blas
from ..._util.typing import Array
from ..statistic import Measurement, Statistic
from .base import Calibration, Null
from .squares import METHOD, calibrate_cut


class BlockPermutation(Null):
    method = METHOD
    takes_blocks = True

    def takes_stacks(self, statistic: Statistic, groups: Groups) -> bool:
        fills_blocks = groups.sizes.min() >= (self.design.block_size or 2)
        return statistic.takes_stacks and fills_blocks and not self.design.serial

    def calibrate(self, statistic: Statistic, rows: Rows, measured: Measurement) -> Calibration:
        with single_threaded_blas():
            plan = Plan(self.design, rows.groups, statistic.room(rows, measured))
            if self.design.serial:
                head = series.first_rows(rows)
                plan.series = series.Series(statistic.pool(head, measured), head.sizes)
            rows = rows.as_stack_below(costs.SMALL_PASS)
            test_cut = partial(_test_cut, statistic, rows, measured)
            tested = test_tiers(plan, self.resampling, test_cut)
        calibration = _calibration_of(tested, plan.tiers(self.resampling.seed), rows.sizes)
        statistic.adopt_blocks(measured, calibration.blocks)
        return calibration


def _test_cut(
    statistic: Statistic,
    rows: Rows,
    measured: Measurement,
    tier: Tier,
    resampling: Resampling,
    sets: Array | None,
) -> Calibration:
    if sets is not None and len(sets) < rows.sets:
        rows = rows.some_sets(sets)
        measured = measured.some_sets(sets)
    features = statistic.block_features(rows.in_blocks(tier.cut), tier.cut.counts, measured)
    features[measured.fitted.failed] = 0.0
    return calibrate_cut(features, tier, statistic.block_rule(measured), resampling)


def _calibration_of(
    tested: TestedTiers[Calibration], tiers: list[Tier], sizes: Array
) -> Calibration:
    """The p-values of all tiers, with the other figures of the strongest tier's typical cut."""
    calibration = tested.by_tier[0].first
    listed = tuple((tier.cut.size, tier.cut.counts) for tier in tiers if len(tiers) > 1)
    in_tiers = np.max([np.zeros_like(sizes), *(size * counts for size, counts in listed)], axis=0)
    for b, position in enumerate(tested.weighted[..., 0].argmin(axis=0).tolist()):
        strongest = tested.by_tier[position]
        cut, i = strongest.typical.get(b, (strongest.first, b))
        if cut is not calibration:
            calibration.take(b, cut, i)
        blocks = calibration.blocks[b]
        left_over = sizes - np.maximum(in_tiers, blocks.size * blocks.counts)
        n_cuts = 1 + len(strongest.further) if b in strongest.typical else 1
        calibration.blocks[b] = replace(blocks, left_over=left_over, tiers=listed, n_cuts=n_cuts)
    calibration.move_to(tested.pvalues)
    calibration.methods = [METHOD] * len(tested.pvalues)
    calibration.floors = tested.floors
    calibration.warnings = tested.warnings
    return calibration
