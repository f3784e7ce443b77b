"""Result fields as a data frame of whichever library is installed."""

import importlib.util
from collections.abc import Hashable, Sequence
from typing import Any

from .._util.checks import choice

_BACKENDS = ("pandas", "polars", "pyarrow")


def find_backend(backend: str | None) -> str:
    wanted = _BACKENDS if backend is None else [choice("backend", backend, _BACKENDS)]
    for name in wanted:
        if importlib.util.find_spec(name):
            return name
    raise ModuleNotFoundError(
        f"to_frame needs {' or '.join(wanted)}. Install it, or use to_dict()."
    )


def storable(labels: Sequence[Hashable], backend: str) -> list[Any]:
    """Only pandas has columns of mixed types, or of tuples. The others get such labels as text."""
    types = set(map(type, labels))
    as_text = backend != "pandas" and (len(types) > 1 or tuple in types)
    return [str(label) if as_text else label for label in labels]


def make_frame(table: dict[str, Any], backend: Any) -> Any:
    import narwhals as nw

    return nw.from_dict(table, backend=backend).to_native()
