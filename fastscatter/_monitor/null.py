"""The null law of a window against a reference, drawn once from the reference's own blocks.

A draw takes as many blocks as a window has, and contrasts them with the rest. A new window is
pooled with the reference's blocks and standardised as they were. It then has the law of a draw,
although their mean and their spread were estimated without it.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import special

from fastscatter_kernels.statistics.contrasts import contrast_windows

from .._blocks.contrast import Contrast
from .._blocks.summary import Summary
from .._inference.draws import Resampling
from .._inference.looks import OfBlocks, draw_values
from .._inference.tails import Curve, excess_tail
from .._util.typing import Array

# With the most, ten draws lie beyond the default rate of false alarms (bench.monitor alarms).
_FEWEST_DRAWS, _MOST_DRAWS = 1000, 10_000
_BUDGET = 1e9  # in the units of `costs`: a second


@dataclass(frozen=True)
class Moments:
    """What a window needs to know of the reference's blocks."""

    mean: Array
    edges: Array
    """Of the features."""
    by_feature: Array
    """For each: the count of blocks, their sum of squares about the mean, the most that a single
    one adds to it, and the correlation of neighbours. That widens a window's sum, but no draw's."""

    @classmethod
    def of(
        cls, features: Array, edges: Array, are_neighbours: Array, most_correlation: float
    ) -> "Moments":
        """`are_neighbours` flags each block and the next.

        The correlation is noisy in a narrow feature, so it is capped.
        """
        count, by_feature = len(features), []
        mean = features.mean(axis=0, dtype=np.float64).astype(np.float32)
        for start, stop in pairwise(edges):
            centred = features[:, start:stop] - mean[start:stop]
            by_block = np.vecdot(centred, centred)
            squares = float(by_block.sum())
            product = float(np.vecdot(centred[1:], centred[:-1])[are_neighbours].mean())
            correlation = product * count / (squares + 1e-30) + 1 / count  # centring takes 1/count
            correlation = min(max(correlation, 0.0), most_correlation)
            by_feature.append((count, squares, by_block.max(), correlation))
        return cls(mean, edges, np.array(by_feature, np.float64))

    def joined(self, features: Array) -> "Moments":
        """With further blocks (blocks, width)."""
        by_feature = self.by_feature.copy()
        n_old = self.by_feature[:, 0].max()
        n_new = len(features)
        step = (features - self.mean).sum(axis=0) / (n_old + n_new)
        squares = ((features - self.mean - step) ** 2).sum(axis=0) + n_old * step**2
        by_feature[:, 0] += n_new
        by_feature[:, 1] += np.add.reduceat(squares, self.edges[:-1])
        return Moments((self.mean + step).astype(np.float32), self.edges, by_feature)

    def together(self, contrasts: Array, window_blocks: int) -> Array:
        """The contrast of several windows from theirs. They share the error of the reference."""
        span, shared = len(contrasts), window_blocks / self.by_feature[:, 0].max()
        return contrasts.sum(axis=0) / math.sqrt(span * (1 + span * shared) / (1 + shared))

    def contrasts(self, features: Array) -> Array:
        """(windows, width), from features (windows, blocks, width), on the scale of the draws."""
        windows, n_blocks, width = features.shape
        contrasts, scratch = np.zeros((windows, width), np.float32), np.empty(n_blocks)
        contrast_windows(features, self.mean, self.edges, self.by_feature, scratch, contrasts)
        return contrasts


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
    def draw(cls, summary: Summary, window_blocks: int, resampling: Resampling) -> "CachedNull":
        count = summary.features.shape[1]
        contrast = Contrast(np.arange(count) >= window_blocks)
        permutations = OfBlocks(summary.standardised(contrast), contrast)
        n_draws = int(np.clip(_BUDGET / permutations.cost, _FEWEST_DRAWS, _MOST_DRAWS))
        # The reference's first blocks stand for the data, and count as one of the draws.
        values = draw_values(permutations, range(n_draws), resampling)[0].T

        curves, shares = np.array(Curve.through(values)), permutations.shares
        # A look that never varies in the reference cannot be calibrated, so it is ignored.
        is_constant = ~(curves[1] > 1e-6 * np.abs(curves[0]) + 1e-20)
        curves[1:, is_constant] = [[np.inf], [0.0]]
        strengths = np.log(shares) - Curve(*curves).rough_log_tail(values)
        floor = 1 / min(math.comb(count + window_blocks, window_blocks), 10**300)
        return cls(curves, shares, np.sort(strengths.max(axis=1)), count, floor)

    def pvalues(self, values: Array) -> tuple[Array, Array]:
        """Each look's adjusted and unadjusted p-value, from the values (windows, looks)."""
        log_tails = Curve(*self.curves).rough_log_tail(values)
        among_draws = excess_tail(np.log(self.shares) - log_tails, self.strongest)
        # All draws share the same blocks, whose spread is an estimate: hence Student's law.
        adjusted = special.stdtr(self.count, special.ndtri(among_draws.clip(1e-300, 1 - 1e-9)))
        adjusted = np.maximum(adjusted, among_draws).clip(self.floor)
        adjusted[..., np.isinf(self.curves[1])] = 1.0
        return adjusted, np.exp(log_tails)
