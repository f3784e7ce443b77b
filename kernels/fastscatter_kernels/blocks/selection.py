"""Order statistics, by counting the values on one side of a threshold. No value is moved."""

import math

from ..runtime.elementary import larger
from ..runtime.jit import Array, inner
from ..runtime.simd import fill, if_less, lanes, largest_lane, least_lane, load_padded, total


@inner
def split_at(values: Array, threshold: float) -> tuple[int, float, float]:
    """How many values are at most the threshold, the largest of those, and the least other one."""
    beyond, under, over = fill(values, 0.0), fill(values, -math.inf), fill(values, math.inf)
    for r in range(0, len(values), lanes(values)):
        value = load_padded(values, r, len(values) - r, math.inf)
        beyond = beyond + if_less(threshold, value, 1.0, 0.0)
        under = larger(if_less(threshold, value, -math.inf, value), under)
        value = if_less(threshold, value, value, math.inf)
        over = if_less(value, over, value, over)
    padding = -len(values) % lanes(values)
    return len(values) + padding - int(total(beyond)), largest_lane(under), least_lane(over)


@inner
def extremes(values: Array) -> tuple[float, float]:
    least = largest = fill(values, values[0])
    for r in range(0, len(values), lanes(values)):
        value = load_padded(values, r, len(values) - r, values[0])
        least, largest = if_less(value, least, value, least), larger(value, largest)
    return least_lane(least), largest_lane(largest)


@inner
def neighbours_at(values: Array, position: int) -> tuple[float, float]:
    """Of values that are not negative: the one at this position in sorted order, and the next.

    The bracket is halved on the scale of logarithms, so that wild values cost few further steps.
    """
    low, high = extremes(values)
    at_most, following = len(values), high
    while low < high:
        threshold = largest_lane(fill(values, math.sqrt(low) * math.sqrt(high)))  # as it is rounded
        count, under, over = split_at(values, threshold if low < threshold < high else low)
        if count > position:
            at_most, high, following = count, under, over
        else:
            low = over
        if count == position + 1:
            break
    return high, high if at_most > position + 1 else following


@inner
def quantile(values: Array, share: float) -> float:
    """Between order statistics it is interpolated."""
    position = share * (len(values) - 1)
    low, high = neighbours_at(values, int(position))
    return low + (position - int(position)) * (high - low)
