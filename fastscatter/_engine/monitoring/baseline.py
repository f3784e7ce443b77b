"""A fitted reference: all that is needed to test a window, in a size that no reference exceeds."""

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
from .cutting import lay_out

_MOST_HELD = 32  # blocks
_HELD_CELLS = 1 << 21
# In `compare`, foreign rows take the farthest ranks and so lower the tail scores of all others. A
# table that never sees them must be steeper, to find them as well.
_TAIL_POWER = 1.5


@dataclass(frozen=True)
class Baseline:
    n: int
    """The rows of the reference."""
    own: int
    """The blocks of a window."""
    reader: JumpReader
    looks: list[tuple[str, Look]]
    pools: dict[str, Pool]
    null: CachedNull
    sizes: Array
    """The mean of the feature of that name."""
    held: Array
    """The residuals of a few blocks, which give the reference's spread in a window's direction."""
    others: Features
    """The mean of the other blocks' centred features, from which that direction is chosen."""

    @cached_property
    def _block_sizes(self) -> Array:
        return np.full(self.own, self.held.shape[2])

    def read(self, window: Array) -> Array:
        """The residuals of a window's blocks. The few rows that fill no block are left out."""
        segments = describe([InputArray(window, None, self._block_sizes)])
        return self.reader(segments, slice(None))

    def measure(self, z: Array) -> tuple[Features, Array]:
        """The features of blocks less the reference's mean, and their "sizes" as they are."""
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
    layout = lay_out(rows, window, design.serial, false_alarm)
    kind = "consecutive" if design.serial else "random"
    blocks = rows.in_blocks(Cut(kind, layout.size, rows.sizes // layout.size, resampling.seed))
    # Rows that fit a shape lie nearer under it than new rows do, so they cannot calibrate it.
    plain, scoring, _ = features.fit(blocks.select(layout.fitting), hypothesis)
    scoring = replace(scoring, tail_table=scoring.tail_table**_TAIL_POWER)
    warnings = layout.warnings + _check_columns(rows.groups, plain.factors[0])

    count = len(layout.calibrating)
    few = min(max(_HELD_CELLS // (layout.size * rows.k), 4), _MOST_HELD, count // 3)
    is_held = np.isin(np.arange(count), np.arange(few) * count // few)
    some = blocks.select(layout.calibrating[is_held])
    held = np.concatenate(some.map_groups(plain, residuals.CELLS))
    reader = JumpReader(plain.factors, 0, hypothesis, scoring, jump_limits(held, scoring))

    found = features.of_blocks(blocks.select(layout.calibrating), reader, scoring)
    sizes = found.pop("sizes").mean(axis=0, dtype=np.float64)
    are_neighbours = np.diff(layout.calibrating) == 1
    pools = {name: Pool.of(own, are_neighbours, layout.correlation) for name, own in found.items()}
    weights = (~is_held / (~is_held).sum()).astype(np.float32)
    others = {name: weights @ feature for name, feature in found.items()}
    looks = looks_for(found, hypothesis)
    null = CachedNull.draw(found, layout.own, [look for _, look in looks], scoring, resampling)
    return Baseline(rows.n, layout.own, reader, looks, pools, null, sizes, held, others), warnings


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
