"""Bounds on the largest ratio of spreads in one set of blocks, and the p-values of a tolerance."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from fastscatter_kernels.statistics import directions, sizes

from .._blocks.contrast import Contrast
from .._report.verdicts import LEVEL
from .._util.typing import Array
from .pairing import pairing_of

# `python -m bench.size` checks the bounds under these constants.
# Each fold helps to choose the others' directions, so their mean varies more than its blocks show.
_FOLD_INFLATION = 1.15
# To first order, a direction's ratio is too large by b on the blocks that chose it, and too small
# by 1.5 b on held-out ones. So b is 0.4 of the gap. A little less allows for the gap's own noise.
_OPTIMISM = 0.35
# Pulling rows in understates the logarithm of an oblique ratio: by up to 7% on Gaussian rows, 9% on
# t3 and 12% on t1.5. Many rows would make that a wrong verdict, so the upper bound allows for it.
DAMPING = 0.14
_NOISE = 0.75  # of a critical value: an estimate with a smaller t-value counts as no difference
# Skewed blocks make a t-value too large more often than Student's law says, so p-values are raised.
_CAUTION = 1.3
# With this share of ties, trimmed and median distances say more of the ties than of the spread.
MANY_TIES = 0.25
_ROWS_PER_COLUMN = 3  # on each side, for an upper bound. With one, some direction has no spread
_LEADING_SHARE = 0.7  # of a direction's squared weights, that the columns which name it must have
_MOST_LEADING = 3


class Bounds(NamedTuple):
    """Of one data set. The first three are logarithms of ratios."""

    low: float
    estimate: float
    high: float
    pvalue: float
    """For "the ratio is at most the limit"."""
    equivalence_pvalue: float
    leading: tuple[int, ...]
    """The few columns that make up the direction. Empty if many do."""
    blocks: tuple[int, int]
    """One block of the arm that differs most, and one of the others."""
    is_wider: bool
    """Whether that arm is the wider side."""


NO_BOUNDS = Bounds(0.0, 0.0, math.inf, 1.0, 1.0, (), (0, 0), True)


class View(NamedTuple):
    """Blocks of one size, and what their bounds may spend."""

    contrast: Contrast
    k: int
    rows_each: int
    share: float
    """Of the level of the lower bound."""
    has_columns: bool
    has_directions: bool


class _Levels(NamedTuple):
    given: Array
    """What the kernel is given for each arm."""
    tests: Array
    """By how much the p-value of a column and of a direction is multiplied."""
    has_upper: bool


@lru_cache(maxsize=8)
def _levels(view: View) -> _Levels:
    """Half of the level goes to the columns and half to the directions, in equal parts.

    A candidate can lie at the limit on only one of its two sides. At a ratio of 1 it lies on both,
    but there the permutations hold the level.
    """
    pairing = pairing_of(view.contrast)
    kinds = max(view.has_columns + view.has_directions, 1)
    tests = _CAUTION * len(pairing.degrees) * kinds / view.share * np.array([view.k, 1])
    tails = LEVEL / np.append(tests, _CAUTION)
    critical = -special.stdtrit(pairing.degrees[:, None].clip(1), tails) * [1, _FOLD_INFLATION, 1]
    free = pairing.fewest * max(view.rows_each - 1, 1)
    given = np.column_stack([critical, (view.k / free) ** 2])
    is_ample = view.has_directions and free.min() >= _ROWS_PER_COLUMN * view.k
    return _Levels(given, tests, bool(is_ample or view.k == 1))


def bounds_of(records: Array, view: View, tolerance: float | None) -> list[Bounds]:
    """For each data set of the records (sets, blocks, width)."""
    pairing = pairing_of(view.contrast)
    sets, n_arms = len(records), len(pairing.degrees)
    if not n_arms or pairing.degrees.min() < 1:
        return [NO_BOUNDS] * sets
    levels = _levels(view)
    # Beyond e¹⁰⁰ the kernel's squares would overflow, and no ratio comes near it.
    limit = min(math.log1p(tolerance or 0.0), 100.0)
    settings = np.array([limit, MANY_TIES, _OPTIMISM, _NOISE, DAMPING])
    found, weights = np.empty((sets, n_arms, sizes.FIELDS)), np.empty((sets, n_arms, view.k))
    scratch = np.empty(len(pairing.members)), directions.new_scratch(view.k * view.has_directions)
    sizes.bound_sizes(records, pairing[:3], levels.given, settings, *scratch, found, weights)

    pvalues = [(1.0, 1.0)] * sets
    if tolerance is not None:
        pvalues = _pvalues(found, pairing.degrees, levels).tolist()
    extremes = found[..., : sizes.HIGH + 1].max(axis=1).tolist()
    arms = (found[..., sizes.ESTIMATE] + 1e-6 * found[..., sizes.COLUMN]).argmax(axis=1).tolist()
    bounds = []
    for b, (low, estimate, high) in enumerate(extremes):
        column, side = found[b, arms[b], sizes.LEADING :].tolist()
        leading = (int(column),) if column >= 0 else leading_columns(weights[b, arms[b]])
        high = high if levels.has_upper else math.inf
        (beyond, within), blocks = pvalues[b], pairing.blocks_of(arms[b])
        bounds.append(Bounds(low, estimate, high, beyond, within, leading, blocks, not side))
    return bounds


def _pvalues(found: Array, degrees: Array, levels: _Levels) -> Array:
    """(sets, 2). Equivalence needs every candidate within the limit, and so no correction."""
    t_values = found[..., sizes.T_COLUMN : sizes.T_WITHIN + 1] / [1, _FOLD_INFLATION, 1]
    tails = special.stdtr(degrees[:, None], -t_values)
    beyond = (tails[..., :2] * levels.tests).min(axis=(1, 2))
    is_bounded = np.isfinite(found[..., sizes.HIGH]) & levels.has_upper
    within = np.where(is_bounded, _CAUTION * tails[..., 2], 1.0).max(axis=1)
    return np.column_stack([beyond, within]).clip(1e-300, 1.0)


def leading_columns(weights: Array) -> tuple[int, ...]:
    """The few columns with most of a direction's weight, or none."""
    squares = weights * weights
    order = np.argsort(-squares, kind="stable")[:_MOST_LEADING]
    count = int(squares[order].cumsum().searchsorted(_LEADING_SHARE * squares.sum())) + 1
    return tuple(order[:count].tolist()) if count <= len(order) else ()
