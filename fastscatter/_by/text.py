"""A table of segments in words: how many differ, the top ones, and those that were not tested."""

import re
from collections import Counter
from typing import Any

import numpy as np

from .._compare.size_text import percent
from .._report import layout
from .._report.layout import Facts, Report, Table, joined, names
from .._report.verdicts import LEVEL
from .._util.multiplicity import ADJUSTMENTS
from .._util.text import count, printable

_TOP, _MOST_REASONS, _MOST_NAMED = 10, 3, 3


def place_of(comparison: Any) -> tuple[str | None, str | None]:
    """The wider group and the leading columns as text, if anything stands out."""
    if not comparison.spread_ratio > 1:
        return None, None
    wider, columns = comparison._size["wider"], comparison._size["columns"]
    group = "the others" if wider is None else str(comparison.labels[wider])
    return group, ", ".join(map(str, columns)) or None


def report(table: Any) -> Report:
    title = f"Comparison of scatter, by {' and '.join(map(printable, table.by))}"
    n_tested = len(table) - len(table.untested)
    if not n_tested:
        return Report(title, ["No segment could be tested.", _untested(table)])
    return Report(title, [_answer(table, n_tested), _top(table, n_tested), _facts(table, n_tested)])


def _answer(table: Any, n_tested: int) -> str:
    n_found = int((table.adjusted_pvalue <= LEVEL).sum())
    beyond = "" if table.tolerance is None else f" by more than {percent(1 + table.tolerance)}"
    answer = (
        f"The {len(table.groups):,} groups differ{beyond} in {n_found:,} of "
        f"{count(n_tested, 'segment')}, at the 5% level after {ADJUSTMENTS[table.adjust]} "
        "adjustment."
    )
    if table.verdict is not None:
        n_alike = int((table.verdict == "equivalent").sum())
        n_open = n_tested - n_found - n_alike
        answer += f" They are equivalent in {n_alike:,}, and it is undecided in {n_open:,}."
    if n_found > 1:
        answer += " Those that differ are ranked by the lower bound of their ratio of spreads."
    return answer


def _top(table: Any, n_tested: int) -> Table:
    labels = table.labels[: min(_TOP, n_tested)]
    rows = [["segment", "wider", "mostly in", "rows", "ratio", "at least", "at most", "adjusted p"]]
    for i, name in enumerate(names(labels)):
        comparison = table[labels[i]]
        ratios = table.spread_ratio[i], *table.spread_ratio_interval[i]
        rows.append(
            [
                name,
                *(printable(words or "", 24) for words in place_of(comparison)),
                f"{comparison.sizes.sum():,}",
                *("no bound" if ratio == np.inf else layout.ratio(ratio) for ratio in ratios),
                layout.pvalue(table.adjusted_pvalue[i], 2),
            ]
        )
    return Table(rows, left=3)


def _facts(table: Any, n_tested: int) -> Facts:
    facts = []
    if n_tested > _TOP:
        facts.append(("Shown", f"the first {_TOP}. The frame and the JSON have all."))
    tested = [table[label] for label in table.labels[:n_tested]]
    data = count(sum(int(each.sizes.sum()) for each in tested), "row") + " in tested segments"
    if table.n_dropped:
        data += f"; {count(table.n_dropped, 'incomplete row')} dropped"
    facts.append(("Data", data))
    floors = np.array([each.pvalue_floor for each in tested])
    if table.adjust != "none" and (n_small := int((floors * n_tested > LEVEL).sum())):
        facts.append(
            (
                "Small",
                f"{count(n_small, 'segment')} can pass the adjustment only if others do, or for a "
                "gross difference.",
            )
        )
    return facts + _untested(table)


def _untested(table: Any) -> Facts:
    """The commonest reasons. Those that differ only in their figures count as one."""
    kinds = {label: re.sub(r"\d+\.\d+", "", reason) for label, reason in table.untested.items()}
    facts, commonest = [], Counter(kinds.values()).most_common(_MOST_REASONS)
    for kind, total in commonest:
        labels = [label for label in kinds if kinds[label] == kind][:_MOST_NAMED]
        facts.append(("Untested", f"{joined(names(labels), total)}. {table.untested[labels[0]]}"))
    if rest := len(kinds) - sum(total for _, total in commonest):
        facts.append(("Untested", f"{rest:,} more, for other reasons."))
    return facts
