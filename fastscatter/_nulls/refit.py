"""Permutation with a refit: the whitened residuals are dealt out, and all is estimated again.

Permuting labels over fixed signs and ranks would ignore that each group's residuals were
centred on their own location, and does not hold the level.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastscatter_kernels import layout
from fastscatter_kernels.random.dealing import draw_permutations, gather_rows

from .._input.groups import Block, Groups
from .._parallel import costs
from .._parallel.schedule import run_tasks, stop_flag
from .._results.tally import Enough
from .._rows.base import Rows
from .._rows.local import Stack
from .._rows.segments import describe
from .._statistics.base import Measurement, Statistic
from .._util.errors import Caution, ConvergenceWarning, Mention, Remedy
from .._util.typing import Array
from .base import DEFAULT_RESAMPLES, Calibration, Null

_MOST_CELLS = 1 << 21  # in one task's resamples and their results
_TASKS = costs.TASK, 4 * costs.TASK


class _Deck(NamedTuple):
    statistic: Statistic
    pool: Array
    sizes: Array
    stop: Array


@dataclass
class Refit(Null):
    stops_early: bool = False

    method = "permutation"
    draw = staticmethod(draw_permutations)
    gathers = True

    def calibrate(self, statistic: Statistic, rows: Rows, measured: Measurement) -> Calibration:
        observed = measured.values[0]
        pool = _standardised(statistic.pool(rows, measured))
        draws = self._resample(statistic.for_residuals(measured), pool, rows.sizes, observed)
        found = Calibration.from_draws(self.method, draws[:, :3], observed)
        may_pool = statistic.fallback() is not None
        found.counts[0, 1], found.cautions = (
            np.count_nonzero(draws[:, 3]),
            _doubt(draws[:, 3], may_pool),
        )
        return found

    def _resample(self, statistic: Statistic, pool: Array, sizes: Array, observed: Array) -> Array:
        """The three values and the status of each resample."""
        k, count = pool.shape[1], self.run.n_resamples or DEFAULT_RESAMPLES
        cost = statistic.cost(sizes, k)
        cells = int(sizes.sum()) * (k + 2) + 3 * (len(sizes) + 1) * (k + 6) * k
        # Short tasks first, since most tests that stop early do so there.
        short, long = (max(min(int(t / cost), _MOST_CELLS // cells), 1) for t in _TASKS)
        edges = [*range(0, min(4 * short, count), short), *range(4 * short, count, long), count]
        tasks = [range(*pair) for pair in pairwise(edges)]
        stop, cancel = stop_flag(statistic.is_slow(cost))
        # Once glibc has freed a block this large, it keeps as much for reuse. Else every task
        # faults its pages in again, which is a quarter of the time. The block is never touched.
        np.empty(_MOST_CELLS)

        enough = Enough(observed if self.stops_early else None)
        shared = type(self).draw, self.run.seed, _Deck(statistic, pool, sizes, stop)
        parts = run_tasks(_play, shared, tasks, cancel=cancel, enough=enough.test, **self.run.where)
        return enough.trim(np.concatenate(parts))


def _standardised(pool: Array) -> Array:
    """Bring the typical residual to unit size, which is where warm starts expect it."""
    size = np.median(np.abs(pool[:: max(len(pool) // 256, 1)]).max(axis=1))
    if size > 0:
        with np.errstate(over="ignore"):
            pool /= size
    return np.clip(pool, -1e300, 1e300, out=pool)


def _play(shared: tuple, resamples: range) -> Array:
    draw, seed, (statistic, pool, sizes, stop) = shared
    n, k = int(sizes.sum()), pool.shape[1]
    orders, hands = (
        np.empty((len(resamples), len(pool)), np.int64),
        np.empty((len(resamples), k, n)),
    )
    draw(seed, resamples.start, n, orders)
    gather_rows(pool, orders, hands)
    groups = Groups([Block(hands.swapaxes(1, 2), None, sizes)], sizes, k, ())
    measured = statistic.measure(Stack(groups, describe(groups.blocks), sizes, stop))
    measured.values[measured.fitted.failed] = np.inf
    return np.column_stack([measured.values, measured.fitted.reports[:, layout.STATUS]])


def _doubt(status: Array, may_pool: bool) -> list[Caution]:
    unconverged, failed = int((status > 0).sum()), int((status > layout.EXHAUSTED).sum())
    found = f"The fit did not converge on {unconverged:,} of {len(status):,} resamples."
    if failed:
        found += (
            f" On {failed:,} no estimate exists: they count as exceeding the statistic, which "
            "raises the p-value. Ties, or groups of fewer than 2k rows, cause this."
        )
    remedy = " Where passes ran out, the last iterate was used: raise ", Mention(max_iter=...), "."
    pooled = (" For more power, pass ", Remedy(location="pooled"), ".") * (may_pool and failed > 0)
    advice = pooled, remedy * (unconverged > failed)
    return [ConvergenceWarning(found, advice)] if unconverged else []
