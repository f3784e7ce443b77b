"""Holding OpenBLAS to one thread while our own threads call it.

Its threads and ours would compete for the same cores, which makes `compare` up to 1.6 times as
slow. And a fork hangs if another thread is inside a product that OpenBLAS has spread over its pool.
That pool has one size for the whole process. Other libraries, and OpenBLAS on OpenMP, may have a
size for each thread, which only that thread could restore, so they are left alone.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

# Importing it also loads the BLAS that kernels call, which must be there before `_pools` looks.
from fastscatter_kernels.triangular import FEW_COLUMNS

_NOT_HELD = contextlib.nullcontext()


@functools.cache
def _pools() -> list[Any]:
    openblas = _controller().select(internal_api="openblas")
    return openblas.select(threading_layer="pthreads").lib_controllers


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _resize(sizes: dict[Any, int]) -> None:
    """Give each pool its size, and leave other threads free to change it.

    From threadpoolctl 3.8, the thread that sets a size is the only one that may change it, until
    that thread leaves a ``with`` block of threadpoolctl's. This one limits no library.
    """
    with _controller().select(prefix=[]).limit():
        for pool, size in sizes.items():
            pool.set_num_threads(size)


class _Hold:
    """Concurrent calls share one limit, and the last to leave restores the user's setting."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._calls: set[object] = set()
        self._usual: dict[Any, int] = {}

    def enter(self, call: object) -> None:
        with self.lock:
            if not self._calls:
                # A size of 1 may be another thread's passing limit, which must not come back.
                self._usual = {pool: n for pool in _pools() if (n := pool.num_threads) > 1}
                _resize(dict.fromkeys(self._usual, 1))
            self._calls.add(call)

    def leave(self, call: object) -> None:
        with self.lock:
            self._calls.discard(call)
            if not self._calls and self._usual:
                # Any other size is one that the user has set meanwhile.
                _resize({pool: n for pool, n in self._usual.items() if pool.num_threads == 1})
                self._usual = {}

    def after_fork_in_child(self) -> None:
        """The calls that were running stay behind in the parent."""
        self.lock = threading.RLock()
        self._calls.clear()
        self.leave(None)


_hold = _Hold()
if hasattr(os, "register_at_fork"):
    # A fork shuts the pool down, and must not meet a change of its size half done.
    os.register_at_fork(
        before=lambda: _hold.lock.acquire(),
        after_in_parent=lambda: _hold.lock.release(),
        after_in_child=_hold.after_fork_in_child,
    )


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[None]:
    call = object()
    try:
        _hold.enter(call)
        yield
    finally:
        _hold.leave(call)


def blas_held_for(k: int) -> contextlib.AbstractContextManager[None]:
    """For kernels that call BLAS only at many columns. Small tests are spared the cost."""
    return single_threaded_blas() if k > FEW_COLUMNS else _NOT_HELD
