"""The Gaussian family's statistics: pass by pass, or whole in one compiled call."""

import math

from ..fit.covariances import centre, invert, scale_columns, settle, whitened_covariance
from ..fit.start import start_place
from ..layout import (
    COLLAPSED,
    CONCENTRATED,
    CONVERGED,
    COUNT,
    CULPRIT,
    PASSES,
    RUNNING,
    SCALE,
    STATISTIC,
    STATUS,
    SUM_ROWS,
    SUM_SCALARS,
    WEIGHT,
)
from ..passes.moments import sum_moments
from ..runtime.jit import Array, inner, kernel
from ..triangular import copy, describe_whitener
from .aggregate import between_groups

# Forms of the statistic: the between-group sum with three choices of κ, or the log-determinants.
NO_KURTOSIS, COMMON_KURTOSIS, SEPARATE_KURTOSIS, LIKELIHOOD = 0, 1, 2, 3
# Stages: what the next pass is for.
BEGIN, POOLED_COVARIANCE, DISTANCES, OWN_COVARIANCES, DONE = 0, 1, 2, 3, 4
_MOST_PASSES = 12  # a pass gains six digits, so only a singular covariance needs more

Results = tuple[Array, Array, Array, Array, Array, Array, Array, Array]
"""Reports, places, whiteners, roots, shapes, matrices, weights and each group's κ, by data set."""


@inner
def _estimate_kurtosis(sums: Array, sizes: Array, k: int) -> float:
    """The paper's section 5.2, from a pass under the pooled covariance. NaN without distances."""
    rows = second = fourth = 0.0
    for g in range(len(sums)):
        rows += sizes[g]
        fourth += sums[g, SUM_SCALARS, WEIGHT]
        for j in range(k):
            second += sums[g, SUM_ROWS + j, j]
    if second < 1e-140:
        return math.nan
    return k / (k + 2) * rows * (fourth / second) / second - 1.0


@inner
def _weigh(
    form: int, sums: Array, sizes: Array, divisors: Array, k: int, weights: Array, kappas: Array
) -> int:
    """Fill the weights of (5.9). Returns the first group that has none, or -1."""
    kappa = _estimate_kurtosis(sums, sizes, k) if form == COMMON_KURTOSIS else 0.0
    for g in range(len(sums)):
        if form == SEPARATE_KURTOSIS:
            kappa = _estimate_kurtosis(sums[g : g + 1], sizes[g : g + 1], k)
        variance = k * ((k + 2) * kappa + 2)  # of d²: never negative, but 0 if all d are equal
        if not variance > 1e-9 * k * k:
            return g
        kappas[g] = kappa
        weights[0, g], weights[1, g] = divisors[g] / variance, divisors[g] / (2 * (1 + kappa))
    return -1


@inner
def _divergence(pooled: Array, own: Array, squares: Array) -> float:
    """tr M - k - log det M, for a group's covariance M in the pooled frame, from two whiteners.

    The traces cancel over the groups. With them every term is non-negative, and small where M
    is near I, so that nothing is lost in the sum.
    """
    root, row, total = squares[0], squares[1, 0], 0.0
    invert(own, root)
    for i in range(len(pooled)):
        for j in range(i):
            row[j] = 0.0
        for middle in range(i + 1):
            for j in range(min(middle + 1, i)):
                row[j] += pooled[i, middle] * root[middle, j]
        for j in range(i):
            total += row[j] ** 2
        excess = (pooled[i, i] / own[i, i]) ** 2 - 1.0
        if excess > -0.5:
            total += max(excess - math.log1p(excess), 0.0)
        else:
            total += excess - 2.0 * (math.log(pooled[i, i]) - math.log(own[i, i]))
    return total


@inner
def _settle_groups(
    first: bool, sums: Array, divisors: Array, places: Array, frames: Array, squares: Array
) -> tuple[int, int]:
    """Turn each group's frame into its own whitener. Returns the worst status and its group."""
    worst, culprit = CONVERGED, -1
    for g in range(len(sums)):
        status = settle(sums[g : g + 1], divisors[g], places[g : g + 1], frames[g], squares)
        if first and status != CONVERGED:  # the pooled frame does not suit this group
            scale_columns(places[g : g + 1], frames[g])
            status = RUNNING
        if status > worst:
            worst, culprit = status, g
    return worst, culprit


@kernel
def advance(
    stage: int,
    form: int,
    sizes: Array,
    divisors: Array,
    sums: Array,
    frames: Array,
    squares: Array,
    results: Results,
    b: int,
) -> int:
    """Take in the sums of a pass under `frames`, (m, k, k), and return the next stage.

    Data set `b` of the results starts as zeros, but for its starting places. At BEGIN the sums
    are not read. `squares` is (3, k, k) scratch.
    """
    report, places, whitener = results[0][b], results[1][b], results[2][b]
    matrices, weights, kappas = results[5][b], results[6][b], results[7][b]
    m, k = len(sizes), len(whitener)
    status, culprit, following = RUNNING, -1, POOLED_COVARIANCE
    if stage == BEGIN:
        scale_columns(places, whitener)
    else:
        report[PASSES] += 1
        divisor = 0.0
        for g in range(m):
            centre(sums[g], sizes[g], frames[g], places[g])
            divisor += divisors[g]
        if stage != OWN_COVARIANCES:
            status = settle(sums, divisor, places, whitener, squares)
    if status == CONVERGED and stage != DISTANCES and COMMON_KURTOSIS <= form <= SEPARATE_KURTOSIS:
        status, following = RUNNING, DISTANCES
    if status == CONVERGED:
        for g in range(m):
            whitened_covariance(sums[g], divisors[g], squares[1], squares[2], matrices[g])
    if form == LIKELIHOOD and (status == CONVERGED or stage == OWN_COVARIANCES):
        first, following = stage != OWN_COVARIANCES, OWN_COVARIANCES
        status, culprit = _settle_groups(first, sums, divisors, places, frames, squares)
    elif status == RUNNING:
        for g in range(m):
            copy(whitener, frames[g])
    if status == RUNNING:
        if report[PASSES] < _MOST_PASSES:
            return following
        status = COLLAPSED

    if status == CONVERGED:
        report[SCALE] = describe_whitener(whitener, results[3][b], results[4][b])
        if form == LIKELIHOOD:
            for g in range(m):
                report[STATISTIC] += divisors[g] * _divergence(whitener, frames[g], squares)
        else:
            culprit = _weigh(form, sums, sizes, divisors, k, weights, kappas)
            if culprit < 0:
                between_groups(matrices, weights, squares[0], report)
            else:
                status = CONCENTRATED
    report[STATUS], report[CULPRIT] = status, culprit
    return DONE


@kernel
def gaussian_test_sets(
    segments: Array,
    settings: Array,
    form: int,
    sizes: Array,
    divisors: Array,
    results: Results,
    scratch: tuple[Array, Array, Array, Array, Array],
) -> None:
    """Test each data set of `segments`, (sets, m, SEGMENT_FIELDS). The results come in as zeros."""
    sums, frames, squares, values, block = scratch
    for b in range(len(segments)):
        groups, places = segments[b], results[1][b]
        for g in range(len(groups)):
            start_place(groups[g], frames.shape[1], settings, places[g], values)
        stage = BEGIN
        while True:
            stage = advance(stage, form, sizes, divisors, sums, frames, squares, results, b)
            if stage == DONE:
                break
            for g in range(len(groups)):
                sum_moments(groups[g], 0, groups[g, COUNT], places[g], frames[g], sums[g], block)
