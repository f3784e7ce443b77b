"""How many processes run the tests. It is here so that it also holds for the benchmarks."""

import os
from pathlib import Path

import pytest

from fastscatter._parallel.cores import available_cores


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers(config):
    """A process for each core, but none where files are named: workers take seconds to start."""
    if "PYTEST_XDIST_AUTO_NUM_WORKERS" in os.environ:
        return None
    if any(Path(argument.partition("::")[0]).is_file() for argument in config.args):
        return 0
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers keep the cores busy
    return available_cores()


def pytest_configure(config):
    # Coverage follows the workers, but not the processes that tests start, where it slows Numba.
    if hasattr(config, "workerinput"):
        os.environ.pop("COVERAGE_PROCESS_START", None)
