"""Whether neighbouring rows are alike, as in a series or in repeated measures."""

import math

from ..layout import COUNT
from ..runtime.jit import Array, inner, kernel
from .reading import read_value

# These keep the check cheap beside a test. Looking at more would reveal weaker dependence.
GROUPS, ROWS = 16, 512  # the most that are looked at
SCRATCH = 3 * ROWS
FEW_COLUMNS, MANY_COLUMNS = 4, 64  # the same; wide rows show a little in each column
_DECAY = 0.9  # of a row's weight in the recent size, from one row to the next: a memory of 10 rows
_LARGEST = 2.5  # in mean absolute residuals, so that an outlier weighs little


@inner
def _is_sorted(segment: Array, rows: int, k: int) -> bool:
    for j in range(k):
        # A column that is constant, or nearly so, puts the rows in no order.
        if read_value(segment, rows // 8, j) == read_value(segment, rows - 1 - rows // 8, j):
            continue
        rises = falls = False
        before = read_value(segment, 0, j)
        for r in range(1, rows):
            value = read_value(segment, r, j)
            rises, falls, before = rises or value > before, falls or value < before, value
            if rises and falls:
                break
        if not (rises and falls):
            return True
    return False


@inner
def _add_column(residuals: Array, products: Array, sizes: Array, rows: int) -> float:
    """Add to the products of neighbouring signs and to the sizes. Returns the signs' variation."""
    above = spread = 0.0
    for r in range(rows):
        above += residuals[r] > 0.0
        spread += abs(residuals[r])
    above /= rows
    variance = above * (1.0 - above)
    by_chance = -variance / (rows - 1)  # the mean product of centred signs in a random order
    for r in range(1, rows):
        product = ((residuals[r] > 0.0) - above) * ((residuals[r - 1] > 0.0) - above)
        products[r] += product - by_chance
    if 0.0 < spread < math.inf:
        unit = rows / spread
        for r in range(rows):
            sizes[r] += min(abs(residuals[r]) * unit, _LARGEST)
    return (rows - 1) * variance


@inner
def _compare_sizes(sizes: Array, rows: int) -> tuple[float, float, float]:
    """Of each size times the recent size: the sum and the sum of squares. Then the variation."""
    mean = 0.0
    for r in range(rows):
        mean += sizes[r]
    mean /= rows
    total = square = variation = recent = 0.0
    for r in range(rows):
        size = sizes[r] - mean
        total += size * recent
        square += (size * recent) ** 2
        variation += size * size
        recent = _DECAY * recent + size
    return total, square, variation


@kernel
def compare_neighbours(
    segments: Array, locations: Array, scratch: Array
) -> tuple[float, float, float, float]:
    """How alike neighbouring rows are in their signs and in their sizes, each with a z-score.

    For signs it is the correlation at lag 1. For sizes it is a discounted sum of the correlations
    at all lags, since volatility that clusters shows as many small ones.
    Groups that are sorted by a column are left out: their rows may well be independent.
    """
    residuals, products, sizes = scratch[:ROWS], scratch[ROWS : 2 * ROWS], scratch[2 * ROWS :]
    k = locations.shape[1]
    columns = FEW_COLUMNS if k < MANY_COLUMNS else MANY_COLUMNS
    sign_total = sign_square = sign_variation = 0.0
    size_total = size_square = size_variation = 0.0
    for g in range(0, len(segments), -(-len(segments) // GROUPS)):
        segment, rows = segments[g], min(segments[g, COUNT], ROWS)
        if rows < 2 or _is_sorted(segment, rows, k):
            continue
        for r in range(rows):
            products[r] = sizes[r] = 0.0
        for j in range(0, k, -(-k // columns)):
            for r in range(rows):
                residuals[r] = read_value(segment, r, j) - locations[g, j]
            sign_variation += _add_column(residuals, products, sizes, rows)
        for r in range(rows):
            sign_total += products[r]
            sign_square += products[r] ** 2
        total, square, variation = _compare_sizes(sizes, rows)
        size_total += total
        size_square += square
        size_variation += variation
    return (
        sign_total / sign_variation,
        sign_total / math.sqrt(sign_square),
        size_total / size_variation,
        size_total / math.sqrt(size_square),
    )
