"""One p-value for several statistics of the same permutations, and an adjusted one for each."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from .._contrast import Contrast
from .._parallel.schedule import run_tasks
from .._statistics.comparison.features import Features
from .._statistics.comparison.parts import Look, shares_of
from .._statistics.comparison.scoring import Scoring
from .._util.typing import Array
from .base import Resampling
from .moments import Curve

FEWEST_DRAWS, MOST_DRAWS = 199, 999
_BUDGET = 2e8  # in the units of `costs`
_ENOUGH = 40  # draws beyond the observed value, after which more would change no decision
_BEYOND_DRAWS = 1e-7  # a p-value so small that further draws would not reach it
_CELLS = 1 << 24  # of contrasts in one task


class Tested(NamedTuple):
    adjusted: Array  # (looks,): the least is the p-value of all
    plain: Array  # (looks,): each look's own p-value
    floor: float
    resamples: int


class Permutations(Protocol):
    """A source of contrasts: the data's as draw 0, and a permutation's for each further draw."""

    floor: float
    cost: float
    """The work of one draw, in the units of `costs`."""
    cells: int
    """The number of values in the contrasts of one draw."""

    def contrasts(self, seed: int, draws: range) -> Iterator[tuple[str, Array]]:
        """Each feature's name and its contrasts (draws, arms, width)."""


_Shared = tuple[Permutations, list[Look], Scoring, int]  # the last is the seed


class OfBlocks:
    """Permutations of whole blocks. The features have been through `standardise`."""

    def __init__(self, features: Features, contrast: Contrast) -> None:
        self.features, self.contrast = features, contrast
        self.floor = contrast.floor
        arms = 1 if len(contrast.counts) == 2 else len(contrast.counts)
        self.cells = arms * sum(own.shape[1] for own in features.values())
        self.cost = self.cells * (4 + 0.05 * len(contrast.arms) * min(8 / arms, 1)) + 6000 * arms

    def contrasts(self, seed: int, draws: range) -> Iterator[tuple[str, Array]]:
        arms = self.contrast.draw_arms(seed, draws)
        if draws.start == 0:
            arms[0] = self.contrast.arms
        for name, own in self.features.items():
            yield name, self.contrast.apply(arms, own)


def standardise(feature: Array, contrast: Contrast) -> None:
    """In place: centre a feature in its strata, and give it a sum of squares of 1."""
    feature -= feature[0].copy()  # leaves exact zeros where all blocks agree
    if contrast.is_stratified:
        feature[:] = contrast.centred(feature[None])[0]
        feature *= contrast.precisions(np.vecdot(feature, feature))[:, None]
    else:
        feature -= np.full(len(feature), 1 / len(feature), feature.dtype) @ feature
    feature /= np.sqrt(np.vecdot(feature, feature).sum()) + 1e-30


def more_values(
    values: Array, total: int, per_task: int, shared: _Shared, resampling: Resampling
) -> Array:
    """Extend the looks' values (draws, looks) to `total` draws."""
    starts = range(len(values), total, per_task)
    tasks = [range(start, min(start + per_task, total)) for start in starts]
    return np.concatenate([values, *run_tasks(_look_values, shared, tasks, **resampling.where)])


def _look_values(shared: _Shared, draws: range) -> Array:
    permutations, looks, scoring, seed = shared
    values = np.empty((len(draws), len(looks)))
    for name, contrasts in permutations.contrasts(seed, draws):
        for j, look in enumerate(looks):
            if look.feature == name:
                values[:, j] = look.statistic(contrasts, scoring)
    return values


def test_looks(
    permutations: Permutations,
    looks: list[Look],
    scoring: Scoring,
    resampling: Resampling,
    cuts: int = 1,
) -> Tested:
    """Draw a few permutations, and more if the p-value is small. The `cuts` share one budget."""
    affordable = _BUDGET / cuts / permutations.cost // 200 * 200 - 1
    most = int(np.clip(affordable, FEWEST_DRAWS, MOST_DRAWS))
    per_task = int(np.clip(_CELLS // permutations.cells, 1, 100))
    shared = permutations, looks, scoring, resampling.seed
    shares = shares_of(looks)
    values = np.empty((0, len(looks)))
    is_fixed = bool(resampling.n_resamples)
    stages = [resampling.n_resamples] if resampling.n_resamples else sorted({FEWEST_DRAWS, most})
    for count in stages:
        values = more_values(values, count + 1, per_task, shared, resampling)
        adjusted, plain = adjusted_pvalues(values, shares, may_extrapolate=not is_fixed)
        if not _BEYOND_DRAWS < adjusted.min() < _ENOUGH / (count + 1):
            break
    floor = max(permutations.floor, 1 / (count + 1) if is_fixed else 0.0)
    return Tested(np.maximum(adjusted, floor), np.maximum(plain, floor), floor, count)


def adjusted_pvalues(values: Array, shares: Array, may_extrapolate: bool) -> tuple[Array, Array]:
    """Each look's adjusted and plain p-value, from values (1 + draws, looks), the data's first.

    This is the weighted min-P method of Westfall and Young. Each value gets a tail probability from
    a curve through all other values, and its evidence is -log(tail / share). The data are treated
    like any draw, so the p-value of the strongest evidence is exact, however poor the curves are.
    A curve gives the p-value itself only where the data lie beyond all draws.
    """
    curves = _curves_of_others(values)
    evidence = np.log(shares) - log_tails(values, curves)
    strongest = np.sort(evidence.max(axis=1))
    rounding = 1e-3 * (1 + np.abs(evidence[0]))  # values this close count as ties
    reached = len(values) - strongest.searchsorted(evidence[0] - rounding)
    exceeded = (values >= values[0] * (1 - 1e-5)).sum(axis=0)
    adjusted, plain = np.maximum(reached, exceeded) / len(values), exceeded / len(values)
    if may_extrapolate:
        tails = safe_tails(Curve(*(own[0] for own in curves)), values[0], len(values) - 1)
        adjusted = np.where(reached == 1, np.minimum(adjusted, tails / shares), adjusted)
        plain = np.where(exceeded == 1, np.minimum(plain, tails), plain)
    return adjusted, plain


def safe_tails(curve: Curve, values: Array, draws: int) -> Array:
    """The tails beyond the last draw, with a skewness that is raised by its uncertainty."""
    skewness = np.fmax(curve.skewness, 0.5)
    skewness += 1.5 * np.sqrt(6 / draws) * (1 + skewness**2 / 4)
    return curve._replace(skewness=skewness).tail(values)


def _curves_of_others(values: Array) -> Curve:
    """For each value, the curve through the other values in its column."""
    middle = values.mean(axis=0)
    centred, others = values - middle, max(len(values) - 1, 1)
    first, second, third = (
        (power.sum(axis=0) - power) / others
        for power in (centred, centred * centred, centred * centred * centred)
    )
    variance = np.maximum(second - first * first, 1e-12 * middle * middle + 1e-100)
    skewness = (third - 3 * first * variance - first**3) / variance**1.5
    return Curve(middle + first, np.sqrt(variance), skewness)


def log_tails(values: Array, curves: Curve) -> Array:
    """Log tail probabilities by the Wilson-Hilferty approximation, which does not underflow."""
    skewness = np.clip(curves.skewness, 0.2, 4.0)
    standard = (values - curves.mean) / curves.deviation
    deviates = 6 / skewness * (np.cbrt(1 + skewness * standard / 2) - 1) + skewness / 6
    return special.log_ndtr(-deviates)
