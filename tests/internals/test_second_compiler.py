"""The process that compiles beside a first run."""

import multiprocessing
import os
import shutil
import subprocess
import sys

import pytest

import fastscatter as fs
from fastscatter._parallel import second_compiler as module
from fastscatter_kernels.runtime import cache


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A cache for the second process, which lacks one kernel."""
    fs.rank_test(*fs.sample(fs.Gaussian(), 100, 2, rng=0).reshape(2, 50, 2), n_resamples=9)
    folder = tmp_path / "fastscatter"
    shutil.copytree(cache.folders()[0], folder, ignore=shutil.ignore_patterns("*gather_rows*"))
    monkeypatch.setattr(module, "folders", lambda: (folder,))  # as if set in code
    monkeypatch.setattr(cache.KernelCache, "has_saved", True)
    monkeypatch.setattr(module, "default_workers", lambda: 2)
    monkeypatch.setattr(module, "_PATIENCE", None)
    return folder


def test_it_compiles_what_a_test_needs(folder):
    for kernel, signature in module.FOLLOWERS["solver"]():
        assert signature in kernel.signatures, kernel
    with module.second_compiler():
        pass
    assert len(list(folder.glob("*gather_rows*"))) == 1


def test_it_knows_the_kernels_of_compare_and_starts_only_after_a_miss(monkeypatch):
    started = []
    groups = fs.sample(fs.Gaussian(), 1000, 3, rng=0).reshape(2, 500, 3)
    fs.compare(*groups)
    for kernel, signature in module.FOLLOWERS["scoring"]():
        assert signature in kernel.signatures, kernel
    monkeypatch.setattr(module, "_start", started.append)
    fs.compare(*groups)
    assert not started
    with module.helping_compare(), module.helping_compare():
        cache.KernelCache.after_save()
        cache.KernelCache.after_save()
    assert started == ["scoring"] and cache.KernelCache.after_save is None


def test_an_interrupt_ends_it(folder, monkeypatch):
    monkeypatch.setattr(module, "_PROGRAM", "import threading; threading.Event().wait()")
    process = module._start("solver")
    monkeypatch.setattr(module, "_start", lambda _: process)
    with pytest.raises(KeyboardInterrupt), module.second_compiler():
        raise KeyboardInterrupt
    assert process.returncode


def test_it_imports_nothing_from_the_current_folder(folder, tmp_path, monkeypatch):
    (tmp_path / "colorsys.py").write_text("raise SystemExit(7)")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(module, "_PROGRAM", "import colorsys")
    with module._start("solver") as process:
        assert process.wait() == 0


# A program that starts the second compiler on work that never ends. The compiler's output is the
# program's, so the pipe closes only when both have ended.
PARENT = """
import os, signal, subprocess, sys
sys.path[:] = sys.argv[1:]
from fastscatter._parallel import second_compiler as module
module.KernelCache.has_saved, module.default_workers, subprocess.DEVNULL = True, lambda: 2, None
report = "print(sys.flags.isolated, flush=True); threading.Event().wait(120); print('outlived')"
module._PROGRAM = module._PROGRAM.partition("from ")[0] + report
with module.second_compiler():
    signal.pause()
"""


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_it_keeps_the_interpreters_flags_and_ends_with_a_terminated_parent():
    command = [sys.executable, "-I", "-c", PARENT, *sys.path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as parent:
        isolated = parent.stdout.readline()
        parent.terminate()
        assert (isolated, parent.stdout.read()) == ("1\n", "")


@pytest.mark.parametrize(
    "change",
    [
        (module, "default_workers", lambda: 1),
        (multiprocessing, "parent_process", multiprocessing.current_process),
        (cache.KernelCache, "has_saved", False),
        (sys, "executable", shutil.which("true")),
        (sys, "executable", "/missing/python"),
    ],
)
def test_it_does_not_start_where_it_cannot_help(change, folder, monkeypatch):
    monkeypatch.setattr(*change)
    assert module._start("solver") is None
