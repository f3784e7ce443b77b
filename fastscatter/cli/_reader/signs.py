"""What stands around a number: percent and currency signs, and the < of a detection limit."""

import re

import pyarrow as pa
import pyarrow.compute as pc

_DIGITS = r"[+-]?[\d.,' ]*\d(?:[eE][+-]?\d+)?"
_SIGN = r"%|(?:[A-Z]{1,2})?\$|[€£¥￥₹₩₽₺₪]"
_SIGNED = re.compile(rf"[(+<>-]? ?({_SIGN}) ?{_DIGITS}\)?|[(<>]? ?{_DIGITS} ?({_SIGN})\)?")
# The first cells of a column decide on its sign. Each is matched in Python, so they are few.
_HEAD = 200

LIMIT = r"^([<>]=?|[≤≥]) *[+-]?[\d.,]*\d"


def common_sign(cells: pa.ChunkedArray) -> str | None:
    """The one percent or currency sign of a column whose first cells mostly have it."""
    head = cells.drop_null()[:_HEAD].to_pylist()
    signs = [match[1] or match[2] for match in map(_SIGNED.fullmatch, head) if match]
    return signs[0] if len(set(signs)) == 1 and 2 * len(signs) >= len(head) else None


def without_sign(cells: pa.ChunkedArray, sign: str) -> pa.ChunkedArray:
    """Accountants write a negative amount in brackets."""
    cells = pc.replace_substring_regex(cells, rf" ?{re.escape(sign)} ?", "", max_replacements=1)
    return pc.replace_substring_regex(cells, r"^\((.*)\)$", r"-\1")


def without_limit(cells: pa.ChunkedArray) -> tuple[pa.ChunkedArray, pa.ChunkedArray]:
    """The cells without < or >, and which of them lay below their limit."""
    is_below = pc.match_substring_regex(cells, "^[<≤]").fill_null(False)
    return pc.replace_substring_regex(cells, r"^([<>]=?|[≤≥]) *", ""), is_below
