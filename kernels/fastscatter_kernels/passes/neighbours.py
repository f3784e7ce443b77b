"""Whether neighbouring rows are alike, as in a series or in repeated measures."""

import math

from ..layout import COUNT
from ..runtime.jit import Array, inner, kernel
from .reading import read_value

GROUPS, ROWS, COLUMNS = 16, 512, 4  # the most that are looked at


@inner
def _is_sorted(segment: Array, rows: int, k: int) -> bool:
    for j in range(k):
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


@kernel
def compare_neighbours(segments: Array, locations: Array, scratch: Array) -> tuple[float, float]:
    """The correlation of the residuals' signs in neighbouring rows, and its z-score.

    Groups that are sorted by a column are left out: their rows may well be independent.
    """
    signs, products, k = scratch[:ROWS], scratch[ROWS:], locations.shape[1]
    total = square = variance = 0.0
    for g in range(0, len(segments), -(-len(segments) // GROUPS)):
        segment, rows = segments[g], min(segments[g, COUNT], ROWS)
        if _is_sorted(segment, rows, k):
            continue
        for r in range(rows):
            products[r] = 0.0
        for j in range(0, k, -(-k // COLUMNS)):
            mean = 0.0
            for r in range(rows):
                signs[r] = read_value(segment, r, j) > locations[g, j]
                mean += signs[r]
            mean /= rows
            variance += (rows - 1) * mean * (1.0 - mean)
            for r in range(1, rows):
                products[r] += (signs[r] - mean) * (signs[r - 1] - mean)
        for r in range(rows):
            total, square = total + products[r], square + products[r] ** 2
    return total / variance, total / math.sqrt(square)
