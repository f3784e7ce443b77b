"""Stopping the refit early, once it is clear that no resample would reach the statistic."""

import numpy as np

from .._results.tally import SequentialStop, reaches
from .._util.typing import Array

# The tail is estimated from the first 199 resamples, and again from the first 999. Each time, an
# exponential tail is fitted to the largest few, and widened by a factor. That allows for its noise,
# and for the longer tail of a tiny group.
PILOTS = {199: (20, 2.0), 999: (50, 1.6)}
_MARGIN = 100  # how far below the floor the widened tail must lie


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


class EarlyStop:
    """Stops once each observed value was reached often enough, or lies beyond `tail_bound`."""

    def __init__(self, observed: Array, count: int) -> None:
        self._observed = observed
        self._floor = 1 / (count + 1)
        self._sequential = SequentialStop(observed)
        self._draws: list[Array] = []
        self._pilots = list(PILOTS)
        self._far = np.zeros(len(observed), bool)
        self._least = 0  # draws that the last finding of a far value rests on

    def test(self, draws: Array) -> bool:
        """Take the next draws, and say whether they are the last that are needed."""
        self._draws.append(draws[:, :3])
        while self._pilots and sum(map(len, self._draws)) >= self._pilots[0]:
            self._judge(np.concatenate(self._draws)[: self._pilots.pop(0)])
        return self._sequential.test(draws)

    def _judge(self, pilot: Array) -> None:
        far = ~reaches(tail_bound(pilot, self._floor), self._observed)
        if (far & ~self._far).any():
            self._far |= far
            self._least = len(pilot)
            # After a clear difference a reader turns to the parts, so they get more draws.
            self._sequential.wanted = np.where(self._far, 0, SequentialStop.WANTED.max())

    def trim(self, draws: Array) -> Array:
        """Drop the draws after the stopping point, so that the size of tasks does not matter."""
        return draws[: max(len(self._sequential.trim(draws)), self._least)]

    def floored(self, pvalues: Array, draws: Array) -> Array:
        """A value beyond the bound gets the p-value that all planned draws would have given."""
        unreached = ~reaches(draws, self._observed).any(axis=0)
        return np.where(self._far & unreached, self._floor, pvalues)
