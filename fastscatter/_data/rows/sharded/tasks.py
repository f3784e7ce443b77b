"""Calls that are yet to run, and what is asked of whoever runs them."""

import os
import platform
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

Task: TypeAlias = Any
"""A `Call`, or a scheduler's handle on a partition or a kept result. Each has a key."""

_FAN_IN = 16


@dataclass(frozen=True, eq=False)
class Call:
    function: Callable[..., Any]
    inputs: Sequence[Task]
    key: str


def task(function: Callable[..., Any], inputs: Sequence[Task], **constants: Any) -> Task:
    """``function(*inputs, **constants)``, where the inputs are."""
    # Inside a partial, Dask neither searches nor hashes the constants. A unique name keeps its
    # scheduler from taking it for a root task, which it would place far from its inputs.
    name = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
    return Call(partial(function, **constants), inputs, name)


def process_id() -> tuple[str, int]:
    """The process that runs the calling task."""
    return platform.node(), os.getpid()


class Scheduler(ABC):
    threads: int
    holds_shards: bool
    """If not, a task may rest on only one partition, and tasks run in turn in this process."""

    @abstractmethod
    def keep(self, tasks: Sequence[Task]) -> list[Task]:
        """Tasks that stand for these, and serve many others."""

    @abstractmethod
    def results(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
        """Each task's position and result, in any order."""

    def fetch(self, tasks: Sequence[Task]) -> list[Any]:
        by_position = dict(self.results(tasks))
        return [by_position[i] for i in range(len(tasks))]

    def reduce(self, merge: Callable[..., Any], tasks: Sequence[Task]) -> Any:
        """``merge(*results)``, by way of a tree, so that only a few results come to the client."""
        while self.holds_shards and len(tasks) > _FAN_IN:
            tasks = [task(merge, tasks[i : i + _FAN_IN]) for i in range(0, len(tasks), _FAN_IN)]
        return merge(*self.fetch(tasks))
