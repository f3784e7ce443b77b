"""The wide statistic: for any k, invariant to each column's units but not to every linear map."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from fastscatter_kernels import layout

from .._blocks.design import PLAIN
from .._blocks.residuals import standardised_rows
from .._blocks.sizes import Room
from .._data.input.groups import Groups
from .._data.rows.base import Rows
from .._data.rows.packing import is_mapped
from .._data.rows.parts import some_columns
from .._engine.statistic import Measurement, Statistic
from .._fit.columnwise import standardise
from .._fit.diagnosis import ALL_CONSTANT, check_lone_rows
from .._fit.fitted import Fitted
from .._inference.refit import FEWEST_ROWS, HEAVY_TIES, RefitLimits, suits_design, suits_residuals
from .._parallel.schedule import run_tasks
from .._util.errors import DegenerateDataError
from .._util.limits import check_wide
from .._util.typing import Array
from .blocks import block_features
from .parts import InnerProducts

# The refit takes n² for each resample, so the rows n may be as many as the columns, in this range.
_FEW_ROWS, _MOST_ROWS = 256, 1000
# bench.wide and bench.random_designs study the level within these limits.
_LIMITS = RefitLimits(range(FEWEST_ROWS, _MOST_ROWS), most_groups=20, most_ties=HEAVY_TIES)
# The errors that skew causes add up over the groups. A few groups hold the level in spite of it,
# and would lose more by blocks, which correlated columns can call for without any skew.
_FEW_GROUPS, _LIMITS_OF_MANY = 4, _LIMITS._replace(skew_level=0.02)
_ENOUGH_TO_CUT = 120  # rows in all. From here on, a group of three does better as one block
# The share of values on their median from which blocks are taken, since such residuals show the
# errors of the medians.
_SPARSE = 0.4
_CELLS = 1 << 14
STRIP_CELLS = 1 << 19
_WIDEST = 90  # columns; more take no more memory for a block, so they need no fewer blocks


class WideMeasurement(Measurement):
    """Its further attributes are not dataclass fields, so that a batch does not collect them."""

    spreads_of_columns: Array
    products: InnerProducts | None = None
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
        may_refit = bool(self.of_whole_groups) or _may_refit(rows.groups, rows.k)
        strips = []
        for strip in [rows] if may_refit else _in_strips(rows):
            x, is_finite = _all_rows(strip)
            if not is_finite:
                report[layout.STATUS] = layout.NON_FINITE
                return measured
            strips.append(standardise(x, sizes, rows.workers, keep_rows=may_refit))
        medians, spreads, (tied, *_) = map(np.hstack, zip(*strips, strict=True))
        measured.fitted.locations[0] = medians
        if not spreads.any():
            report[layout.STATUS] = layout.COLLAPSED
            return measured
        report[layout.SCALE] = np.exp(np.log(spreads[spreads > 0]).mean())
        report[layout.PASSES] = 1
        measured.spreads_of_columns = spreads
        suits = may_refit and _may_refit(rows.groups, measured.varying) and tied < _SPARSE
        if self.of_whole_groups or (self.of_whole_groups is None and suits):
            products = InnerProducts.of(x, sizes, has_shape=measured.varying > 1)
            measured.values, tied = products.values(np.arange(rows.n)[None])
            limits = _LIMITS if m <= _FEW_GROUPS else _LIMITS_OF_MANY
            if self.of_whole_groups or suits_residuals(limits, tied, x, sizes):
                measured.products = products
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
        (cut,) = blocks
        measured.values[0] = cut.statistic, cut.scale_statistic, cut.shape_statistic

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


def _in_strips(rows: Rows) -> list[Rows]:
    """A few columns at a time, where the rows are in a memory map, which must not be copied."""
    if not is_mapped(rows.groups):
        return [rows]
    width = max(STRIP_CELLS // rows.n, 1)
    return [some_columns(rows, np.arange(rows.k)[j : j + width]) for j in range(0, rows.k, width)]


def _all_rows(rows: Rows) -> tuple[Array, bool]:
    """A float64 copy, and whether all values are finite. If not, the copy is unfinished.

    Long columns are contiguous, since each is then handled alone.
    """
    x = np.empty((rows.n, rows.k), order="F" if rows.n > rows.k else "C")
    starts = rows.sizes.cumsum() - rows.sizes
    longest = int(rows.sizes.max())
    step = max(_CELLS // rows.k, 16)

    def copy(_: None, i: int) -> bool:
        values = rows.excerpt(i, longest)
        target = x[starts[i] : starts[i] + rows.sizes[i]]
        for first in range(0, len(values), step):  # a transposition that stays in the cache
            target[first : first + step] = values[first : first + step]
            if not np.isfinite(values[first : first + step]).all():
                return False
        return True

    is_local = rows.segments is not None and len(starts) <= 64
    finite = run_tasks(copy, None, range(len(starts)), workers=rows.workers if is_local else 1)
    return x, all(finite)


def _may_refit(groups: Groups, k: int) -> bool:
    """Whether the groups are few and small enough to be refitted, with k columns that vary."""
    n = groups.sizes.sum()
    if n >= _ENOUGH_TO_CUT and groups.sizes.min() == FEWEST_ROWS:
        return False
    return bool(n <= np.clip(k, _FEW_ROWS, _MOST_ROWS)) and suits_design(_LIMITS, PLAIN, groups)
