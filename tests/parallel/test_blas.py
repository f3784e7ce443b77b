"""BLAS has its threads back after any calls. Each test runs in a process that gives it two."""

import os
import subprocess
import sys

import pytest
from threadpoolctl import threadpool_info

PREAMBLE = """
import faulthandler, os, threading
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits
from fastscatter import compare

def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

class Gate(ThreadPoolExecutor):
    '''Keeps a call waiting at its permutations.'''

    def __init__(self):
        super().__init__(1)
        self.reached, self.opened = threading.Event(), threading.Event()

    def submit(self, *task):
        self.reached.set()
        self.opened.wait()
        return super().submit(*task)

def start_call(pool):
    gate = Gate()
    call = pool.submit(compare, a, b, executor=gate)
    gate.reached.wait()
    return lambda: (gate.opened.set(), call.result())

a, b = np.random.default_rng(0).standard_normal((2, 3000, 40))
faulthandler.dump_traceback_later(300, exit=True)
usual = threads()
"""


def run(program):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    command = [sys.executable, "-c", PREAMBLE + program]
    finished = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr


def test_the_first_call_may_end_before_the_second():
    run("""
with ThreadPoolExecutor(2) as pool:  # its threads stay alive, as a server's do
    finish_first, finish_second = start_call(pool), start_call(pool)
    finish_first()
    meanwhile = [blas for blas in threadpool_info() if blas.get("threading_layer") == "pthreads"]
    finish_second()
    assert all(blas["num_threads"] == 1 for blas in meanwhile if blas["internal_api"] == "openblas")
    assert threads() == usual
    with threadpool_limits(1):  # no thread of ours has kept the right to set limits
        assert threads() <= {1}
        compare(a, b)
        assert threads() <= {1}
    assert threads() == usual
""")


def test_a_limit_that_ends_or_begins_during_a_call_is_not_undone():
    run("""
with ThreadPoolExecutor(1) as pool:
    with threadpool_limits(1):
        finish = start_call(pool)
    finish()
    assert threads() == usual
    finish = start_call(pool)
    threadpool_limits(3)
    finish()
    assert threads() <= {3}
""")


@pytest.mark.skipif(
    sys.platform != "linux"
    or os.cpu_count() == 1
    or all(blas.get("threading_layer") != "pthreads" for blas in threadpool_info()),
    reason="reads the state of OpenBLAS's own threads from /proc",
)
def test_no_test_of_data_wakes_the_threads_of_openblas():
    """A fork hangs if it meets them at work."""
    run("""
import time
from pathlib import Path
import fastscatter as fs

pool = [task for task in Path("/proc/self/task").iterdir() if int(task.name) != os.getpid()]

def times_asleep():
    while not all("(sleeping)" in (task / "status").read_text() for task in pool):
        time.sleep(0.01)
    return [(task / "status").read_text().split("voluntary_ctxt_switches")[1] for task in pool]

def wakes(call):
    before = times_asleep()
    call()
    return times_asleep() != before

a, b = np.random.default_rng(0).standard_normal((2, 2000, 160))
assert wakes(lambda: a.T @ a)
assert not wakes(lambda: compare(a, 1.2 * b).row_scores(b))
assert not wakes(lambda: fs.Monitor(a, 500).update(b))
assert not wakes(lambda: str(fs.rank_test(a, 1.2 * b)))
assert not wakes(lambda: fs.rank_test(a, b, hypothesis="correlation", method="asymptotic"))
assert not wakes(lambda: fs.box_m_test(np.c_[a, a[:, 0]], np.c_[b, b[:, 0]]))
assert not wakes(lambda: fs.wide_test(a[:100], b[:100]))
""")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_that_is_forked_beside_a_call_has_its_threads_and_can_compare():
    run("""
with ThreadPoolExecutor(1) as pool:
    finish = start_call(pool)
    if not (child := os.fork()):
        before = threads()
        compare(a, b)
        os._exit(0 if before == threads() == usual else 1)
    status = os.waitpid(child, 0)[1]
    finish()
    assert status == 0 and threads() == usual
""")
