"""The time of a new process, with a full cache of kernels and with an empty one."""

import tempfile
from statistics import median

from ..markdown import duration, table
from ..process import timed_python
from .workload import IRIS

_IMPORTS = "import numba, scipy.special, scipy.linalg"
_TEST = f"""
import numpy as np, fastscatter as fs
x = np.loadtxt({str(IRIS)!r}, delimiter=",", skiprows=1, usecols=range(4))
fs.rank_test(*np.split(x, 3), method="asymptotic")
"""


def _run(code: str, cache: str) -> float:
    return timed_python("-c", code, NUMBA_CACHE_DIR=cache)[0]


def startup_table() -> str:
    with tempfile.TemporaryDirectory() as cache:
        _run(_TEST, cache)  # leaves the bytecode that pip writes on install
    with tempfile.TemporaryDirectory() as cache:
        cold = _run(_TEST, cache)
        turns = [(_run(_IMPORTS, cache), _run(_TEST, cache)) for _ in range(11)]
    with tempfile.TemporaryDirectory() as cache:
        everything = _run("import fastscatter as fs; fs.precompile()", cache)
    imports, warm = map(median, zip(*turns, strict=True))
    ratio = median(ours / theirs for theirs, ours in turns)
    return table(
        ["A new process", "Time", "Target"],
        [
            [f"`{_IMPORTS}`", duration(imports), ""],
            [
                "Import and test iris, full cache",
                f"{duration(warm)}, or **{ratio:.2f}×** that",
                "1.8×",
            ],
            ["Import and test iris, empty cache", duration(cold), "15 s"],
            ["`fs.precompile()`, empty cache", duration(everything), ""],
        ],
    )
