"""The Gaussian family's statistics, from the groups' covariances."""

import math

from ..layout import CONCENTRATED, CONVERGED, CULPRIT, STATUS
from ..runtime.jit import Array, inner, kernel
from ..triangular import dot, invert, mirror, multiply_lower, symmetric_product
from .aggregate import between_groups

# Forms of the statistic: the between-group sum with three choices of κ, or the log-determinants.
NO_KURTOSIS, COMMON_KURTOSIS, SEPARATE_KURTOSIS, LIKELIHOOD = 0, 1, 2, 3


@inner
def _estimate_kurtosis(powers: Array, sizes: Array, k: int) -> float:
    """The paper's section 5.2, from Σ d² and Σ d⁴ under the pooled covariance. NaN if d is 0."""
    rows = second = fourth = 0.0
    for g in range(len(sizes)):
        rows, second, fourth = rows + sizes[g], second + powers[g, 0], fourth + powers[g, 1]
    if second < 1e-140:
        return math.nan
    return k / (k + 2) * rows * (fourth / second) / second - 1.0


@kernel
def wald_statistics(
    form: int,
    powers: Array,
    sizes: Array,
    divisors: Array,
    matrices: Array,
    reports: Array,
    results: tuple[Array, Array, Array],
    matrix: Array,
) -> None:
    """Fill each data set's κ, weights and values by (5.9), or report a group with no weight."""
    (kappas, weights, values), k = results, len(matrix)
    for b in range(len(reports)):
        kappa = _estimate_kurtosis(powers[b], sizes, k) if form == COMMON_KURTOSIS else 0.0
        for g in range(len(sizes)):
            if form == SEPARATE_KURTOSIS:
                kappa = _estimate_kurtosis(powers[b, g : g + 1], sizes[g : g + 1], k)
            variance = k * ((k + 2) * kappa + 2)  # of d²: never negative, but 0 if all d are equal
            if reports[b, STATUS] == CONVERGED and not variance > 1e-9 * k * k:
                reports[b, STATUS], reports[b, CULPRIT] = CONCENTRATED, g
            kappas[b, g], weights[b, 0, g] = kappa, divisors[g] / variance
            weights[b, 1, g] = divisors[g] / (2 * (1 + kappa))
        between_groups(matrices[b], weights[b], matrix, values[b])


@inner
def _divergence(pooled: Array, whitener: Array, root: Array, matrix: Array) -> float:
    """From two whiteners, fill in a group's whitened covariance M. Returns tr M - k - log det M.

    The traces cancel over the groups. With them every term is non-negative, and small where M
    is near I, so that nothing is lost in the sum. `root` is scratch.
    """
    invert(whitener, root)
    multiply_lower(pooled, root)
    symmetric_product(root, root, 0.5, matrix)
    mirror(matrix)
    total = 0.0
    for i in range(len(pooled)):
        total += dot(root[i], root[i], i)
        excess = (pooled[i, i] / whitener[i, i]) ** 2 - 1.0
        if excess > -0.5:
            total += max(excess - math.log1p(excess), 0.0)
        else:
            total += excess - 2.0 * (math.log(pooled[i, i]) - math.log(whitener[i, i]))
    return total


@kernel
def divergences(
    chosen: Array,
    whiteners: Array,
    group_whiteners: Array,
    root: Array,
    results: tuple[Array, Array],
) -> None:
    """Fill the matrices and the values of some groups, which are numbered through all data sets."""
    (matrices, values), m = results, len(group_whiteners) // len(whiteners)
    for i in chosen:
        values[i] = _divergence(whiteners[i // m], group_whiteners[i], root, matrices[i])
