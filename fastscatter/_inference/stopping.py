"""Rules that stop a refit early, once its p-values are plainly large or at their floor."""

import numpy as np

from .._util.typing import Array
from .tails import PILOTS, tail_bound
from .tally import reaches


class SequentialStop:
    """Besag and Clifford's rule: stop once enough draws have reached each observed value."""

    # For the statistic, and for each part. A p-value from b draws is known to within 1/√b.
    WANTED = np.array([40, 10, 10])

    def __init__(self, observed: Array) -> None:
        self.wanted = self.WANTED
        self._observed = observed
        self._reached = np.zeros(3, np.int64)

    def test(self, draws: Array) -> bool:
        """Count the next draws, and say whether to stop."""
        self._reached += reaches(draws[:, :3], self._observed).sum(axis=0)
        return bool((self._reached >= self.wanted).all())

    def trim(self, draws: Array) -> Array:
        """Drop the draws after the stopping point, so that the size of tasks does not matter."""
        if not (self._reached >= self.wanted).all():
            return draws
        tallies = reaches(draws[:, :3], self._observed).cumsum(axis=0)
        last = (tallies >= self.wanted).all(axis=1).argmax()
        return draws[: last + 1]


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
