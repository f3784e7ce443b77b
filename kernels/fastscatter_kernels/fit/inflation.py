"""A cheap sign of nearly dependent columns in a fitted shape."""

from ..runtime.jit import Array, kernel


@kernel
def largest_inflation(roots: Array, whiteners: Array) -> float:
    """The largest tr R⁻¹ - k among some fits, where R is a shape's correlation matrix.

    It is at least 1/λ - 2 for each eigenvalue λ of R. Fits that hold NaN do not count.
    """
    largest, k = 0.0, roots.shape[1]
    for b in range(len(roots)):
        trace = 0.0
        for j in range(k):
            variance = precision = 0.0
            for i in range(j + 1):
                variance += (roots[b, j, i] * whiteners[b, j, j]) ** 2
            for i in range(j, k):
                precision += (whiteners[b, i, j] * roots[b, j, j]) ** 2
            trace += variance * precision
        if trace - k > largest:
            largest = trace - k
    return largest
