"""What `pairwise_test` returns."""

import importlib.util
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.checks import choice
from .._util.multiplicity import ADJUSTMENTS
from .._util.text import count, printable
from .._util.typing import Array
from .json import json_label, json_value
from .records import Part
from .summary import _escape, _html_table, _names, _pvalue, _span, _statistic, _text_table, _wrap

_MOST_ROWS = 30
_FRAMES = ("pandas", "polars", "pyarrow")


@dataclass(frozen=True, eq=False, repr=False)
class PairwiseResult:
    """One two-sample test for each pair of groups.

    Arrays have one entry per pair, and in a batch the shape (batch, pairs).

    Attributes
    ----------
    test, adjust : str
    pairs : tuple of (label, label)
    statistic, pvalue, pvalue_adjusted, pvalue_asymptotic : array
    df : int or (pairs,) array
        An array only where pairs left out different numbers of redundant columns.
    method, n_resamples : array
        How each p-value was found.
    scale, shape : Part or None
        The parts of each pair's test, as arrays. Their p-values are not adjusted.
    labels, columns, n_dropped, groups_left_out, columns_left_out
        As in a single test's result. A column counts as left out if every pair left it out.
    """

    test: str
    adjust: str
    pairs: tuple[tuple[Hashable, Hashable], ...]
    statistic: Array
    df: Any
    pvalue: Array
    pvalue_adjusted: Array
    pvalue_asymptotic: Array
    method: Array
    n_resamples: Array
    scale: Part | None
    shape: Part | None
    labels: tuple[Hashable, ...]
    columns: tuple[Hashable, ...] | None
    n_dropped: int
    groups_left_out: tuple[Hashable, ...] = ()
    columns_left_out: tuple[Hashable, ...] = ()

    @property
    def at_floor(self) -> Array:
        """Where no resample reached the statistic, so that more would lower the p-value."""
        return (self.n_resamples > 0) & np.isclose(self.pvalue * (self.n_resamples + 1), 1, 1e-9)

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values, ready for strict JSON."""
        return json_value(self) | {
            "pairs": [[json_label(label) for label in pair] for pair in self.pairs],
            "labels": [json_label(label) for label in self.labels],
            "groups_left_out": [json_label(label) for label in self.groups_left_out],
            "columns_left_out": [json_label(name) for name in self.columns_left_out],
            "columns": self.columns and [json_label(name) for name in self.columns],
        }

    def to_frame(self, backend: str | None = None) -> Any:
        """One row per pair, and in a batch per data set and pair.

        Parameters
        ----------
        backend : {"pandas", "polars", "pyarrow"}, optional
            By default the first of these that is installed.
        """
        import narwhals as nw

        wanted = _FRAMES if backend is None else [choice("backend", backend, _FRAMES)]
        found: Any = next((name for name in wanted if importlib.util.find_spec(name)), None)
        if found is None:
            raise ModuleNotFoundError(
                f"to_frame needs {' or '.join(wanted)}. Install it, or use to_dict()."
            )
        table: dict[str, Any] = {}
        repeats = self.statistic.size // len(self.pairs)
        if self.statistic.ndim > 1:
            table["data_set"] = np.arange(repeats).repeat(len(self.pairs))
        # Only pandas has columns of mixed types, or of tuples.
        types = set(map(type, self.labels))
        as_text = found != "pandas" and (len(types) > 1 or tuple in types)
        for side, name in enumerate(("group1", "group2")):
            table[name] = [str(p[side]) if as_text else p[side] for p in self.pairs] * repeats
        table["statistic"] = self.statistic.ravel()
        table["df"] = np.broadcast_to(self.df, self.statistic.shape).flatten()
        table["pvalue"] = self.pvalue.ravel()
        table["pvalue_adjusted"] = self.pvalue_adjusted.ravel()
        for name, part in self._parts():
            table[f"{name}_statistic"] = part.statistic.ravel()
            table[f"{name}_pvalue"] = part.pvalue.ravel()
        table["method"] = self.method.ravel().tolist()
        table["n_resamples"] = self.n_resamples.ravel()
        return nw.from_dict(table, backend=found).to_native()

    def __repr__(self) -> str:
        title, table, notes = self._summary()
        sections = [[title], _text_table(table), [_wrap("", note) for note in notes]]
        return "\n\n".join("\n".join(lines) for lines in sections if lines)

    def _repr_html_(self) -> str:
        title, table, notes = self._summary()
        below = "".join(f"<p>{_escape(note)}</p>" for note in notes)
        return f"<div><p><b>{_escape(title)}</b></p>{_html_table(table)}{below}</div>"

    def _parts(self) -> list[tuple[str, Part]]:
        parts = (("scale", self.scale), ("shape", self.shape))
        return [(name, part) for name, part in parts if part is not None]

    def _summary(self) -> tuple[str, list[list[str]], list[str]]:
        title = f"{printable(self.test, 80)}, by pairs"
        methods = ", ".join(name for name in dict.fromkeys(self.method.flat) if name)
        notes = [f"Method: {methods}; {_span(self.df)} df; {ADJUSTMENTS[self.adjust]} adjustment."]
        if self.statistic.ndim > 1:
            rejected = (self.pvalue_adjusted <= 0.05).sum(axis=0)
            order = np.argsort(-rejected, kind="stable")
            columns = {"adjusted p <= 0.05": (rejected, f"{{:,}} of {len(self.pvalue):,}".format)}
        else:
            order = np.lexsort((-self.statistic, self.pvalue))
            columns = self._columns()
            if self._parts():
                notes.append("The p-values of the parts are not adjusted.")
        shown = np.arange(len(self.pairs))
        if len(shown) > _MOST_ROWS:
            shown = order[:_MOST_ROWS]
            notes.append(f"These are the {_MOST_ROWS} that differ most of {len(order):,} pairs.")
        if floored := int(self.at_floor.sum()):
            notes.append(
                f"In {count(floored, 'test')} no resample reached the statistic, so the p-value "
                "is at its floor, 1/(resamples + 1)."
            )
        name = dict(zip(self.labels, _names(self.labels, len(self.labels)), strict=True))
        rows = [
            [" vs ".join(name[label] for label in self.pairs[i])]
            + [form(values[i]) for values, form in columns.values()]
            for i in shown
        ]
        return title, [["pair", *columns], *rows], notes

    def _columns(self) -> dict[str, Any]:
        return {
            "statistic": (self.statistic, _statistic),
            "p-value": (self.pvalue, _pvalue),
            "adjusted": (self.pvalue_adjusted, _pvalue),
        } | {f"{name} p": (part.pvalue, _pvalue) for name, part in self._parts()}
