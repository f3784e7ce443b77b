"""`rank_test` on persisted Dask arrays against the same rows in memory, and the cost model.

Run ``python -m bench.dask_cluster``. The cluster is two worker processes of one thread each, on
loopback; the run in memory has two threads. The data are two equal groups of correlated t3 rows.
"""

import argparse
import math
import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from unittest import mock

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, wait

import fastscatter as fs
from fastscatter._data.rows.sharded.dask_scheduler import DaskScheduler
from fastscatter._data.rows.sharded.tasks import Scheduler, task

from .markdown import table
from .speed.workload import correlated_t3

WORKERS = 2
test = partial(fs.rank_test, method="asymptotic")


@contextmanager
def loopback_client() -> Iterator[Client]:
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=WORKERS, **options) as cluster, Client(cluster) as client:
        yield client


def persisted_groups(n: int, k: int, partitions: int) -> list[Any]:
    rows = n // partitions
    blocks = [
        da.from_delayed(dask.delayed(correlated_t3)(rows, k, seed), (rows, k), np.float64)
        for seed in range(partitions)
    ]
    groups = dask.persist(*(da.concatenate(blocks[i::2]) for i in range(2)))
    wait(groups)
    return list(groups)


def best_of(repeats: int, call: Callable[[], Any]) -> tuple[float, Any]:
    best, result = math.inf, call()
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        best = min(best, time.perf_counter() - start)
    return best, result


def bytes_sent(dask_worker: Any) -> int:
    return dask_worker.transfer_outgoing_bytes_total


def traced_peak() -> int:
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def observe(client: Client, groups: list[Any]) -> dict[str, float]:
    """One more run, slowed by the counting. The client's process also holds the scheduler."""
    rounds, fetch = 0, Scheduler.fetch

    def counted(scheduler: Scheduler, tasks: list[Any]) -> list[Any]:
        nonlocal rounds
        rounds += 1
        return fetch(scheduler, tasks)

    before = sum(client.run(bytes_sent).values())
    client.run(tracemalloc.start)
    tracemalloc.start()
    with mock.patch.object(Scheduler, "fetch", counted):
        test(*groups)
    return {
        "client": traced_peak(),
        "workers": sum(client.run(traced_peak).values()),
        "moved": sum(client.run(bytes_sent).values()) - before,
        "rounds": rounds,
    }


def unit_costs(client: Client) -> tuple[float, float, float]:
    """Seconds for a round of one empty task per worker, for a further task, and for a byte sent."""
    scheduler, size = DaskScheduler(None), 40_000_000

    def empty_round(tasks: int) -> float:
        return best_of(7, lambda: scheduler.fetch([task(int, []) for _ in range(tasks)]))[0]

    def send() -> float:
        sender, receiver = client.nthreads()
        data = client.submit(np.random.default_rng(0).random, size // 8, workers=sender, pure=False)
        wait(data)
        start = time.perf_counter()
        client.submit(len, data, workers=receiver).result()
        return time.perf_counter() - start

    latency = empty_round(WORKERS)
    return latency, (empty_round(WORKERS + 50) - latency) / 50, min(send() for _ in range(3)) / size


def print_table(header: list[str], rows: list[list[str]]) -> None:
    print(table(header, rows) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[10**6, 10**7, 4 * 10**7])
    parser.add_argument("--columns", type=int, default=10)
    parser.add_argument("--partitions", type=int, default=20)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()

    k, speeds, costs = args.columns, [], []
    with loopback_client() as client:
        latency, per_task, per_byte = unit_costs(client)
        for n in args.rows:
            groups = persisted_groups(n, k, args.partitions)
            spread, result = best_of(args.repeats, partial(test, *groups))
            seen = observe(client, groups)
            arrays = [group.compute() for group in groups]
            del groups
            local, expected = best_of(args.repeats, partial(test, *arrays, workers=WORKERS))
            del arrays
            error = abs(result.statistic / expected.statistic - 1)
            assert error < 1e-6
            moved = 16 * (1 - 1 / WORKERS)
            model = local + seen["rounds"] * latency + 2 * args.partitions * per_task
            model += n * moved * per_byte
            size = f"{n:,} × {k}"
            speeds.append(
                [
                    size,
                    f"{local:.2f} s",
                    f"{spread:.2f} s",
                    f"{spread / local:.1f}",
                    f"{error:.0e}",
                    f"{seen['client'] / 1e6:.0f} MB",
                ]
            )
            costs.append(
                [
                    size,
                    str(seen["rounds"]),
                    f"{spread:.2f} s ({model:.2f} s)",
                    f"{seen['moved'] / n:.1f} ({moved:.0f})",
                    f"{seen['workers'] / n:.0f}",
                ]
            )
    print_table(["n × k", "In memory", "Dask", "Ratio", "Error in Q", "Client's peak"], speeds)
    header = ["n × k", "Rounds", "Time (model)", "Bytes moved a row (model)"]
    print_table([*header, "Workers' peak, bytes a row"], costs)
    print(
        f"A round takes {latency * 1e3:.0f} ms and a further task {per_task * 1e3:.1f} ms; "
        f"workers exchange {1e-6 / per_byte:.0f} MB/s."
    )


if __name__ == "__main__":
    main()
