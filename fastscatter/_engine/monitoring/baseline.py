"""A fitted reference: all that is needed to test a window. Its size is bounded."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._design.design import Design
from ..._fit.diagnosis import ALL_CONSTANT
from ..._input.groups import Groups, InputArray, column_labels, name_columns
from ..._nulls.base import Resampling
from ..._nulls.cached import CachedNull, Pool
from ..._rows.base import Rows
from ..._rows.cut import Cut
from ..._rows.segments import describe
from ..._statistics import residuals
from ..._statistics.comparison import features
from ..._statistics.comparison.features import Features
from ..._statistics.comparison.jumps import JumpReader, jump_limits
from ..._statistics.comparison.parts import Look, looks_for
from ..._util.errors import DataWarning, DegenerateDataError, PackageWarning
from ..._util.typing import Array
from ..comparing.testing import Answer, answer_of
from .cutting import plan_windows

_MOST_HELD = 32  # blocks
_HELD_CELLS = 1 << 21
# In `compare`, outliers take the farthest ranks and so lower the tail scores of all other rows.
# A monitor fits its scores without the window's outliers, so it needs steeper ones to find them.
_TAIL_POWER = 1.5


@dataclass(frozen=True)
class Baseline:
    n: int
    """The rows of the reference."""
    window_blocks: int
    reader: JumpReader
    looks: list[tuple[str, Look]]
    pools: dict[str, Pool]
    null: CachedNull
    sizes: Array
    """The mean of the feature "sizes"."""
    held: Array
    """The residuals of a few held-out blocks, for the reference's spread in any direction."""
    others: Features
    """The mean of the other blocks' centred features, from which that direction is chosen."""

    @cached_property
    def _block_sizes(self) -> Array:
        return np.full(self.window_blocks, self.held.shape[2])

    def read(self, window: Array) -> Array:
        """The residuals of a window's blocks. The few rows that fill no block are left out."""
        segments = describe([InputArray(window, None, self._block_sizes)])
        return self.reader(segments, slice(None))

    def measure(self, z: Array) -> tuple[Features, Array]:
        """The blocks' features less the reference's mean, and their uncentred "sizes"."""
        found = features.of_residuals(z, self.reader, self.reader.scoring)
        for name, pool in self.pools.items():
            found[name] -= pool.mean
        return found, found.pop("sizes")

    def test(self, centred: Features) -> tuple[Answer, Features]:
        """The p-values of a window, and its contrasts."""
        contrasts = {name: pool.contrast(centred[name]) for name, pool in self.pools.items()}
        scoring = self.reader.scoring
        values = [look.statistic(contrasts[look.feature], scoring)[0] for _, look in self.looks]
        tested = self.null.test(np.array(values, np.float64))
        return answer_of(self.looks, tested, "block-permutation"), contrasts


def fit_baseline(
    rows: Rows,
    window: int,
    false_alarm: float,
    design: Design,
    hypothesis: str,
    resampling: Resampling,
) -> tuple[Baseline, list[PackageWarning]]:
    plan = plan_windows(rows, window, design.serial, false_alarm)
    kind = "consecutive" if design.serial else "random"
    blocks = rows.in_blocks(Cut(kind, plan.size, rows.sizes // plan.size, resampling.seed))
    # In-sample distances are smaller than those of new rows, so other blocks calibrate the test.
    plain, scoring, _ = features.fit(blocks.select(plan.fitting), hypothesis)
    scoring = replace(scoring, tail_table=scoring.tail_table**_TAIL_POWER)
    warnings = plan.warnings + _check_columns(rows.groups, plain.factors[0])

    count = len(plan.calibrating)
    affordable = max(_HELD_CELLS // (plan.size * rows.k), 4)
    n_held = min(affordable, _MOST_HELD, count // 3)
    is_held = np.isin(np.arange(count), np.arange(n_held) * count // n_held)
    some = blocks.select(plan.calibrating[is_held])
    held = np.concatenate(some.map_groups(plain, residuals.CELLS))
    reader = JumpReader(plain.factors, 0, hypothesis, scoring, jump_limits(held, scoring))

    found = features.of_blocks(blocks.select(plan.calibrating), reader, scoring)
    sizes = found.pop("sizes").mean(axis=0, dtype=np.float64)
    are_neighbours = np.diff(plan.calibrating) == 1
    pools = {name: Pool.of(own, are_neighbours, plan.correlation) for name, own in found.items()}
    weights = (~is_held / (~is_held).sum()).astype(np.float32)
    others = {name: weights @ feature for name, feature in found.items()}
    looks = looks_for(found, hypothesis)
    unnamed = [look for _, look in looks]
    null = CachedNull.draw(found, plan.window_blocks, unnamed, scoring, resampling)
    baseline = Baseline(rows.n, plan.window_blocks, reader, looks, pools, null, sizes, held, others)
    return baseline, warnings


def _check_columns(groups: Groups, factors: Array) -> list[PackageWarning]:
    constant = np.flatnonzero(factors == 0)
    if len(constant) == len(factors):
        raise DegenerateDataError(ALL_CONSTANT)
    if not len(constant):
        return []
    message = (
        f"The reference has no spread to speak of in {name_columns(groups, constant)}, so no "
        "change there can raise an alarm."
    )
    return [DataWarning(message, columns=column_labels(groups, constant))]
