"""A comparison in a few plain sentences: whether the groups differ, in what, and by how much."""

import math
from typing import Any

import numpy as np

from .._report import layout
from .._report.layout import Facts, Report, Section, Table, joined, names
from .._report.verdicts import LEVEL, QUESTIONS, in_brackets, no_difference, too_small
from .._util.text import count
from . import size_text

TITLE = "Comparison of scatter"
_MOST_GROUPS, _MOST_NAMED, _MOST_COLUMNS = 3, 5, 4
_LEFT_FREE = {
    "equal": "",
    "proportional": ", apart from their overall spreads",
    "correlation": ", once each column is standardised",
}


def report(result: Any) -> Report:
    same = "the same spread" if result.direction.shape[-1] == 1 else QUESTIONS[result.hypothesis]
    question = f"Do the {len(result.labels):,} groups have {same}?"
    if result.tolerance is not None:
        free = _LEFT_FREE[result.hypothesis]
        tolerance = size_text.percent(1 + result.tolerance)
        question = (
            f"Do the {len(result.labels):,} groups differ in spread by more than {tolerance}{free}?"
        )
    if np.ndim(result.pvalue):
        title = f"{TITLE}, on {count(len(result.pvalue), 'data set')}"
        return Report(title, [*_batch(result, question), method_and_data(result)])
    if math.isnan(result.pvalue):
        advice = 'Missing values leave no answer. Pass nan_policy="pairwise" or "omit".'
        advice = "They were not tested." if result.notes else advice
        return Report(TITLE, [f"{question} {advice}", method_and_data(result)])
    answer = f"{question} {_answer(result)}"
    details = table_of_parts(result), findings(result), method_and_data(result)
    return Report(TITLE, [answer, size_text.size(result), *details])


def table_of_parts(result: Any) -> Table:
    rows = [[name, result._meanings[name], layout.pvalue(p, 2)] for name, p in result.parts.items()]
    title = "adjusted p" if result.tolerance is None else "p of no difference"
    return Table([["part", "what it compares", title], *rows], left=2)


def _answer(result: Any) -> str:
    if result.pvalue_floor > LEVEL and result.verdict != "equivalent":
        undecided = "Undecided. " * (result.verdict is not None)
        return undecided + too_small(result.pvalue_floor, result.n_resamples)
    if result.verdict is not None:
        return size_text.verdict(result)
    if result.pvalue > LEVEL:
        return no_difference(result.pvalue)
    differing = [name for name, p in result.parts.items() if p <= LEVEL]
    differing.sort(key=result.parts.get)
    where = " and ".join(filter(None, [", ".join(differing[:-1]), differing[-1]]))
    return f"No: at the 5% level they differ {in_brackets(result.pvalue)}, in {where}."


def findings(result: Any) -> Facts:
    """A sentence for each part that is significant, as far as the rows could describe it."""
    differs = {name for name, pvalue in result.parts.items() if pvalue <= LEVEL}
    differs &= {"entry"} if result._scorer is None else differs
    facts = _groups_apart(result)
    if "tails" in differs:
        caveat = " A large difference in shape can also pass for one in tails."
        facts.append(("Tails", _tails(result) + caveat * bool(differs & {"shape", "direction"})))
    elif "scale" in differs:
        ratios = _ratios(result, result.distance_ratio)
        facts.append(("Scale", f"the typical distance, over the pooled one, is {ratios}."))
    if "entry" in differs:
        first, second = (_column(result, name) for name in result.entry)
        what = f"spread of {first}" if first == second else f"covariance of {first} and {second}"
        if result.hypothesis == "correlation":
            what = what.replace("covariance", "correlation", 1)
        facts.append(("Entry", f"the {what} differs most."))
    if "direction" in differs:
        facts.append(("Direction", _direction(result)))
    elif "shape" in differs:
        facts.append(("Shape", "it differs as a whole, and no one direction stands out."))
    return facts


def _groups_apart(result: Any) -> Facts:
    """Among three or more groups, those that differ from the others."""
    if result.group_pvalues is None or len(result.labels) < 3:
        return []
    order = np.argsort(result.group_pvalues, kind="stable")
    apart = order[result.group_pvalues[order] <= LEVEL]
    if not len(apart):
        return []
    shown = apart[:_MOST_NAMED]
    named = zip(names([result.labels[i] for i in shown]), result.group_pvalues[shown], strict=True)
    listed = joined([f"{name} {in_brackets(pvalue)}" for name, pvalue in named], len(apart))
    return [("Apart", f"{listed}, {'each ' * (len(apart) > 1)}against all other groups.")]


def _tails(result: Any) -> str:
    return (
        "some group has more far rows, so its spread depends on how that is measured. Relative to "
        f"all groups, the typical distance is {_ratios(result, result.distance_ratio)}, and the "
        f"standard deviation is {_ratios(result, result.deviation_ratio)}. The row scores show "
        "which rows are far."
    )


def _direction(result: Any) -> str:
    weights = result.standardised_direction
    order = np.argsort(-np.abs(weights), kind="stable")
    shares = np.cumsum(weights[order] ** 2)
    shown = order[: min(int(shares.searchsorted(0.9)) + 1, _MOST_COLUMNS)]
    labels = result.columns or range(len(weights))
    leading = ", ".join(f"{_column(result, labels[j])} ({weights[j]:+.2f})" for j in shown)
    if shares[len(shown) - 1] < 0.5:
        leading += ", though many columns share in it"
    ratios = _ratios(result, result.direction_spread, result.direction_spread_interval)
    return (
        f"the combination of standardised columns that differs most is led by {leading}. The "
        f"spread along it, over the pooled one and with a 95% interval, is {ratios}."
    )


def _column(result: Any, label: Any) -> str:
    labels = list(result.columns or range(len(result.direction)))
    if len(labels) > 1000:
        return layout.column_names([label], 1)[0]
    return layout.column_names(labels, len(labels))[labels.index(label)]


def _ratios(result: Any, ratios: Any, intervals: Any = None) -> str:
    """Of all groups, or of the lowest and the highest among many."""
    shown = np.flatnonzero(~np.isnan(ratios))
    if not len(shown):
        return "not known, since some group has next to none"
    is_range = len(shown) > _MOST_GROUPS
    if is_range:
        shown = shown[[ratios[shown].argmin(), ratios[shown].argmax()]]
    decimals = 2 + int(np.ptp(ratios[shown]) < 0.05)
    entries = []
    for i, name in zip(shown, names([result.labels[i] for i in shown]), strict=True):
        text = layout.ratio(ratios[i], decimals)
        if intervals is not None and not np.isnan(intervals[i, 0]):
            text += " ({} to {})".format(*(layout.ratio(end, decimals) for end in intervals[i]))
        entries.append(f"{text} in {'' if name[:1].isalpha() else 'group '}{name}")
    if is_range:
        return "from {} to {}".format(*entries)
    return " and ".join(filter(None, [", ".join(entries[:-1]), entries[-1]]))


def _batch(result: Any, question: str) -> list[Section]:
    tested = int(np.isfinite(result.pvalue).sum())
    how_many = f"{(result.pvalue <= LEVEL).sum():,} of {count(tested, 'data set')}"
    answer = f"At the 5% level the test finds a difference in {how_many}."
    if result.verdict is not None:
        n_alike = int((result.verdict == "equivalent").sum())
        answer = f"At the 5% level they do in {how_many}, and are equivalent in {n_alike:,}."
    if tested and not (result.pvalue_floor <= LEVEL).any():
        answer = too_small(np.nanmin(result.pvalue_floor), result.n_resamples.max())
    if result.errors:
        answer += f" See .errors for the {len(result.errors):,} that could not be tested."
    rows = [[name, f"{(p <= LEVEL).sum():,}"] for name, p in result.parts.items()]
    return [f"{question} {answer}", Table([["part", "adjusted p <= 0.05"], *rows])]


def method_and_data(result: Any) -> Facts:
    m, k = len(result.labels), result.direction.shape[-1]
    data = f"{result.sizes.sum():,} rows in {m:,} groups, {count(k, 'column')}"
    if dropped := int(np.sum(result.n_dropped)):
        data += f"; {count(dropped, 'incomplete row')} dropped"
    if result.missing is not None and (most := np.nan_to_num(result.missing).max(initial=0)):
        data += f"; up to {layout.ratio(100 * most, 1)}% of a group's column missing"
    sized = zip(names(result.labels[:12]), result.sizes, strict=False)
    facts = [("Data", data), ("Groups", joined([f"{name} (n={n:,})" for name, n in sized], m))]
    if isinstance(result.method, str):
        draws = f", {count(result.n_resamples, 'resample')}" * bool(result.n_resamples)
        facts.insert(0, ("Method", result.method + draws))
    if out := result.groups_left_out:
        noun = "group" if len(out) == 1 else "groups"
        facts.append(("Left out", f"{noun} {joined(names(out[:12]), len(out))}"))
    return facts + [("Note", note) for note in result.notes]
