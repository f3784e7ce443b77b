"""BLAS has its threads back after any calls. Each test runs in a process that gives it two."""

import os
import subprocess
import sys

import pytest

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
