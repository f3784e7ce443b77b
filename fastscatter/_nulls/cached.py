"""The null law of a window against a reference, drawn once from the reference's own blocks.

A draw takes as many blocks as a window has, and contrasts them with the rest. A new window is
pooled with the reference's blocks and standardised as they were. It then has the law of a draw,
although it had no say in their mean or their spread.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._contrast import Contrast
from .._parallel.schedule import run_tasks
from .._statistics.comparison.features import Features
from .._statistics.comparison.parts import Look, shares_of
from .._statistics.comparison.scoring import Scoring
from .._util.typing import Array
from .base import Run
from .looks import OfBlocks, Tested, log_tails, look_values, standardise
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
    """Their sum, about the mean."""

    @classmethod
    def of(cls, feature: Array) -> "Pool":
        """The feature is centred in place."""
        mean = feature.mean(axis=0, dtype=np.float64).astype(feature.dtype)
        feature -= mean
        return cls(len(feature), mean, float(np.vecdot(feature, feature).sum()))

    def contrast(self, centred: Array) -> Array:
        """(1, 1, width), from a window's blocks less `mean`, on the scale of the draws."""
        own, count = len(centred), len(centred) + self.count
        total = centred.sum(axis=0)
        squares = self.squares + float(np.vecdot(centred, centred).sum() - total @ total / count)
        squares *= (self.count - 1) / (count - 1)
        return total[None, None] * math.sqrt(self.count / (own * count) / (squares + 1e-30))


@dataclass(frozen=True)
class CachedNull:
    """A look's evidence is the log of its share over its tail on a curve through the draws."""

    curves: Array
    """(3, looks): the fields of a `Curve`."""
    shares: Array
    strongest: Array
    """The strongest evidence of each draw, sorted."""
    floor: float

    @classmethod
    def draw(
        cls, features: Features, own: int, looks: list[Look], scoring: Scoring, run: Run
    ) -> "CachedNull":
        """For windows of `own` blocks. The features are standardised in place."""
        count = len(next(iter(features.values())))
        contrast = Contrast(np.arange(count) >= own)
        for feature in features.values():
            standardise(feature, contrast)
        permutations = OfBlocks(features, contrast)
        draws = int(np.clip(_BUDGET / permutations.cost, _FEWEST_DRAWS, _MOST_DRAWS))
        each = int(np.clip(_CELLS // permutations.cells, 1, 500))
        tasks = [range(start, min(start + each, draws)) for start in range(0, draws, each)]
        shared = permutations, looks, scoring, run.seed
        values = np.concatenate(run_tasks(look_values, shared, tasks, **run.where))

        curves, shares = np.array(Curve.through(values)), shares_of(looks)
        # A look that never varies in the reference cannot be calibrated, and gets no say.
        is_constant = ~(curves[1] > 1e-6 * np.abs(curves[0]) + 1e-20)
        curves[1:, is_constant] = [[np.inf], [0.0]]
        evidence = np.log(shares) - log_tails(values, Curve(*curves))
        floor = 1 / min(math.comb(count + own, own), 10**300)
        return cls(curves, shares, np.sort(evidence.max(axis=1)), floor)

    def test(self, values: Array) -> Tested:
        """From a window's value of each look."""
        tails = log_tails(values, Curve(*self.curves))
        adjusted = np.where(np.isinf(self.curves[1]), 1.0, self._tail(np.log(self.shares) - tails))
        adjusted = np.maximum(adjusted, self.floor)
        return Tested(adjusted, np.exp(tails), self.floor, len(self.strongest))

    def _tail(self, evidence: Array) -> Array:
        """The share of draws with as much evidence, carried on beyond the strongest few.

        Evidence is a log of a tail, so its excess over a high threshold is about exponential. With
        a rate that is estimated from m excesses, a new one follows Lomax's law of shape m.
        """
        draws = len(self.strongest)
        m = math.isqrt(3 * draws)
        threshold = self.strongest[-m - 1]
        # Ties cut the draws short, so the excess is never taken for less than half its usual size.
        total = max((self.strongest[-m:] - threshold).sum(), m / 2)
        beyond = (m + 1) * (1 + np.maximum(evidence - threshold, 0.0) / total) ** -m
        reached = 1 + draws - self.strongest.searchsorted(evidence - 1e-4)
        return np.where(evidence > threshold + 1e-4, beyond, reached) / (draws + 1)
