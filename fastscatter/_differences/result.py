"""What `differences` returns."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._report import frames, layout
from .._report.json import as_dict
from .._report.layout import Section, Table
from .._util.multiplicity import ADJUSTMENTS
from .._util.text import count
from .._util.typing import Array

_TITLE = "Differences in spread and correlation"
_MOST_FIGURES = 8
_MOST_GROUPS = 3


@dataclass(frozen=True, eq=False, repr=False)
class Differences(layout.Reported):
    """The spreads and correlations of m groups in k columns.

    Each interval has a last axis of two: its lower and its upper end.

    Attributes
    ----------
    spread, spread_interval : (m, k) and (m, k, 2) arrays
        A group's spread in a column over the pooled one, as a ratio of lengths. The pooled spread
        is the geometric mean of the groups' spreads, weighted by their sizes.
    scale, scale_interval : (m,) and (m, 2) arrays
        Overall spreads: the geometric mean of each group's ratios over the columns.
    correlation, correlation_interval : (m, k, k) and (m, k, k, 2) arrays
        Each group's robust correlations.
    spread_pvalue, correlation_pvalue : (k,) and (k, k) arrays
        For the hypothesis that all groups agree there, adjusted over all k(k + 1)/2 of them.
    confidence, adjust
        As given.
    labels, sizes, columns, n_dropped
        As in a test's result.
    """

    scale: Array
    scale_interval: Array
    spread: Array
    spread_interval: Array
    correlation: Array
    correlation_interval: Array
    spread_pvalue: Array
    correlation_pvalue: Array
    confidence: float
    adjust: str
    labels: tuple[Hashable, ...]
    sizes: Array
    columns: tuple[Hashable, ...] | None
    n_dropped: int
    # Where tails clearly differ: the positions of the groups with the heaviest and the lightest.
    _unlike_tails: tuple[int, int] | None = None

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values, ready for strict JSON.

        Returns
        -------
        dict
            Lists, numbers, text and None, by the attributes' names.
        """
        return as_dict(self)

    def to_frame(self, backend: str | None = None) -> Any:
        """One row for each group and figure: the scale, each spread, and each correlation.

        Parameters
        ----------
        backend : {"pandas", "polars", "pyarrow"}, optional
            By default the first of these that is installed.

        Returns
        -------
        data frame
            With the columns ``measure``, ``column``, ``other_column``, ``group``, ``estimate``,
            ``low``, ``high`` and ``pvalue``.
        """
        backend = frames.find_backend(backend)
        (m, k) = self.spread.shape
        names = frames.storable(self.columns or range(k), backend)
        first, second = np.triu_indices(k, 1)
        by_figure = {
            "measure": ["scale"] + ["spread"] * k + ["correlation"] * len(first),
            "column": [None, *names, *(names[j] for j in first)],
            "other_column": [None] * (k + 1) + [names[j] for j in second],
        }
        table: dict[str, Any] = {
            name: [cell for cell in cells for _ in range(m)] for name, cells in by_figure.items()
        }
        table["group"] = frames.storable(self.labels, backend) * len(by_figure["measure"])
        values = [self.scale[:, None], self.spread, self.correlation[:, first, second]]
        ends = [self.scale_interval[:, None], self.spread_interval]
        ends.append(self.correlation_interval[:, first, second])
        table["estimate"] = np.hstack(values).T.ravel()
        table["low"], table["high"] = np.hstack(ends).T.reshape(2, -1)
        pvalues = [np.full(1, np.nan), self.spread_pvalue, self.correlation_pvalue[first, second]]
        table["pvalue"] = np.concatenate(pvalues).repeat(m)
        return frames.make_frame(table, backend)

    def largest(self, most: int | None = None) -> list[tuple[int, int]]:
        """Positions (j, j) for a column's spread and (j, l) for a correlation, as they are printed.

        Those with an adjusted p-value of at most 0.05 come first, and the largest of them first.
        Size is the range over the groups: of the logarithm of a spread, or of Fisher's z of a
        correlation. One unit of either stretches the scatter about equally.

        Parameters
        ----------
        most : int, optional
            How many to return; all by default.

        Returns
        -------
        list of (int, int)
            Pairs of column positions.
        """
        first, second = np.triu_indices(len(self.spread_pvalue))
        diagonal = first == second
        figures = np.arctanh(np.clip(self.correlation[:, first, second], -0.9999, 0.9999))
        figures[:, diagonal] = np.log(np.maximum(self.spread, 1e-300))
        sizes = np.fmax.reduce(figures) - np.fmin.reduce(figures)
        order = np.lexsort((-sizes, ~(self._pvalues()[first, second] <= 0.05)))[:most]
        return list(zip(first[order].tolist(), second[order].tolist(), strict=True))

    def _report(self) -> layout.Report:
        return layout.Report(_TITLE, self._sections())

    def _pvalues(self) -> Array:
        """Those of the correlations, with those of the spreads on the diagonal."""
        together = self.correlation_pvalue.copy()
        np.fill_diagonal(together, self.spread_pvalue)
        return together

    def _sections(self) -> list[Section]:
        (m, k) = self.spread.shape
        pvalues = self._pvalues()
        names = layout.column_names(self.columns, k)
        differing = np.triu(pvalues <= 0.05)
        shown = self.largest(int(np.clip(differing.sum(), 3, _MOST_FIGURES)))
        rows = [["", "group", "estimate", f"{100 * self.confidence:g}% interval", "p-value"]]
        for a, b in shown:
            figures = self.spread[:, a], self.spread_interval[:, a]
            title = ["spread of", f"  {names[a]}"]
            if a != b:
                figures = self.correlation[:, a, b], self.correlation_interval[:, a, b]
                title = [f"correlation of {names[a]}", f"  and {names[b]}"]
            rows += self._rows(title, *figures, layout.pvalue(pvalues[a, b], 2), a == b)
        if k > 1:
            rows += self._rows(
                ["average spread", "  over the columns"], self.scale, self.scale_interval, "", True
            )
        notes = [
            "A spread is a ratio of lengths, the group's over the pooled one. The p-values have "
            f"{ADJUSTMENTS[self.adjust]} adjustment; the intervals have none."
        ]
        total = k * (k + 1) // 2
        if len(shown) < total or m > _MOST_GROUPS:
            extremes = ", with the lowest and highest group of each" * (m > _MOST_GROUPS)
            notes.append(
                f"Shown are {len(shown)} of {count(total, 'comparison')}, the largest first"
                f"{extremes}. The frame and the JSON have all."
            )
        if self.n_dropped:
            notes.append(f"{count(self.n_dropped, 'incomplete row')} dropped.")
        answer = _answer(differing)
        if len(constant := np.flatnonzero((self.spread == 0).any(axis=0))):
            which = layout.joined([names[j] for j in constant[:_MOST_FIGURES]], len(constant))
            answer += f" Not tested where a group's values are all equal: {which}."
        if self._unlike_tails:
            heavy, light = layout.names([self.labels[i] for i in self._unlike_tails])
            answer += (
                f" The tails differ: they are heavier in group {heavy} than in group {light}. A "
                "spread then depends on how it is measured. These describe the bulk of the rows, "
                "and standard deviations would compare differently."
            )
        return [answer, Table(rows, left=2), " ".join(notes)]

    def _rows(
        self, title: list[str], values: Array, ends: Array, pvalue: str, ratios: bool
    ) -> list[list[str]]:
        chosen = list(range(len(values)))
        if len(chosen) > _MOST_GROUPS:
            order = np.argsort(values)[: max(np.count_nonzero(~np.isnan(values)), 2)]
            chosen = [order[0], order[-1]]
        # Enough decimals to tell the ends of the narrowest interval apart.
        width = np.fmin.reduce(np.ptp(ends[chosen], axis=1))
        decimals = 2 + int(1e-9 < width < 0.03) + int(1e-9 < width < 0.003)
        labels = layout.names([self.labels[i] for i in chosen])
        rows = []
        for line, i in enumerate(chosen):
            value, low, high = (
                layout.ratio(x, decimals) if ratios else f"{x:z.{decimals}f}"
                for x in (values[i], *ends[i])
            )
            name = title[line] if line < len(title) else ""
            cells = [value, f"{low} to {high}", "" if line else pvalue]
            rows.append([name, labels[line], *("-" if "nan" in cell else cell for cell in cells)])
        return rows


def _answer(differing: Array) -> str:
    """The first sentence of the summary, from an upper triangle of significant entries."""
    k = len(differing)
    spreads = int(np.trace(differing))
    if not differing.any():
        return (
            "No spread or correlation differs at the 5% level. That does not prove them equal: the "
            "intervals show how far apart they may be."
        )
    sentence = f"At the 5% level, the groups differ in {spreads:,} of {count(k, 'spread')}"
    if k > 1:
        pairs = count(k * (k - 1) // 2, "correlation")
        sentence += f" and in {differing.sum() - spreads:,} of {pairs}"
    return sentence + "."
