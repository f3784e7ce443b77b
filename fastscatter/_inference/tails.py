"""Tail probabilities where draws give none: Gamma curves, and exponential tails.

A Gamma curve follows a statistic's first three moments. It ranks the values of different statistics
on one scale, and carries a p-value on past the last draw. An exponential tail is fitted to the
largest draws alone.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fastscatter_kernels.statistics.strengths import RANKED_SKEWNESS

from .._util.typing import Array
from .tally import reaches

# Beyond the last draw a curve errs on the safe side, which bench.random_designs checks. It is as
# skewed as a chi-square on 32 degrees of freedom at least, and gains 1.5 standard errors.
_LEAST_SAFE_SKEWNESS, _SKEWNESS_ERRORS = 0.5, 1.5
_MATCHED_RANK = 10  # the tail at the tenth largest draw is known to within 1/√10
_LOG_UNDERFLOW = -600  # float64 ends at exp(-708)
# By the draws of a pilot: how many of the largest fit its exponential tail, and a factor that
# widens it. That allows for its noise, and for the longer tail of a tiny group (bench.refit).
PILOTS = {199: (20, 2.0), 999: (50, 1.6)}
_MARGIN = 100  # the widened tail is this far below the floor, so one stop in 100 may be wrong
_EXCESS_TIE = 1e-4  # of strengths. Saved monitors of version 1 were calibrated with it


class Curve(NamedTuple):
    """Pearson's type III: a shifted Gamma law."""

    mean: Array
    deviation: Array
    skewness: Array

    @classmethod
    def through(cls, draws: Array) -> "Curve":
        """The curve with the first three moments of each column of the draws."""
        centred = draws - draws.mean(axis=0)
        deviation = np.sqrt((centred**2).mean(axis=0))
        with np.errstate(all="ignore"):
            return cls(draws.mean(axis=0), deviation, (centred**3).mean(axis=0) / deviation**3)

    def gamma(self) -> Array:
        """The shape, origin and scale, along a last axis."""
        return np.stack(self._gamma(), axis=-1)

    def _gamma(self) -> tuple[Array, Array, Array]:
        # A curve skewed to the left would end, and claim a p-value of 0 beyond.
        root = 2 / np.fmin(np.fmax(self.skewness, 1e-3), 1e3)
        varies = self.deviation > 1e-7 * self.mean + 1e-9
        scale = np.where(varies, self.deviation / root, np.inf)
        return root**2, self.mean - root * self.deviation, scale

    def tail(self, values: Array) -> Array:
        """The probability of exceeding each value."""
        shape, origin, scale = self._gamma()
        return special.gammaincc(shape, np.maximum((values - origin) / scale, 0.0))

    def rough_log_tail(self, values: Array) -> Array:
        """Its logarithm: quick, and close enough to rank values by."""
        skewness = np.minimum(np.maximum(self.skewness, RANKED_SKEWNESS[0]), RANKED_SKEWNESS[1])
        return _wilson_hilferty((values - self.mean) / self.deviation, skewness)

    def safe_tail(self, values: Array, n_draws: int) -> Array:
        """The tail beyond a few hundred draws, with the skewness raised by its uncertainty."""
        skewness = np.fmax(self.skewness, _LEAST_SAFE_SKEWNESS)
        # √(6/n) is the standard error under a normal law, and skew enlarges it.
        skewness += _SKEWNESS_ERRORS * np.sqrt(6 / n_draws) * (1 + skewness**2 / 4)
        return self._replace(skewness=skewness).tail(values)

    def matched_tail(self, values: Array, draws: Array) -> Array:
        """The tail beyond thousands of draws, scaled to agree with the largest of them."""
        high_draw = np.partition(draws, -_MATCHED_RANK, axis=0)[-_MATCHED_RANK]
        on_curve = np.fmax(self.tail(high_draw), 1e-300)
        return _MATCHED_RANK / len(draws) * self.tail(values) / on_curve


def gamma_log_tail(values: Array, laws: Array) -> Array:
    """The exact log tail under `laws` as from `Curve.gamma`. It does not underflow."""
    a, origin, scale = np.moveaxis(laws, -1, 0)
    with np.errstate(all="ignore"):
        x = np.fmax((values - origin) / scale, 0.0)
        near = np.log(special.gammaincc(a, x))
        # The first terms of the continued fraction.
        far = a * np.log(x) - x - special.gammaln(a) - np.log(x + 1 - a + (a - 1) / (x + 3 - a))
    return np.where((near < _LOG_UNDERFLOW) & (x < np.inf), far, near)


def chi_square_log_tail(values: Array, df: float) -> Array:
    """By the cube root, which also serves a value below 0."""
    return _wilson_hilferty((values - df) / math.sqrt(2 * df), math.sqrt(8 / df))


def _wilson_hilferty(standard_scores: Array, skewness: Any) -> Array:
    """A Gamma law's log tail, from its cube root being nearly normal. It does not underflow."""
    deviates = 6 / skewness * (np.cbrt(1 + skewness * standard_scores / 2) - 1) + skewness / 6
    return special.log_ndtr(-deviates)


def excess_tail(strengths: Array, sorted_draws: Array) -> Array:
    """The share of draws with as much strength, extrapolated beyond the strongest few.

    A strength is a log of a tail, so its excess over a high threshold is about exponential. With a
    rate that is estimated from m excesses, a new one follows Lomax's law of shape m.
    """
    n_draws = len(sorted_draws)
    m = math.isqrt(3 * n_draws)  # the threshold rises with the draws, and so do the excesses
    threshold = sorted_draws[-m - 1]
    # Ties can shrink the excesses, so their mean counts as at least half its usual size.
    total = max((sorted_draws[-m:] - threshold).sum(), m / 2)
    beyond = (m + 1) * (1 + np.maximum(strengths - threshold, 0.0) / total) ** -m
    reached = 1 + n_draws - sorted_draws.searchsorted(strengths - _EXCESS_TIE)
    return np.where(strengths > threshold + _EXCESS_TIE, beyond, reached) / (n_draws + 1)


def tail_bound(pilot: Array, floor: float) -> Array:
    """For each column of the draws, a value whose tail probability is far below the floor.

    It is infinite where the draws cannot tell.
    """
    count, widening = PILOTS[len(pilot)]
    largest = np.sort(pilot, axis=0)[-count - 1 :]
    # A failed fit counts as infinite. And a few distinct values say nothing of the tail.
    usable = np.isfinite(largest[-1]) & ~reaches(largest[0], largest[count // 2])
    largest = np.where(usable, largest, 0.0)
    mean_excess = (largest[1:] - largest[0]).mean(axis=0)
    decay = np.log(count / len(pilot) * _MARGIN / floor)
    bound = np.maximum(largest[0] + widening * mean_excess * decay, largest[-1])
    return np.where(usable, bound, np.inf)
