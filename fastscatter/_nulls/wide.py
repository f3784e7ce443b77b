"""The wide test's p-values: by the refit on inner products, or by permuting blocks."""

from dataclasses import replace

import numpy as np

from fastscatter_kernels.random.dealing import draw_permutations

from .._fit.columnwise import standardise
from .._fit.diagnosis import too_small
from .._input.groups import Groups
from .._parallel import costs
from .._parallel.schedule import run_tasks
from .._results.blocks import Blocks, draw, work_of_a_draw
from .._results.tally import Enough
from .._rows.base import Rows
from .._statistics.base import Measurement, Statistic
from .._statistics.rank import HEAVY_TIES
from .._statistics.wide import Standardised
from .._statistics.wide_parts import Pool, block_features, scale_part, three_values
from .._util.errors import DataWarning, InputError, Mention, Remedy
from .._util.limits import MAX_MATRIX_CELLS, MAX_WIDE_DEALT_ROWS
from .._util.typing import Array
from .base import DEFAULT_RESAMPLES, Calibration, Null
from .blocks import least_pvalue
from .cuts import random_cut
from .moments import FEWEST_BLOCKS, Curve, permutation_curves

_BUDGET = 3e9  # in the units of `costs`
_FEWEST_ROWS = 3  # in a group that is refitted: two rows are each other's mirror image
_FEW_ROWS, _MOST_ROWS, _MOST_GROUPS = 256, 1000, 20
_ENOUGH_TO_CUT = 120  # rows
_SPARSE = 0.4  # of the values on their median
_WIDEST_CUT = 90  # columns; more take no more memory for a block, so they need no fewer blocks


class WideRefit(Null):
    method = "permutation"

    def check(self, rows: Rows) -> None:
        super().check(rows)
        blocks = "Pass ", Remedy(method="block-permutation"), "."
        if rows.sizes.min() < _FEWEST_ROWS:
            need = f"Refitting the wide test needs {_FEWEST_ROWS} rows in each group"
            raise too_small(rows.groups, _FEWEST_ROWS, need, blocks)
        if rows.n > MAX_WIDE_DEALT_ROWS:
            found = f" holds n × n products, and n = {rows.n:,} is past the limit of "
            limit = f"{MAX_WIDE_DEALT_ROWS:,} rows. "
            raise InputError(Mention(method=self.method), found, limit, blocks)

    def calibrate(self, statistic: Statistic, rows: Rows, measured: Measurement) -> Calibration:
        assert isinstance(measured, Standardised)
        pool = Pool.of(vars(measured).pop("rows"), rows.sizes)
        measured.values = pool.deal(np.arange(rows.n)[None])[0]
        return self.resample(pool, measured.values[0])

    def resample(self, pool: Pool, observed: Array) -> Calibration:
        run, n = self.run, len(pool.products)
        cost = 1.5 * n * n + 100.0 * n
        count, each = run.n_resamples or _affordable(cost), max(int(2 * costs.TASK / cost), 1)
        tasks = [range(first, min(first + each, count)) for first in range(0, count, each)]
        enough = Enough(None if run.n_resamples else observed)
        parts = run_tasks(_play, (pool, run.seed), tasks, enough=enough.test, **run.where)
        return Calibration.from_draws(self.method, enough.trim(np.concatenate(parts)), observed)


def _affordable(cost: float) -> int:
    return min(max(int(_BUDGET / cost) // 1000, 1) * 1000 - 1, DEFAULT_RESAMPLES)


def _play(shared: tuple[Pool, int], resamples: range) -> Array:
    pool, seed = shared
    orders = np.empty((len(resamples), len(pool.products)), np.int64)
    draw_permutations(seed, resamples.start, orders.shape[1], orders)
    return pool.deal(orders)[0]


class WideBlocks(Null):
    method = "block-permutation"
    takes_blocks = True

    def calibrate(self, statistic: Statistic, rows: Rows, measured: Measurement) -> Calibration:
        assert isinstance(measured, Standardised)
        run, sizes, m, k = self.run, rows.sizes, len(rows.sizes), rows.k
        cut = random_cut(replace(rows.groups, k=min(k, _WIDEST_CUT)), run.block_size, run.seed)
        counts, total = cut.counts, int(cut.counts.sum())
        _check_blocks(total, k)
        labels = [cut.blocks_of(i, size, 0, size) for i, size in enumerate(sizes.tolist())]
        kept = [own.argsort(kind="stable")[np.count_nonzero(own < 0) :] for own in labels]
        firsts = (sizes.cumsum() - sizes).repeat(counts * cut.size)
        z = vars(measured).pop("rows")[np.concatenate(kept) + firsts]
        standardise(z, np.full(total, cut.size))  # again, so that nothing depends on the groups
        features = block_features(z.reshape(total, cut.size, k))
        curve, squares = _shape_curve(features, counts), features[:, 0] @ features[:, 0]

        def values(sums: Array) -> Array:
            shape = 2 * np.log(1 / np.maximum(curve.tail(sums[:, 2]), 1e-300)) if k > 1 else None
            return three_values(scale_part(sums[:, 1], squares, total, m), shape, m)

        each = (np.add.reduceat(features, counts.cumsum() - counts) ** 2 / counts[:, None]).sum(0)
        measured.values = values(np.array([[each.sum(), each[0], each[1:].sum()]]))
        observed = measured.values[0]
        count = run.n_resamples or _affordable(work_of_a_draw(features, counts))
        enough = Enough(None if run.n_resamples else observed)
        test = None if (stop := enough.test) is None else lambda sums: stop(values(sums))
        draws = values(draw(features, counts, False, run.seed, count, enough=test, **run.where))
        found = Calibration.from_draws(self.method, enough.trim(draws), observed)
        (whole, scale, shape), left_over = observed.tolist(), sizes - counts * cut.size
        found.blocks = [Blocks(cut.kind, cut.size, counts, left_over, whole, scale, shape, False)]
        if (least := least_pvalue(cut)) > 0.05:
            few = (
                f"With only {total} blocks of {cut.size} rows, no p-value can be below {least:.2g}."
            )
            refits = sizes.min() >= _FEWEST_ROWS and not run.block_size
            other = (
                " For some power at a less exact level, pass ",
                Remedy(method="permutation"),
                ".",
            )
            found.cautions.append(DataWarning(few, other * int(refits)))
        return found


def _check_blocks(total: int, k: int) -> None:
    if total * min(total, k * k) > MAX_MATRIX_CELLS // 20:
        raise InputError(
            f"{total:,} blocks of k = {k:,} columns are past the limit of "
            f"{MAX_MATRIX_CELLS // 20:,} products. Test fewer groups in one call, or raise ",
            (Mention(block_size=...), "."),
        )


def _shape_curve(features: Array, counts: Array) -> Curve:
    """It only sets the shape part on a known scale. The p-value rests on the permutations."""
    if len(features) >= FEWEST_BLOCKS:
        return Curve(*(own[0, 2] for own in permutation_curves(features[None], counts)))
    return Curve.through(draw(features, counts, False, 0, 200)[:, 2:])


class WideAuto(WideBlocks):
    """The refit for a few small groups, unless ties would mislead it."""

    method = "auto"

    def calibrate(self, statistic: Statistic, rows: Rows, measured: Measurement) -> Calibration:
        assert isinstance(measured, Standardised)
        if self._may_refit(rows.groups) and measured.tied < _SPARSE:
            pool = Pool.of(measured.rows, rows.sizes)
            measured.values, tied = pool.deal(np.arange(rows.n)[None])
            if tied < HEAVY_TIES:
                del measured.rows
                return WideRefit(self.run).resample(pool, measured.values[0])
        return WideBlocks(self.run).calibrate(statistic, rows, measured)

    def _may_refit(self, groups: Groups) -> bool:
        sizes = groups.sizes
        few = len(sizes) <= _MOST_GROUPS and sizes.sum() <= np.clip(groups.k, _FEW_ROWS, _MOST_ROWS)
        # A group of three rows is better one exact block, if the others give enough to permute.
        least = _FEWEST_ROWS + (sizes.sum() >= _ENOUGH_TO_CUT)
        return few and sizes.min() >= least and not self.asks_for_blocks(groups)
