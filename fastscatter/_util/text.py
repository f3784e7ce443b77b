"""Users' labels, names and values as short, printable text."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

JOINERS = "\N{ZERO WIDTH NON-JOINER}\N{ZERO WIDTH JOINER}"  # Persian and Hindi spell with them
_IN_LIST, _ALONE = 60, 160  # the most characters of a name


def printable(value: Any, width: int = _IN_LIST) -> str:
    """`str(value)` cut to `width`, with control characters written as escapes."""
    return _escaped(_shortened(str(value), width))


def show(value: Any) -> str:
    """Text is quoted, so that 1 and '1' can be told apart."""
    return told_apart([value], _ALONE, quote=True)[0]


def listing(values: Sequence[Any], most: int = 8) -> str:
    text = ", ".join(told_apart(values[:most], _IN_LIST, quote=True))
    return text if len(values) <= most else f"{text} and {len(values) - most:,} more"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def told_apart(values: Sequence[Any], width: int, quote: bool = False) -> list[str]:
    """The values cut to `width`. Those that would then look alike are spelled out in full."""
    short = {str(value): _shortened(str(value), width) for value in values}
    uses = Counter(map(_appearance, short.values()))

    def spell(value: Any) -> str:
        is_distinct = uses[_appearance(short[str(value)])] == 1
        text = short[str(value)] if is_distinct else str(value)
        if quote and isinstance(value, str):
            return _quoted(text) if is_distinct else repr(text)
        return _escaped(text, strict=not is_distinct)

    return list(map(spell, values))


def _shortened(text: str, width: int) -> str:
    """The middle goes, because the names of a series mostly differ at one of their ends."""
    if len(text) <= width:
        return text
    tail = (width - 3) // 2
    return f"{text[: width - 3 - tail]}...{text[-tail:]}"


def _is_spacing(char: str) -> bool:
    """Ordinary in text, though `str.isprintable` turns it down."""
    return char in JOINERS or unicodedata.category(char) == "Zs"


def _appearance(text: str) -> str:
    return "".join(" " if _is_spacing(char) else char for char in text if char not in JOINERS)


def _escaped(text: str, strict: bool = False) -> str:
    return "".join(
        char if char.isprintable() or (_is_spacing(char) and not strict) else repr(char)[1:-1]
        for char in text
    )


def _quoted(text: str) -> str:
    """As `repr` would, but for spaces and joiners."""
    mark = repr(text)[0]
    return mark + _escaped(text.replace("\\", "\\\\").replace(mark, "\\" + mark)) + mark
