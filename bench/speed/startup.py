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
_COMPARE = """
import numpy as np, fastscatter as fs
fs.compare(*np.random.default_rng(0).standard_normal((2, 1000, 10)))
"""
_COMMAND = ("-m", "fastscatter", "test", str(IRIS), "--group", "species")


def _run(cache: str, *arguments: str) -> float:
    return timed_python(*arguments, NUMBA_CACHE_DIR=cache)[0]


def startup_table() -> str:
    timed_python(*_COMMAND)  # leaves the bytecode that pip writes on install
    calls = _COMMAND, ("-c", _IMPORTS), ("-c", _TEST), _COMMAND, ("-m", "fastscatter", "--help")
    turns = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            turns.append([_run(cache, *call) for call in calls])
    with tempfile.TemporaryDirectory() as cache:
        first_compare, later_compare = (_run(cache, "-c", _COMPARE) for _ in range(2))
    with tempfile.TemporaryDirectory() as cache:
        everything = _run(cache, "-m", "fastscatter", "compile")
    cold, imports, library, command, usage = map(median, zip(*turns, strict=True))
    return table(
        ["A new process", "Time"],
        [
            ["`fastscatter --help`", duration(usage)],
            [f"`{_IMPORTS}`", duration(imports)],
            ["Import and test iris, full cache", duration(library)],
            ["The README's first command, full cache", duration(command)],
            ["The same, empty cache", f"{duration(cold)}, or **{cold / command:.0f}×** that"],
            ["Import and `compare` 2,000 × 10, full cache", duration(later_compare)],
            [
                "The same, empty cache",
                f"{duration(first_compare)}, or **{first_compare / later_compare:.0f}×** that",
            ],
            ["`fastscatter compile`, empty cache", duration(everything)],
        ],
    )
