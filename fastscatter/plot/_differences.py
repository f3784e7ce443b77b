"""The spreads and correlations that differ most, with their intervals."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

import fastscatter as fs

from . import _common
from ._legend import add_legend
from ._lettering import Lettering

_MAX_FIGURES = 10  # of each kind
_MAX_GROUPS = 8


def differences(result: Any, *, ax: Any = None) -> Any:
    """Draw each group's spreads and correlations with their intervals, the largest gaps on top.

    Filled marks are where the adjusted p-value is at most 0.05. At most 10 spreads and 10
    correlations are shown, and of more than 8 groups the 8 that lie farthest from the rest.

    Parameters
    ----------
    result : Differences
        What `fastscatter.differences` returns.
    ax : sequence of Axes, optional
        Two, for the spreads and the correlations, or one for a single column. By default a new
        figure is made.

    Returns
    -------
    array of Axes, or Axes
        The two panels, or for a single column the one.

    See Also
    --------
    fastscatter.differences : The estimates that are drawn here.
    ellipses : The same differences as ellipses.

    References
    ----------
    .. [1] Lindskog, F., McNeil, A. and Schmock, U. (2003). Kendall's tau for elliptical
       distributions. In Credit Risk: Measurement, Evaluation and Management, 149-156.

    Examples
    --------
    >>> import fastscatter as fs
    >>> a, b = fs.sample(fs.Student(3), 400, 3, rng=0).reshape(2, 200, 3)
    >>> spreads, correlations = fs.plot.differences(fs.differences(a, b * [1, 2, 1]))
    >>> spreads.get_yticklabels()[0].get_text()
    'column 1'
    """
    if not isinstance(result, fs.Differences):
        raise TypeError(f"result must be what fs.differences returns, not {type(result).__name__}.")
    (m, k), order = result.spread.shape, result.largest()
    columns = [a for a, b in order if a == b][:_MAX_FIGURES]
    pairs = [(a, b) for a, b in order if a != b][:_MAX_FIGURES]
    groups = _outstanding(result, columns, pairs)
    rows = max(len(columns) + (k > 1), len(pairs))
    panels = _common.panels(ax, 1 + (k > 1), 1.8 + rows * max(0.5, 0.11 * (len(groups) + 1)))
    names = result.columns or [f"column {j}" for j in range(k)]
    used = {*columns, *(j for pair in pairs for j in pair)}
    letters = Lettering([*(result.labels[i] for i in groups), *(names[j] for j in used)])
    colours = _common.colours(len(groups))

    def draw(panel: Axes, figures: list[tuple[str, Any, Any, float | None]], total: int) -> None:
        offsets = (np.arange(len(groups)) - (len(groups) - 1) / 2) / (len(groups) + 1.5)
        for y, (_, values, ends, pvalue) in enumerate(figures):
            panel.axhspan(y - 0.5, y + 0.5, color="0.5", alpha=0.08 * (y % 2 == 0), linewidth=0)
            mark = "D" if pvalue is None else "o"
            for i, offset, colour in zip(groups, offsets, colours, strict=True):
                face = colour if pvalue is None or pvalue <= 0.05 else "white"
                if not np.isnan(ends[i, 0]):
                    panel.plot(ends[i], [y + offset] * 2, color=colour, linewidth=1.6)
                    panel.plot(values[i], y + offset, mark, color=colour, ms=5, mfc=face)
        panel.set_yticks(range(len(figures)), [figure[0] for figure in figures], **letters.style)
        panel.set_ylim(len(figures) - 0.5, -0.5)
        side = panel.secondary_yaxis("right")
        pvalue_labels = [_pvalue(figure[3]) for figure in figures]
        side.set_ticks(range(len(figures)), pvalue_labels, size="small")
        side.tick_params(length=0)
        if total > _MAX_FIGURES:
            panel.set_title(f"The {_MAX_FIGURES} of {total:,} that differ most", size="medium")

    spreads: list[Any] = [
        (letters(names[j]), result.spread[:, j], result.spread_interval[:, j], p)
        for j, p in zip(columns, result.spread_pvalue[columns], strict=True)
    ]
    draw(panels[0], spreads + [("average", result.scale, result.scale_interval, None)] * (k > 1), k)
    coverage = f"with {100 * result.confidence:g}% intervals"
    _common.as_ratios(panels[0], f"spread over the pooled one, {coverage}")
    if k > 1:
        correlations: list[Any] = [
            (
                f"{letters(names[a])}\nand {letters(names[b])}",
                result.correlation[:, a, b],
                result.correlation_interval[:, a, b],
                result.correlation_pvalue[a, b],
            )
            for a, b in pairs
        ]
        draw(panels[1], correlations, k * (k - 1) // 2)
        panels[1].set_xlabel(f"correlation, {coverage}")
    entries = [
        (Line2D([], [], color=colour, marker="o", ms=5), letters(result.labels[i]))
        for i, colour in zip(groups, colours, strict=True)
    ]
    entries.append((Line2D([], [], color="0.3", marker="o", ms=5, mfc="white"), "p > 0.05"))
    title = f"{len(groups)} of {m:,} groups" if len(groups) < m else None
    add_legend(panels[-1], entries, letters.style, title, may_widen=ax is None)
    return panels if k > 1 else panels[0]


def _outstanding(result: fs.Differences, columns: list[int], pairs: list[Any]) -> list[int]:
    """The groups that lie the most interval widths from the median group, in any figure shown."""
    first, second = np.array(pairs, int).reshape(-1, 2).T
    ends = np.hstack(
        [np.log(result.spread_interval[:, columns]), result.correlation_interval[:, first, second]]
    )
    middles = np.ma.masked_invalid(ends.mean(axis=2))
    gaps = abs(middles - np.ma.median(middles, axis=0)) / np.ma.masked_invalid(np.ptp(ends, axis=2))
    return sorted(np.argsort(-gaps.filled(0).max(axis=1), kind="stable")[:_MAX_GROUPS].tolist())


def _pvalue(value: float | None) -> str:
    if value is None or np.isnan(value):
        return ""
    return f"p = {value:.2g}" if value >= 1e-300 else "p < 1e-300"
