"""What a result keeps of its blocks, and the permutations that are drawn from them on demand."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fastscatter_kernels.statistics.blocks import permute_blocks

from .._parallel import costs
from .._parallel.schedule import run_tasks
from .._util.typing import Array
from .tally import combined, tally


@dataclass(frozen=True, eq=False)
class Blocks:
    """How ``method="block-permutation"`` cut the rows, and what it found.

    Attributes
    ----------
    kind : {"random", "consecutive", "clusters", "paired"}
    size : int
        Rows in each block.
    counts, left_over : (m,) arrays
        Each group's blocks, and its rows that are in none.
    statistic, scale_statistic, shape_statistic : float
        The block statistic and its parts, to which the p-values and `null_distribution` belong.
    closed_form : bool
        The p-values come from the moments of the permutation law, and not from drawn permutations.
    """

    kind: str
    size: int
    counts: Array
    left_over: Array
    statistic: float
    scale_statistic: float
    shape_statistic: float
    closed_form: bool
    _recipe: Any = field(default=None, repr=False)
    """With the closed form: the features, the seed, the number of draws, and `combined`'s laws."""

    @cached_property
    def _draws(self) -> Array:
        features, seed, count, laws = self._recipe
        return combined(draw(features, self.counts, False, seed, count), laws)

    def _interval(self, position: int, pvalue: float) -> tuple[float, float]:
        """That of the draws, stretched to hold the closed form."""
        observed = np.array([self.statistic, self.scale_statistic, self.shape_statistic])
        low, high = tally(self._draws, observed)[1][position].tolist()
        return min(low, pvalue), max(high, pvalue)


def work_of_a_draw(features: Array, counts: Array) -> float:
    return (len(features) - counts.max() + 2 * len(counts)) * (6 + 0.4 * features.shape[-1]) + 30


def draw(features: Array, counts: Array, paired: bool, seed: int, count: int, **how: Any) -> Array:
    """The block statistic and its parts under `count` permutations. `how` is for `run_tasks`."""
    each = max(int(costs.TASK / 4 / work_of_a_draw(features, counts)), 1)
    tasks = [range(first, min(first + each, count)) for first in range(0, count, each)]
    # Any group may take any blocks, and the kernel skips the last group's.
    shared = features, np.sort(counts), paired, seed
    return np.concatenate(run_tasks(_draw, shared, tasks, **how))


def _draw(shared: tuple, draws: range) -> Array:
    features, counts, paired, seed = shared
    order, values = np.arange(len(counts) if paired else len(features)), np.empty((len(draws), 3))
    sums = np.empty((len(counts), features.shape[1]))
    permute_blocks(features, counts, paired, seed, draws.start, order, sums, values)
    return values


class OnDemand:
    """A field that is worked out when it is first read, if the record was made without it."""

    def __init__(self, find: Callable[..., Any]) -> None:
        self._find = find

    def __set_name__(self, kind: type, name: str) -> None:
        self._name = name

    def __get__(self, record: Any, kind: type) -> Any:
        if record is None or "_pending" not in vars(record):
            return None
        blocks, position, intervals, draws = vars(record)["_pending"]
        value = self._find(blocks, position, intervals, draws, record.pvalue)
        return vars(record).setdefault(self._name, value)


def find_intervals(blocks: list, position: int, known: Array, _: list, pvalue: Any) -> Any:
    found = [
        own._interval(position, p) if own and own.closed_form else other
        for own, other, p in zip(blocks, known[:, position], np.ravel(pvalue).tolist(), strict=True)
    ]
    return np.array(found) if np.ndim(pvalue) else found[0]


def find_draws(blocks: list, position: int, _: Array, known: list, pvalue: Any) -> Any:
    found = tuple(
        own._draws[:, 0].copy() if own and own.closed_form else other
        for own, other in zip(blocks, known, strict=True)
    )
    return found if np.ndim(pvalue) else found[0]
