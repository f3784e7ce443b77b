"""What the package assumes of Numba, and what it imports, in fresh processes."""

import os
import subprocess
import sys

COUNT = """
import numpy as np
from fastscatter_kernels.passes.grouping import PARTS, count_codes
sizes = np.zeros((PARTS, 2), np.int64)
for dtype in (np.int32, np.int64):
    count_codes(np.array([0, 1, 1], dtype), sizes)
assert sizes.sum(axis=0).tolist() == [2, 4]
"""


def python(code, **variables):
    """What the code writes on standard error."""
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stderr


def test_compiling_is_announced_once_and_a_broken_cache_is_a_miss(tmp_path):
    assert python(COUNT, NUMBA_CACHE_DIR=tmp_path).count("compiling") == 1
    assert python(COUNT, NUMBA_CACHE_DIR=tmp_path) == ""
    changed = "from numba.core.compiler import CompileResult as C; del C._rebuild, C._reduce"
    assert "compiling" in python(changed + COUNT, NUMBA_CACHE_DIR=tmp_path)


def test_without_the_compiler_the_reference_works_and_kernels_name_the_variable():
    code = """
import fastscatter as fs
a, b = fs.sample(fs.Gaussian(), 60, 2, rng=0).reshape(2, 30, 2)
assert fs.reference.rank_test(a, 9 * b).pvalue < 0.01
try:
    fs.rank_test(a, b)
except RuntimeError as error:
    assert "NUMBA_DISABLE_JIT" in str(error)
else:
    raise AssertionError
"""
    python(code, NUMBA_DISABLE_JIT=1)


def test_help_imports_nothing_heavy():
    code = """
import sys
from fastscatter.cli import main
assert main(["test", "--help"]) == 0
assert not {"numpy", "scipy", "numba", "fastscatter.reference"} & set(sys.modules)
"""
    python(code)
