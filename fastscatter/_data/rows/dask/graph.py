"""Building tasks, and handing them to whichever Dask scheduler is in force."""

import os
import platform
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import dask
import numpy as np
from dask.base import get_scheduler

from ...._parallel.schedule import worker_count
from ...._util.typing import Array

Task: TypeAlias = Any
"""A `dask.delayed` value: a call that is yet to run, or a result that a worker keeps."""

_FAN_IN = 16


def task(function: Callable[..., Any], inputs: Sequence[Task], **constants: Any) -> Task:
    """``function(*inputs, **constants)``, on a worker."""
    # Inside a partial, Dask neither searches nor hashes the constants. A unique name keeps the
    # scheduler from taking it for a root task, which it would place far from its inputs.
    name = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
    call = dask.delayed(partial(function, **constants), name=name)
    return call(*inputs, dask_key_name=(name, 0))


def received(array: Array) -> Array:
    """The array as the kernels are compiled for it. A received one may be unaligned."""
    return np.require(array, requirements=["C", "A", "W"])


def process_id() -> tuple[str, int]:
    """The process that runs the calling task."""
    return platform.node(), os.getpid()


class Scheduler:
    """The current client if there is one, and otherwise Dask's threads."""

    def __init__(self, workers: int | None) -> None:
        self._get = get_scheduler() or get_scheduler(scheduler="threads")
        self._options = {"scheduler": self._get, "optimize_graph": False}
        if hasattr(client := getattr(self._get, "__self__", None), "nthreads"):
            self.threads = max(sum(client.nthreads().values()), 1)  # type: ignore[union-attr]
        else:
            self.threads = self._options["num_workers"] = worker_count(workers)

    def keep(self, tasks: Sequence[Task]) -> list[Task]:
        """Run the tasks. Their results stay on the workers while the returned ones are alive."""
        return list(dask.persist(*tasks, **self._options))

    def fetch(self, tasks: Sequence[Task]) -> list[Any]:
        return list(dask.compute(*tasks, **self._options))

    def reduce(self, merge: Callable[..., Any], tasks: Sequence[Task]) -> Any:
        """``merge(*results)``, by way of a tree, so that only a few results come to the client."""
        while len(tasks) > _FAN_IN:
            tasks = [task(merge, tasks[i : i + _FAN_IN]) for i in range(0, len(tasks), _FAN_IN)]
        return merge(*self.fetch(tasks))
