"""The refit of the wide test, which permutes the inner products of the rows."""

from typing import Any

import numpy as np

from fastscatter_kernels.random.resampling import draw_permutations

from .._fit.diagnosis import too_small
from .._parallel import costs
from .._parallel.schedule import run_tasks
from .._results.tally import SequentialStop
from .._rows.base import Rows
from .._statistics.base import Statistic
from .._statistics.wide import FEWEST_ROWS
from .._statistics.wide_parts import Pool
from .._util.errors import InputError, Mention, Remedy
from .._util.limits import MAX_WIDE_REFITTED_ROWS
from .._util.typing import Array
from .base import DEFAULT_RESAMPLES, Calibration, Null
from .blocks import BlockPermutation
from .floors import floor_of_rows

_BUDGET = 3e9  # in the units of `costs`


class WideRefit(Null):
    method = "permutation"

    def check(self, rows: Rows) -> None:
        super().check(rows)
        blocks = "Pass ", Remedy(method="block-permutation"), "."
        if rows.sizes.min() < FEWEST_ROWS:
            need = f"Refitting the wide test needs {FEWEST_ROWS} rows in each group"
            raise too_small(rows.groups, FEWEST_ROWS, need, blocks)
        if rows.n > MAX_WIDE_REFITTED_ROWS:
            found = f" holds n × n products, and n = {rows.n:,} is past the limit of "
            limit = f"{MAX_WIDE_REFITTED_ROWS:,} rows. "
            raise InputError(Mention(method=self.method), found, limit, blocks)

    def calibrate(self, statistic: Statistic, rows: Rows, measured: Any) -> Calibration:
        resampling, observed = self.resampling, measured.values[0]
        cost = 1.5 * rows.n**2 + 100.0 * rows.n
        thousands = max(int(_BUDGET / cost) // 1000, 1)
        affordable = min(1000 * thousands - 1, DEFAULT_RESAMPLES)
        count = resampling.n_resamples or affordable
        per_task = max(int(2 * costs.TASK / cost), 1)
        tasks = [range(first, min(first + per_task, count)) for first in range(0, count, per_task)]
        stop = SequentialStop(observed)
        enough = None if resampling.n_resamples else stop.test
        shared = measured.pool, resampling.seed
        parts = run_tasks(_resample, shared, tasks, enough=enough, **resampling.where)
        draws = stop.trim(np.concatenate(parts))
        found = Calibration.from_draws(self.method, draws, observed)
        found.set_floor(max(1 / (count + 1), floor_of_rows(rows.sizes)))
        return found


def _resample(shared: tuple[Pool, int], resamples: range) -> Array:
    pool, seed = shared
    orders = np.empty((len(resamples), len(pool.products)), np.int64)
    draw_permutations(seed, resamples.start, orders.shape[1], orders)
    return pool.values(orders)[0]


class WideAuto(BlockPermutation):
    """The refit where the statistic is that of whole groups, and else blocks."""

    method = "auto"

    def calibrate(self, statistic: Statistic, rows: Rows, measured: Any) -> Calibration:
        if measured.pool is None:
            return super().calibrate(statistic, rows, measured)
        return WideRefit(self.resampling).calibrate(statistic, rows, measured)
