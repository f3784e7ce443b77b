"""The wide statistic: for any k, invariant to each column's units but not to every linear map."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from fastscatter_kernels import layout

from .._design.sizes import Room, has_tiny_group
from .._fit.columnwise import standardise
from .._fit.diagnosis import ALL_CONSTANT, check_lone_rows
from .._fit.fitted import Fitted
from .._input.groups import Groups
from .._parallel.schedule import run_tasks
from .._rows.base import Rows
from .._util.errors import DegenerateDataError
from .._util.limits import check_wide
from .._util.typing import Array
from .base import Measurement, Statistic
from .rank import HEAVY_TIES
from .residuals import standardised_rows
from .wide_blocks import block_features
from .wide_parts import Pool

FEWEST_ROWS = 3  # in a group that is refitted: two rows are each other's mirror image
_FEW_ROWS, _MOST_ROWS, _MOST_GROUPS = 256, 1000, 20
_ENOUGH_TO_CUT = 120  # rows
_SPARSE = 0.4  # of the values on their median
_CELLS = 1 << 14
_WIDEST = 90  # columns; more take no more memory for a block, so they need no fewer blocks


class WideMeasurement(Measurement):
    """Its further attributes are not dataclass fields, so that a batch does not collect them."""

    spreads_of_columns: Array
    pool: Pool | None = None
    """The rows' inner products, where the statistic is that of whole groups."""

    @property
    def varying(self) -> int:
        """The number of columns that are not constant. The others must not affect any choice."""
        return int(np.count_nonzero(self.spreads_of_columns))


@dataclass
class WideStatistic(Statistic):
    of_whole_groups: bool | None = None
    """Whether to compute it on whole groups, or else on blocks.

    None takes whole groups if they are few and small, and have no heavy ties.
    """

    title = "Wide test of scatter homogeneity"
    combine = "tippett"
    takes_blocks = True
    takes_stacks = False

    @property
    def fits_shape(self) -> bool:
        return False

    def degrees(self, m: int, k: int) -> tuple[int, int, int]:
        """The whole and the shape part are each -2 log of a tail probability."""
        return (2, m - 1, 2) if k > 1 else (m - 1, m - 1, 0)

    def check(self, groups: Groups) -> None:
        check_lone_rows(groups)
        check_wide(int(groups.sizes.sum()), groups.k)

    def no_fit(self, sets: int, m: int, k: int) -> Fitted:
        return replace(Fitted.zeros(sets, m, 0), locations=np.zeros((sets, m, k)))

    def blank(self, fitted: Fitted, m: int) -> WideMeasurement:
        sets = len(fitted.reports)
        return WideMeasurement(fitted, np.zeros((sets, 3)), np.zeros((sets, m, 0, 0)))

    def measure(self, rows: Rows) -> WideMeasurement:
        sizes, m = rows.sizes, len(rows.sizes)
        measured = self.blank(self.no_fit(1, m, rows.k), m)
        report = measured.fitted.reports[0]
        x = _all_rows(rows)
        if x is None:
            report[layout.STATUS] = layout.NON_FINITE
            return measured
        may_pool = bool(self.of_whole_groups) or _is_small(sizes, rows.k)
        medians, spreads, tied = standardise(x, sizes, rows.workers, keep_rows=may_pool)
        measured.fitted.locations[0] = medians
        if not spreads.any():
            report[layout.STATUS] = layout.COLLAPSED
            return measured
        report[layout.SCALE] = np.exp(np.log(spreads[spreads > 0]).mean())
        report[layout.PASSES] = 1
        measured.spreads_of_columns = spreads
        suits = _is_small(sizes, measured.varying) and tied < _SPARSE
        if self.of_whole_groups or (self.of_whole_groups is None and suits):
            pool = Pool.of(x, sizes, has_shape=measured.varying > 1)
            measured.values, tied = pool.values(np.arange(rows.n)[None])
            if self.of_whole_groups or tied < HEAVY_TIES:
                measured.pool = pool
        return measured

    def pool(self, rows: Rows, measured: Measurement) -> Array:
        return standardised_rows(rows)

    def room(self, rows: Rows, measured: Any) -> Room:
        k = min(measured.varying, _WIDEST)
        return Room.for_features(k * (k + 1) // 2 + 1, 0)

    def block_features(self, blocks: Rows, counts: Array, measured: Any) -> Array:
        return block_features(blocks, has_shape=measured.varying > 1)[None]

    def block_rule(self, measured: Any) -> str:
        return self.combine if measured.varying > 1 else "sum"

    def adopt_blocks(self, measured: Measurement, blocks: list[Any]) -> None:
        (own,) = blocks
        measured.values[0] = own.statistic, own.scale_statistic, own.shape_statistic

    def tails(self, values: Array, sizes: Array, k: int) -> Array:
        tails = super().tails(values, sizes, k)
        if values[0, 0] == values[0, 1] and values[0, 2] == 0:  # only one column varies
            tails[0, 0] = special.chdtrc(len(sizes) - 1, values[0, 0])
        return tails

    def cost(self, sizes: Array, k: int) -> float:
        n = int(sizes.sum())
        return n * k * (20 + 0.05 * min(n, k))

    def explain(self, rows: Rows, fitted: Fitted) -> DegenerateDataError:
        return DegenerateDataError(ALL_CONSTANT)


def _all_rows(rows: Rows) -> Array | None:
    """A float64 copy, or None if a value is not finite.

    Long columns are contiguous, since each is then handled alone.
    """
    x = np.empty((rows.n, rows.k), order="F" if rows.n > rows.k else "C")
    starts = rows.sizes.cumsum() - rows.sizes
    longest = int(rows.sizes.max())
    step = max(_CELLS // rows.k, 16)

    def copy(_: None, i: int) -> bool:
        own = rows.excerpt(i, longest)
        target = x[starts[i] : starts[i] + rows.sizes[i]]
        for first in range(0, len(own), step):  # a transposition that stays in the cache
            target[first : first + step] = own[first : first + step]
            if not np.isfinite(own[first : first + step]).all():
                return False
        return True

    is_local = rows.segments is not None and len(starts) <= 64
    finite = run_tasks(copy, None, range(len(starts)), workers=rows.workers if is_local else 1)
    return x if all(finite) else None


def _is_small(sizes: Array, k: int) -> bool:
    """Whether the groups are few and small enough to be refitted."""
    n = sizes.sum()
    few = len(sizes) <= _MOST_GROUPS and n <= np.clip(k, _FEW_ROWS, _MOST_ROWS)
    # Three rows do better as one block, if the other groups give enough blocks to permute.
    least = FEWEST_ROWS + (n >= _ENOUGH_TO_CUT)
    return bool(few and sizes.min() >= least and not has_tiny_group(sizes))
