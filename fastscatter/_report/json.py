"""Result fields as plain values that any JSON parser accepts."""

import dataclasses
import math
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

_OF_LABELS = "labels", "columns", "groups_left_out", "columns_left_out"


def as_dict(result: Any, without: Collection[str] = (), **given: Any) -> dict[str, Any]:
    """A result's public fields, with those that are `given` added or put in their place."""
    names = [field.name for field in dataclasses.fields(result)]
    values = {}
    for name in names:
        if name[0] != "_" and name not in without:
            value = getattr(result, name)
            values[name] = json_labels(value) if name in _OF_LABELS else value
    return json_value(values | given)


def json_value(value: Any) -> Any:
    """Arrays and tuples become lists, dataclasses dicts, and NaN and infinity None."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind == "O":
            return json_value(value.tolist())
        if value.dtype.kind == "f" and not (finite := np.isfinite(value)).all():
            return np.where(finite, np.asarray(value, dtype=object), np.array(None)).tolist()
        return value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [json_value(item) for item in value]
    if isinstance(value, dict):
        return {str(key): json_value(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value):
        return as_dict(value)
    return value


def json_labels(labels: Iterable[Any] | None) -> list[Any] | None:
    return None if labels is None else [_json_label(label) for label in labels]


def _json_label(label: Any) -> Any:
    """A label or column name as it is where JSON has its type, and otherwise as text."""
    if label is None or type(label) in (str, int, bool):
        return label
    if isinstance(label, float) and math.isfinite(label):
        return label
    if isinstance(label, bytes):
        return label.decode("utf-8", "backslashreplace")
    return label.isoformat() if hasattr(label, "isoformat") else str(label)
