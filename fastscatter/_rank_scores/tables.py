"""Scores at many ranks, without a call to a quantile function for each."""

import os
import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._util.typing import Array
from .functions import Score

_EXACT_UP_TO = 1024  # rows; so small a table costs less than the polynomial would
_CHUNK = 2**15  # ranks evaluated exactly at a time
_POLYNOMIAL_CHUNK = 512  # and by the polynomial
_CACHE_BYTES = 2**26
_CACHE_TABLES = 256

_OCTAVES = 37  # of min(u, 1 - u), from 1/2 down. From 2³⁷ rows on, scores are evaluated exactly
_TERMS = 8  # of each piece, as many as the kernel `score_ranks` is written for
_TOLERANCE = 5e-11  # at the checked points, so that 1e-10 holds between them

_tables: dict[tuple[Score, int, int], Array] = {}
_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_lock._at_fork_reinit)  # type: ignore[attr-defined]


class Piecewise(NamedTuple):
    """A score as `fastscatter_kernels.ranks.piecewise.score_ranks` reads it."""

    coefficients: Array
    piece_bits: int


class RankToScore(NamedTuple):
    """Gives the scores of ranks out of n, as a table or in place."""

    score: Score
    k: int
    n: int

    def table(self) -> Array:
        return score_table(*self)

    def apply(self, ranks: Array) -> None:
        with _lock:  # the user's function need not be safe on threads
            if not self.score.smooth:
                return ranks_to_scores(ranks, *self)
            piecewise(self.score, self.k)  # built once, not by every thread
        ranks_to_scores(ranks, *self)


class RankToScoreWithin(NamedTuple):
    """A `RankToScore` within groups. Each group's ranks follow on from the last group's."""

    score: Score
    k: int
    sizes: tuple[int, ...]

    def table(self) -> Array:
        tables = {n: np.append(score_table(self.score, self.k, n), 0.0) for n in set(self.sizes)}
        return np.concatenate([tables[n] for n in self.sizes])[:-1]

    def apply(self, ranks: Array) -> None:
        sizes = np.array(self.sizes)
        group = sizes.cumsum().searchsorted(ranks)
        ranks -= (sizes.cumsum() - sizes)[group]
        order = sizes[group].argsort(kind="stable")
        distinct, starts = np.unique(sizes[group[order]], return_index=True)
        for n, rows in zip(distinct.tolist(), np.split(order, starts[1:]), strict=True):
            scores = ranks[rows]
            RankToScore(self.score, self.k, n).apply(scores)
            ranks[rows] = scores


def score_table(score: Score, k: int, n: int) -> Array:
    """The score of every possible mid-rank R among `n`, at index 2R - 2. Shared: do not write."""
    if not score.smooth:
        return _new_table(score, k, n)
    table = _tables.get((score, k, n))
    if table is None:
        table = _new_table(score, k, n)
        if table.nbytes <= _CACHE_BYTES:
            _tables[score, k, n] = table
            _drop_oldest_tables()
    return table


def ranks_to_scores(ranks: Array, score: Score, k: int, total: int) -> None:
    """Replace float64 `ranks`, which are out of `total`, by their scores."""
    polynomial = piecewise(score, k) if score.smooth and total < 2**_OCTAVES else None
    if polynomial is None:
        _score_exactly(ranks, score, k, total)
    else:
        from fastscatter_kernels.ranks.piecewise import score_ranks

        score_ranks(ranks, total, *polynomial, np.empty(_POLYNOMIAL_CHUNK, dtype=np.uint32))


@lru_cache(maxsize=64)
def piecewise(score: Score, k: int) -> Piecewise | None:
    """The smooth `score` to 1e-10 of max(|K|, k), or None if the fit fails that check."""
    nodes = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
    # The error of Chebyshev interpolation peaks at the ends and the middle, among other places.
    checks = np.array([-1.0, 0.0, 1.0])
    for piece_bits in range(2, 6):
        edges = _piece_edges(piece_bits)
        middles = (edges[:-1] + edges[1:]) / 2
        radii = (edges[:-1] - edges[1:]) / 2
        at_nodes = _both_tails(score, k, middles[:, None] - radii[:, None] * nodes)
        at_edges = _both_tails(score, k, edges[:, None])
        at_middles = _both_tails(score, k, middles[:, None])
        exact = np.concatenate([at_edges[:-1], at_middles, at_edges[1:]], axis=2)
        with np.errstate(all="ignore"):
            # einsum, unlike BLAS, gives the same bits whatever the thread setting.
            fit = np.linalg.inv(np.vander(nodes, increasing=True))
            coefficients = np.einsum("psn,cn->psc", at_nodes - at_middles, fit)
            coefficients[:, :, :1] += at_middles
            fitted = np.einsum("psc,nc->psn", coefficients, np.vander(checks, _TERMS, True))
            error = np.abs(fitted - exact) / np.maximum(np.abs(exact), k)
        if error.max() <= _TOLERANCE:
            return Piecewise(coefficients.ravel(), piece_bits)
    return None


def _piece_edges(piece_bits: int) -> Array:
    """The edges of the polynomial's pieces: falling from 1/2, evenly spaced in their bits."""
    steps = np.arange((_OCTAVES << piece_bits) + 1, dtype=np.int64) << (52 - piece_bits)
    return (np.float64(0.5).view(np.int64) - steps).view(np.float64)


def _both_tails(score: Score, k: int, w: Array) -> Array:
    """K(w) and K(1 - w), as (pieces, 2, points)."""
    u = np.stack([w, 1 - w], axis=1)
    return score.values(u, u[:, ::-1], k)


def _score_exactly(ranks: Array, score: Score, k: int, total: int) -> None:
    for start in range(0, len(ranks), _CHUNK):
        part = ranks[start : start + _CHUNK]
        part[:] = score.values(part / (total + 1), (total + 1 - part) / (total + 1), k)


def _new_table(score: Score, k: int, n: int) -> Array:
    table = np.arange(1, n + 0.25, 0.5)
    to_scores = _score_exactly if n <= _EXACT_UP_TO else ranks_to_scores
    to_scores(table, score, k, n)
    return table


def _drop_oldest_tables() -> None:
    # Each step on the dictionary is atomic, so there is no lock for a fork to inherit.
    held = 0
    for age, (key, table) in enumerate(reversed(_tables.copy().items())):
        held += table.nbytes
        if held > _CACHE_BYTES or age >= _CACHE_TABLES:
            _tables.pop(key, None)
