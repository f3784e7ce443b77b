"""The on-disk cache of compiled kernels.

Numba's own cache does not fit a deployed package: it misses edits to callees in other files,
ignores a filled cache in a read-only folder, and its index can be raced by processes that
compile at once. Here each kernel and signature has one file, replaced atomically and stamped
with a digest of all the kernel sources.

This leans on private names of Numba's, which any release may change. So whatever fails here is a
cache miss, and never an error.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba import config

_SOURCES = Path(__file__).resolve().parents[1]


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


@functools.cache
def _source_stamp() -> bytes | None:
    sources = [path.read_bytes() for path in sorted(_SOURCES.rglob("*.py"))]
    return _digest(b"".join(sources)).encode() if sources else None


@functools.cache
def folders() -> tuple[Path, ...]:
    """Where to look, in order. Never a shared temporary folder: the files are executable code."""
    if config.CACHE_DIR:
        return (Path(config.CACHE_DIR) / "fastscatter",)
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    personal = home / "fastscatter" / _digest(os.fsencode(_SOURCES))
    beside = _SOURCES / "__pycache__"
    return (beside, personal) if home.is_absolute() else (beside,)


@functools.cache
def _announce() -> None:
    # Unless the program has set up logging, this goes to standard error.
    logging.getLogger("fastscatter").warning(
        "fastscatter: compiling kernels for this machine, which can take half a minute. "
        "They are kept for later runs."
    )


class KernelCache:
    """Reads from any of `folders`, and writes to the first that allows it, if any does."""

    cache_path = None
    has_saved = False  # whether this process has found a folder to write to
    after_save: Callable[[], None] | None = None

    def __init__(self, name: str, is_inner: bool) -> None:
        self._name, self._is_inner = name, is_inner

    def __getattr__(self, name: str) -> Any:
        """Whatever else Numba asks of a cache, such as `flush`, does nothing."""
        if name.startswith("_"):
            raise AttributeError(name)
        return lambda *arguments, **options: None

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        with contextlib.suppress(Exception):
            if (result := self._load(*arguments, **options)) is not None:
                return result
        _announce()
        return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        with contextlib.suppress(Exception):
            self._save(*arguments, **options)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        python = (sys.version_info[:2], getattr(sys, "abiflags", ""))
        settings = (config.BOUNDSCHECK, int(config.OPT), numba.__version__, python)
        key = repr((signature, codegen.magic_tuple(), settings))
        return f"{self._name}-{_digest(key.encode())}.kernel"

    def _load(self, signature: Any, context: Any) -> Any:
        from numba.core import compiler
        from numba.core.runtime import rtsys

        # Kernels link to the runtime alone. Numba's own cache also imports all of the compiler.
        rtsys.initialize(context)
        name = self._file_name(signature, context.codegen())
        for folder in folders():
            try:
                stamp, checksum, payload = (folder / name).read_bytes().split(b" ", 2)
            except (OSError, ValueError):
                continue
            if stamp == _source_stamp() and checksum == _digest(payload).encode():
                return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def _save(self, signature: Any, result: Any) -> None:
        from numba.core import serialize

        stamp = _source_stamp()
        # Inner kernels are not optimised, so they still hold their callees' unused addresses.
        if stamp is None or (result.library.has_dynamic_globals and not self._is_inner):
            return
        name = self._file_name(signature, result.codegen)
        payload = serialize.dumps(result._reduce())
        for folder in folders():
            draft = folder / f"{name}.{uuid.uuid4().hex}"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(b" ".join((stamp, _digest(payload).encode(), payload)))
                draft.replace(folder / name)
                KernelCache.has_saved = True
                if listener := KernelCache.after_save:
                    listener()
                return
            except OSError:
                with contextlib.suppress(OSError):
                    draft.unlink()
