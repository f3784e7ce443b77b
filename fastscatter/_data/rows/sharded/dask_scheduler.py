"""Handing tasks to whichever Dask scheduler is in force."""

from collections.abc import Iterator, Sequence
from typing import Any

import dask
from dask.base import get_scheduler

from ...._parallel.schedule import worker_count
from .tasks import Call, Scheduler, Task


class DaskScheduler(Scheduler):
    """The current client if there is one, and otherwise Dask's threads."""

    holds_shards = True

    def __init__(self, workers: int | None) -> None:
        self._get = get_scheduler() or get_scheduler(scheduler="threads")
        self._options = {"scheduler": self._get, "optimize_graph": False}
        if hasattr(client := getattr(self._get, "__self__", None), "nthreads"):
            self.threads = max(sum(client.nthreads().values()), 1)  # type: ignore[union-attr]
        else:
            self.threads = self._options["num_workers"] = worker_count(workers)

    def keep(self, tasks: Sequence[Task]) -> list[Task]:
        """Run the tasks. Their results stay on the workers while the returned ones are alive."""
        return list(dask.persist(*as_delayed(tasks), **self._options))

    def results(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
        return enumerate(dask.compute(*as_delayed(tasks), **self._options))


def as_delayed(tasks: Sequence[Task], known: dict[str, Any] | None = None) -> list[Any]:
    known = {} if known is None else known
    for call in tasks:
        if isinstance(call, Call) and call.key not in known:
            function = dask.delayed(call.function, name=call.key)
            inputs = as_delayed(call.inputs, known)
            known[call.key] = function(*inputs, dask_key_name=(call.key, 0))
    return [known[each.key] if isinstance(each, Call) else each for each in tasks]
