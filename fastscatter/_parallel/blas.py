"""Holding BLAS to one thread while our own threads call it.

Its threads and ours would compete for the same cores, which doubles the time at high k.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

_LEAST_CELLS = 200_000  # with fewer, finding the library takes longer than it saves


class _Holders:
    """Concurrent calls share one limit, and the last to leave restores the user's setting."""

    def __init__(self) -> None:
        self.count = 0
        self.limit: Any = None
        self.lock = threading.Lock()

    def after_fork(self) -> None:
        self.lock = threading.Lock()
        if self.count:
            self.count = 0
            self.limit.restore_original_limits()


_holders = _Holders()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_holders.after_fork)


@functools.cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def single_threaded_blas(cells: int) -> Iterator[None]:
    """For work on so many values."""
    if cells < _LEAST_CELLS:
        yield
        return
    with _holders.lock:
        if not _holders.count:
            _holders.limit = _libraries().limit(limits=1)
        _holders.count += 1
    try:
        yield
    finally:
        with _holders.lock:
            _holders.count -= 1
            if not _holders.count:
                _holders.limit.restore_original_limits()
