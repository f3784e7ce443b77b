"""The refit of the wide test, which permutes the inner products of the rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from fastscatter_kernels.random.resampling import draw_permutations

from .._data.rows.base import Rows
from .._engine.nulls.base import Calibration, Null
from .._engine.nulls.blocks import BlockPermutation
from .._engine.statistic import Statistic
from .._fit.diagnosis import too_small
from .._inference.aligning import aligned_products
from .._inference.draws import DEFAULT_RESAMPLES, draw
from .._inference.floors import floor_of_rows
from .._inference.refit import FEWEST_ROWS
from .._inference.stopping import SequentialStop
from .._parallel import costs
from .._parallel.blas import single_threaded_blas
from .._util.errors import InputError, Mention, Remedy
from .._util.limits import MAX_WIDE_REFITTED_ROWS
from .._util.typing import Array
from .parts import InnerProducts

_BUDGET = 3e9  # in the units of `costs`: under two seconds on two cores


class WideRefit(Null):
    method = "permutation"

    def check(self, rows: Rows) -> None:
        super().check(rows)
        blocks = "Pass ", Remedy(method="block-permutation"), "."
        if rows.sizes.min() < FEWEST_ROWS:
            need = f"Refitting the wide test needs {FEWEST_ROWS} rows in each group"
            raise too_small(rows.groups, FEWEST_ROWS, need, blocks)
        if rows.n > MAX_WIDE_REFITTED_ROWS:
            problem = f" holds n × n products, and n = {rows.n:,} is past the limit of "
            limit = f"{MAX_WIDE_REFITTED_ROWS:,} rows. "
            raise InputError(Mention(method=self.method), problem, limit, blocks)

    def calibrate(self, statistic: Statistic, rows: Rows, measured: Any) -> Calibration:
        resampling, observed = self.resampling, measured.values[0]
        cost = 1.5 * rows.n**2 + 100.0 * rows.n
        thousands = max(int(_BUDGET / cost) // 1000, 1)
        affordable = min(1000 * thousands - 1, DEFAULT_RESAMPLES)
        count = resampling.n_resamples or affordable
        per_task = max(int(2 * costs.TASK / cost), 1)
        stop = None if resampling.n_resamples else SequentialStop(observed)
        with single_threaded_blas():
            products = aligned_products(measured.products.products, rows.sizes)
        shared = replace(measured.products, products=products), resampling.seed
        draws = draw(_resample, shared, [count], per_task, resampling, sequential=stop)
        calibration = Calibration.from_draws(self.method, draws, observed)
        calibration.set_floor(max(1 / (count + 1), floor_of_rows(rows.sizes)))
        return calibration


def _resample(shared: tuple[InnerProducts, int], resamples: range) -> Array:
    inner, seed = shared
    orders = np.empty((len(resamples), len(inner.products)), np.int64)
    draw_permutations(seed, resamples.start, orders.shape[1], orders)
    return inner.values(orders)[0]


class WideAuto(BlockPermutation):
    """The refit where the statistic is that of whole groups, and else blocks."""

    method = "auto"

    def calibrate(self, statistic: Statistic, rows: Rows, measured: Any) -> Calibration:
        if measured.products is None:
            return super().calibrate(statistic, rows, measured)
        return WideRefit(self.resampling).calibrate(statistic, rows, measured)
