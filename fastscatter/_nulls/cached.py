"""The null law of a window against a reference, drawn once from the reference's own blocks.

A draw takes as many blocks as a window has, and contrasts them with the rest. A new window is
pooled with the reference's blocks and standardised as they were. It then has the law of a draw,
although their mean and their spread were estimated without it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._contrast import Contrast
from .._statistics.comparison.features import Features
from .._statistics.comparison.parts import Look, shares_of
from .._statistics.comparison.scoring import Scoring
from .._util.typing import Array
from .base import Resampling
from .looks import OfBlocks, Tested, log_tails, more_values, standardise
from .moments import Curve

_FEWEST_DRAWS, _MOST_DRAWS = 1000, 10_000
_BUDGET = 1e9  # in the units of `costs`
_CELLS = 1 << 24  # of contrasts in one task


@dataclass(frozen=True)
class Pool:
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
    def of(cls, feature: Array, are_neighbours: Array, most: float) -> "Pool":
        """The feature is centred in place. `are_neighbours` flags each block and the next.

        The correlation is noisy in a narrow feature, so it is capped at `most`.
        """
        mean = feature.mean(axis=0, dtype=np.float64).astype(feature.dtype)
        feature -= mean
        each = np.vecdot(feature, feature)
        count = len(each)
        squares = float(each.sum())
        product = float(np.vecdot(feature[1:], feature[:-1])[are_neighbours].mean())
        correlation = product * count / (squares + 1e-30) + 1 / count  # centring takes 1/count
        correlation = min(max(correlation, 0.0), most)
        return cls(count, mean, squares, float(each.max()), correlation)

    def contrast(self, centred: Array) -> Array:
        """(1, 1, width), from a window's blocks less `mean`, on the scale of the draws."""
        own = len(centred)
        count = own + self.count
        each = np.vecdot(centred, centred) + 1e-30
        # No draw has a block beyond the reference's extremes, so the draws cannot tell how rare
        # one is. Cap each block at that extreme, or at the window's median if that is larger.
        capped = np.minimum(each, max(self.largest, np.sort(each)[(own - 1) // 2]))
        total = np.sqrt(capped / each) @ centred
        squares = self.squares + float(capped.sum() - total @ total / count)
        squares *= (self.count - 1) / (count - 1)
        squares *= 1 + 2 * self.correlation * (own - 1) / own
        return total[None, None] * math.sqrt(self.count / (own * count) / (squares + 1e-30))


@dataclass(frozen=True)
class CachedNull:
    """The draws of the strongest evidence, which is defined as in `looks.adjusted_pvalues`."""

    curves: Array
    """(3, looks): the fields of a `Curve`."""
    shares: Array
    strongest: Array
    """The strongest evidence of each draw, sorted."""
    count: int
    """The blocks that the draws came from."""
    floor: float

    @classmethod
    def draw(
        cls,
        features: Features,
        own: int,
        looks: list[Look],
        scoring: Scoring,
        resampling: Resampling,
    ) -> "CachedNull":
        """For windows of `own` blocks. The features are standardised in place."""
        count = len(next(iter(features.values())))
        contrast = Contrast(np.arange(count) >= own)
        for feature in features.values():
            standardise(feature, contrast)
        permutations = OfBlocks(features, contrast)
        draws = int(np.clip(_BUDGET / permutations.cost, _FEWEST_DRAWS, _MOST_DRAWS))
        per_task = int(np.clip(_CELLS // permutations.cells, 1, 500))
        shared = permutations, looks, scoring, resampling.seed
        values = more_values(np.empty((0, len(looks))), draws, per_task, shared, resampling)

        curves, shares = np.array(Curve.through(values)), shares_of(looks)
        # A look that never varies in the reference cannot be calibrated, so it is ignored.
        is_constant = ~(curves[1] > 1e-6 * np.abs(curves[0]) + 1e-20)
        curves[1:, is_constant] = [[np.inf], [0.0]]
        evidence = np.log(shares) - log_tails(values, Curve(*curves))
        floor = 1 / min(math.comb(count + own, own), 10**300)
        return cls(curves, shares, np.sort(evidence.max(axis=1)), count, floor)

    def test(self, values: Array) -> Tested:
        """The p-values of a window, from its value of each look."""
        tails = log_tails(values, Curve(*self.curves))
        among_draws = self._tail(np.log(self.shares) - tails)
        # All draws share the same blocks, whose spread is an estimate: hence Student's law.
        adjusted = special.stdtr(self.count, special.ndtri(among_draws.clip(1e-300, 1 - 1e-9)))
        adjusted = np.maximum(adjusted, among_draws).clip(self.floor)
        adjusted[np.isinf(self.curves[1])] = 1.0
        return Tested(adjusted, np.exp(tails), self.floor, len(self.strongest))

    def _tail(self, evidence: Array) -> Array:
        """The share of draws with as much evidence, extrapolated beyond the strongest few.

        Evidence is a log of a tail, so its excess over a high threshold is about exponential. With
        a rate that is estimated from m excesses, a new one follows Lomax's law of shape m.
        """
        draws = len(self.strongest)
        m = math.isqrt(3 * draws)
        threshold = self.strongest[-m - 1]
        # Ties can shrink the excesses, so their mean counts as at least half its usual size.
        total = max((self.strongest[-m:] - threshold).sum(), m / 2)
        beyond = (m + 1) * (1 + np.maximum(evidence - threshold, 0.0) / total) ** -m
        reached = 1 + draws - self.strongest.searchsorted(evidence - 1e-4)
        return np.where(evidence > threshold + 1e-4, beyond, reached) / (draws + 1)
