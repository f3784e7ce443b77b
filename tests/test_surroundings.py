"""Threads, child processes, Ctrl-C, caches and global state."""

import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import threadpoolctl

import fastscatter as fs
import fastscatter_kernels


def work(seed):
    """Calls that use the single kernel, the threaded passes and both resamplers."""
    a, b = fs.sample(fs.Student(3), 80_000, 3, rng=seed).reshape(2, -1, 3)
    return [
        fs.rank_test(a, b, method="asymptotic").statistic,
        fs.rank_test(a[:40], b[:40], method="permutation", n_resamples=300).pvalue,
        fs.pseudo_gaussian_test(a, b).statistic,
        fs.critical_value((30, 30), 2, n_resamples=5000, rng=seed),
    ]


def test_eight_threads_at_once():
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(work, range(8))) == [work(seed) for seed in range(8)]


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    "how", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
def test_a_child_after_the_parent_has_called(how):
    wanted = work(0)
    with multiprocessing.get_context(how).Pool(1) as pool:
        assert pool.apply_async(work, (0,)).get(timeout=300) == wanted


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
@pytest.mark.parametrize("method", ["permutation", "monte-carlo"])
def test_ctrl_c_stops_a_long_run_and_the_next_call_works(method):
    wanted = work(0)
    a, b = fs.sample(fs.Gaussian(), 4000, 20, rng=0).reshape(2, -1, 20)
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        fs.rank_test(a, b, method=method, n_resamples=2_000_000)  # would take many minutes
    assert work(0) == wanted


def test_global_state_is_untouched():
    state, pools = np.random.get_state()[1].copy(), threadpoolctl.threadpool_info()  # noqa: NPY002
    errors = np.geterr()
    work(0)
    assert np.array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    assert all(pool in threadpoolctl.threadpool_info() for pool in pools)
    assert np.geterr() == errors


PRECOMPILED = """
import importlib, pkgutil, sys
import numba, fastscatter as fs, fastscatter_kernels
import numpy as np, warnings
fs.precompile()
warnings.simplefilter("ignore")
x = np.random.default_rng(0).standard_t(4, (10_000, 40))
x[5000:] = 30 + 2 * x[5000:]
fs.change_points(x)
for rows in x[:60, :3], x[:900, :1], x[:900, :3].astype("f4") ** 2:
    for hypothesis in ("equal", "proportional", "correlation")[: rows.shape[1]]:
        fs.compare(*np.split(rows, 3), hypothesis=hypothesis, n_resamples=9)
for found in pkgutil.walk_packages(fastscatter_kernels.__path__, "fastscatter_kernels."):
    for name, value in vars(importlib.import_module(found.name)).items():
        if isinstance(value, numba.core.dispatcher.Dispatcher):
            is_inner = value.targetoptions.get("no_cpython_wrapper")
            assert (is_inner or value.stats.cache_hits) and not value.stats.cache_misses, name
"""


def test_after_precompile_a_new_process_loads_every_kernel():
    fs.precompile()
    subprocess.run([sys.executable, "-c", PRECOMPILED], check=True)


# All kernels share one cache, so these tests use a small one.
SCRIPT = """
import numpy as np, fastscatter
from fastscatter_kernels.random.resampling import gather_rows
resample = np.empty((1, 1, 2))
gather_rows(np.array([[2.0], [3.0]]), np.array([[1, 0]]), resample)
print(resample.sum(), sum(gather_rows.stats.cache_hits.values()))
"""


@pytest.fixture
def install(tmp_path):
    """A copy of the packages with no cache, and a way to start a process that uses it."""
    for package in (fs, fastscatter_kernels):
        source = Path(package.__file__).parent
        shutil.copytree(
            source, tmp_path / source.name, ignore=shutil.ignore_patterns("__pycache__")
        )
    # A file where a folder is needed stops writes even for the superuser.
    (tmp_path / "home").touch()
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment |= {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(tmp_path)}
    command = [sys.executable, "-B", "-c", SCRIPT]
    return lambda: subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE)


def test_nowhere_to_write(install, tmp_path):
    (tmp_path / "fastscatter_kernels" / "__pycache__").touch()
    assert install().communicate()[0].split() == [b"5.0", b"0"]


def test_processes_compile_into_an_empty_cache_at_once(install):
    for process in [install() for _ in range(3)]:
        assert process.communicate()[0].split()[0] == b"5.0"
    assert install().communicate()[0].split() == [b"5.0", b"1"]


def test_an_edit_in_any_kernel_folder_makes_the_cache_stale(install, tmp_path):
    assert [install().communicate()[0].split()[1] for _ in range(2)] == [b"0", b"1"]
    with (tmp_path / "fastscatter_kernels" / "passes" / "tiles.py").open("a") as file:
        file.write("# edited\n")
    assert install().communicate()[0].split() == [b"5.0", b"0"]
