"""One p-value for several statistics of the same permutations, and an adjusted one for each."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from .._blocks.contrast import Contrast
from .._blocks.encoder import Features
from .._blocks.scoring import Scoring
from .._util.typing import Array
from .draws import Resampling, draw
from .evidence import Evidence, by_look, by_part
from .parts import Look, shares_of
from .tails import Curve
from .tally import lowered

# With the data as one more draw, these count a p-value down to 0.005 and 0.001.
FEWEST_DRAWS, MOST_DRAWS = 199, 999
_BUDGET = 2e8  # in the units of `costs`: a fifth of a second
_ENOUGH = 40  # draws beyond the observed value: of 199, a p-value of 0.2, far from any usual level
_BEYOND_DRAWS = 1e-7  # a p-value that 999 draws reach once in 10,000 runs
# A screen has a tenth of the level at most, so it needs all draws to reject, whatever they cost.
# Most often it needs few: once eight have reached the data, its p-value is far too large to count.
_SCREEN_STAGES, _SCREEN_ENOUGH = (39, FEWEST_DRAWS, MOST_DRAWS), 8
_CELLS = 1 << 24  # of contrasts in one task
_MOST_PER_TASK = 100  # so that even the first stage has a task for each of two cores


class Permutations(Protocol):
    """A source of contrasts: the data's as draw 0, and a permutation's for each further draw."""

    method: str
    floor: float
    cost: float
    """The work of one draw, in the units of `costs`."""
    cells: int
    """The number of float32 values that one draw holds."""

    def contrasts(self, seed: int, draws: range) -> Iterator[tuple[str, Array]]:
        """Each feature's name and its contrasts (draws, arms, width)."""


class OfBlocks:
    """Permutations of whole blocks, whose features are standardised."""

    method = "block-permutation"

    def __init__(self, features: Features, contrast: Contrast) -> None:
        self.features, self.contrast = features, contrast
        self.floor = contrast.floor
        blocks = len(contrast.arms)
        arms = 1 if len(contrast.counts) == 2 else len(contrast.counts)
        values = arms * sum(feature.shape[1] for feature in features.values())
        self.cost = values * (4 + 0.05 * blocks * min(8 / arms, 1)) + 6000 * arms
        self.cells = values + 16 * blocks  # a block's arm, and its place in the weights

    def contrasts(self, seed: int, draws: range) -> Iterator[tuple[str, Array]]:
        arms = self.contrast.draw_arms(seed, draws)
        if draws.start == 0:
            arms[0] = self.contrast.arms
        weights = self.contrast.weights(arms)
        for name, feature in self.features.items():
            yield name, (weights @ feature).reshape(len(draws), -1, feature.shape[1])


class LookPvalues(NamedTuple):
    adjusted: Array
    """(looks,): the least is the p-value of all."""
    unadjusted: Array
    values: Array
    """(1 + draws, looks), the data's first."""


class Looking(NamedTuple):
    """Some looks at some permutations."""

    permutations: Permutations
    looks: list[Look]
    scoring: Scoring

    def draw(
        self,
        stages: Iterable[int],
        resampling: Resampling,
        is_settled: Callable[[Array], bool] | None = None,
        most_per_task: int = _MOST_PER_TASK,
    ) -> Array:
        """The values (1 + draws, looks), the data's first. The `stages` count the draws alone."""
        per_task = int(np.clip(_CELLS // self.permutations.cells, 1, most_per_task))
        totals = [stage + 1 for stage in stages]
        shared = self, resampling.seed
        return draw(_sample, shared, totals, per_task, resampling, is_settled=is_settled)

    def pvalues(
        self,
        stages: Iterable[int],
        resampling: Resampling,
        is_open: Callable[[float, int], bool],
        most_per_task: int = _MOST_PER_TASK,
    ) -> LookPvalues:
        """The next stage follows if ``is_open(pvalue, n_draws)``."""
        shares = shares_of(self.looks)
        by_length: dict[int, LookPvalues] = {}

        def adjust(values: Array) -> LookPvalues:
            if len(values) not in by_length:
                by_length[len(values)] = adjusted_pvalues(values, shares)
            return by_length[len(values)]

        def is_settled(values: Array) -> bool:
            return not is_open(adjust(values).adjusted.min(), len(values) - 1)

        return adjust(self.draw(stages, resampling, is_settled, most_per_task))

    def test(self, resampling: Resampling, is_screen: bool = False) -> Evidence:
        """Draw a few permutations, and more if the p-value is small.

        A screen is a test of which only a very small p-value matters.
        """
        permutations, looks, scoring = self
        fixed = resampling.n_resamples
        stages = _SCREEN_STAGES if is_screen else (FEWEST_DRAWS, self._most_draws(resampling))
        is_open = partial(_is_open, _SCREEN_ENOUGH if is_screen else _ENOUGH)
        totals = [fixed] if fixed else sorted(set(stages))
        adjusted, unadjusted, values = self.pvalues(totals, resampling, is_open)
        n_draws = len(values) - 1
        floor = max(permutations.floor, 1 / (n_draws + 1) if fixed else 0.0)
        adjusted, unadjusted = np.maximum(adjusted, floor), np.maximum(unadjusted, floor)
        contrasts = dict(permutations.contrasts(resampling.seed, range(1)))
        return Evidence(
            parts=by_part(looks, adjusted, unadjusted),
            looks=by_look(looks, unadjusted),
            floor=floor,
            n_draws=n_draws,
            method=permutations.method,
            contrasts=contrasts,
            scoring=scoring,
            arms=self._by_arm(values, contrasts),
        )

    def _by_arm(self, values: Array, contrasts: Features) -> Array:
        """Each arm's least adjusted p-value, in the looks at single arms."""
        single = {j: look for j, look in enumerate(self.looks) if look.by_arm}
        if not single:
            return np.zeros(2)
        n_arms = next(iter(contrasts.values())).shape[1]
        observed = np.zeros((n_arms, len(self.looks)))
        for j, look in single.items():
            assert look.by_arm is not None
            observed[:, j] = look.by_arm(contrasts[look.feature], self.scoring)[0]
        adjusted = adjusted_pvalues(values, shares_of(self.looks), observed).adjusted
        return adjusted[:, list(single)].min(axis=1)

    def _most_draws(self, resampling: Resampling) -> int:
        affordable = _BUDGET * resampling.budget_share / self.permutations.cost
        step = FEWEST_DRAWS + 1
        return int(np.clip(affordable // step * step - 1, FEWEST_DRAWS, MOST_DRAWS))


def _is_open(enough: int, pvalue: float, n_draws: int) -> bool:
    is_clear = pvalue <= _BEYOND_DRAWS and n_draws >= FEWEST_DRAWS  # fewer give too rough a curve
    return not is_clear and pvalue < enough / (n_draws + 1)


def _sample(shared: tuple[Looking, int], draws: range) -> Array:
    (permutations, looks, scoring), seed = shared
    values = np.empty((len(draws), len(looks)))
    for name, contrasts in permutations.contrasts(seed, draws):
        for j, look in enumerate(looks):
            if look.feature == name:
                values[:, j] = look.statistic(contrasts, scoring)
    return values


def adjusted_pvalues(values: Array, shares: Array, observed: Array | None = None) -> LookPvalues:
    """Each look's adjusted and unadjusted p-value, from values (1 + draws, looks).

    They are those of the data's values, or of others (..., looks) that are at most as large.

    This is the weighted min-P method of Westfall and Young. Each value gets a tail probability from
    a curve through all other values, and its strength is -log(tail / share). The data are treated
    like any draw, so the p-value of the greatest strength is exact, however poor the curves are.
    A curve gives the p-value itself only where the data lie beyond all draws.
    """
    curves = Curve.through_others(values)
    strongest = np.sort((np.log(shares) - curves.rough_log_tail(values)).max(axis=1))
    of_data = Curve(*(moment[0] for moment in curves))
    observed = values[0] if observed is None else observed
    least = lowered(observed, np.float32)
    strengths = np.log(shares) - of_data.rough_log_tail(least)
    reached = len(values) - strongest.searchsorted(strengths)
    below = [
        np.sort(drawn).searchsorted(each) for drawn, each in zip(values.T, least.T, strict=True)
    ]
    exceeded = len(values) - np.array(below).T
    adjusted = np.maximum(reached, exceeded) / len(values)
    unadjusted = exceeded / len(values)
    tails = of_data.safe_tail(observed, len(values) - 1)
    adjusted = np.where(reached == 1, np.minimum(adjusted, tails / shares), adjusted)
    unadjusted = np.where(exceeded == 1, np.minimum(unadjusted, tails), unadjusted)
    return LookPvalues(adjusted, unadjusted, values)
