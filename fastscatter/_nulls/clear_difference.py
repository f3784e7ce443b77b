"""Stopping the refit early, once it is clear that no resample would reach the statistic."""

import numpy as np

from .._results.tally import SequentialStop, reaches
from .._util.typing import Array

PILOT = 199  # the first resamples, from which the tail is estimated
_LARGEST = 20  # an exponential tail is fitted to this many of them
_WIDENING = 2.0  # allows for the noise in that tail, and for the longer tail of a tiny group
_MARGIN = 100  # how far below the floor the widened tail must lie


def tail_bound(pilot: Array, floor: float) -> Array:
    """For each column of the draws, a value whose tail probability is far below the floor.

    It is infinite where the draws cannot tell.
    """
    largest = np.sort(pilot, axis=0)[-_LARGEST - 1 :]
    # A failed fit counts as infinite. And a few distinct values say nothing of the tail.
    usable = np.isfinite(largest[-1]) & ~reaches(largest[0], largest[_LARGEST // 2])
    largest = np.where(usable, largest, 0.0)
    mean_excess = (largest[1:] - largest[0]).mean(axis=0)
    decay = np.log(_LARGEST / len(pilot) * _MARGIN / floor)
    bound = np.maximum(largest[0] + _WIDENING * mean_excess * decay, largest[-1])
    return np.where(usable, bound, np.inf)


class EarlyStop:
    """Stops once each observed value was reached often enough, or lies beyond `tail_bound`."""

    def __init__(self, observed: Array, count: int) -> None:
        self._observed = observed
        self._floor = 1 / (count + 1)
        self._sequential = SequentialStop(observed)
        self._pilot: list[Array] = []
        self._far: Array | None = None

    def test(self, draws: Array) -> bool:
        """Take the next draws, and say whether they are the last that are needed."""
        if self._far is None:
            self._pilot.append(draws[:, :3])
            if sum(map(len, self._pilot)) >= PILOT:
                self._judge(np.concatenate(self._pilot)[:PILOT])
        return self._sequential.test(draws)

    def _judge(self, pilot: Array) -> None:
        self._far = ~reaches(tail_bound(pilot, self._floor), self._observed)
        if self._far.any():
            # After a clear difference a reader turns to the parts, so they get more draws.
            self._sequential.wanted = np.where(self._far, 0, SequentialStop.WANTED.max())

    def trim(self, draws: Array) -> Array:
        """Drop the draws after the stopping point, so that the size of tasks does not matter."""
        least = PILOT if np.any(self._far) else 0
        return draws[: max(len(self._sequential.trim(draws)), least)]

    def floored(self, pvalues: Array, draws: Array) -> Array:
        """A value beyond the bound gets the p-value that all planned draws would have given."""
        if self._far is None:
            return pvalues
        unreached = ~reaches(draws, self._observed).any(axis=0)
        return np.where(self._far & unreached, self._floor, pvalues)
