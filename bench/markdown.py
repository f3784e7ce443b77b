"""Tables as the docs show them."""

from collections.abc import Iterable, Sequence


def row(*cells: object) -> str:
    texts = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
    return f"| {' | '.join(texts)} |"


def header(*cells: str) -> str:
    return row(*cells) + "\n|---" + "|--:" * (len(cells) - 1) + "|"


def table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join([header(*titles), *(row(*cells) for cells in rows)])


def duration(seconds: float) -> str:
    for unit, factor in (("s", 1), ("ms", 1e3)):
        if seconds * factor >= 0.9995:
            return f"{seconds * factor:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"
