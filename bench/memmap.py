"""Tests on 10^8 × 5 float32 rows from a memory map, with their peak private memory.

Run ``python -m bench.memmap``, on Linux. It writes a file of 2 GB, and deletes it. Private memory
is the process's anonymous resident memory, sampled every 2 ms, less what it was before the call.
The pages of the file are not part of it: the system drops them when it needs the room.
"""

import argparse
import tempfile
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import fastscatter as fs

from .speed.workload import correlated_t3

BLOCK = 1_000_000


def write_rows(path: Path, n: int, k: int) -> None:
    with path.open("wb") as file:
        for first in range(0, n, BLOCK):
            correlated_t3(min(BLOCK, n - first), k, first).astype(np.float32).tofile(file)


def private_bytes() -> int:
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("RssAnon:")[2].split()[0])


def measure(call: Callable[[], Any]) -> tuple[float, int]:
    """Seconds, and the rise in private memory."""
    done, seen = threading.Event(), [private_bytes()]

    def watch() -> None:
        while not done.wait(0.002):
            seen.append(private_bytes())

    watcher = threading.Thread(target=watch)
    watcher.start()
    start = time.perf_counter()
    try:
        call()
        return time.perf_counter() - start, max(seen) - seen[0]
    finally:
        done.set()
        watcher.join()


def calls(x: np.ndarray, labels: np.ndarray) -> dict[str, Callable[[], Any]]:
    halves = np.array_split(x, 2)
    rank_test = partial(fs.rank_test, method="asymptotic")
    return {
        "`rank_test(a, b)`": partial(rank_test, *halves),
        "`rank_test(x, groups=labels)`, shuffled": partial(rank_test, x, groups=labels),
        "`box_m_test(a, b)`": partial(fs.box_m_test, *halves),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**8)
    parser.add_argument("--columns", type=int, default=5)
    parser.add_argument("--folder", help="where to write the file; it should be on a disk")
    args = parser.parse_args()

    n, k = args.rows, args.columns
    labels = np.random.default_rng(0).integers(2, size=n, dtype=np.int8)
    with tempfile.TemporaryDirectory(dir=args.folder) as folder:
        path = Path(folder) / "rows.f32"
        write_rows(path, n, k)
        x = np.memmap(path, np.float32, "r", shape=(n, k))
        for call in calls(x[:BLOCK], labels[:BLOCK]).values():
            call()  # loads or compiles the kernels
        print(f"| {n:,} × {k} float32 | Time | Peak private memory | Bytes a row |")
        print("| --- | --- | --- | --- |")
        for name, call in calls(x, labels).items():
            seconds, peak = measure(call)
            print(f"| {name} | {seconds:.1f} s | {peak / 1e6:,.0f} MB | {peak / n:.1f} |")


if __name__ == "__main__":
    main()
