"""The JIT policy: lazy, cached, serial and free of the GIL."""

import contextlib
import functools
import os
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np

from .cache import KernelCache

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Function = TypeVar("Function", bound=Callable[..., Any])

# "contract" allows fused multiply-adds only. Reassociation would undo the two-part locations,
# and "nnan" or "ninf" the detection of bad input.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "_nrt": False,  # no kernel allocates, so none counts references
}
with contextlib.suppress(ImportError):
    from .pipeline import KernelCompiler

    _OPTIONS["pipeline_class"] = KernelCompiler


def _compile(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return _disabled(function)
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    name = f"{function.__module__}.{function.__name__}"
    dispatcher._cache = KernelCache(name, is_inner="no_cpython_wrapper" in options)
    # Numba would compile a callee once more for each constant passed to it.
    if template := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda args, kws: template(
            tuple(numba.types.unliteral(arg) for arg in args), kws
        )
    return dispatcher


def _disabled(function: Any) -> Any:
    """Kernels read memory by address and use LLVM's vectors, so Python cannot run them."""

    @functools.wraps(function)
    def refuse(*arguments: Any) -> None:
        raise RuntimeError(
            "fastscatter's kernels must be compiled, but NUMBA_DISABLE_JIT is set. Unset it, or "
            "use fastscatter.reference, which needs no compiler."
        )

    return refuse


def kernel(function: Function) -> Function:
    """A kernel that Python calls."""
    return _compile(function)


def inner(function: Function, **options: Any) -> Function:
    """A kernel for other kernels only."""
    compiled = _compile(function, no_cpython_wrapper=True, **options)
    # With no wrapper, a call from Python would jump to a null pointer.
    compiled._compile_for_args = _refuse_call  # type: ignore[attr-defined]
    compiled._insert = lambda *arguments: None  # type: ignore[attr-defined]
    return compiled


def inlined(function: Function) -> Function:
    """An inner kernel that stands in a hot loop, where a call would spill the vectors."""
    return inner(function, forceinline=True)


def around_compiling(compiled: Any, context: contextlib.ContextDecorator) -> None:
    """Compile a kernel inside this context. Loading it from the cache does not enter it."""
    with contextlib.suppress(AttributeError):  # the name is private to Numba
        compiled._compiler.compile = context(compiled._compiler.compile)


def _refuse_call(*arguments: Any) -> None:
    raise TypeError("An inner kernel can be called from other kernels only.")


# A child forked while another thread compiles would inherit a lock that nobody releases. The lock
# is private to Numba, and Windows has no fork.
with contextlib.suppress(ImportError, AttributeError):
    from numba.core.compiler_lock import global_compiler_lock

    os.register_at_fork(
        before=global_compiler_lock._lock.acquire,
        after_in_parent=global_compiler_lock._lock.release,
        after_in_child=global_compiler_lock._lock._at_fork_reinit,
    )
