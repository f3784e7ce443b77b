"""What the command adds to reading a Parquet file and calling the library.

Run ``python -m bench.parquet``. Both sides are fresh processes with a warm kernel cache, so
both pay for start-up.
"""

import argparse
import json
import math
import statistics
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .process import timed_python

LIBRARY = """
import json, sys, time
import fastscatter as fs, pyarrow.parquet as pq
start = time.perf_counter()
table = pq.ParquetFile(sys.argv[1]).read()
read = time.perf_counter()
result = fs.rank_test(table, groups="group")
call = time.perf_counter() - read
print(json.dumps({"statistic": result.statistic, "read": read - start, "call": call}))
"""


def write_table(path: Path, n: int, k: int) -> None:
    rng = np.random.default_rng(0)
    columns = {f"x{j}": rng.standard_normal(n) for j in range(k)}
    labels = np.array(["control", "low dose", "high dose"])[rng.integers(3, size=n)]
    pq.write_table(pa.table(columns | {"group": labels}), path)


def timed(*arguments: str) -> dict[str, float]:
    total, output = timed_python(*arguments)
    return {"total": total} | json.loads(output)


def median(runs: list[dict[str, float]], key: str) -> float:
    return statistics.median(run[key] for run in runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--columns", type=int, default=10)
    parser.add_argument("--repeats", type=int, default=5)
    args = parser.parse_args()

    library, command = [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.parquet"
        write_table(path, args.rows, args.columns)
        # In turn, so that drift touches both alike. The first round only warms the caches.
        for _ in range(1 + args.repeats):
            library.append(timed("-c", LIBRARY, str(path)))
            command.append(timed("-m", "fastscatter", "test", str(path), "-g", "group", "--json"))
    del library[0], command[0]
    if not math.isclose(library[0]["statistic"], command[0]["statistic"], rel_tol=1e-9):
        raise SystemExit("The command and the library disagree on the statistic.")

    total, read, call = (median(library, key) for key in ("total", "read", "call"))
    print(f"{args.rows:,} × {args.columns}, median of {args.repeats}")
    print(f"library  {total:.2f} s (read {read:.2f}, call {call:.2f}, the rest is start-up)")
    print(f"command  {median(command, 'total'):.2f} s")
    print(f"ratio    {median(command, 'total') / total:.2f}")


if __name__ == "__main__":
    main()
