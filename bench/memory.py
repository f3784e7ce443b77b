"""The memory that a call allocates."""

import tracemalloc
from collections.abc import Callable
from typing import Any


def traced(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, int]:
    """The call's result and its peak bytes. Compiling counts too, so warm the call up first."""
    tracemalloc.start()
    try:
        return call(*arguments, **options), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
