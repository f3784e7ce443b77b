"""Starting values for the fits."""

import math

from .. import layout
from ..layout import ANCHOR, COUNT, EXHAUSTED, OFFSET, PASSES, SPREAD, STATUS
from ..passes.reading import read_value
from ..ranks.ranking import select
from ..runtime.jit import Array, inner, kernel
from ..triangular import cholesky, copy, dot, invert, multiply_lower, solve_lower, symmetric_product
from .anchors import set_closeness

PROBES = 16  # rows that a start looks at: enough for a rough median, and cheap to sort


@inner
def _insert(ordered: Array, count: int, value: float) -> None:
    """Without a branch on the data, which would be mispredicted."""
    for i in range(count):
        ordered[i], value = min(ordered[i], value), max(value, ordered[i])
    ordered[count] = value


@inner
def _probe_column(segment: Array, j: int, known: bool, place: Array, ordered: Array) -> None:
    """Set the anchor and the spread from the median and the median deviation of a few rows."""
    rows = segment[COUNT]
    probes = min(rows, PROBES)
    if not known:
        for p in range(probes):
            _insert(ordered, p, read_value(segment, p * rows // probes, j))
        low = ordered[(probes - 1) // 2]
        place[ANCHOR, j] = low + (ordered[probes // 2] - low) / 2
    for p in range(probes):
        _insert(ordered, p, abs(read_value(segment, p * rows // probes, j) - place[ANCHOR, j]))
    spread, p = 0.0, probes // 2
    while spread == 0.0 and p < probes + rows:  # zero only for a constant column
        if p < probes:
            spread = ordered[p]
        else:
            spread = abs(read_value(segment, p - probes, j) - place[ANCHOR, j])
        p += 1
    place[SPREAD, j] = spread


@inner
def _on_a_line(segment: Array, k: int, place: Array) -> bool:
    """Whether the probed rows are as many spreads from the anchor in every column that varies."""
    rows = segment[COUNT]
    for p in range(PROBES):
        least, most = math.inf, 0.0
        for j in range(k):
            if place[SPREAD, j] > 0.0:
                value = read_value(segment, p * rows // PROBES, j)
                spreads = abs(value - place[ANCHOR, j]) / place[SPREAD, j]
                least, most = min(least, spreads), max(most, spreads)
        if most - least > 1e-6 * (1.0 + most):
            return False
    return True


@inner
def _set_median(segment: Array, j: int, place: Array, values: Array) -> None:
    """Halving the gap exactly gives the two middle rows the same distance."""
    rows, total = segment[COUNT], 0.0
    for r in range(rows):
        values[r] = read_value(segment, r, j)
        total += values[r] * 0.0
    if total == 0.0:  # the sweep reports NaN and infinity
        low = high = select(values[:rows], (rows - 1) // 2)
        if rows % 2 == 0:
            high = values[rows - 1]
            for r in range(rows // 2, rows):
                high = min(high, values[r])
        place[ANCHOR, j], place[OFFSET, j] = low, (high - low) / 2


@kernel
def start_places(segments: Array, k: int, settings: Array, places: Array, values: Array) -> None:
    """Fill places of zeros, or ones that hold only a known location as their anchor.

    `values` is scratch: PROBES long, and as long as a group if k = 1. Where it is that long,
    rows on a line start at their exact median too.
    """
    known = settings[layout.LOCATION_RULE] == layout.KNOWN
    standardised = settings[layout.STANDARDISED]
    for i in range(len(segments)):
        segment, place = segments[i], places[i]
        for j in range(k):
            # Any point between two rows is their median; only a start at the midpoint is fair.
            if standardised and (known or segment[COUNT] > 2):
                place[SPREAD, j] = 1.0
            else:
                _probe_column(segment, j, known, place, values)
        # Rows on a line have an interval of medians. The fit stays put, so start in the middle.
        probed = PROBES < segment[COUNT] <= len(values) and not standardised
        if not known and (k == 1 or (probed and _on_a_line(segment, k, place))):
            for j in range(k):
                _set_median(segment, j, place, values)
        set_closeness(place, k)
        place[layout.PLACE_SCALARS, layout.REACH] = 0.0 if known or k == 1 else math.inf


@inner
def blend(pooled: Array, whitener: Array, share: float, matrix: Array) -> None:
    """Move the whitener `pooled` by `share` towards the shape of `whitener`, overwriting that."""
    k, trace = len(pooled), 0.0
    invert(whitener, matrix)
    multiply_lower(pooled, matrix)  # the root of its shape in pooled coordinates
    for i in range(k):
        trace += dot(matrix[i], matrix[i], i + 1)
    if not 0.0 < trace < math.inf:
        return
    symmetric_product(matrix, matrix, share * k / trace / 2, whitener)
    for i in range(k):
        whitener[i, i] += 1.0 - share
    cholesky(whitener, k, 1e-14)
    solve_lower(whitener, pooled)


@kernel
def pool_groups(
    group_reports: Array,
    group_whiteners: Array,
    sizes: Array,
    settings: Array,
    reports: Array,
    whiteners: Array,
    matrix: Array,
) -> None:
    """Start each data set's pooled fit from its groups' own, or keep the worst for a diagnosis."""
    for b in range(len(reports)):
        first = worst = b * len(sizes)
        for i in range(first, first + len(sizes)):
            reports[b, PASSES] = max(reports[b, PASSES], group_reports[i, PASSES])
            if group_reports[i, STATUS] > group_reports[worst, STATUS]:
                worst = i
        reports[b, STATUS], reports[b, layout.CULPRIT] = group_reports[worst, STATUS], worst - first
        failed, seen = reports[b, STATUS] > EXHAUSTED, sizes[0]
        copy(group_whiteners[worst if failed else first], whiteners[b])
        for g in range(1, 0 if failed or settings[layout.SHAPE_KNOWN] else len(sizes)):
            seen += sizes[g]
            blend(whiteners[b], group_whiteners[first + g], sizes[g] / seen, matrix)
