"""The process that compiles beside a first run."""

import shutil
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
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache.KernelCache, "has_saved", True)
    monkeypatch.setattr(module, "default_workers", lambda: 2)
    monkeypatch.setattr(module, "_PATIENCE", None)
    return folder


def test_it_compiles_what_a_test_needs(folder):
    for kernel, signature in module.followers():
        assert signature in kernel.signatures, kernel
    with module.second_compiler():
        pass
    assert len(list(folder.glob("*gather_rows*"))) == 1


def test_an_interrupt_ends_it(folder, monkeypatch):
    monkeypatch.setattr(module, "_PROGRAM", "import threading; threading.Event().wait()")
    process = module._start()
    monkeypatch.setattr(module, "_start", lambda: process)
    with pytest.raises(KeyboardInterrupt), module.second_compiler():
        raise KeyboardInterrupt
    assert process.returncode


@pytest.mark.parametrize(
    "change",
    [
        (module, "default_workers", lambda: 1),
        (cache.KernelCache, "has_saved", False),
        (sys, "executable", shutil.which("true")),
        (sys, "executable", "/missing/python"),
    ],
)
def test_it_does_not_start_where_it_cannot_help(change, folder, monkeypatch):
    monkeypatch.setattr(*change)
    assert module._start() is None
