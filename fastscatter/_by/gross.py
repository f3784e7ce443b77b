"""Comparisons of small segments, corrected where single rows show a gross difference."""

from dataclasses import replace

import numpy as np

from .._compare.result import Comparison
from .._data.input.groups import column_labels
from .._report.verdicts import LEVEL
from .._util.typing import Array
from .crowding import MOST_ROWS, crowding_of, shortest_intervals
from .segments import Segments

# Only a p-value below this counts. There the blocks' own p-values err on the safe side by more than
# this test adds (bench.segments).
_GROSS = 1e-3
_MOST_GROUPS = 6  # more have enough blocks between them, and too many pairs
_CELLS = 1 << 18  # handled at a time
_RATIOS = 2 ** np.arange(0, 10.1, 0.25)  # among which the lower bound is sought
_JUST_OVER = 1 + 1e-9  # a bound lies above the ratio that was rejected
_NOTE = "The p-value is from single rows, which show a gross difference in one column."


def with_gross_differences(
    segments: Segments, comparisons: dict[int, Comparison], tolerance: float | None
) -> dict[int, Comparison]:
    """`comparisons` are by position among the segments. Their rows must be exchangeable."""
    m, k = segments.sizes.shape[1], segments.table.k
    if m > _MOST_GROUPS:
        return comparisons
    corrected, step = dict(comparisons), max(_CELLS // (m * k * MOST_ROWS), 1)
    positions, least = np.array(list(comparisons)), 1 + (tolerance or 0.0)
    for first in range(0, len(positions), step):
        chosen = positions[first : first + step]
        rows = [segments.spaced(chosen, g, MOST_ROWS) for g in range(m)]
        intervals = list(map(shortest_intervals, rows))
        crowding = crowding_of(intervals, least)
        by_blocks = [comparisons[i].pvalue for i in chosen.tolist()]
        gross = np.flatnonzero(crowding.pvalues < np.minimum(by_blocks, _GROSS))
        lows = _lower_bounds([of_group[gross] for of_group in intervals], least)
        for b, low in zip(gross.tolist(), lows.tolist(), strict=True):
            i, (pvalue, column, *sides) = int(chosen[b]), (field.item(b) for field in crowding)
            # Values can also crowd because their law has another form, with much the same spread.
            ratio = _plain_ratio(*(rows[g][b, :, column] for g in sides))
            ratio = min(ratio, comparisons[i].spread_ratio_interval[1])
            if tolerance is None or ratio > least:
                narrower, wider = segments.present(i).searchsorted(sides).tolist()
                names = column_labels(segments.table, [column])
                where = {"wider": wider, "narrower": narrower, "columns": names}
                # A bound above the plain ratio measures that form, and only the test's claim holds.
                low = low if low < ratio else least * _JUST_OVER
                corrected[i] = _corrected(comparisons[i], pvalue, low, ratio, where)
    return corrected


def _plain_ratio(narrow: Array, wide: Array) -> float:
    """Of standard deviations."""
    unit = np.nanmax(np.abs([narrow, wide]))
    with np.errstate(divide="ignore"):
        return min(float(np.nanstd(wide / unit) / np.nanstd(narrow / unit)), _RATIOS[-1])


def _lower_bounds(intervals: list[Array], least: float) -> Array:
    lows = np.full(len(intervals[0]), least)
    shown = np.arange(len(lows))
    for ratio in least * _RATIOS:
        if len(shown):
            pvalues = crowding_of([of_group[shown] for of_group in intervals], ratio).pvalues
            shown = shown[pvalues <= LEVEL]
            lows[shown] = ratio * _JUST_OVER
    return lows


def _corrected(
    comparison: Comparison, pvalue: float, low: float, ratio: float, where: dict
) -> Comparison:
    low = max(low, comparison.spread_ratio_interval[0])
    high = comparison.spread_ratio_interval[1]
    is_judged = comparison.tolerance is not None
    parts = comparison.parts | {"entry": min(pvalue, comparison.parts["entry"])}
    return replace(
        comparison,
        pvalue=pvalue,
        pvalue_floor=min(comparison.pvalue_floor, pvalue),
        parts=parts,
        group_pvalues=np.minimum(
            comparison.group_pvalues, pvalue if len(comparison.labels) == 2 else 1
        ),
        entry=where["columns"] * 2,
        spread_ratio=comparison.spread_ratio if comparison.spread_ratio > low else max(ratio, low),
        spread_ratio_interval=(low, high if high > low else np.inf),
        equivalence_pvalue=1.0 if is_judged else None,
        verdict="differs" if is_judged else None,
        rows_to_decide=None,
        notes=(*comparison.notes, _NOTE),
        _size=(comparison._size or {}) | where,
    )
