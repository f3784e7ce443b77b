"""A test result as a short summary, for a terminal or a notebook."""

import html
import math
import textwrap
from typing import Any, NamedTuple

import numpy as np

from .._util.text import count, printable, show
from .contributions import by_group
from .records import Figures

_WIDTH = 88
_TOP_GROUPS = 5
_MOST_NAMES = 12
_MOST_ERRORS = 3
_LABEL_WIDTH = 32

_Table = list[list[str]]  # the first row is the header, and the first column is text


class _Summary(NamedTuple):
    title: str
    figures: _Table
    facts: list[tuple[str, str]]
    groups: _Table
    notes: list[str]


def as_text(result: Figures) -> str:
    title, figures, facts, groups, notes = _summarise(result)
    indent = max(len(name) for name, _ in facts) + 2
    sections = [
        [title],
        _text_table(figures),
        [_wrap(f"{name}:".ljust(indent), text) for name, text in facts],
        _text_table(groups),
        [_wrap("Note: ", note) for note in notes],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def as_html(result: Figures) -> str:
    title, figures, facts, groups, notes = _summarise(result)
    lines = "<br>".join(f"<b>{name}:</b> {_escape(text)}" for name, text in facts)
    return (
        f"<div><p><b>{_escape(title)}</b></p>{_html_table(figures)}<p>{lines}</p>"
        + _html_table(groups)
        + "".join(f"<p><i>Note:</i> {_escape(note)}</p>" for note in notes)
        + "</div>"
    )


def _wrap(head: str, text: str) -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=head, subsequent_indent=" " * len(head), break_on_hyphens=False
    )


def _text_table(table: _Table) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in table
    ]


def _escape(text: str) -> str:
    # Jupyter reads $...$ as mathematics, unless the signs lie in separate elements.
    return html.escape(text).replace("$", "<span>$</span>")


def _html_table(table: _Table) -> str:
    if not table:
        return ""

    def row(cells: list[str], tag: str) -> str:
        first, *others = map(_escape, cells)
        rest = "".join(f'<{tag} style="text-align:right">{cell}</{tag}>' for cell in others)
        return f'<tr><th style="text-align:left">{first}</th>{rest}</tr>'

    body = "".join(row(cells, "td") for cells in table[1:])
    return f"<table><thead>{row(table[0], 'th')}</thead><tbody>{body}</tbody></table>"


def _summarise(result: Figures) -> _Summary:
    title = printable(result.test, _WIDTH)
    if np.ndim(result.statistic):
        title += f", on {count(len(result.statistic), 'data set')}"
        return _Summary(title, _batch_figures(result), _facts(result), [], _batch_notes(result))
    return _Summary(title, _figures(result), _facts(result), _top_groups(result), _notes(result))


def _statistic(value: float) -> str:
    return f"{value:.3f}" if value < 1e9 else f"{value:.4e}"


def _pvalue(value: float) -> str:
    # A tail probability is never zero: it has underflowed.
    return "< 1e-300" if value < 1e-300 else f"{value:.4g}" if value >= 1e-4 else f"{value:.2e}"


def _parts(result: Figures) -> list[tuple[str, Any, str]]:
    """The name, figures and degrees of freedom of the whole test and of each part."""
    df = f"{result.df}"
    if result.df_denominator is not None and np.ndim(result.df_denominator) == 0:
        df += f", {result.df_denominator:.1f}"
    parts = (("scale", result.scale), ("shape", result.shape))
    return [("overall", result, df)] + [(name, p, f"{p.df}") for name, p in parts if p is not None]


def _figures(result: Figures) -> _Table:
    return [["", "statistic", "df", "p-value"]] + [
        [name, _statistic(part.statistic), df, _pvalue(part.pvalue)]
        for name, part, df in _parts(result)
    ]


def _batch_figures(result: Figures) -> _Table:
    tested = ~np.isnan(result.statistic)
    if not tested.any():
        return []
    return [["", "median statistic", "df", "median p-value", "least p-value", "p <= 0.05"]] + [
        [
            name,
            _statistic(np.median(part.statistic[tested])),
            df,
            _pvalue(np.median(part.pvalue[tested])),
            _pvalue(part.pvalue[tested].min()),
            f"{(part.pvalue[tested] <= 0.05).sum():,} of {tested.sum():,}",
        ]
        for name, part, df in _parts(result)
    ]


def _names(values: tuple[Any, ...], most: int) -> list[str]:
    """Bare text, unless that would make 1 and '1', or 'a' and 'a ', look the same."""
    names = [printable(value, _LABEL_WIDTH) for value in values[:most]]
    if len({name.strip() for name in names} - {""}) < len(names):
        return [show(value) for value in values[:most]]
    return names


def _joined(shown: list[str], total: int) -> str:
    return ", ".join(shown) + (f" and {total - len(shown):,} more" if total > len(shown) else "")


def _span(values: Any) -> str:
    low, high = int(np.min(values)), int(np.max(values))
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"


def _distinct(value: Any) -> str:
    """A name, or in a batch the names that occur."""
    names = [value] if isinstance(value, str) else [name for name in dict.fromkeys(value) if name]
    return _joined([printable(name) for name in names[:_MOST_NAMES]], len(names))


def _law(result: Figures) -> str:
    return "chi-square" if result.df_denominator is None else "F"


def _method(result: Figures) -> str:
    text = _distinct(result.method)
    if text == "asymptotic":
        return f"asymptotic ({_law(result)})"
    if np.any(result.n_resamples):
        drawn = np.asarray(result.n_resamples)
        text += f", {_span(drawn[drawn > 0])} resamples"
    if result.pvalue_interval is not None and not np.ndim(result.statistic):
        low, high = result.pvalue_interval
        text += f"; 95% interval for the p-value {low:.3g} to {high:.3g}"
    return text


def _facts(result: Figures) -> list[tuple[str, str]]:
    m, k = result.fit.locations.shape[-2:]
    sizes = np.asarray(result.sizes)
    facts = [] if result.score is None else [("Score", _distinct(result.score))]
    facts.append(("Method", _method(result)))
    data = f"{_span(sizes.sum(axis=-1))} rows in {m:,} groups, {count(k, 'column')}"
    if dropped := int(np.sum(result.n_dropped)):
        data += f"; {count(dropped, 'incomplete row')} dropped"
    facts.append(("Data", data))
    if m <= _MOST_NAMES:
        names = _names(result.labels, m)
        groups = ", ".join(f"{name} (n={_span(sizes[..., i])})" for i, name in enumerate(names))
    else:
        groups = f"{_span(sizes)} rows each"
    facts.append(("Groups", groups))
    if result.columns is not None:
        facts.append(("Columns", _joined(_names(result.columns, _MOST_NAMES), k)))
    return facts


def _top_groups(result: Figures) -> _Table:
    matrices = result._matrices
    # Two groups share the statistic by their sizes alone, which says nothing.
    if matrices.weights is None or len(result.labels) < 3 or not 1e-9 < result.statistic < math.inf:
        return []
    scale, shape = by_group(matrices.whitened, matrices.weights)
    terms = scale + shape
    top = np.argsort(-terms, kind="stable")[:_TOP_GROUPS]
    names = _names(tuple(result.labels[i] for i in top), _TOP_GROUPS)
    table = [["Largest contributions", "share", "scale", "shape"]] + [
        [name, f"{terms[i] / terms.sum():.1%}", _statistic(scale[i]), _statistic(shape[i])]
        for name, i in zip(names, top, strict=True)
    ]
    return table if result.shape is not None else [row[:-1] for row in table]


def _at_floor(result: Figures) -> Any:
    drawn = np.asarray(result.n_resamples)
    return (drawn > 0) & np.isclose(result.pvalue * (drawn + 1.0), 1.0, rtol=1e-9, atol=0.0)


def _unconverged_resamples(result: Figures) -> list[str]:
    if not (number := int(np.sum(result.n_unconverged))):
        return []
    return [f"The fit did not converge in {count(number, 'resample')}."]


def _notes(result: Figures) -> list[str]:
    if math.isnan(result.statistic):
        return ['Missing values make the result NaN. Pass nan_policy="omit" to drop their rows.']
    notes = []
    if _at_floor(result):
        notes.append(
            f"No resample reached the statistic, so the p-value is at its floor of "
            f"1/{result.n_resamples + 1:,}. The {_law(result)} p-value is "
            f"{_pvalue(result.pvalue_asymptotic)}."
        )
    if not result.fit.converged:
        notes.append(
            f"The fit did not converge in {result.fit.n_iter:,} passes, so the figures may be off. "
            "Raise max_iter."
        )
    return notes + _unconverged_resamples(result)


def _batch_notes(result: Figures) -> list[str]:
    untested = np.isnan(result.statistic)
    notes = []
    if untested.any():
        reasons = " See .errors." if result.errors else ""
        notes.append(f"The figures are NaN for {count(int(untested.sum()), 'data set')}.{reasons}")
    for b, message in sorted(result.errors.items())[:_MOST_ERRORS]:
        notes.append(f"Data set {b}: {printable(message, 2 * _WIDTH)}")
    if floored := int(_at_floor(result).sum()):
        notes.append(
            f"The p-value is at its floor, 1/(resamples + 1), in {count(floored, 'data set')}. "
            f"See .pvalue_asymptotic for the {_law(result)} p-values."
        )
    if unconverged := int((~np.asarray(result.fit.converged, dtype=bool) & ~untested).sum()):
        notes.append(f"The fit did not converge in {count(unconverged, 'data set')}.")
    return notes + _unconverged_resamples(result)
