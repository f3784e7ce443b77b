"""The refit's early stop on a difference so clear that further resamples would not reach it."""

import numpy as np

from .._results.tally import Enough, reaches
from .._util.typing import Array

PILOT = 199  # resamples, from which the tail is judged
_LARGEST = 20  # of those, to which an exponential tail is fitted
_STRETCH = 2.0  # of that tail, for its noise and for the longer tail that a tiny group gives
_MARGIN = 100  # how far below the floor the stretched tail must lie


def reach(pilot: Array, floor: float) -> Array:
    """For each column of the draws, a value whose tail probability is far below the floor.

    It is infinite where the draws cannot tell.
    """
    largest = np.sort(pilot, axis=0)[-_LARGEST - 1 :]
    # A failed fit counts as infinite. And a few distinct values say nothing of the tail.
    usable = np.isfinite(largest[-1]) & ~reaches(largest[0], largest[_LARGEST // 2])
    largest = np.where(usable, largest, 0.0)
    mean_excess = (largest[1:] - largest[0]).mean(axis=0)
    decay = np.log(_LARGEST / len(pilot) * _MARGIN / floor)
    bound = np.maximum(largest[0] + _STRETCH * mean_excess * decay, largest[-1])
    return np.where(usable, bound, np.inf)


class EarlyStop:
    """Ends the draws once each value has been reached often enough, or is out of reach."""

    def __init__(self, observed: Array, count: int) -> None:
        self._observed = observed
        self._floor = 1 / (count + 1)
        self._enough = Enough(observed)
        self._pilot: list[Array] = []
        self._far: Array | None = None

    def test(self, draws: Array) -> bool:
        """Take the next draws, and say whether they are the last that are needed."""
        if self._far is None:
            self._pilot.append(draws[:, :3])
            if sum(map(len, self._pilot)) >= PILOT:
                self._judge(np.concatenate(self._pilot)[:PILOT])
        assert self._enough.test is not None
        return self._enough.test(draws)

    def _judge(self, pilot: Array) -> None:
        self._far = ~reaches(reach(pilot, self._floor), self._observed)
        if self._far.any():
            # Beside a clear difference the other parts are read closely, so they get more draws.
            self._enough.TIMES = np.where(self._far, 0, Enough.TIMES.max())

    def trim(self, draws: Array) -> Array:
        """End at the very draw that was enough, however the draws were batched."""
        least = PILOT if np.any(self._far) else 0
        return draws[: max(len(self._enough.trim(draws)), least)]

    def floored(self, pvalues: Array, draws: Array) -> Array:
        """A value out of reach gets the p-value that all the draws would have given it."""
        if self._far is None:
            return pvalues
        unreached = ~reaches(draws, self._observed).any(axis=0)
        return np.where(self._far & unreached, self._floor, pvalues)
