"""``python -m bench.files``: `compare` on rows that it reads in passes.

`memory` writes folders of Parquet files, of up to 6 GB, into the temporary folder. The studies of
level and power send small memory maps the same way, with a pilot of a fortieth of their rows.
"""

import json
import mmap
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import fastscatter as fs

from .designs import LAWS, Design, at_two_levels, print_header, print_row, pvalues, run_studies
from .process import timed_python

_CALL = """
import json, re, sys, time
import pyarrow.dataset as ds, fastscatter as fs
dataset, start = ds.dataset(sys.argv[1]), time.perf_counter()
{call}
seconds = time.perf_counter() - start
# The peak that getrusage gives would include that of the parent, which wrote the files.
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(json.dumps([seconds, int(peak) * 1024 / 1e6]))
"""
_CALLS = "fs.compare(dataset, groups='group')", "fs.Monitor(dataset)"
_FOLDERS = [("40 columns", 40, 900_000), ("Vectors of 768", 768, 96_000)]  # and the rows of a file
ROWS, COLUMNS = 170_000, 3  # of a group in the studies


def write_file(path: Path, n: int, k: int, rng: np.random.Generator) -> None:
    """Of one row group, with the two groups shuffled."""
    x = rng.standard_normal((k, n)) / np.sqrt(rng.chisquare(4, n) / 4)
    columns = {f"x{j}": x[j] for j in range(k)}
    if k > 100:
        columns = {"vector": pa.FixedSizeListArray.from_arrays(x.T.astype(np.float32).ravel(), k)}
    labels = np.array(["control", "treated"])[rng.integers(2, size=n)]
    pq.write_table(pa.table(columns | {"group": labels}), path)


def memory(effort: float, _: Path | None) -> None:
    print_header("Files", "Rows", "On disk", "`compare`", "`Monitor`")
    rng = np.random.default_rng(0)
    for name, k, n in _FOLDERS:
        with tempfile.TemporaryDirectory() as folder:
            written = 0
            for count in 2, max(round(20 * effort), 3):
                for i in range(written, count):
                    write_file(Path(folder, f"part-{i}.parquet"), n, k, rng)
                written = count
                size = sum(path.stat().st_size for path in Path(folder).iterdir())
                runs = (timed_python("-c", _CALL.format(call=call), folder) for call in _CALLS)
                cells = ["{:.0f} s, {:,.0f} MB".format(*json.loads(output)) for _, output in runs]
                print_row(name, f"{n * count:,}", f"{size / 1e6:,.0f} MB", *cells)


@contextmanager
def at_small_scale() -> Iterator[None]:
    """64 blocks, each with a pilot of 130 rows."""
    limits = {
        "_data.rows.local.STRIPE_CELLS": 1 << 14,
        "_blocks.encoder._CHEAP_BLOCKS": (64, 64),
        "_blocks.passes.PILOT_CELLS": (64 * 130 * COLUMNS,) * 2,
    }
    with ExitStack() as stack:
        for name, value in limits.items():
            stack.enter_context(patch(f"fastscatter.{name}", value))
        yield


def in_passes(*samples: np.ndarray, **options: Any) -> fs.Comparison:
    maps = [np.ndarray(x.shape, buffer=mmap.mmap(-1, x.nbytes)) for x in samples]
    for target, x in zip(maps, samples, strict=True):
        target[:] = x
    return fs.compare(*maps, **options)


def design(law: str, order: str = "", change: str = "", n: int = ROWS, **options: Any) -> Design:
    """The first group may be sorted, and the second may differ."""

    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        a, b = LAWS[law](rng, (2 * n, COLUMNS)).reshape(2, n, COLUMNS)
        if order:
            a = a[np.argsort(a[:, 0] if order == "a column" else np.abs(a).sum(axis=1))]
        if change == "one column 1.2% wider":
            b[:, 0] *= 1.012
        elif change == "a correlation of 0.015":
            b[:, 0] += 0.015 * b[:, 1]
        elif change:
            b[::400] *= 2
        return [a, b + 1]

    notes = [law, order and f"one group sorted by {order}", change]
    notes += [f'`{name}="{value}"`' for name, value in options.items()]
    return Design(", ".join(filter(None, notes)), draw, options)


def level(effort: float, _: Path | None) -> None:
    print_header("True null", "Rejected at 5% / 1%")
    designs = [design(law, "a column") for law in ("Gaussian", "t3", "lognormal")]
    designs += [design("lognormal", "size"), design("t3", "a column", hypothesis="correlation")]
    with at_small_scale():
        for each in designs:
            print_row(each.name, at_two_levels(pvalues(each, [in_passes], int(600 * effort))[0]))


def power(effort: float, _: Path | None) -> None:
    print_header("Difference", "In passes", "In memory")
    designs = [design(law, change="one column 1.2% wider") for law in ("t3", "lognormal")]
    designs.append(design("t3", change="a correlation of 0.015", hypothesis="correlation"))
    designs.append(design("Gaussian", change="one row in 400 twice as far"))
    with at_small_scale():
        for each in designs:
            p = pvalues(each, [in_passes, fs.compare], int(200 * effort))[0]
            print_row(each.name, *(f"{rate:.2f}" for rate in (p <= 0.05).mean(axis=1)))


if __name__ == "__main__":
    run_studies(__doc__, memory, level, power)
