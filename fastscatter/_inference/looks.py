"""One p-value for several statistics of the same permutations, and an adjusted one for each."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Protocol

import numpy as np

from fastscatter_kernels.runtime.simd import LANES
from fastscatter_kernels.statistics.strengths import count_strengths

from .._blocks.contrast import Contrast
from .._blocks.scoring import Scoring
from .._blocks.summary import Summary
from .._parallel import costs
from .._util.typing import Array
from .draws import Resampling, draw
from .evidence import Evidence
from .table import Table, table_for
from .tails import Curve
from .tally import lowered

# With the data as one more draw, these count a p-value down to 0.005 and 0.001.
FEWEST_DRAWS, MOST_DRAWS = 199, 999
_STAGES = 95, FEWEST_DRAWS, 399  # and then the most. The first settles a p-value above 0.42
_BUDGET = 2e8  # in the units of `costs`: a fifth of a second
_ENOUGH = 40  # draws beyond the observed value: its p-value is then known to within a sixth
# The same for each of seven further cuts, whose pooling averages the noise of their draws.
_FURTHER_STAGES, _FURTHER_ENOUGH = (47, *_STAGES), 16
_BEYOND_DRAWS = 1e-7  # a p-value that 999 draws reach once in 10,000 runs
# A screen has a tenth of the level at most, so it needs all draws to reject, whatever they cost.
# Most often it needs few: once eight have reached the data, its p-value is far too large to count.
_SCREEN_STAGES, _SCREEN_ENOUGH = (39, FEWEST_DRAWS, MOST_DRAWS), 8
_TASK_STEP = 48  # draws: whole vectors on any processor, and two tasks in the first stage


class Source(Protocol):
    """Of the looks' values: the data's as draw 0, and a permutation's for each further draw."""

    sets: int
    shares: Array
    per_task: int

    def values(self, seed: int, draws: range, sets: Array) -> Array:
        """(chosen sets, looks, draws)"""


class Permutations(Source, Protocol):
    method: str
    floor: float
    cost: float
    """The work of one draw of one data set, in the units of `costs`."""
    table: Table
    scoring: Scoring
    units: Array
    """One over the variance of each arm's contrast."""

    def contrasts(self) -> Array:
        """The data's, (sets, arms, width)."""


class OfBlocks:
    """Permutations of whole blocks, whose features are standardised."""

    method = "block-permutation"

    def __init__(self, summary: Summary, contrast: Contrast) -> None:
        self.features, self.scoring = summary.features, summary.encoder.scoring
        self.contrast, self.floor = contrast, contrast.floor
        self.sets, blocks, width = self.features.shape
        hypothesis = summary.encoder.reader.hypothesis
        self.table = table_for(self.scoring.layout, hypothesis, len(contrast.counts))
        self.shares, self.units = self.table.shares, units_of(contrast.deviations)
        arms = len(contrast.sums.factors)
        self.cost = arms * (width * (4 + 0.05 * blocks * min(8 / arms, 1)) + 300)
        self.per_task = _TASK_STEP * max(int(costs.TASK / 2 / (_TASK_STEP * self.cost)), 1)

    def contrasts(self) -> Array:
        return self.contrast.contrasts(self.features)

    def values(self, seed: int, draws: range, sets: Array) -> Array:
        members, sums = self.contrast.draw_members(seed, draws), self.contrast.sums
        arms = sums.edges, sums.factors, self.units[: len(sums.factors)]
        return self.table.of_draws(self.features, self.scoring.weights, sets, members, arms)


def units_of(deviations: Array) -> Array:
    """From the deviations of the arms' contrasts under permutation."""
    return np.maximum(deviations, 1e-3) ** -2.0


def draw_values(
    source: Source, draws: range, resampling: Resampling, sets: Array | None = None
) -> Array:
    """(chosen sets, looks, draws)"""
    shared = source, resampling.seed, np.arange(source.sets) if sets is None else sets
    values = draw(_sample, shared, [draws.stop], source.per_task, resampling, start=draws.start)
    return np.ascontiguousarray(values.transpose(1, 2, 0))


def _sample(shared: tuple[Source, int, Array], draws: range) -> Array:
    source, seed, sets = shared
    return source.values(seed, draws, sets).transpose(2, 0, 1)


def staged_pvalues(
    source: Source,
    stages: Iterable[int],
    resampling: Resampling,
    is_open: Callable[[Array, int], Array],
    others: Array | None = None,
) -> tuple[Array, Array]:
    """The `adjusted_pvalues`, and the draws of each data set. The `stages` count draws alone.

    A data set goes on to the next stage if ``is_open(pvalue, n_draws)``.
    """
    sets, n_looks = np.arange(source.sets), len(source.shares)
    others = np.empty((source.sets, 0, n_looks)) if others is None else others
    pvalues = np.empty((2, source.sets, 1 + others.shape[1], n_looks))
    n_draws, values = np.empty_like(sets), np.empty((source.sets, n_looks, 0))
    for stage in stages:
        further = draw_values(source, range(values.shape[2], stage + 1), resampling, sets)
        values = np.concatenate([values, further], axis=2)
        pvalues[:, sets] = so_far = adjusted_pvalues(values, source.shares, others[sets])
        n_draws[sets] = stage
        goes_on = is_open(so_far[0, :, 0].min(axis=1), stage)
        if not goes_on.any():
            break
        sets, values = sets[goes_on], values[goes_on]
    return pvalues, n_draws


def test_looks(
    permutations: Permutations, resampling: Resampling, is_screen: bool = False
) -> Evidence:
    """Draw a few permutations, and more if the p-value is small.

    A screen is a test of which only a very small p-value matters.
    """
    table, contrasts = permutations.table, permutations.contrasts()
    by_arm = _at_single_arms(permutations, contrasts)
    stages, enough = _stages(permutations.cost, resampling, is_screen)
    is_open = partial(_is_open, enough)
    pvalues, n_draws = staged_pvalues(permutations, stages, resampling, is_open, by_arm)
    fixed = resampling.n_resamples
    floor = max(permutations.floor, 1 / (fixed + 1) if fixed else 0.0)
    of_arms = np.zeros((len(n_draws), 2))
    if by_arm is not None:
        of_arms = pvalues[0, :, 1:][..., table.singles].min(axis=2)
    return Evidence(
        *Evidence.of_looks(table, *np.maximum(pvalues[:, :, 0], floor)),
        floor=floor,
        n_draws=n_draws,
        method=permutations.method,
        contrasts=contrasts,
        scoring=permutations.scoring,
        arms=of_arms,
    )


def _at_single_arms(permutations: Permutations, contrasts: Array) -> Array | None:
    """(sets, arms, looks): the value of each arm, in the looks at single arms."""
    table = permutations.table
    if not len(table.singles):
        return None
    scaled = contrasts * np.sqrt(permutations.units, dtype=np.float32)[:, None]
    values = table.of_contrasts(scaled[:, :, None], permutations.scoring.weights)
    return values.mT * [look.is_single for look in table.looks]


def _stages(cost: float, resampling: Resampling, is_screen: bool) -> tuple[list[int], int]:
    """The totals of draws, and how many must reach the data's value for them to stop."""
    if resampling.n_resamples:
        return [resampling.n_resamples], 0
    if is_screen:
        return [*_SCREEN_STAGES], _SCREEN_ENOUGH
    step = FEWEST_DRAWS + 1
    affordable = int(_BUDGET * resampling.budget_share / cost) // step * step - 1
    most = min(max(affordable, FEWEST_DRAWS), MOST_DRAWS)
    stages = _FURTHER_STAGES if resampling.is_further_cut else _STAGES
    enough = _FURTHER_ENOUGH if resampling.is_further_cut else _ENOUGH
    return [*(stage for stage in stages if stage < most), most], enough


def _is_open(enough: int, pvalues: Array, n_draws: int) -> Array:
    least = _BEYOND_DRAWS if n_draws >= FEWEST_DRAWS else -1.0  # fewer give too rough a curve
    return (least < pvalues) & (pvalues < enough / (n_draws + 1))


def adjusted_pvalues(values: Array, shares: Array, others: Array) -> Array:
    """(2, sets, 1 + others, looks): adjusted and unadjusted, from values (sets, looks, 1 + draws).

    They are those of the data's values, and of `others` (sets, any, looks) that are no larger.

    This is the weighted min-P method of Westfall and Young. Each value gets a tail probability from
    a curve through all other values, and its strength is -log(tail / share). The data are treated
    like any draw, so the p-value of the greatest strength is exact, however poor the curves are.
    A curve gives the p-value itself only where the data lie beyond all draws.
    """
    sets, n_looks, count = values.shape
    observed = np.concatenate([values[:, None, :, 0], others], axis=1)
    curves, counts = np.empty((sets, n_looks, 3)), np.empty((2, *observed.shape))
    scratch = np.empty((2, count + 2 * LANES))
    least = np.ascontiguousarray(lowered(observed, np.float32))
    count_strengths(values, np.log(shares), least, scratch, curves, counts)
    pvalues = np.maximum(counts, counts[1]) / count
    if (is_beyond := counts <= 1).any():
        is_unadjusted, s, c, j = np.nonzero(is_beyond)
        tails = Curve(*curves[s, j].T).safe_tail(observed[s, c, j], count - 1)
        tails = np.where(is_unadjusted, tails, tails / shares[j])
        pvalues[is_beyond] = np.minimum(pvalues[is_beyond], tails)
    return pvalues
