"""Users' labels, names and values as short, printable text."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def printable(value: Any, width: int = 60) -> str:
    """`str(value)` cut to `width`, with control characters written as escapes."""
    text = str(value)
    if len(text) > width:
        text = text[: width - 3] + "..."
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def show(value: Any) -> str:
    """Text is quoted, so that 1 and '1' can be told apart."""
    if isinstance(value, np.str_):
        value = str(value)
    return printable(repr(value) if isinstance(value, str) else value)


def listing(values: Sequence[Any], most: int = 8) -> str:
    text = ", ".join(show(value) for value in values[:most])
    return text if len(values) <= most else f"{text} and {len(values) - most:,} more"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
