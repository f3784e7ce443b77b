"""Runs serial, GIL-free tasks on a persistent pool of threads, or on the user's executor."""

import numbers
import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from .._util.typing import Array
from .cores import available_cores, default_workers
from .job import Job, current

Result = TypeVar("Result")

_POLL_SECONDS = 0.05  # an untimed wait can miss Ctrl-C
_MAX_THREADS = 1024


def worker_count(workers: Any) -> int:
    """The threads that `workers` asks for. -1 is every core that this process may use."""
    if workers is None:
        return default_workers()
    if type(workers) is not int and (
        isinstance(workers, bool) or not isinstance(workers, numbers.Integral)
    ):
        raise TypeError(f"workers must be a positive integer, -1 or None, not {workers!r}.")
    if workers == -1:
        return available_cores()
    if workers < 1:
        raise ValueError(f"workers must be at least 1, or -1 or None for all cores, not {workers}.")
    return min(int(workers), _MAX_THREADS)


def stop_flag(long: bool) -> tuple[Array, Callable[[], None] | None]:
    """A flag for kernels to watch, and if their calls can be long, the `cancel` that raises it."""
    flag = np.zeros(1, np.int64)
    return flag, partial(flag.fill, 1) if long else None


def run_tasks(
    function: Callable[[Any, Any], Result],
    shared: Any,
    tasks: Iterable[Any],
    *,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
    cancel: Callable[[], Any] | None = None,
    enough: Callable[[Result], bool] | None = None,
) -> list[Result]:
    """``[function(shared, task) for task in tasks]``, in parallel.

    On Ctrl-C or an error, `cancel` is called to make running tasks return early, and this waits
    for them before it raises. Give it only for long tasks: the main thread then hands over even a
    single task, to stay free for Ctrl-C. `enough` sees the results in task order, and the list
    ends with the first that it accepts. `progress` counts a `range` task by its length.
    """
    count = worker_count(workers)
    if type(tasks) is not list and not isinstance(tasks, Sequence):
        tasks = list(tasks)
    count = min(count, len(tasks))
    parent = current.job
    if count <= 1 and not (progress or cancel or enough or parent) and executor is None:
        return [function(shared, task) for task in tasks]
    if executor is not None:
        from .executors import backend_for, drive

        backend = backend_for(executor)
    job = Job(function, shared, tasks, cancel, enough, progress)
    if parent is not None:
        parent.children.append(job)
        if parent.error is not None:
            job.abort(CancelledError())
    try:
        if executor is not None:
            drive(job, backend)
        else:
            watch = cancel is not None and threading.current_thread() is threading.main_thread()
            _run_on_threads(job, count, watch)
    finally:
        if parent is not None:
            parent.children.remove(job)
    return job.finish()


class _Pool:
    """Daemon threads, started on demand."""

    def __init__(self) -> None:
        self.renew()

    def renew(self) -> None:
        self.calls: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._size = 0
        self._lock = threading.Lock()

    def reserve(self, size: int) -> int:
        """Grow to `size` threads, and return how many of them the system allowed."""
        if self._size < size:
            with self._lock:
                while self._size < size:
                    try:
                        threading.Thread(
                            target=self._serve, name="fastscatter", daemon=True
                        ).start()
                    except RuntimeError:
                        return self._size
                    self._size += 1
        return size

    def _serve(self) -> None:
        calls = self.calls
        while True:
            calls.get()()


_helpers = _Pool()
_stand_in = _Pool()  # works in the main thread's place, so it is free whenever that thread calls


def _run_on_threads(job: Job, count: int, watch: bool) -> None:
    # A helper holds its ticket while it works. The caller ends by taking every ticket, so it waits
    # for no helper that has not begun, and neither nesting nor a busy pool can deadlock.
    tickets = [threading.RLock() for _ in range(_helpers.reserve(count - 1))]
    try:
        for ticket in tickets:
            _helpers.calls.put(partial(_help, job, ticket))
        if watch and _stand_in.reserve(1):
            tickets.append(threading.RLock())
            over = threading.Lock()
            over.acquire()
            _stand_in.calls.put(partial(_help, job, tickets[-1], over.release))
            while not over.acquire(timeout=_POLL_SECONDS):
                pass
        else:
            job.work()
    except BaseException as error:
        job.abort(error)
    while tickets:
        try:
            while tickets:
                if tickets[-1].acquire(timeout=_POLL_SECONDS):
                    tickets.pop()
        except BaseException as error:  # running tasks hold addresses, so keep waiting
            job.abort(error)


def _help(job: Job, ticket: Any, then: Callable[[], None] | None = None) -> None:
    if ticket.acquire(blocking=False):
        try:
            job.work()
        finally:
            ticket.release()
    if then is not None:
        then()


def _after_fork() -> None:
    _helpers.renew()
    _stand_in.renew()
    available_cores.cache_clear()
    default_workers.cache_clear()
    current.job = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
