"""The scheduler on its own threads and on executors. Timeouts only turn a hang into a failure."""

import asyncio
import multiprocessing.pool
import operator
import os
import signal
import threading
import time
import weakref
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import fastscatter as fs
from fastscatter._parallel.executors import backend_for
from fastscatter._parallel.schedule import run_tasks, worker_count
from probes import two_worker_client

PATIENCE = 30
posix = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and POSIX signals")


def uneven_add(shared, task):
    time.sleep(task % 3 / 1000)
    return shared + task


def fail_from(first, task):
    time.sleep(0.02 * (task == first))
    if task >= first:
        raise KeyError(task)
    return task


def meet(barrier, task):
    barrier.wait(PATIENCE)
    return threading.get_ident()


def press_ctrl_c():
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)


@pytest.fixture(scope="module")
def client():
    with two_worker_client() as client:
        yield client


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(params=["serial", "pool", "threads", "processes", "client", "client executor"])
def where(request):
    if request.param in ("serial", "pool"):
        yield {"workers": 1 if request.param == "serial" else 4}
    elif request.param == "threads":
        with ThreadPoolExecutor(3) as pool:
            yield {"executor": pool}
    elif request.param == "client executor":
        yield {"executor": request.getfixturevalue("client").get_executor()}
    else:
        yield {"executor": request.getfixturevalue(request.param)}


def test_worker_count():
    assert worker_count(None) == worker_count(-1) >= 1
    assert worker_count(np.int64(3)) == 3
    for bad, error in [(0, ValueError), (-2, ValueError), (1.0, TypeError), (True, TypeError)]:
        with pytest.raises(error, match="workers must be"):
            worker_count(bad)


def test_results_come_in_order(where):
    assert run_tasks(uneven_add, 5, range(40), **where) == list(range(5, 45))
    assert run_tasks(uneven_add, 7, iter([1]), **where) == [8]
    assert run_tasks(uneven_add, 5, [], **where) == []


def test_the_first_error_is_raised_and_the_next_call_works(where):
    with pytest.raises(KeyError, match=r"^6$"):
        run_tasks(fail_from, 6, range(10**9), **where)
    assert run_tasks(fail_from, 6, range(3), **where) == [0, 1, 2]


def test_enough_sees_results_in_order_and_later_errors_do_not_count(where):
    seen = []

    def enough(result):
        seen.append(result)
        return result == 12

    assert run_tasks(uneven_add, 0, range(10**9), enough=enough, **where) == list(range(13)) == seen
    assert run_tasks(fail_from, 4, range(99), enough=lambda r: r == 3, **where) == [0, 1, 2, 3]


def test_progress_counts_the_length_of_ranges(where, capsys):
    run_tasks(operator.contains, [], [range(10), range(10, 17)], progress=True, **where)
    assert "17/17" in capsys.readouterr().err


def test_the_caller_works_beside_a_persistent_pool():
    assert run_tasks(meet, threading.Barrier(1), [0], workers=3) == [threading.get_ident()]
    assert threading.get_ident() in run_tasks(meet, threading.Barrier(3), range(3), workers=3)
    threads = set(threading.enumerate())
    run_tasks(meet, threading.Barrier(3), range(3), workers=3)
    assert set(threading.enumerate()) <= threads


@pytest.mark.parametrize("cancel", [None, lambda: None])
def test_nested_calls_from_eight_threads(cancel):
    def total(depth, task):
        if depth == 0:
            return task
        return task + sum(run_tasks(total, depth - 1, range(4), workers=3, cancel=cancel))

    with ThreadPoolExecutor(8) as pool:
        totals = pool.map(total, [3] * 32, range(32), timeout=PATIENCE)
        assert total(3, 0) == 126
        assert list(totals) == [126 + task for task in range(32)]


def test_shared_data_is_let_go():
    shared = np.zeros(3)
    alive = weakref.ref(shared)
    run_tasks(operator.getitem, shared, range(3), workers=3)
    del shared
    assert alive() is None


def work_in_child():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        assert worker_count(None) == 1
    assert len(set(run_tasks(meet, threading.Barrier(3), range(3), workers=3, cancel=int))) == 3


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_gets_its_own_pool():
    run_tasks(meet, threading.Barrier(3), range(3), workers=3, cancel=int)
    child = multiprocessing.get_context("fork").Process(target=work_in_child, daemon=True)
    child.start()
    child.join(PATIENCE)
    assert child.exitcode == 0


@posix
@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("trouble", [KeyboardInterrupt, KeyError])
@pytest.mark.parametrize("on_executor", [False, True])
def test_trouble_cancels_and_awaits_running_tasks(on_executor, trouble, nested):
    barrier, cancelled, ended = threading.Barrier(3), threading.Event(), []

    def long_kernel(shared, task):
        barrier.wait(PATIENCE)
        if task == 2 and trouble is KeyError:
            raise KeyError
        if task == 2:
            press_ctrl_c()
        was_cancelled = cancelled.wait(PATIENCE)
        time.sleep(0.05)
        ended.append(was_cancelled)

    def outer(shared, task):
        run_tasks(long_kernel, None, [task], cancel=cancelled.set)

    function, cancel = (outer, int) if nested else (long_kernel, cancelled.set)
    with ThreadPoolExecutor(3) as pool:
        executor = pool if on_executor else None
        with pytest.raises(trouble):
            run_tasks(function, None, range(99), workers=3, executor=executor, cancel=cancel)
        assert ended == [True] * (2 if trouble is KeyError else 3)
    assert run_tasks(operator.add, 1, range(3), workers=3) == [1, 2, 3]


@posix
def test_a_second_ctrl_c_does_not_abandon_a_running_task():
    cancelled, ended = threading.Event(), []

    def stubborn(shared, task):
        press_ctrl_c()
        cancelled.wait(PATIENCE)
        time.sleep(0.05)
        press_ctrl_c()
        time.sleep(0.05)
        ended.append(task)

    with pytest.raises(KeyboardInterrupt):
        run_tasks(stubborn, None, [0], cancel=cancelled.set)
    assert ended == [0]


@posix
@pytest.mark.parametrize("workers", [1, 3])
def test_ctrl_c_stops_short_tasks(workers):
    def short(shared, task):
        if task == 20:
            press_ctrl_c()
        time.sleep(0.001)

    with pytest.raises(KeyboardInterrupt):
        run_tasks(short, None, range(10**12), workers=workers)  # only Ctrl-C can end this


def test_an_unusable_executor_or_payload_is_named(processes):
    with (
        multiprocessing.pool.ThreadPool(1) as pool,
        pytest.raises(TypeError, match="executor must"),
    ):
        run_tasks(operator.add, 1, [1], executor=pool)
    with pytest.raises(TypeError, match="cannot be pickled"):
        run_tasks(operator.add, threading.Lock(), [1], executor=processes)


def test_a_process_pool_gets_few_copies_and_few_tasks_at_a_time(processes, monkeypatch):
    submit, futures, copies, in_flight = processes.submit, [], [], []

    def spy(function, token, parcel, task):
        copies.append(parcel is not None)
        in_flight.append(sum(not future.done() for future in futures))
        futures.append(submit(function, token, parcel, task))
        return futures[-1]

    monkeypatch.setattr(processes, "submit", spy)
    assert run_tasks(uneven_add, 0, range(300), executor=processes) == list(range(300))
    assert 1 <= sum(copies) <= 8  # a pool cannot address a worker, so a copy can go astray
    assert max(in_flight) <= 8


def test_long_tasks_reach_every_process(processes, tmp_path):
    def wait_for_the_other(folder, task):
        (folder / str(task)).touch()
        deadline = time.monotonic() + PATIENCE
        while not (folder / str(1 - task)).exists() and time.monotonic() < deadline:
            time.sleep(0.005)
        return os.getpid()

    pytest.importorskip("cloudpickle")
    assert len(set(run_tasks(wait_for_the_other, tmp_path, [0, 1], executor=processes))) == 2


@pytest.mark.parametrize("name", ["processes", "client"])
def test_each_worker_opens_shared_data_once(name, request):
    def count_uses(uses, task):
        uses.append(task)
        return os.getpid(), len(uses)

    pytest.importorskip("cloudpickle")
    executor = request.getfixturevalue(name)
    if name == "client":  # on its own clock, Dask would drop an idle worker's copy
        executor.amm.stop()
        request.addfinalizer(executor.amm.start)
    results = run_tasks(count_uses, [], range(60), executor=executor)
    assert len(set(results)) == 60
    assert os.getpid() not in dict(results)


def test_a_simulation_gives_the_same_bits_anywhere(where):
    local = fs.null_distribution((50, 80), 3, n_resamples=10**5)
    remote = fs.null_distribution((50, 80), 3, n_resamples=10**5, **where)
    np.testing.assert_array_equal(remote, local)


def test_dask_still_serves_after_a_task_is_given_up_during_its_fetch(client, monkeypatch):
    fetch, has_begun, may_go_on = client._gather_remote, threading.Event(), threading.Event()

    async def held_up(*arguments):
        has_begun.set()
        await asyncio.to_thread(may_go_on.wait, PATIENCE)
        return await fetch(*arguments)

    monkeypatch.setattr(client, "_gather_remote", held_up)
    backend = backend_for(client)
    backend.open(SimpleNamespace(function=operator.add, shared=1))
    future = backend.submit(2, False)
    assert has_begun.wait(PATIENCE) and future.cancel()
    client.nthreads()  # a round trip, by which the client has seen the cancellation
    may_go_on.set()
    assert client.submit(abs, -3).result(PATIENCE) == 3


def test_dask_keeps_a_result_whose_worker_is_lost_once_it_has_arrived(client, monkeypatch):
    from distributed import Future

    gather = Future._result

    async def gather_and_lose(future, *args, **options):
        result = await gather(future, *args, **options)
        future._state.lose()
        return result

    monkeypatch.setattr(Future, "_result", gather_and_lose)
    assert run_tasks(uneven_add, 5, range(6), executor=client) == list(range(5, 11))


def test_dask_survives_the_loss_of_every_copy_of_the_shared_data(client):
    doomed = set(client.run(os.getpid).values())

    class Tasks(Sequence):
        """Restarts all workers just before task 20 is handed over, however fast the others ran."""

        def __len__(self):
            return 40

        def __getitem__(self, number):
            if number == 20:
                client.restart_workers(list(client.nthreads()))
            return number

    def add(shared, task):
        return shared + task, os.getpid()

    values, pids = zip(*run_tasks(add, 5, Tasks(), executor=client), strict=True)
    assert values == tuple(range(5, 45))
    assert doomed & set(pids[:20]) and not doomed & set(pids[20:])
