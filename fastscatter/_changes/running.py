"""From one series to its `ChangePoints`."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._blocks import residuals
from .._blocks.design import Design
from .._blocks.grid import Grid
from .._blocks.levelling import without_jumps
from .._blocks.reading import Reader
from .._compare.result import Comparison
from .._compare.running import Options, compare_rows
from .._data.input.groups import Gaps, Groups, InputArray, column_labels, name_columns
from .._data.rows.local import LocalRows
from .._inference.draws import Resampling
from .._inference.parts import SHIFT_MEANING
from .._parallel.blas import single_threaded_blas
from .._parallel.second_compiler import helping_compare
from .._util.errors import (
    CalibrationWarning,
    DataWarning,
    DegenerateDataError,
    Mention,
    PackageWarning,
    Remedy,
)
from .._util.text import count
from .._util.typing import Array
from .blocks import LEAST_SIZE, affordable_gap, rows_needed
from .gaps import wanted_gap
from .missing import evened_series, with_stand_ins
from .refining import Refined, refine
from .result import ChangePoints
from .search import Edge, Search
from .shifts import Shift, find_shifts

_COMPARED_ROWS = 10_000  # on either side of a change: they give a spread to 1%
_GLANCED_ROWS = 64  # they clear nearly all columns of being constant
_PROFILE_POINTS, _PROFILE_ROWS = 120, (25, 512)


@single_threaded_blas()
@helping_compare()
def find_changes(
    groups: Groups,
    alpha: float,
    serial: bool,
    min_size: int,
    hypothesis: str,
    resampling: Resampling,
    shifts: bool,
) -> tuple[ChangePoints, list[PackageWarning]]:
    """Rows are counted as in the user's table, omitted ones included."""
    values, kept, _ = groups.arrays[0]
    x = values if kept is None else values[kept]
    warnings, is_lost = [], None
    if groups.has_gaps:
        x, rest = evened_series(x, resampling.seed)
        kept = rest if kept is None else kept[rest]
        is_lost = np.isnan(x)
        warnings = _loss_warnings(groups, is_lost.mean(axis=0))
        x = with_stand_ins(x, resampling.seed)
    warnings += _constant_warnings(groups, x)
    share = 1 / (1 + shifts)
    moves, of_moves = find_shifts(x, serial, share * alpha, min_size) if shifts else ([], 1.0)
    x = without_jumps(x, resampling.workers)
    wanted = wanted_gap(x) if serial else 0
    gap = affordable_gap(len(x), wanted)
    if is_lost is not None:
        x[is_lost] = np.nan
    search = Search(x, gap, share * alpha, min_size, hypothesis, resampling)
    edges, pvalues = search.changes()
    refined = _refine_all(search, edges)
    moved = [Edge(new.position, old.margin) for new, old in zip(refined, edges[1:], strict=False)]
    if any(
        abs(new.position - old.position) > old.margin
        for new, old in zip(moved, edges[1:], strict=False)
    ):
        # The stretches beside it held rows of its other side, and may have been split for those.
        edges, pvalues = search.checked([edges[0], *moved, edges[-1]])
        refined = [change for change, edge in zip(refined, moved, strict=True) if edge in edges]
    found = _merged(
        list(zip(refined, pvalues, strict=True)), moves, max(search.grid.period, min_size)
    )
    positions = [change.place.position for change in found]
    bounds = [0, *positions, len(x)]
    stretches = zip(bounds, positions, bounds[2:], strict=False)
    comparisons = tuple(
        _with_shift(_compare(search, groups, kept, *stretch), change.shift, share)
        for stretch, change in zip(stretches, found, strict=True)
    )
    pvalue = min(search.test(*search.ends).pvalue, of_moves)
    if pvalue > search.alpha:  # changes may have masked each other in the whole series
        pvalue = min([pvalue, *pvalues])
    profile = _profile(search, positions, comparisons)

    def numbered(rows: Any) -> Array:
        rows = np.array(rows, np.int64)
        return rows if kept is None else kept[rows]

    result = ChangePoints(
        pvalue=min(pvalue / share, 1.0),
        pvalue_floor=min(search.floor / share, pvalue / share if found else 1.0, 1.0),
        positions=numbered(positions),
        intervals=numbered([change.place[1:] for change in found]).reshape(-1, 2),
        pvalues=np.array([change.pvalue for change in found]) / share,
        comparisons=comparisons,
        profile=profile | {"row": numbered(profile["row"])},
        n=len(values),
        k=groups.k,
        columns=groups.columns,
        alpha=alpha,
        hypothesis=hypothesis,
        serial=serial,
        block_size=search.grid.period,
        n_dropped=len(values) - len(x),
        shifts=tuple(_named(groups, change.shift) for change in found) if shifts else None,
    )
    warnings += _floor_warnings(search, alpha, share) or _dependence_warnings(
        len(x), rows_needed(wanted)
    )
    return result, warnings


class _Change(NamedTuple):
    place: Refined
    pvalue: float
    shift: Shift | None


def _merged(
    of_scatter: list[tuple[Refined, float]], shifts: list[Shift], reach: int
) -> list[_Change]:
    """A change of scatter beside a shift is the same event, which the shift places better."""
    changes = [_Change(Refined(*shift[:3]), shift.pvalue, shift) for shift in shifts]
    positions = np.array([shift.position for shift in shifts])
    for place, pvalue in of_scatter:
        if not ((positions > place.low - reach) & (positions < place.high + reach)).any():
            changes.append(_Change(place, pvalue, None))
    return sorted(changes, key=lambda change: change.place)


def _with_shift(comparison: Comparison, shift: Shift | None, share: float) -> Comparison:
    if shift is None:
        return comparison
    parts = comparison.parts | {"shift": shift.pvalue / share}
    meanings = comparison._meanings | {"shift": SHIFT_MEANING}
    return replace(comparison, parts=parts, pvalue=min(parts.values()), _meanings=meanings)


def _named(groups: Groups, shift: Shift | None) -> tuple[Hashable, float] | None:
    return shift and (column_labels(groups, [shift.column])[0], shift.move)


def _refine_all(search: Search, edges: list[Edge]) -> list[Refined]:
    refined, left = [], edges[0]
    for change, right in pairwise(edges[1:]):
        refined.append(refine(search, left, change, right))
        left = Edge(refined[-1].position)
    return refined


def _compare(
    search: Search, groups: Groups, kept: Array | None, start: int, position: int, stop: int
) -> Comparison:
    """Compare the two sides as series, so that a drift in location does not count as scatter."""
    before = search.x[start:position][-_COMPARED_ROWS:]
    after = search.x[position:stop][:_COMPARED_ROWS]
    sizes = np.array([len(before), len(after)])
    arrays = [InputArray(before, None, sizes[:1]), InputArray(after, None, sizes[1:])]
    labels = "before", "after"
    sides = Groups(arrays, sizes, groups.k, labels, groups.columns, array_width=groups.array_width)
    if groups.has_gaps:
        sides.gaps = Gaps.of([before, after])
    rows = LocalRows(sides, search.resampling.workers)
    options = Options(Design(serial=True), search.hypothesis, search.resampling, "pairwise")
    comparison, warnings = compare_rows(rows, options)
    comparison = replace(comparison, notes=comparison.notes + tuple(map(str, warnings)))
    if kept is None:
        return comparison
    first, last = kept[position - len(before)], kept[position + len(after) - 1]
    gaps = np.split(np.isnan(groups.arrays[0].values[first : last + 1]), [kept[position] - first])
    return replace(comparison, missing=np.array([side.mean(axis=0) for side in gaps]))


def _profile(
    search: Search, positions: list[int], comparisons: tuple[Comparison, ...]
) -> dict[str, Array]:
    """Spreads along the series, for a plot."""
    n = len(search.x)
    fewest, most = _PROFILE_ROWS
    points = int(np.clip(n // fewest, 1, _PROFILE_POINTS))
    period = n // points
    size = min(period, most)
    grid = Grid((n - points * period + period - size) // 2, points, period, size)
    blocks = grid.rows_of(search.x, search.resampling.workers)
    factors = residuals.column_factors(blocks)
    z = Reader(factors, 0, "equal").read_all(blocks)
    rows = grid.first + period * np.arange(points) + size // 2
    along = np.full(points, np.nan)
    for j, comparison in enumerate(comparisons):
        is_nearest = np.abs(rows[:, None] - positions).argmin(axis=1) == j
        direction = comparison.direction / np.where(factors > 0, factors, np.inf).ravel()
        along[is_nearest] = _relative_spreads(np.abs(direction @ z[is_nearest]))
    spreads = _relative_spreads(np.sqrt(residuals.squared_lengths(z)))
    return {"row": rows, "spread": spreads, "direction_spread": along}


def _relative_spreads(distances: Array) -> Array:
    """Each block's spread over the pooled one. Square roots limit the influence of far rows."""
    roots = np.sqrt(distances, dtype=np.float64)
    return (roots.mean(axis=1) * roots.size / (roots.sum() + 1e-300)) ** 2


def _constant_warnings(groups: Groups, x: Array) -> list[PackageWarning]:
    suspects = np.flatnonzero((x[:: max(len(x) // _GLANCED_ROWS, 1)] == x[0]).all(axis=0))
    columns = np.array([j for j in suspects if (x[:, j] == x[0, j]).all()])
    if len(columns) == groups.k:
        raise DegenerateDataError("Every column is constant, so there is no scatter to change.")
    if not len(columns):
        return []
    them = "it" if len(columns) == 1 else "them"
    message = f"No value differs in {name_columns(groups, columns)}, so the search ignores {them}."
    return [DataWarning(message, columns=column_labels(groups, columns))]


def _loss_warnings(groups: Groups, lost: Array) -> list[PackageWarning]:
    """For columns of which the evening has taken most of the values that they had."""
    assert groups.gaps is not None
    present = 1 - groups.gaps.shares[0]
    columns = np.flatnonzero(1 - lost <= present / 2)
    if not len(columns):
        return []
    them = "it" if len(columns) == 1 else "them"
    message = (
        f"Some stretch lacks most values of {name_columns(groups, columns)}. All stretches must "
        f"miss values alike, so the search sees little or nothing of {them}. Search the rows that "
        f"have {them} by themselves."
    )
    return [DataWarning(message, columns=column_labels(groups, columns))]


def _floor_warnings(search: Search, alpha: float, share: float) -> list[PackageWarning]:
    if search.floor <= search.alpha:
        return []
    message = (
        f"With {count(len(search.x), 'row')}, no p-value can be below "
        f"{min(search.floor / share, 1):.2g}, so no "
        "change can be found at ",
        Mention(alpha=alpha),
    )
    if replace(search, min_size=LEAST_SIZE).floor <= search.alpha:
        return [DataWarning(message, ". Pass ", Remedy(min_size=LEAST_SIZE), ".")]
    return [DataWarning(message, ". Only a longer series would help.")]


def _dependence_warnings(n: int, needed: int) -> list[PackageWarning]:
    if needed <= n:
        return []
    message = (
        "The spread of these rows stays high or low for long: that calls for a series of at "
        f"least {needed:,} rows, and this one has {n:,}. So a slow swing can pass for a change, "
        "and only changes that last long can be found. To count the swings as changes, pass "
    )
    return [CalibrationWarning(message, Remedy(serial=False), ".")]
