"""SPSS and Stata files, which declare value labels, missing values, dates and weights."""

import math
import pickle
import re
import subprocess
import sys
from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import accumulate
from typing import Any

import pyarrow as pa
import pyreadstat

from .._messages import CommandError, quoted, warn
from . import readstat
from .names import tidy
from .sheet import DATES, LABELLED_CODES, Column, Request, Sheet, as_text, mixed_column

# Display formats, with the origin and the unit of the numbers that they show as dates.
_CALENDARS = {
    r"[AEJS]?DATE|QYR|MOYR|WKYR|YMDHMS": (datetime(1582, 10, 14), timedelta(seconds=1)),
    r"%-?t?d": (datetime(1960, 1, 1), timedelta(days=1)),
    r"%-?t[cC]": (datetime(1960, 1, 1), timedelta(milliseconds=1)),
}
_OTHER_TIMES = {r"[DM]?TIME": "durations in s", r"WKDAY|MONTH|%-?t[wmqhyb]": "periods"}


def read_labelled(data: bytes, kind: str, request: Request) -> Sheet:
    cells, about = _parse(data, kind, request.encoding)
    names = list(cells)
    weight = _weight(data, about.variable_storage_width) if kind == "SPSS" else None
    if weight:
        warn(
            f"the file declares column {quoted(weight)} as its case weight, but the rows are not "
            "weighted: each counts once. That column is tested only if --columns names it."
        )

    def column(name: str) -> Column:
        if labels := about.variable_value_labels.get(name):
            return _with_labels(cells[name], labels, request.na_values)
        return _with_format(cells[name], about.original_variable_types.get(name) or "")

    return Sheet(
        names,
        load=lambda wanted: [column(names[j]) for j in wanted],
        locate=lambda row, _: f"row {row + 1}",
        unmeasured=frozenset([names.index(weight)] if weight else []),
    )


def _parse(data: bytes, kind: str, encoding: str | None) -> tuple[dict[str, list[Any]], Any]:
    """In a process of its own, because some damaged files crash ReadStat."""
    read = pyreadstat.read_sav if kind == "SPSS" else pyreadstat.read_dta
    # Declared missing values arrive as missing. pyreadstat's own dates miss most formats.
    options = {"output_format": "dict", "encoding": encoding, "disable_datetime_conversion": True}
    # A fork is unsafe beside threads, and multiprocessing's spawn would run the caller's script.
    # -P keeps this folder off the path, where numbers.py would hide the standard module.
    command = [sys.executable, "-P", readstat.__file__]
    child = subprocess.run(command, input=pickle.dumps((read, data, options)), capture_output=True)
    answer = "the parser crashed" if child.returncode else pickle.loads(child.stdout)
    if isinstance(answer, MemoryError):
        raise answer
    if isinstance(answer, str):
        reason = answer
    elif None in answer[0]:
        reason = "a variable has no name"
    else:
        return answer
    raise CommandError(
        f"the {kind} file cannot be read ({reason}). It may be damaged, or need --encoding."
    )


def _weight(data: bytes, widths: dict[str, int]) -> str | None:
    """The case weight, which pyreadstat does not report. The header gives its place in a row."""
    is_little_endian = data[64] != 0  # the layout code is 2 or 3
    place = int.from_bytes(data[76:80], "little" if is_little_endian else "big")
    ends = accumulate(map(_slots, widths.values()))
    return dict(zip(ends, widths, strict=True)).get(place) if place else None


def _slots(width: int) -> int:
    """The slots of 8 bytes that a variable fills. Long text is cut into segments of 32 slots."""
    full_segments = (width - 1) // 252 if width > 255 else 0
    return 32 * full_segments + math.ceil((width - 252 * full_segments) / 8)


def _with_format(values: list[Any], form: str) -> Column:
    column = mixed_column(values)
    for pattern, (origin, unit) in _CALENDARS.items():
        if re.match(pattern, form):
            dates = [_date(value, origin, unit) for value in values]
            return Column(pa.chunked_array([dates], pa.string()), column.stored, DATES)
    for pattern, meaning in _OTHER_TIMES.items():
        if re.match(pattern, form):
            return column._replace(meaning=meaning)
    return column


def _date(value: Any, origin: datetime, unit: timedelta) -> str:
    try:
        return str(origin + value * unit).removesuffix(" 00:00:00")
    except (OverflowError, TypeError, ValueError):  # outside the calendar, or missing
        return as_text(value)


def _with_labels(values: list[Any], labels: dict[Any, str], na_values: Sequence[str]) -> Column:
    """Labels serve as groups, and the numbers behind them as measurements."""
    labels = {code: tidy(label or "") for code, label in labels.items()}
    spelled = _spellings(values, labels)
    for code, spelling in list(spelled.items()):
        if {as_text(code), labels.get(code), spelling} & set(na_values):
            del spelled[code]
    stored = mixed_column([value if value in spelled else None for value in values]).stored
    cells = pa.chunked_array([[spelled.get(value, "") for value in values]], pa.string())
    if spelled.keys() <= labels.keys():
        return Column(cells, stored, LABELLED_CODES)
    codes = _special_codes(set(spelled), set(labels))
    return Column(cells, stored, special_codes=tuple(spelled[code] for code in codes))


def _spellings(values: list[Any], labels: dict[Any, str]) -> dict[Any, str]:
    """Each code's label, followed by the code wherever two codes would read alike."""
    bare = {code: as_text(code) for code in set(values) if as_text(code)}
    texts = bare | {code: label for code, label in labels.items() if label}
    uses = Counter(texts.values())
    is_plain = {code: uses[text] == 1 or not labels.get(code) for code, text in texts.items()}
    return {
        code: texts[code] if is_plain[code] else f"{texts[code]} ({bare[code]})" for code in bare
    }


def _special_codes(observed: set[Any], labelled: set[Any]) -> list[Any]:
    """The labelled numbers among measurements, unless they mark out a scale as 1 and 7 may."""
    if any(isinstance(code, str) for code in observed):
        return []
    low, high = min(observed - labelled) - 1, max(observed - labelled) + 1
    is_scale = {low, high} <= labelled
    return sorted(code for code in observed & labelled if not (is_scale and low <= code <= high))
