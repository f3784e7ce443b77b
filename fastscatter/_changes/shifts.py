"""Shifts in location: the mean of some rows against that of as many before, at many widths.

A difference is measured against those of its width all along the series. So a column that always
wanders must move by more than it usually does, and a steep, steady trend is no shift.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from .._util.typing import Array

# `python -m bench.batches shifts` checks the level under these.
_NARROWEST = 8  # rows on either side
_NEIGHBOURS = 9  # rows whose median a value is pulled towards
_LOCAL_STEPS = 33  # that set how far
_FARTHEST = 5.0  # typical steps
_MEASURED = 16  # the differences of a width show their own spread if it fits so many times
_WHITE_WIDTH = 16  # up to which rows must seem independent, to be taken so
_CLEAR = 3.0  # standard errors, for a trend or for dependence
_ONE_EVENT = 64  # rows, at most, within which further shifts belong to the first
_POINTS = 8  # that are tried within a width
_TRIES = 4  # the independent tries that they are worth
_MOST_DEGREES = 10  # of a column that wanders, whose differences have long tails in real series
# Of the differences' median size, so that the shifts themselves count little; and what that leaves
# of a Gaussian variance.
_CLIP, _CLIPPED_SHARE = 3.5, 0.96
_DROP = 9.0  # in twice the log likelihood, at the ends of an interval


class Shift(NamedTuple):
    position: int
    low: int
    high: int
    pvalue: float
    column: int
    move: float
    """In standard deviations of the rows beside it."""


class _Candidate(NamedTuple):
    width: int
    pvalue: float
    position: int
    column: int
    noise: float
    """The variance of a mean of rows there, times their number."""


def find_shifts(x: Array, serial: bool, alpha: float, min_size: int) -> tuple[list[Shift], float]:
    """In rising order, and the p-value for no shift anywhere. A narrow width places one best."""
    n, k = x.shape
    widths = [_NARROWEST << power for power in range((n // (2 * _NARROWEST)).bit_length())]
    least, candidates = 1.0, []
    columns = [_pulled_in(column) for column in x.T] if widths else []
    for j, y in enumerate(columns):
        for width, points, tails, noises in _scan(y, widths, serial):
            pvalues = tails * k * len(widths) * max(_TRIES * (n - 2 * width) / width, 1.0)
            pvalues[(points < min_size) | (points > n - min_size)] = 1.0
            least = min(least, pvalues.min())
            for i in np.flatnonzero(pvalues <= alpha).tolist():
                candidates.append(
                    _Candidate(width, pvalues.item(i), points.item(i), j, noises.item(i))
                )
    shifts: list[Shift] = []
    is_taken = np.zeros(n + 1, bool)
    for candidate in sorted(candidates):
        width, _, position, _, _ = candidate
        reach = max(width, min(2 * math.isqrt(n), _ONE_EVENT), min_size)
        if not is_taken[max(position - reach, 0) : position + reach + 1].any():
            shifts.append(
                _placed(
                    columns[candidate.column], candidate, max(min_size, _NARROWEST // 2), is_taken
                )
            )
            is_taken[shifts[-1].position] = True
    return sorted(shifts), max(float(least), 1e-300)


def _pulled_in(column: Array) -> Array:
    """In typical steps. A wild value is moved towards its neighbours, and a jump is left alone."""
    steps = np.abs(np.diff(column.astype(np.float64), prepend=column[1]))
    if not steps.any():
        return steps
    unit = np.quantile(steps[steps > 0], 0.75)
    y = np.clip((column - np.median(column)) / unit, -1e9, 1e9)
    local = ndimage.median_filter(steps / unit, _LOCAL_STEPS)
    middle = ndimage.median_filter(y, _NEIGHBOURS, mode="mirror")
    reach = _FARTHEST * np.maximum(2 * local, 1)
    return y.clip(middle - reach, middle + reach)


def _differences(sums: Array, width: int) -> tuple[Array, Array]:
    """The points that are tried, and at each the mean after less the mean before."""
    points = np.arange(width, len(sums) - width, max(width // _POINTS, 1))
    return points, (sums[points + width] - 2 * sums[points] + sums[points - width]) / width


def _usual(sums: Array, width: int) -> tuple[float, float, float]:
    """The differences' median, the noise that they show, and its degrees of freedom."""
    differences = _differences(sums, width)[1]
    sizes = np.abs(differences - (median := float(np.median(differences))))
    variance = float((np.minimum(sizes, _CLIP * np.median(sizes)) ** 2).mean()) / _CLIPPED_SHARE
    return median, width / 2 * variance, 0.6 * len(sums) / width


def _noises(
    sums: Array, widths: list[int], white: float
) -> tuple[list[tuple[float, float]], float]:
    """For each width the noise and its degrees of freedom; and the slope of any clear trend."""
    n = len(sums) - 1
    measured = {
        width: _usual(sums, width)
        for width in widths
        if _MEASURED * width <= n or width == widths[0]
    }
    widest = max(measured)
    median, noise, _ = measured[widest]
    slope = median / widest * (abs(median) * math.sqrt(n / (2 * max(noise, white))) > _CLEAR)
    narrow = (each for width, each in measured.items() if width <= _WHITE_WIDTH)
    if all(noise < white * (1 + _CLEAR * math.sqrt(2 / degrees)) for _, noise, degrees in narrow):
        return [(white, n / 2)] * len(widths), slope
    noises = np.maximum.accumulate([white, *(noise for _, noise, _ in measured.values())]).tolist()
    # Beyond the widest, the noise goes on growing as it did.
    growth = min(math.sqrt(noises[-1] / noises[max(len(noises) - 3, 0)]), 4.0)
    noises += [noises[-1] * growth ** (i + 1) for i in range(len(widths) - len(measured))]
    degrees = [min(measured[min(width, widest)][2], _MOST_DEGREES) for width in widths]
    return list(zip(noises[1:], degrees, strict=True)), slope


def _scan(y: Array, widths: list[int], serial: bool) -> list[tuple[int, Array, Array, Array]]:
    """For each width: the points that are tried, and their tail probabilities and noises."""
    steps = np.abs(np.diff(y, prepend=y[0]))
    if not steps.any():
        return []
    # Each estimates the variance of independent rows.
    halves = steps.clip(0, 2 * _FARTHEST) ** 2 / 2
    sums, squares = np.append(0.0, y.cumsum()), np.append(0.0, halves.cumsum())
    white = halves.mean()
    by_width, slope = (
        _noises(sums, widths, white) if serial else ([(white, len(y) / 2)] * len(widths), 0.0)
    )
    scanned = []
    for width, (noise, degrees) in zip(widths, by_width, strict=True):
        points, differences = _differences(sums, width)
        # Where the rows are wider than usual, so are their means, and only these rows show it.
        # The steps at the point itself would hold the shift.
        stride = max(width // _POINTS, 1)
        local = (
            squares[points + width]
            - squares[points + stride]
            + squares[points]
            - squares[points - width]
        )
        local /= 2 * width - stride
        noises = noise * np.maximum(local / white, 1.0)
        scores = np.abs(differences - slope * width) * math.sqrt(width / 2)
        tails = np.ones(len(points))
        best = np.flatnonzero(
            scores >= np.sqrt(noises) * min((scores / np.sqrt(noises)).max() / 2, 3.0)
        )
        overall = special.stdtr(max(degrees, 2.0), -scores[best] / np.sqrt(noises[best]))
        nearby = special.stdtr(4 * width / 3, -scores[best] / np.sqrt(local[best] + 1e-12))
        tails[best] = 2 * np.maximum(overall, nearby)
        scanned.append((width, points, tails, noises))
    return scanned


def _placed(series: Array, candidate: _Candidate, margin: int, is_taken: Array) -> Shift:
    """By least squares, among the rows that showed it."""
    width, pvalue, guess, column, noise = candidate
    start = guess - width
    y = series[start : guess + width]
    points = np.arange(1, len(y))
    fits = np.cumsum(y - y.mean())[:-1] ** 2 / (points * (1 - points / len(y)))
    is_near = ndimage.maximum_filter1d(is_taken, 2 * margin - 1)[start + points]
    fits[is_near | (start + points < margin) | (start + points > len(series) - margin)] = -np.inf
    best = int(fits.argmax()) + 1
    likely = start + points[fits >= fits.max() - _DROP * noise]
    before, after = y[:best], y[best:]
    spread = math.sqrt((best * before.var() + len(after) * after.var()) / len(y))
    move = (after.mean() - before.mean()) / max(spread, 1e-3)
    return Shift(
        start + best, int(likely[0]), int(likely[-1]), max(pvalue, 1e-300), column, float(move)
    )
