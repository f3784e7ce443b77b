"""Permutation with a refit: the whitened residuals are permuted, and all is estimated again.

Permuting labels over fixed signs and ranks would ignore that each group's residuals were
centred on their own location, and does not hold the level.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastscatter_kernels import layout
from fastscatter_kernels.random.resampling import draw_permutations, gather_rows

from ..._data.input.groups import Groups, InputArray
from ..._data.rows.base import Rows
from ..._data.rows.local import Stack
from ..._data.rows.segments import describe
from ..._inference.draws import DEFAULT_RESAMPLES, draw
from ..._inference.floors import floor_of_rows
from ..._inference.stopping import EarlyStop
from ..._parallel import costs
from ..._parallel.schedule import stop_flag
from ..._util.errors import ConvergenceWarning, Mention, PackageWarning, Remedy
from ..._util.text import count
from ..._util.typing import Array
from ..statistic import Measurement, Statistic
from .base import Calibration, Null

_MOST_CELLS = 1 << 21  # in one task's resamples and their results
_TASKS = costs.TASK, 4 * costs.TASK  # the work of a short task, and of a long one


class _Shared(NamedTuple):
    """What every task needs."""

    statistic: Statistic
    residuals: Array
    sizes: Array
    draw_rows: Callable[..., None]
    seed: int
    stop: Array
    longest_task: int
    spare_buffers: list[tuple[Array, Array]]
    """Tasks reuse them, since fresh memory costs a page fault for every 4 kB."""


@dataclass
class Refit(Null):
    stops_early: bool = False

    method = "permutation"
    draw_rows = staticmethod(draw_permutations)
    gathers = True

    def calibrate(self, statistic: Statistic, rows: Rows, measured: Measurement) -> Calibration:
        observed = measured.values[0]
        planned = self.resampling.n_resamples or DEFAULT_RESAMPLES
        residuals = statistic.aligned(_standardised(statistic.pool(rows, measured)), rows.sizes)
        early = EarlyStop(observed, planned) if self.stops_early else None
        draws = self._resample(statistic.for_residuals(measured), residuals, rows, planned, early)
        values = draws[:, :3]
        status = draws[:, 3]

        calibration = Calibration.from_draws(self.method, values, observed)
        if early:
            calibration.pvalues[0] = early.floored(calibration.pvalues[0], values)
        # A bootstrap is not limited to the orders of the rows, so the design sets it no floor.
        of_design = floor_of_rows(rows.sizes) if self.method == "permutation" else 0.0
        calibration.set_floor(max(1 / (planned + 1), of_design))
        calibration.counts[0, 1] = np.count_nonzero(status)
        calibration.warnings = _convergence_warnings(
            status, may_pool=statistic.fallback() is not None
        )
        return calibration

    def _resample(
        self,
        statistic: Statistic,
        residuals: Array,
        rows: Rows,
        planned: int,
        early: EarlyStop | None,
    ) -> Array:
        """The three values and the status of each resample."""
        cost = statistic.cost(rows.sizes, rows.k)
        short, long = _task_sizes(cost, rows.sizes, rows.k)
        stop, cancel = stop_flag(statistic.is_slow(cost))
        shared = _Shared(
            statistic=statistic,
            residuals=residuals,
            sizes=rows.sizes,
            draw_rows=type(self).draw_rows,
            seed=self.resampling.seed,
            stop=stop,
            longest_task=min(long, planned),
            spare_buffers=[],
        )
        return draw(
            _refit,
            shared,
            [planned],
            long,
            self.resampling,
            sequential=early,
            per_short_task=short,
            cancel=cancel,
        )


def _task_sizes(cost: float, sizes: Array, k: int) -> list[int]:
    """The resamples of a short task, and of a long one."""
    cells = int(sizes.sum()) * (k + 2) + 3 * (len(sizes) + 1) * (k + 6) * k
    return [max(min(int(work / cost), _MOST_CELLS // cells), 1) for work in _TASKS]


def _standardised(pool: Array) -> Array:
    """Scale the residuals in place to a typical size of 1, as the fits' starting values assume."""
    sample = pool[:: max(len(pool) // 256, 1)]
    size = np.median(np.abs(sample).max(axis=1))
    if size > 0:
        with np.errstate(over="ignore"):
            pool /= size
    return np.clip(pool, -1e300, 1e300, out=pool)


def _refit(shared: _Shared, resamples: range) -> Array:
    """One task: the three values and the status of each of these resamples."""
    residuals, sizes = shared.residuals, shared.sizes
    n, k = int(sizes.sum()), residuals.shape[1]
    buffers = _take_buffers(shared)
    orders, resampled = (buffer[: len(resamples)] for buffer in buffers)
    shared.draw_rows(shared.seed, resamples.start, n, orders)
    gather_rows(residuals, orders, resampled)
    groups = Groups([InputArray(resampled.swapaxes(1, 2), None, sizes)], sizes, k, ())
    stack = Stack(groups, describe(groups.arrays), sizes, shared.stop)
    measured = shared.statistic.measure(stack)
    shared.spare_buffers.append(buffers)
    measured.values[measured.fitted.failed] = np.inf
    return np.column_stack([measured.values, measured.fitted.reports[:, layout.STATUS]])


def _take_buffers(shared: _Shared) -> tuple[Array, Array]:
    """Room for a task's row numbers, and for its resampled rows."""
    try:
        return shared.spare_buffers.pop()
    except IndexError:
        pooled, k = shared.residuals.shape
        orders = np.empty((shared.longest_task, pooled), np.int64)
        return orders, np.empty((shared.longest_task, k, int(shared.sizes.sum())))


def _convergence_warnings(status: Array, may_pool: bool) -> list[PackageWarning]:
    unconverged = np.count_nonzero(status > layout.CONVERGED)
    if not unconverged:
        return []
    failed = np.count_nonzero(status > layout.EXHAUSTED)
    message = f"The fit did not converge on {unconverged:,} of {count(len(status), 'resample')}."
    if failed:
        message += (
            f" On {failed:,} no estimate exists: they count as exceeding the statistic, which "
            "raises the p-value. Ties, or groups of fewer than 2k rows, cause this."
        )
    advice: list[str | Mention] = []
    if failed and may_pool:
        advice += [" For more power, pass ", Remedy(location="pooled"), "."]
    if unconverged > failed:
        advice += [" Where passes ran out, the last iterate was used: raise "]
        advice += [Mention(max_iter=...), "."]
    return [ConvergenceWarning(message, *advice)]
