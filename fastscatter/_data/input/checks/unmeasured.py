"""Columns of numbers that measure nothing: ids, times, weights and a survey tool's own records."""

import re
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from ...._util.errors import DataWarning, Mention
from ...._util.text import listing, show
from ...._util.typing import Array
from ..groups import Groups, leave_out

# Row names as pandas, Polars and readr read them from a file, and what people call an id.
_ID_NAME = re.compile(
    r"|Unnamed: \d+|\.\.\.\d+|.*[a-z](ID|Id)|(?i:(.*[\W_])?id|index|row_?(id|names?)?"
    r"|(participant|subject|patient|respondent|specimen|case|record|obs|row)[\W_]?(n[or]|number)?)"
)
_DATE_NAME = re.compile(r"(?i)(.*[\W_])?(year|yr|date|datetime|timestamp)([\W_].*)?")
_TIME_NAME = re.compile(
    r"(?i)t|ts|epoch|time[\W_]?(stamp|point)?|visit|wave|occasion|session|trial|period"
    r"|day|week|month|quarter"
)
# The last are the weights of NHANES, IPUMS, the ESS and the GSS.
_WEIGHT_NAME = re.compile(
    r"(?i)((sampl(e|ing)|survey|svy|case|design|final|person|household|hh|raked?|post_?strat\w*"
    r"|freq(uency)?|prob(ability)?|analy(sis|tic)|ipt?w?)[\W_]?(weights?|wg?t)"
    r"|[pfad]weights?|ipt?w|wt(mec|int)\dyr|perwt|pspwght|anweight|wtss\w*)"
)
_BARE_WEIGHT_NAME = re.compile(r"(?i)weights?|wg?t")  # which may well be a body's
# Qualtrics, SurveyMonkey, REDCap and LimeSurvey, in lower case and without punctuation.
_EXPORT_NAME = re.compile(
    r"durationinseconds|location(latitude|longitude)|qrecaptchascore|qtotalduration|qrelevantid\w+"
    r"|\w+(firstclick|lastclick|pagesubmit|clickcount)|collectorid|redcap\w+|lastpage|interviewtime"
)
_EXPORT_TEXT_NAME = re.compile(r"responseid|distributionchannel|startlanguage")
_COMMON_EXPORT_NAME = re.compile(r"status|progress|finished|externalreference|seed|\w+complete")

_FEWEST_ROWS = 10  # in which a pattern is no accident
# Limits on taking a column for the occasion of a table in long form. Looser ones would find more
# such tables, and flag more measurements.
_FEWEST_CYCLING = 20  # rows. In fewer, levels may come in turn by chance
_MOST_OCCASIONS = 31  # enough for the days of a month
_MOST_LONG_COLUMNS = 50  # a table in long form has few columns
_EPOCH_SECONDS = 8e8, 2.1e9  # from 1995 to 2036
_LONG_FORM, _WEIGHT, _EXPORT = "the occasion of a table in long form", "a sampling weight", "export"
_NOTES = {
    "a row id": (
        " If it names a subject who is in several groups, the rank test and compare take it as ",
        Mention(clusters=...),
        ".",
    ),
    _LONG_FORM: " To compare covariances across occasions, first give each a column of its own.",
    _WEIGHT: " The tests do not weight rows.",
}


def find_unmeasured(
    sample: Array, names: Sequence[Hashable], present: Sequence[Hashable], n: int
) -> dict[Hashable, str]:
    """What each such column looks like.

    `sample` holds runs of rows from a table of `n` rows, whose columns are `present`.
    """
    is_narrow = len(names) <= _MOST_LONG_COLUMNS
    may_be_whole = np.count_nonzero(sample[:64] % 1 > 0, axis=0) == 0
    exported = _exported(present)
    kinds = {}
    for j, name in enumerate(names):
        title = _title(name)
        is_named = _TIME_NAME.fullmatch(title) or "w" in title.lower()
        kind = _EXPORT if name in exported else None
        if not kind and (may_be_whole[j] or is_named):
            values = sample[np.isfinite(sample[:, j]), j]
            kind = _kind(title, values, n, is_narrow) if len(values) else None
        if kind:
            kinds[name] = kind
    return kinds


def unmeasured_warnings(groups: Groups, kinds: dict[Hashable, str]) -> Iterator[DataWarning]:
    if exported := tuple(name for name, kind in kinds.items() if kind == _EXPORT):
        message = f"The survey tool's own records are tested as measurements: {listing(exported)}."
        yield DataWarning(message, leave_out(groups, exported), columns=exported)
    for name, kind in kinds.items():
        if kind != _EXPORT:
            message = f"Column {show(name)} looks like {kind}, but is tested as a measurement."
            remedy = leave_out(groups, [name])
            yield DataWarning(message, remedy, _NOTES.get(kind, ""), columns=(name,))


def _title(name: Hashable) -> str:
    return str(name[-1] if isinstance(name, tuple) else name)


def _exported(names: Sequence[Hashable]) -> set[Hashable]:
    """A common word counts only beside a name that gives the export away."""
    plain = {name: re.sub(r"[\W_]", "", _title(name)).lower() for name in names}
    exported = {name for name, word in plain.items() if _EXPORT_NAME.fullmatch(word)}
    if exported or any(map(_EXPORT_TEXT_NAME.fullmatch, plain.values())):
        exported |= {name for name, word in plain.items() if _COMMON_EXPORT_NAME.fullmatch(word)}
    return exported


def _kind(name: str, values: Array, n: int, is_narrow: bool) -> str | None:
    if _is_weight(name, values):
        return _WEIGHT
    is_whole, is_timed = not (values % 1).any(), bool(_TIME_NAME.fullmatch(name))
    if is_whole and (kind := _kind_by_name(name, values)):
        return kind
    if len(values) < _FEWEST_ROWS:
        return None
    if is_whole and (kind := _kind_of_date(values)):
        return kind
    if (is_whole or is_timed) and _is_epoch(values):
        return "a time since 1970"
    if is_narrow and (is_whole or is_timed) and _is_occasion(values, is_timed):
        return _LONG_FORM
    steps = np.diff(values)
    if is_timed and np.count_nonzero(steps > 0) > 0.9 * len(steps):
        return "a time"
    return "a row id" if is_whole and _is_count(values, steps, n) else None


def _is_weight(name: str, values: Array) -> bool:
    if _WEIGHT_NAME.fullmatch(name):
        return values.min() >= 0
    # Survey weights are mostly scaled to a mean of 1.
    is_bare = _BARE_WEIGHT_NAME.fullmatch(name) is not None
    return is_bare and values.min() >= 0 and abs(values.mean() - 1) < 0.05


def _kind_by_name(name: str, values: Array) -> str | None:
    low = values.min()
    if low >= 0 and _ID_NAME.fullmatch(name):
        return "a row id"
    if low >= 1000 and _DATE_NAME.fullmatch(name):
        return "a year" if values.max() < 3000 else "a date"
    return None


def _kind_of_date(values: Array) -> str | None:
    low, high = values.min(), values.max()
    if low >= 1900 and high <= 2050:
        return "a year"
    if low >= 1900_01_01 and high <= 2100_12_31:
        months, days = np.divmod(values % 10_000, 100)
        if months.min() >= 1 and months.max() <= 12 and days.min() >= 1 and days.max() <= 31:
            return "a date"
    return None


def _is_epoch(values: Array) -> bool:
    """Seconds, or a finer unit: all of recent years, or all at midnight."""
    low, high = values.min(), values.max()
    if max(high, -low) < _EPOCH_SECONDS[0]:
        return False
    for unit in (1, 1e3, 1e6, 1e9):
        is_recent = _EPOCH_SECONDS[0] * unit < low and high < _EPOCH_SECONDS[1] * unit
        if high - low > 60 * unit and (is_recent or not (values % (86_400 * unit)).any()):
            return True
    return False


def _is_occasion(values: Array, is_timed: bool) -> bool:
    """A few levels that are named as times, or that run through in turn, again and again."""
    levels, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    if not 2 <= len(levels) <= min(_MOST_OCCASIONS, len(values) / 4):
        return False
    # A measured time, such as that of survival, has rare values. Occasions are about as common.
    if is_timed and 4 * counts.min() >= counts.max():
        return True
    in_turn = (codes[1:] == codes[:-1] + 1) | ((codes[1:] == 0) & (codes[:-1] > 0))
    return len(values) >= _FEWEST_CYCLING and in_turn.mean() > 0.9


def _is_count(values: Array, steps: Array, n: int) -> bool:
    """Numbers that count up, or are a shuffled count of the rows."""
    if np.count_nonzero(steps == 1) > 0.8 * len(steps) or steps.min() > 0:
        return True
    span = values.max() - values.min()
    return 0.99 * (n - 1) <= span < n and len(np.unique(values)) == len(values)
