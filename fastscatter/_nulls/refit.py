"""Null distributions by resampling, and the choice that ``method="auto"`` makes.

A resample deals the whitened residuals out to the groups, and everything is estimated again.
Permuting labels over fixed signs and ranks would ignore that each group's residuals were
centred on their own location, and does not hold the level.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from fastscatter_kernels import layout
from fastscatter_kernels.random.dealing import deal

from .._input.groups import Block
from .._parallel import costs
from .._parallel.schedule import run_tasks
from .._rows.base import Rows
from .._rows.segments import describe
from .._statistics.base import Caution, Measurement, Statistic
from .._util.errors import CalibrationWarning, ConvergenceWarning
from .._util.typing import Array
from .base import DEFAULT_RESAMPLES, Plan

BUDGET = 3e9  # of method="auto", in the units of _cost: under two seconds on two cores
_FEWEST = 199  # resamples that "auto" will settle for
_MOST_CELLS = 1 << 21  # in one task's resamples and their results
# "auto" stops once the statistic and its parts have been reached so often (Besag and Clifford).
_ENOUGH = np.array([40, 10, 10])


class Null(NamedTuple):
    method: str
    draws: Array | None = None
    """(resamples, 3): the statistic, its scale part and its shape part."""
    n_unconverged: int = 0
    cautions: tuple[Caution, ...] = ()


def find_null(statistic: Statistic, rows: Rows, measured: Measurement, plan: Plan) -> Null:
    count = plan.n_resamples or DEFAULT_RESAMPLES
    if plan.method == "monte-carlo":
        parts = statistic.simulate(measured, rows, count, plan)
        return Null(plan.method, np.column_stack([parts.sum(axis=1), parts]))
    statistic = statistic.for_residuals(measured)
    method, sizes, pooled, observed = plan.method, rows.sizes, rows.n, None
    if method == "auto":
        method = "permutation"
        if statistic.cost(sizes, rows.k) * _FEWEST > BUDGET:
            method, sizes = "subsampled-permutation", _capped_sizes(rows.sizes, rows.k)
            pooled = min(rows.n, max(10 * int(sizes.sum()), 1_000_000 // (rows.k + 8)))
        affordable = int(BUDGET / statistic.cost(sizes, rows.k))
        if affordable < _FEWEST:
            return Null("asymptotic", cautions=(_past_budget(rows),))
        if plan.n_resamples is None:
            count = min((affordable + 1) // 100 * 100 - 1, DEFAULT_RESAMPLES)
            observed = measured.reports[0, :3]
    pool = rows.residuals(measured.places[0], measured.whiteners[0], pooled, plan.seed)
    _standardise(pool)
    draws = _resample(_Deck(statistic, pool, sizes, plan.seed, method), count, observed, plan)
    return _with_failures(method, draws)


def _capped_sizes(sizes: Array, k: int) -> Array:
    """Sizes at which the null law has settled: its error goes as √(m - 1) k / n_i."""
    return np.minimum(sizes, max(1000, math.ceil(15 * k * math.sqrt(len(sizes) - 1))))


def _past_budget(rows: Rows) -> Caution:
    return Caution(
        f"Permuting {len(rows.sizes):,} groups with k = {rows.k:,} is past the budget of "
        'method="auto", so the p-value is the chi-square one. That rejects too often on skewed '
        'data, and with groups that are small beside k. Pass method="permutation" with '
        'n_resamples=199 or more, or method="asymptotic" to accept it.',
        CalibrationWarning,
    )


def _standardise(pool: Array) -> None:
    """Bring the typical residual to unit size, which is where warm starts expect it."""
    size = np.median(np.abs(pool[:: max(len(pool) // 256, 1)]).max(axis=1))
    if size > 0:
        with np.errstate(over="ignore"):
            pool /= size
    np.clip(pool, -1e300, 1e300, out=pool)


@dataclass(frozen=True)
class _Deck:
    statistic: Statistic
    pool: Array
    sizes: Array
    seed: int
    method: str


def _play(deck: _Deck, resamples: range) -> Array:
    """The statistic, its parts and the status of each resample."""
    rows, k = deck.pool.shape
    hands = np.empty((len(resamples), k, int(deck.sizes.sum())))
    order = np.empty(rows, dtype=np.int64)
    deal(deck.pool, deck.seed, resamples.start, deck.method == "bootstrap", order, hands)
    segments = describe([Block(hands.swapaxes(1, 2), None, deck.sizes)])
    draws = deck.statistic.measure_sets(segments, k).reports[:, : layout.STATUS + 1]
    draws[draws[:, layout.STATUS] > layout.EXHAUSTED, : layout.STATUS] = np.inf
    return draws


def _resample(deck: _Deck, count: int, observed: Array | None, plan: Plan) -> Array:
    k, sizes = deck.pool.shape[1], deck.sizes
    cost = deck.statistic.cost(sizes, k)
    cells = int(sizes.sum()) * k + (len(sizes) + 3) * (k + 6) * k
    each = max(min(int(costs.TASK / cost), _MOST_CELLS // cells), 1)
    tasks = [range(first, min(first + each, count)) for first in range(0, count, each)]
    reached = np.zeros(3, dtype=np.int64)

    def enough(draws: Array) -> bool:
        np.add(reached, reaches(draws[:, :3], observed).sum(axis=0), out=reached)
        return bool((reached >= _ENOUGH).all())

    draws = np.concatenate(
        run_tasks(
            *(_play, deck, tasks),
            workers=plan.workers,
            executor=plan.executor,
            progress=plan.progress,
            cancel=deck.statistic.canceller(cost),
            enough=None if observed is None else enough,
        )
    )
    if (reached >= _ENOUGH).all():
        tallies = reaches(draws[:, :3], observed).cumsum(axis=0)
        draws = draws[: (tallies >= _ENOUGH).all(axis=1).argmax() + 1]
    return draws


def _with_failures(method: str, draws: Array) -> Null:
    status = draws[:, layout.STATUS]
    unconverged, failed = int((status > 0).sum()), int((status > layout.EXHAUSTED).sum())
    message = f"The fit did not converge on {unconverged:,} of {len(draws):,} resamples."
    if failed:
        message += (
            f" On {failed:,} no estimate exists: they count as exceeding the statistic, which "
            "raises the p-value. Ties, or groups of fewer than 2k rows, cause this."
        )
    if unconverged > failed:
        message += " Where max_iter ran out, the last iterate was used: raise max_iter."
    cautions = (Caution(message, ConvergenceWarning),) if unconverged else ()
    return Null(method, draws[:, :3], unconverged, cautions)


def reaches(draws: Array, observed: Array | None) -> Array:
    """Which draws are at least as large as what was observed, or short of it by rounding only."""
    assert observed is not None
    return draws >= observed * (1 - 1e-6) - 1e-9


def resampled_pvalues(draws: Array, observed: Array) -> tuple[list[float], list[tuple]]:
    """(b + 1)/(B + 1) and the 95% Clopper-Pearson interval, for the statistic and each part."""
    total, b = len(draws), reaches(draws, observed).sum(axis=0)
    low = np.where(b > 0, special.betaincinv(np.maximum(b, 1), total - b + 1, 0.025), 0.0)
    high = np.where(b < total, special.betaincinv(b + 1, np.maximum(total - b, 1), 0.975), 1.0)
    return ((b + 1) / (total + 1)).tolist(), list(zip(low.tolist(), high.tolist(), strict=True))
