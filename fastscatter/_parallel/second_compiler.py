"""A second process that compiles the kernels after the solver, while this one compiles the solver.

Numba compiles on one thread, and the solver is over half of a first run. The two processes meet in
the cache alone: if the second fails, this one compiles each kernel when it gets there.
"""

import contextlib
import multiprocessing
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fastscatter_kernels.runtime.cache import KernelCache, folders

from .cores import default_workers

# Its input is a pipe that closes when this process ends, by whatever signal.
_PROGRAM = f"""
import os, sys, threading
threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
sys.path[:] = sys.argv[1:]
from {__name__} import followers
for kernel, signature in followers():
    kernel.compile(signature)
"""
_PATIENCE = 20  # seconds, after the solver is done
_FLAGS = {
    "isolated": "-I",
    "ignore_environment": "-E",
    "no_user_site": "-s",
    "no_site": "-S",
    "dont_write_bytecode": "-B",
}


def followers() -> list[tuple[Any, tuple[Any, ...]]]:
    """The kernels that a small rank test needs after the solver, with their arguments' types."""
    from numba import types

    from fastscatter_kernels.fit.inflation import largest_inflation
    from fastscatter_kernels.fit.lanes import solve_in_lanes
    from fastscatter_kernels.fit.start import pool_groups
    from fastscatter_kernels.passes.neighbours import compare_neighbours
    from fastscatter_kernels.passes.pieces import report_unreadable, sweep_pieces
    from fastscatter_kernels.random.resampling import draw_permutations, gather_rows
    from fastscatter_kernels.ranks.ranking import score_sets
    from fastscatter_kernels.statistics.aggregate import rank_statistics
    from fastscatter_kernels.statistics.spreads import typical_distances
    from fastscatter_kernels.triangular import describe_fits

    f1, f2, f3, f4 = (types.Array(types.float64, ndim, "C") for ndim in (1, 2, 3, 4))
    i0, i1, i2 = types.int64, types.int64[::1], types.int64[:, ::1]
    flag, several = types.boolean, types.Tuple
    return [
        (pool_groups, (f2, f3, i1, f1, f2, f3, f2)),
        (report_unreadable, (f3, f2)),
        (typical_distances, (f1, i1, f2)),
        (score_sets, (i1, f1, f1, f2, i1)),
        (rank_statistics, (f3, i1, f3, f3, f2, several([f3, f4, f2]), f2)),
        (describe_fits, (f3, f3, several([f3, f3, f3, f2]))),
        (largest_inflation, (f3, f3)),
        (draw_permutations, (i0, i0, i0, i2)),
        (gather_rows, (f2, i2, f3)),
        (compare_neighbours, (i2, f2, f1)),
        (solve_in_lanes, (i1, i2, flag, f3, f3, f1, f2, several([f1, f2]), flag[::1])),
        (sweep_pieces, (i0, i2, i2, f3, f3, f1, f3, f1)),  # last, to find the solver's parts cached
    ]


@contextlib.contextmanager
def second_compiler() -> Iterator[None]:
    if (process := _start()) is None:
        yield
        return
    try:
        yield
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(_PATIENCE)
    finally:
        process.kill()
        process.communicate()


def _start() -> subprocess.Popen[bytes] | None:
    # In a frozen or embedded Python, the executable is the user's own program.
    is_python = Path(sys.executable or "").name.startswith("python") and not hasattr(sys, "frozen")
    # A pool keeps the cores busy already, and each of its workers would start one.
    has_spare_core = default_workers() > 1 and multiprocessing.parent_process() is None
    if not (is_python and KernelCache.has_saved and has_spare_core):
        return None
    null = subprocess.DEVNULL
    try:
        return subprocess.Popen(
            _command(), stdin=subprocess.PIPE, stdout=null, stderr=null, env=_environment()
        )
    except OSError:
        return None


def _command() -> list[str]:
    # Without -P, Python would import from the current folder, which may hold anything.
    flags = ["-P", *(flag for name, flag in _FLAGS.items() if getattr(sys.flags, name))]
    return [sys.executable, *flags, "-c", _PROGRAM, *map(str, sys.path)]


def _environment() -> dict[str, str]:
    """With the cache folder that this process uses, which the program may have set in code."""
    folder = folders()[0]
    is_chosen = folder.name == "fastscatter"  # the default is a __pycache__
    return os.environ | {"NUMBA_CACHE_DIR": str(folder.parent) if is_chosen else ""}
