"""From a change near the edge of a block to its row, and an interval for that row.

Each row gets a score whose mean differs between the two sides. The change is where the scores'
cumulative sum turns, and the interval holds the rows that fit nearly as well (Siegmund 1988).
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._blocks.encoder import fit_quickly
from .._blocks.grid import Grid
from .._blocks.scoring import MOST_COLUMNS
from .._blocks.triangles import leading_vector
from .._util.typing import Array
from .blocks import GAPS_IN_PERIOD
from .search import Edge, Search

_REACH = 1024  # rows on either side that are tried first
_BLOCK_SIZE = 64  # rows that share a location, which then adds 1/64 to their variance
_FOLDS = 4  # so each score is trained on three quarters of the rows
_RUN = 24  # equal values in a row, beside as many that all differ
_DROP = 9.0  # in twice the log likelihood. With known laws on both sides, 7.35 gives 95%

RowScores = Callable[[Array, Array, Array], Iterator[Array]]
"""Yields scores for blocks (blocks, k, rows), trained on rows (k, rows) before and after."""


class Refined(NamedTuple):
    position: int
    low: int
    high: int


def refine(search: Search, left: Edge, change: Edge, right: Edge) -> Refined:
    """Widen the search until the interval is short compared with the rows searched."""
    start, stop = left.position + left.margin, right.position - right.margin
    allowed = left.position + search.min_size, right.position - search.min_size
    reach = max(_REACH, 4 * change.margin)
    while True:
        near = max(start, change.position - reach), min(stop, change.position + reach)
        refined = _refine_within(search, *near, change.position, allowed)
        farthest = max(change.position - refined.low, refined.high - change.position)
        if near == (start, stop) or farthest < reach / 8:
            return _at_end_of_run(search.x, refined, allowed, change.margin)
        reach *= 4


def _at_end_of_run(x: Array, refined: Refined, allowed: tuple[int, int], margin: int) -> Refined:
    """A column that freezes or thaws near the change shows its very row."""
    reach = max(margin, _RUN)
    low = max(refined.low - reach, allowed[0], _RUN)
    high = min(refined.high + reach, allowed[1], len(x) - _RUN)
    if not low <= high <= low + _REACH:
        return refined
    near = x[low - _RUN : high + _RUN]
    repeats = np.vstack([np.zeros(x.shape[1]), np.cumsum(near[1:] == near[:-1], axis=0)])
    in_runs = repeats[_RUN - 1 :] - repeats[: 1 - _RUN]
    sides = np.array([in_runs[:-_RUN], in_runs[_RUN:]])
    is_edge = ((sides.max(axis=0) == _RUN - 1) & (sides.min(axis=0) == 0)).any(axis=1)
    if not is_edge.any():
        return refined
    rows = low + np.flatnonzero(is_edge)
    # The rows just within the run pass too.
    freezes = sides[1, rows[0] - low].max() == _RUN - 1
    row = int(rows[0] if freezes else rows[-1])
    return Refined(row, row, row)


def _refine_within(
    search: Search, start: int, stop: int, guess: int, allowed: tuple[int, int]
) -> Refined:
    shorter = min(guess - start, stop - guess)
    if shorter < _FOLDS:  # a neighbour has moved up to it
        return Refined(guess, min(start, guess), max(stop, guess))
    longest = max(_BLOCK_SIZE, GAPS_IN_PERIOD * search.gap, (stop - start) // 1024)
    size = int(np.clip(shorter // _FOLDS, _FOLDS, longest))
    before, after = (guess - start) // size, (stop - guess) // size
    grid = Grid(guess - before * size, before + after, size, size)
    scores = _best_scores(search, grid, before)

    points = np.arange(1, scores.size)
    cusum = np.cumsum(scores - scores.mean())[:-1]
    fits = cusum**2 / (points * (1 - points / scores.size))
    rows = grid.first + points
    fits[(rows < allowed[0]) | (rows > allowed[1])] = -np.inf
    best = int(fits.argmax())
    sides = np.split(scores, [best + 1])
    variances = [_long_run_variance(side, search.gap) for side in sides]
    # Rows that are wrongly taken to follow the change have the noise of those before it.
    noise = np.maximum(np.where(points <= best, *variances), np.mean(variances))
    likely = rows[fits >= fits[best] - _DROP * noise]
    return Refined(int(rows[best]), int(likely[0]), int(likely[-1]))


def _long_run_variance(scores: Array, gap: int) -> float:
    """Estimated from overlapping sums of rows, which are longer if the dependence is."""
    width = int(np.clip(2 * gap, 1, max(len(scores) // 8, 1)))
    sums = np.cumsum(np.append(0.0, scores - scores.mean()))
    variance = np.mean((sums[width:] - sums[:-width]) ** 2) / width
    return float(max(variance / max(1 - width / len(scores), 0.5), scores.var()))


def _best_scores(search: Search, grid: Grid, before: int) -> Array:
    """Each row's value of the score that best separates the first `before` blocks from the rest."""
    blocks = grid.rows_of(search.x, search.resampling.workers)
    encoder = fit_quickly(blocks, search.hypothesis)
    reader, scoring = encoder.reader, encoder.scoring
    z = reader.read_all(blocks)
    y, squares = scoring.whiten(z)
    candidates: list[Array] = []
    if search.hypothesis == "equal":
        candidates += scoring.row_scores(squares).values()
    roots = 1 / np.sqrt(squares + scoring.damping)[:, None]
    z, y = z * roots, y * roots
    candidates.extend(_cross_fitted(z, before, _by_spreads))
    if 1 < reader.k <= MOST_COLUMNS:
        candidates.extend(_cross_fitted(z, before, _by_products))
    if scoring.whitener is not None:
        candidates.extend(_cross_fitted(y, before, _by_products))
    scores = np.array(candidates, np.float64).reshape(len(candidates), -1)
    first, second = np.split(scores, [before * grid.size], axis=1)
    gaps = (first.mean(axis=1) - second.mean(axis=1)) ** 2
    return scores[(gaps / (scores.var(axis=1) + 1e-300)).argmax()]


def _cross_fitted(z: Array, before: int, score: RowScores) -> Array:
    """Scores (candidates, blocks, rows), each fold's trained on the other folds.

    A score that is trained on its own rows would pull the change towards the first guess.
    """
    blocks = np.arange(len(z))
    by_column = np.ascontiguousarray(z.swapaxes(0, 1))
    folds, scores = blocks % _FOLDS, np.empty(0)
    for fold in range(min(_FOLDS, len(z))):
        is_held = folds == fold
        # A side with a single block cannot hold it out.
        sides = (blocks < before, blocks >= before)
        training = [side & ~is_held if (side & ~is_held).any() else side for side in sides]
        first, second = (by_column[:, side].reshape(len(by_column), -1) for side in training)
        held_scores = np.array([*score(z[is_held], first, second)])
        if not fold:
            scores = np.empty((len(held_scores), len(z), z.shape[2]))
        scores[:, is_held] = held_scores
    return scores


def _by_spreads(z: Array, first: Array, second: Array) -> Iterator[Array]:
    """Scores for the change in all columns' spreads, and in the one that changes most."""
    earlier, later = (np.vecdot(side, side) / side.shape[1] for side in (first, second))
    middle = (earlier + later) / 2
    change = (later - earlier) / (middle + 1e-30)
    squares = z * z / (middle[:, None] + 1e-30) - 1
    for weights in (change, _largest(change)):
        yield _unit(weights) @ squares


def _by_products(z: Array, first: Array, second: Array) -> Iterator[Array]:
    """Scores for the whole change, its shape, its leading direction and its largest product."""
    earlier, later = (side @ side.T / side.shape[1] for side in (first, second))
    change = later - earlier
    shape = change - np.eye(len(change), dtype=change.dtype) * change.diagonal().mean()
    vector = leading_vector(change)
    direction = np.outer(vector, vector) * np.sign(vector @ change @ vector)
    for matrix in map(_unit, (change, shape, direction, _largest(np.tril(change, -1)))):
        yield np.einsum("nkb,nkb->nb", matrix @ z, z) - np.vdot(matrix, earlier + later) / 2


def _largest(values: Array) -> Array:
    return values * (np.abs(values) == np.abs(values).max())


def _unit(values: Array) -> Array:
    return (values / (np.linalg.norm(values) + 1e-30)).astype(np.float32)
