"""A fitted reference: all that is needed to test a window. Its size is bounded."""

from dataclasses import dataclass, replace

import numpy as np

from fastscatter_kernels.blocks.encoding import LOG_MEDIAN, MEAN_SQUARE

from .._blocks import residuals
from .._blocks.encoder import Encoder, fit_encoder
from .._blocks.summary import ordinary_blocks, summarise
from .._data.input.groups import InputArray
from .._data.rows.base import Rows
from .._data.rows.cut import Cut
from .._data.rows.segments import describe
from .._inference.draws import Resampling
from .._inference.evidence import Evidence
from .._inference.looks import OfBlocks
from .._inference.table import Table, table_for
from .._parallel.blas import single_threaded_blas
from .._parallel.second_compiler import helping_compare
from .._size.matrices import Measure
from .._util.typing import Array
from .cutting import WindowPlan
from .null import CachedNull, Moments
from .settings import Settings
from .sizing import Sizer, kept_blocks

# In `compare`, outliers take the farthest ranks and so lower the tail scores of all other rows.
# A monitor fits its scores without the window's outliers, so it needs steeper ones to find them
# (bench.constants).
_TAIL_POWER = 1.5


@dataclass(frozen=True)
class Baseline:
    window_blocks: int
    encoder: Encoder
    table: Table
    moments: Moments
    nulls: dict[int, CachedNull]
    """By the number of windows that are tested together."""
    sizes: Array
    """The blocks' mean log median d², and their mean d²."""
    held: Array
    """The residuals of a few held-out blocks, for the reference's spread in any direction."""
    others: Array
    """The mean of the other blocks' centred features, from which that direction is chosen."""
    tied: Array
    """Each column's `residuals.tied_shares`."""
    sizer: Sizer

    def read(self, windows: Array) -> Array:
        """The residuals of the blocks of (windows, rows, k), but for rows that fill no block."""
        sizes = np.full(self.window_blocks, self.held.shape[2])
        by_window = [describe([InputArray(window, None, sizes)]) for window in windows]
        return self.encoder.read(residuals.joined(by_window), slice(None))

    def test(self, contrasts: Array, span: int = 1) -> Evidence:
        """Of contrasts (any, width). The null of fewer windows has the longer tails."""
        scoring = self.encoder.scoring
        null = self.nulls[max(key for key in self.nulls if key <= span)]
        values = self.table.of_contrasts(contrasts[None, :, None], scoring.weights)[0].T.copy()
        return Evidence(
            *Evidence.of_looks(self.table, *null.pvalues(values)),
            floor=null.floor,
            n_draws=np.full(len(values), len(null.strongest)),
            method=OfBlocks.method,
            contrasts=contrasts[:, None],
            scoring=scoring,
            arms=np.zeros((len(values), 2)),
        )

    def extended(self, x: Array) -> "Baseline":
        """With these complete rows among the blocks that windows are set against."""
        size = self.held.shape[2]
        if len(x) < size:
            return self
        z = self.encoder.read(
            describe([InputArray(x, None, np.full(len(x) // size, size))]), slice(None)
        )
        return replace(self, moments=self.moments.joined(self.encoder.encode(z).features))


@single_threaded_blas()
@helping_compare()
def fit_baseline(
    rows: Rows, plan: WindowPlan, settings: Settings, resampling: Resampling, spans: list[int]
) -> Baseline:
    """Its nulls are those of so many windows together, from 1 on."""
    hypothesis, tolerance = settings.hypothesis, settings.tolerance
    used = np.union1d(plan.fitting, plan.calibrating)
    blocks = _blocks_at(rows, used, plan.size, settings.serial, resampling.seed)
    fitting, calibrating = used.searchsorted(plan.fitting), used.searchsorted(plan.calibrating)
    # In-sample distances are smaller than those of new rows, so other blocks calibrate the test.
    encoder, _ = fit_encoder(blocks.select(fitting), hypothesis)
    steeper = encoder.scoring.tail_tables**_TAIL_POWER
    encoder = replace(encoder, scoring=replace(encoder.scoring, tail_tables=steeper))

    count = len(plan.calibrating)
    is_held = np.isin(np.arange(count), ordinary_blocks(count, plan.size * rows.k, count // 3))
    held = encoder.reader.read_all(blocks.select(calibrating[is_held]))
    encoder = encoder.watching_jumps(held, is_eager=True)
    summary = summarise(blocks.select(calibrating), encoder)
    tied = (residuals.tied_shares(blocks) * encoder.reader.varies)[0]
    kept = blocks.select(calibrating[kept_blocks(count, plan.window_blocks)])
    measure = Measure.of(encoder.reader, tolerance)
    records = residuals.joined(
        kept.map_groups(lambda *at: measure(encoder.read(*at)), residuals.CELLS)
    )
    del blocks, kept  # those from files are a copy, and the draws need its room

    are_neighbours = np.diff(plan.calibrating) == 1
    layout = encoder.scoring.layout
    moments = Moments.of(summary.features[0], layout.edges, are_neighbours, plan.correlation)
    means = [summary.with_scale(name, ~is_held)[0].mean(axis=0) for name in layout.places]
    drawn = [span for span in spans[1:] if span * plan.window_blocks <= count // 2]
    nulls = {
        span: CachedNull.draw(summary, span * plan.window_blocks, resampling)
        for span in [1, *drawn]
    }
    return Baseline(
        window_blocks=plan.window_blocks,
        encoder=encoder,
        table=table_for(layout, hypothesis, 2),
        moments=moments,
        nulls=nulls,
        sizes=summary.sizes[0].mean(axis=0)[[LOG_MEDIAN, MEAN_SQUARE]],
        held=held,
        others=np.concatenate(means) - moments.mean,
        tied=tied,
        sizer=Sizer(encoder.reader, tolerance, records, plan.window_blocks, plan.size),
    )


def _blocks_at(rows: Rows, used: Array, size: int, serial: bool, seed: int) -> Rows:
    """Those at these positions in a series, or else so many of rows that are drawn at random."""
    if serial:
        positions = (size * used[:, None] + np.arange(size)).ravel()
    elif len(used) == rows.n // size:
        positions = np.arange(rows.n)
    else:
        positions = np.sort(np.random.default_rng(seed).choice(rows.n, len(used) * size, False))
    cut = Cut("consecutive" if serial else "random", size, np.array([len(used)]), seed)
    return rows.taken(positions).in_blocks(cut)
