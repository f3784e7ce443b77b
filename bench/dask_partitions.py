"""How the tasks and the time of `rank_test` grow with the partitions of the same rows.

Run ``python -m bench.dask_partitions``. The last column counts, without running them, the tasks
that would exchange distances and ranks if each partition were large enough to be its own bundle.
"""

import time

from fastscatter._data.rows.sharded.dask_scheduler import as_delayed
from fastscatter._data.rows.sharded.exchange import exchange
from fastscatter._data.rows.sharded.tasks import task

from .dask_cluster import loopback_client, persisted_groups, test
from .markdown import table

N, K = 4_000_000, 10


def exchange_tasks(bundles: int) -> int:
    inboxes = exchange([task(dict, []) for _ in range(bundles)], bundles)
    (last,) = as_delayed([task(max, [part for parts in inboxes for part in parts])])
    return 2 * len(last.dask)  # out and back


def main() -> None:
    rows = []
    with loopback_client() as client:
        test(*persisted_groups(N, K, 2))  # the workers load their kernels
        for partitions in (20, 200, 2000):
            groups = persisted_groups(N, K, partitions)
            before, start = client.cluster.scheduler.n_tasks, time.perf_counter()
            statistic = test(*groups).statistic
            seconds, tasks = time.perf_counter() - start, client.cluster.scheduler.n_tasks - before
            error = abs(statistic / test(*(group.compute() for group in groups)).statistic - 1)
            assert error < 1e-6
            cells = f"{partitions:,}", f"{tasks:,}", f"{seconds:.1f} s", f"{error:.0e}"
            rows.append([*cells, f"{exchange_tasks(partitions):,}"])
    print(
        table(["Partitions", "Tasks", "Time", "Error in Q", "Exchange, were each a bundle"], rows)
    )


if __name__ == "__main__":
    main()
