"""Robust spreads: of a column's values, and of each group's distances."""

import math

from ..runtime.jit import Array, inlined, inner, kernel
from ..runtime.simd import LANES, fill, fma, load, total

_PROBES = 512  # distances in the first sample, whose error is of the order of 1/√512 ≈ 4%
_MOST_STEPS = 200  # a safeguard: growing steps cross the range of float64 in about 20


@inlined
def _weight(u: float, trim: float) -> float:
    return max(u * (1 - u) - trim * (1 - trim), 0.0)


@inner
def _trimmed_gini(ordered: Array, trim: float, influences: Array) -> float:
    """The sum of the gaps between neighbours, each times the weight of its quantile.

    `influences` gets how much each value adds to the error in the logarithm of that sum.
    """
    n, step = len(ordered), 1 / len(ordered)
    spread = influence = mean = influences[0] = 0.0
    for i in range(1, n):
        weight = _weight(i * step, trim)
        gap = ordered[i] - ordered[i - 1] if weight else 0.0  # a trimmed value has no influence
        spread += weight * gap
        influence += (_weight((i - 0.5) * step, trim) - _weight((i + 0.5) * step, trim)) * gap
        influences[i] = influence
        mean += influence * step
    # Their squares overstate the variance by about 6/n, which small skewed groups need.
    for i in range(n):
        influences[i] = (influences[i] - mean) / spread if spread else 0.0
    return spread


@kernel
def column_spread(
    ordered: Array, order: Array, trim: float, influences: Array, ranks: Array, scratch: Array
) -> float:
    """The spread of a column's `ordered` values, which come from the rows `order`.

    Each row gets its influence value. `ranks` (4, n) gets what `concordances` reads: the row at
    each position in the order, each row's position, and where each run of ties starts and stops.
    """
    n, start = len(ordered), 0
    for i in range(n):
        ranks[0, i], ranks[1, order[i]] = order[i], i
        if i + 1 == n or ordered[i + 1] != ordered[i]:
            for tied in range(start, i + 1):
                ranks[2, tied], ranks[3, tied] = start, i + 1
            start = i + 1
    spread = _trimmed_gini(ordered, trim, scratch)
    for i in range(n):
        influences[order[i]] = scratch[i]
    return spread


@inner
def _step(distances: Array, stride: int, scale: float) -> float:
    """Newton's step in log(scale) towards mean(scale / (scale + d)) = 1/2."""
    shares = squares = fill(distances, 0.0)
    whole = len(distances) & -LANES
    count = len(distances) - whole
    for r in range(0, whole, stride * LANES):
        lanes = scale / (load(distances, r) + scale)
        shares, squares, count = shares + lanes, fma(lanes, lanes, squares), count + LANES
    first, second = total(shares), total(squares)
    for r in range(whole, len(distances)):
        share = scale / (distances[r] + scale)
        first, second = first + share, second + share * share
    return (count / 2 - first) / max(first - second, 1e-300)


@kernel
def typical_distances(distances: Array, sizes: Array, scales: Array) -> None:
    """Fill `scales` (sets, m) with the s at which s / (s + d) has the mean 1/2 over a group's d.

    Like the median it ignores up to half of the rows, but it takes one pass and no sort.
    """
    start, m = 0, len(sizes)
    for g in range(scales.size):
        group_distances, scale, limit, last = distances[start : start + sizes[g % m]], 0.0, 1.0, 0.0
        start += len(group_distances)
        for distance in group_distances:
            if distance > 0:
                scale = distance
                break
        # A sample comes near the answer, so that all rows are read only once or twice.
        stride = max(len(group_distances) // _PROBES, 1)
        for _ in range(_MOST_STEPS if scale else 0):
            step = _step(group_distances, stride, scale)
            if abs(step) > limit:
                limit *= 1.5 if step * last > 0 else 0.5
                step = math.copysign(limit, step)
            scale, last = scale * math.exp(step), step
            if not scale > 1e-300:  # half of the rows lie on the location
                scale = 0.0
                break
            if abs(step) < 0.03:
                if stride == 1:
                    break
                stride, limit = 1, 1.0
        scales[g // m, g % m] = scale
