"""The one loop that draws: permutations, resamples and simulations all go through `draw`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Protocol, TypeVar

import numpy as np

from .._parallel.schedule import run_tasks, worker_count
from .._util import checks
from .._util.typing import Array

Shared = TypeVar("Shared")

DEFAULT_RESAMPLES = 9999  # a p-value of 0.05 then has a standard error of 0.002
_SHORT_TASKS = 4  # two rounds on two cores


@dataclass(slots=True)
class Resampling:
    """How many resamples to draw and from which stream, and where the work runs."""

    n_resamples: int | None
    seed: int
    workers: int | None = None
    executor: Any = None
    progress: bool = False
    budget_share: float = 1.0
    """Without `n_resamples`, a null draws what its budget allows. Tiers and cuts share that."""
    is_further_cut: bool = False
    """Whether the p-value is one of several that are pooled, and so may be rougher."""

    @property
    def where(self) -> dict[str, Any]:
        """The keyword arguments for `run_tasks`."""
        return {"workers": self.workers, "executor": self.executor, "progress": self.progress}

    def on_threads(self, workers: int | None) -> "Resampling":
        """A copy for use inside a task: with no executor and no progress bar."""
        return replace(self, workers=workers, executor=None, progress=False)


def make_resampling(
    n_resamples: Any,
    rng: Any,
    workers: Any,
    executor: Any,
    progress: Any,
) -> Resampling:
    worker_count(workers)
    if executor is not None:
        from .._parallel.executors import backend_for

        backend_for(executor)
    count = None if n_resamples is None else checks.resamples(n_resamples)
    return Resampling(count, checks.stream_seed(rng), workers, executor, bool(progress))


class SequentialRule(Protocol):
    """A rule that may stop after any draw."""

    def test(self, draws: Array) -> bool:
        """Take the next draws, and say whether they are the last that are needed."""

    def trim(self, draws: Array) -> Array:
        """Drop the draws after the stopping point, so that the size of tasks does not matter."""


def draw(
    sample: Callable[[Shared, range], Array],
    shared: Shared,
    stages: Iterable[int],
    per_task: int,
    resampling: Resampling,
    *,
    start: int = 0,
    is_settled: Callable[[Array], bool] | None = None,
    sequential: SequentialRule | None = None,
    per_short_task: int | None = None,
    cancel: Callable[[], Any] | None = None,
) -> Array:
    """The values of the draws from `start` on, along the first axis, until the answer is clear.

    ``sample(shared, draws)`` gives the values of a range of draws. Each of the rising `stages` is a
    total of draws. The next stage follows unless the values so far are settled. A `sequential` rule
    most often stops early, so the first few tasks may be made short for it.
    """
    parts: list[Array] = []
    done = start
    for total in stages:
        if parts and is_settled is not None and is_settled(parts[0]):
            break
        tasks = _tasks(done, total, per_task, per_short_task or per_task)
        enough = sequential.test if sequential else None
        parts += run_tasks(sample, shared, tasks, cancel=cancel, enough=enough, **resampling.where)
        parts = [np.concatenate(parts)] if len(parts) > 1 else parts
        if start + len(parts[0]) < total:
            break
        done = total
    return sequential.trim(parts[0]) if sequential else parts[0]


def _tasks(start: int, stop: int, per_task: int, per_short_task: int) -> list[range]:
    """Their edges do not depend on the stages, except where one of those ends."""
    middle = _SHORT_TASKS * per_short_task
    edges = [*range(0, middle, per_short_task), *range(middle, stop, per_task)]
    inner = [edge for edge in edges if start < edge < stop]
    return [range(*pair) for pair in pairwise([start, *inner, stop])]
