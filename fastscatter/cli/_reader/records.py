"""JSON: a list of records, or one record on each line."""

import json
import re
from typing import Any

from .._messages import CommandError
from .names import tidy
from .sheet import Sheet
from .vectors import json_column

_REMARK = r"(?:```|//).*"  # a Markdown fence, or a comment
JSON_START = re.compile(rf'\s*({_REMARK}\n\s*)*((\[\s*)*\{{\s*"(\\.|[^"\\])*"\s*:|\[\s*\[)')


def read_records(text: str) -> Sheet:
    records = _values(re.sub(rf"(?m)^[ \t]*{_REMARK}", "", text))
    if len(records) == 1 and isinstance(records[0], list):
        records = records[0]
    if len(records) < 2 or not all(isinstance(record, dict) for record in records):
        raise CommandError(
            'the file is JSON, but no list of records such as [{"x": 1.5, "group": "a"}, ...]. '
            'Save it as records (orient="records" in pandas), or as CSV.'
        )
    keys = list(dict.fromkeys(key for record in records for key in record))
    return sheet_of_records(records, keys)


def sheet_of_records(records: list[dict[str, Any]], keys: list[str]) -> Sheet:
    return Sheet(
        list(map(tidy, keys)),
        load=lambda wanted: [json_column([row.get(keys[j]) for row in records]) for j in wanted],
        locate=lambda row, _: f"record {row + 1}",
    )


def _integer(digits: str) -> int | float:
    """An integer too large for a float becomes infinity, which is then reported with its place."""
    return int(digits) if len(digits) < 309 else float(digits)


def _values(text: str) -> list[Any]:
    """The JSON values that follow each other in the text."""
    decoder = json.JSONDecoder(parse_int=_integer)
    word, values, at = re.compile(r"\S"), [], 0
    while start := word.search(text, at):
        try:
            value, at = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            raise CommandError(f"line {error.lineno} is not valid JSON: {error.msg}.") from None
        except RecursionError:
            raise CommandError("the JSON is nested too deeply to be a table.") from None
        values.append(value)
    return values
