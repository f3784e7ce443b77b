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


@functools.cache
def _pools() -> Any:
    from threadpoolctl import ThreadpoolController

    openblas = ThreadpoolController().select(internal_api="openblas")
    return openblas.select(threading_layer="pthreads")


class _Hold:
    """Concurrent calls share one limit, and the last to leave restores the user's setting.

    From threadpoolctl 3.8, the thread that sets a limit is the only one that may change it, until
    that thread leaves a ``with`` block of threadpoolctl's. So each change here ends with one.
    """

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._calls: set[object] = set()
        self._limit: Any = None

    def enter(self, call: object) -> None:
        with self.lock:
            if not self._calls:
                self._limit = _pools().limit(limits=1)
                with _pools().limit():
                    pass
            self._calls.add(call)

    def leave(self, call: object) -> None:
        with self.lock:
            self._calls.discard(call)
            if not self._calls and self._limit is not None:
                with self._limit:
                    self._limit = None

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
