"""Runs a job on a `concurrent.futures.Executor` or a Dask client, sending shared data once."""

import asyncio
import os
import pickle
import platform
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from functools import cached_property, partial
from typing import Any, NamedTuple

from .job import Job, current

_POLL_SECONDS = 0.05
_TASKS_PER_WORKER = 4  # in flight: enough to hide the round trip
_PARCELS_KEPT = 2


class _Parcel:
    """A job's function and shared data. It travels as bytes and is opened once per process."""

    def __init__(self, payload: bytes) -> None:
        self._payload = payload

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (self._payload,)

    def __sizeof__(self) -> int:
        return len(self._payload)

    @cached_property
    def run(self) -> Callable[[Any], Any]:
        return partial(*pickle.loads(self._payload))


class _Miss(NamedTuple):
    """The answer of a worker that does not have the parcel."""

    worker: tuple[str, int]


_parcels: dict[str, _Parcel] = {}  # in a worker process, oldest first


def _run_cached(token: str, parcel: _Parcel | None, task: Any) -> Any:
    parcel = _parcels.get(token, parcel)
    if parcel is None:
        return _Miss((platform.node(), os.getpid()))
    _parcels[token] = parcel
    for old in list(_parcels)[:-_PARCELS_KEPT]:
        _parcels.pop(old, None)
    return parcel.run(task)


def _run_parcel(parcel: _Parcel, task: Any) -> Any:
    return parcel.run(task)


def _pack(job: Job) -> bytes:
    # Where it is installed, cloudpickle also sends lambdas and functions defined in a notebook.
    try:
        from cloudpickle import dumps  # type: ignore[import-untyped]
    except ImportError:
        dumps = pickle.dumps
    try:
        return dumps((job.function, job.shared))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"executor runs tasks in other processes, but the work cannot be pickled: {error}. "
            "Define your functions at the top level of a module, or use workers= instead."
        ) from error


class _Processes:
    """Any executor. A task carries a token, and the parcel follows only where a worker lacks it."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self.busy: set[int] = set()  # threads that are using the caller's memory

    def width(self) -> int:
        return getattr(self._executor, "_max_workers", None) or max(os.cpu_count() or 1, 16)

    def open(self, job: Job) -> None:
        self._token, self._parcel = uuid.uuid4().hex, _Parcel(_pack(job))

    def submit(self, task: Any, with_parcel: bool) -> Future[Any]:
        parcel = self._parcel if with_parcel else None
        return self._executor.submit(_run_cached, self._token, parcel, task)


class _Threads(_Processes):
    def open(self, job: Job) -> None:
        self._job = job

    def submit(self, task: Any, with_parcel: bool) -> Future[Any]:
        return self._executor.submit(self._run, task)

    def _run(self, task: Any) -> Any:
        job, outer = self._job, current.job
        self.busy.add(threading.get_ident())
        try:
            current.job = job
            return None if job.settled else job.function(job.shared, task)
        finally:
            current.job = outer
            self.busy.remove(threading.get_ident())


class _Dask(_Processes):
    def __init__(self, executor: Any) -> None:
        super().__init__(executor)
        self._client = executor._client

    def width(self) -> int:
        return max(sum(self._client.nthreads().values()), 2)

    def open(self, job: Job) -> None:
        # Scattered data dies with its worker. The result of a task can be made again.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self._parcel = self._client.submit(_Parcel, _pack(job), pure=False)

    def submit(self, task: Any, with_parcel: bool) -> Future[Any]:
        # The executor's own futures fail if a worker is lost just after it has sent its result.
        options = self._executor._kwargs  # type: ignore[attr-defined]
        remote = self._client.submit(_run_parcel, self._parcel, task, **options)
        future: Future[Any] = Future()
        future.add_done_callback(lambda _: remote.release())
        asyncio.run_coroutine_threadsafe(_deliver(remote, future), self._client.loop.asyncio_loop)
        return future


async def _deliver(remote: Any, future: Future[Any]) -> None:
    """Never cancel this: a client's fetches share one task, which would stay cancelled for good."""
    try:
        result = await remote
    except BaseException as error:
        if future.set_running_or_notify_cancel():
            future.set_exception(error)
    else:
        if future.set_running_or_notify_cancel():
            future.set_result(result)


def backend_for(executor: Any) -> _Processes:
    if distributed := sys.modules.get("distributed"):
        if isinstance(executor, distributed.Client):
            return _Dask(executor.get_executor(pure=False))
        if isinstance(executor, distributed.cfexecutor.ClientExecutor):
            return _Dask(executor)
    if isinstance(executor, Executor):
        isolated = type(executor).__name__ == "InterpreterPoolExecutor"
        local = isinstance(executor, ThreadPoolExecutor) and not isolated
        return _Threads(executor) if local else _Processes(executor)
    raise TypeError(
        "executor must be a concurrent.futures.Executor, a dask.distributed.Client or None, not "
        f"{executor!r}. For a number of threads, use workers=."
    )


def drive(job: Job, backend: _Processes) -> None:
    """Run the job's tasks until it is settled. Errors are left in the job."""
    flying: dict[Future[Any], int] = {}
    try:
        if not job.settled:
            backend.open(job)
            _exchange(job, backend, flying)
    except BaseException as error:
        job.abort(error)
    while flying or backend.busy:
        try:
            while flying:
                flying.popitem()[0].cancel()
            while backend.busy:
                time.sleep(0.001)
        except BaseException as error:  # running tasks hold addresses, so keep waiting
            job.abort(error)


def _exchange(job: Job, backend: _Processes, flying: dict[Future[Any], int]) -> None:
    window = _TASKS_PER_WORKER * backend.width()
    carriers: dict[Future[Any], _Miss] = {}  # tasks in flight with the parcel, and who asked
    parked: dict[int, _Miss] = {}  # tasks that missed on a worker whose parcel is under way
    while not job.settled:
        for waiting in [each for each, miss in parked.items() if miss not in carriers.values()]:
            del parked[waiting]
            flying[backend.submit(job.tasks[waiting], False)] = waiting
        while len(flying) + len(parked) < window and (number := job.claim()) is not None:
            flying[backend.submit(job.tasks[number], False)] = number
        done = wait(flying, _POLL_SECONDS, FIRST_COMPLETED).done
        if not done:  # tasks are slow, and a worker may be idle for want of the parcel
            carriers.clear()
        # Carriers last: a miss that came with them is older than their delivery.
        for future in sorted(done, key=carriers.__contains__):
            number = flying.pop(future)
            carriers.pop(future, None)
            try:
                result = future.result()
            except Exception as error:
                job.record(number, None, error)
                continue
            if not isinstance(result, _Miss):
                job.record(number, result)
            elif result in carriers.values():
                parked[number] = result
            else:
                carrier = backend.submit(job.tasks[number], True)
                flying[carrier], carriers[carrier] = number, result
