"""The whole rank test in one compiled call, for small data sets, batches and resamples."""

from ..fit.solver import solve, tie_tolerance
from ..fit.start import blend, start_place
from ..layout import (
    BY_GROUP,
    COUNT,
    CULPRIT,
    EXHAUSTED,
    LOCATION_RULE,
    NON_FINITE,
    PASS,
    PASSES,
    POOLED,
    SCALE,
    SHAPE_KNOWN,
    STATE,
    STATUS,
    SUM_SCALARS,
    TIED_ROWS,
    UNREADABLE,
    VECTOR,
)
from ..passes.sweep import DISTANCES, SCORES, sweep
from ..ranks.ranking import score_small
from ..runtime.jit import Array, kernel
from ..triangular import clear, copy, describe_whitener
from .aggregate import between_groups, score_matrix


@kernel
def rank_test_sets(
    segments: Array,
    settings: Array,
    table: Array,
    weights: Array,
    wanted: Array,
    results: tuple[Array, ...],
    scratch: tuple[Array, ...],
) -> None:
    """Test each data set of `segments`, (sets, m, SEGMENT_FIELDS).

    The results have one entry for each set. They come in as zeros, but for known locations and
    shapes. `wanted` are positions in the sorted distances, the two middle ones first.
    """
    reports, all_places, whiteners, roots, shapes, all_matrices, found = results
    values, order, sums, memo, squares, block = scratch
    m, k = segments.shape[1], whiteners.shape[1]
    n = (len(table) + 1) // 2
    matrix, own = squares[0], squares[1]
    separate = settings[LOCATION_RULE] == BY_GROUP
    for b in range(len(segments)):
        groups, report, places, whitener = segments[b], reports[b], all_places[b], whiteners[b]
        for g in range(m):
            start_place(groups[g], k, settings, places[g], values)

        # Fits 0 to m - 1 are the groups' own, and fit m is the pooled one.
        seen = 0
        for g in range(0 if separate else m, m + (m > 1 or not separate)):
            low, high = (g, g + 1) if g < m else (0, m)
            if g < m and settings[SHAPE_KNOWN]:
                copy(whitener, own)
            elif g < m:
                clear(own)
            moving = g < m or settings[LOCATION_RULE] == POOLED
            fitted, part = own if g < m else whitener, places[low:high]
            status = solve(
                groups[low:high],
                moving,
                part,
                fitted,
                settings,
                sums[low:high],
                memo,
                matrix,
                block,
            )
            if status > report[STATUS]:
                report[STATUS], report[CULPRIT] = status, g if g < m else -1
            if status > EXHAUSTED:
                copy(fitted, whitener)  # for the diagnosis
                break
            if g == m:
                report[PASSES] += memo[STATE, PASS]
                break
            report[PASSES] = max(report[PASSES], memo[STATE, PASS])
            seen += groups[g, COUNT]
            if g == 0:
                copy(own, whitener)
            elif not settings[SHAPE_KNOWN]:
                blend(whitener, own, groups[g, COUNT] / seen, matrix)

        for mode in (DISTANCES, SCORES):
            if report[STATUS] > EXHAUSTED:
                break
            if mode == SCORES:
                tie = tie_tolerance(whitener, memo, n)
                report[TIED_ROWS] = score_small(values[:n], table, tie, wanted, found[b], order)
                if m == 1:  # an estimator's fit: there is nothing to compare
                    break
            first = 0
            for g in range(m):
                rows = groups[g, COUNT]
                sweep(mode, groups[g], 0, rows, places[g], whitener, values[first:], sums[g], block)
                first += rows
                if sums[g, SUM_SCALARS, UNREADABLE]:
                    report[STATUS] = NON_FINITE
        if report[STATUS] > EXHAUSTED:
            continue
        size = describe_whitener(whitener, roots[b], shapes[b])
        report[SCALE] = size * (found[b, 0] + found[b, 1]) / 2
        if m > 1:
            for g in range(m):
                rows, vector = groups[g, COUNT], memo[VECTOR]
                score_matrix(sums[g], rows, places[g], whitener, vector, all_matrices[b, g])
            between_groups(all_matrices[b], weights, matrix, report)
