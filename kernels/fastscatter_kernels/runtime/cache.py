"""The on-disk cache of compiled kernels.

Numba's own cache does not fit a deployed package: it misses edits to callees in other files,
ignores a filled cache in a read-only folder, and its index can be raced by processes that
compile at once. Here each kernel and signature has one file, replaced atomically and stamped
with a digest of all the kernel sources.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, config, serialize
from numba.core.runtime import rtsys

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


class KernelCache(caching.NullCache):
    """Reads from any of `folders`, and writes to the first that allows it, if any does."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _file_name(self, signature: Any, codegen: Any) -> str:
        settings = (config.BOUNDSCHECK, int(config.OPT), numba.__version__, sys.version_info[:2])
        key = repr((signature, codegen.magic_tuple(), settings))
        return f"{self._name}-{_digest(key.encode())}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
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

    def save_overload(self, signature: Any, result: Any) -> None:
        stamp = _source_stamp()
        if stamp is None or result.library.has_dynamic_globals:
            return
        name = self._file_name(signature, result.codegen)
        payload = serialize.dumps(result._reduce())
        for folder in folders():
            draft = folder / f"{name}.{uuid.uuid4().hex}"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(b" ".join((stamp, _digest(payload).encode(), payload)))
                draft.replace(folder / name)
                return
            except OSError:
                with contextlib.suppress(OSError):
                    draft.unlink()
