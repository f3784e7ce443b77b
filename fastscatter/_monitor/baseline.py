"""A fitted reference: all that is needed to test a window. Its size is bounded."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._blocks import residuals
from .._blocks.design import Design
from .._blocks.encoder import Encoder, Features, fit_encoder
from .._blocks.summary import Summary, ordinary_blocks, summarise
from .._data.input.groups import Groups, InputArray, column_labels, name_columns
from .._data.rows.base import Rows
from .._data.rows.cut import Cut
from .._data.rows.segments import describe
from .._fit.diagnosis import ALL_CONSTANT
from .._inference.draws import Resampling
from .._inference.evidence import Evidence, by_look, by_part
from .._inference.looks import OfBlocks
from .._inference.parts import Look, looks_for
from .._parallel.blas import single_threaded_blas
from .._util.errors import DataWarning, DegenerateDataError, PackageWarning
from .._util.typing import Array
from .cutting import plan_windows
from .null import CachedNull, Moments

# In `compare`, outliers take the farthest ranks and so lower the tail scores of all other rows.
# A monitor fits its scores without the window's outliers, so it needs steeper ones to find them
# (bench.constants).
_TAIL_POWER = 1.5


@dataclass(frozen=True)
class Baseline:
    n: int
    """The rows of the reference."""
    window_blocks: int
    encoder: Encoder
    looks: list[Look]
    moments: dict[str, Moments]
    null: CachedNull
    sizes: Array
    """The mean of the feature "sizes"."""
    held: Array
    """The residuals of a few held-out blocks, for the reference's spread in any direction."""
    others: Features
    """The mean of the other blocks' centred features, from which that direction is chosen."""
    tied: Array
    """Each column's `residuals.tied_shares`."""

    @cached_property
    def _block_sizes(self) -> Array:
        return np.full(self.window_blocks, self.held.shape[2])

    def read(self, window: Array) -> Array:
        """The residuals of a window's blocks. The few rows that fill no block are left out."""
        segments = describe([InputArray(window, None, self._block_sizes)])
        return self.encoder.read(segments, slice(None))

    def test(self, window: Summary) -> Evidence:
        scoring = self.encoder.scoring
        contrasts = {
            name: moments.contrast(window.features[name]) for name, moments in self.moments.items()
        }
        values = [look.statistic(contrasts[look.feature], scoring)[0] for look in self.looks]
        adjusted, unadjusted = self.null.pvalues(np.array(values, np.float64))
        return Evidence(
            parts=by_part(self.looks, adjusted, unadjusted),
            looks=by_look(self.looks, unadjusted),
            floor=self.null.floor,
            n_draws=len(self.null.strongest),
            method=OfBlocks.method,
            contrasts=contrasts,
            scoring=scoring,
        )


@single_threaded_blas()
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
    encoder, _ = fit_encoder(blocks.select(plan.fitting), hypothesis)
    steeper = encoder.scoring.tail_table**_TAIL_POWER
    encoder = replace(encoder, scoring=replace(encoder.scoring, tail_table=steeper))
    warnings = plan.warnings + _check_columns(rows.groups, encoder.reader.factors[0])

    count = len(plan.calibrating)
    is_held = np.isin(np.arange(count), ordinary_blocks(count, plan.size * rows.k, count // 3))
    held = encoder.reader.read_all(blocks.select(plan.calibrating[is_held]))
    encoder = encoder.watching_jumps(held, is_eager=True)
    summary = summarise(blocks.select(plan.calibrating), encoder)

    are_neighbours = np.diff(plan.calibrating) == 1
    moments, others = {}, {}
    for name, feature in summary.features.items():
        moments[name] = Moments.of(feature, are_neighbours, plan.correlation)
        others[name] = summary.with_scale(name, ~is_held).mean(axis=0) - moments[name].mean
    looks = looks_for(summary.features, hypothesis)
    baseline = Baseline(
        n=rows.n,
        window_blocks=plan.window_blocks,
        encoder=encoder,
        looks=looks,
        moments=moments,
        null=CachedNull.draw(summary, plan.window_blocks, looks, resampling),
        sizes=summary.sizes.mean(axis=0, dtype=np.float64),
        held=held,
        others=others,
        tied=residuals.tied_shares(blocks) * (encoder.reader.factors[0] > 0),
    )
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
