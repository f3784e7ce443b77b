"""The null law of a window against a reference, drawn once from the reference's own blocks.

A draw takes as many blocks as a window has, and contrasts them with the rest. A new window is
pooled with the reference's blocks and standardised as they were. It then has the law of a draw,
although their mean and their spread were estimated without it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._blocks.contrast import Contrast
from .._blocks.summary import Summary
from .._inference.draws import Resampling
from .._inference.looks import Looking, OfBlocks
from .._inference.parts import Look, shares_of
from .._inference.tails import Curve, excess_tail
from .._util.typing import Array

# With the most, ten draws lie beyond the default rate of false alarms (bench.monitor alarms).
_FEWEST_DRAWS, _MOST_DRAWS = 1000, 10_000
_BUDGET = 1e9  # in the units of `costs`: a second
_MOST_PER_TASK = 500


@dataclass(frozen=True)
class Moments:
    """What a window needs to know of one feature of the reference's blocks."""

    count: int
    mean: Array
    squares: float
    """The blocks' sum of squares about the mean."""
    largest: float
    """The most that a single block adds to that sum."""
    correlation: float
    """Between neighbouring blocks. It widens a window's sum, but not that of a draw."""

    @classmethod
    def of(cls, feature: Array, are_neighbours: Array, most_correlation: float) -> "Moments":
        """`are_neighbours` flags each block and the next.

        The correlation is noisy in a narrow feature, so it is capped.
        """
        mean = feature.mean(axis=0, dtype=np.float64).astype(feature.dtype)
        centred = feature - mean
        by_block = np.vecdot(centred, centred)
        count = len(by_block)
        squares = float(by_block.sum())
        product = float(np.vecdot(centred[1:], centred[:-1])[are_neighbours].mean())
        correlation = product * count / (squares + 1e-30) + 1 / count  # centring takes 1/count
        correlation = min(max(correlation, 0.0), most_correlation)
        return cls(count, mean, squares, float(by_block.max()), correlation)

    def contrast(self, feature: Array) -> Array:
        """(1, 1, width), from a window's blocks, on the scale of the draws."""
        centred = feature - self.mean
        n_blocks = len(centred)
        count = n_blocks + self.count
        by_block = np.vecdot(centred, centred) + 1e-30
        # No draw has a block beyond the reference's extremes, so the draws cannot tell how rare
        # one is. Cap each block at that extreme, or at the window's median if that is larger.
        capped = np.minimum(by_block, max(self.largest, np.sort(by_block)[(n_blocks - 1) // 2]))
        total = np.sqrt(capped / by_block) @ centred
        squares = self.squares + float(capped.sum() - total @ total / count)
        squares *= (self.count - 1) / (count - 1)
        squares *= 1 + 2 * self.correlation * (n_blocks - 1) / n_blocks
        return total[None, None] * math.sqrt(self.count / (n_blocks * count) / (squares + 1e-30))


@dataclass(frozen=True)
class CachedNull:
    """The draws of the greatest strength, which is defined as in `looks.adjusted_pvalues`."""

    curves: Array
    """(3, looks): the fields of a `Curve`."""
    shares: Array
    strongest: Array
    """The greatest strength of each draw, sorted."""
    count: int
    """The blocks that the draws came from."""
    floor: float

    @classmethod
    def draw(
        cls, summary: Summary, window_blocks: int, looks: list[Look], resampling: Resampling
    ) -> "CachedNull":
        count = len(summary.sizes)
        contrast = Contrast(np.arange(count) >= window_blocks)
        permutations = OfBlocks(summary.standardised(contrast).features, contrast)
        n_draws = int(np.clip(_BUDGET / permutations.cost, _FEWEST_DRAWS, _MOST_DRAWS))
        looking = Looking(permutations, looks, summary.encoder.scoring)
        # The reference's first blocks stand for the data, and count as one of the draws.
        values = looking.draw([n_draws - 1], resampling, most_per_task=_MOST_PER_TASK)

        curves, shares = np.array(Curve.through(values)), shares_of(looks)
        # A look that never varies in the reference cannot be calibrated, so it is ignored.
        is_constant = ~(curves[1] > 1e-6 * np.abs(curves[0]) + 1e-20)
        curves[1:, is_constant] = [[np.inf], [0.0]]
        strengths = np.log(shares) - Curve(*curves).rough_log_tail(values)
        floor = 1 / min(math.comb(count + window_blocks, window_blocks), 10**300)
        return cls(curves, shares, np.sort(strengths.max(axis=1)), count, floor)

    def pvalues(self, values: Array) -> tuple[Array, Array]:
        """Each look's adjusted and unadjusted p-value, from a window's values."""
        log_tails = Curve(*self.curves).rough_log_tail(values)
        among_draws = excess_tail(np.log(self.shares) - log_tails, self.strongest)
        # All draws share the same blocks, whose spread is an estimate: hence Student's law.
        adjusted = special.stdtr(self.count, special.ndtri(among_draws.clip(1e-300, 1 - 1e-9)))
        adjusted = np.maximum(adjusted, among_draws).clip(self.floor)
        adjusted[np.isinf(self.curves[1])] = 1.0
        return adjusted, np.exp(log_tails)
