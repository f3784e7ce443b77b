"""The spread along a series, with its changes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

import fastscatter as fs

from .._util.text import count
from . import _common
from ._lettering import Lettering

_MOST_NAMED = 8
_LEAST_SPREAD = 1e-3  # keeps a constant stretch on the logarithmic axis


def change_points(result: Any, *, ax: Any = None) -> Axes:
    """Draw the spread along a series, with a line at each change and a band for its interval.

    The grey curve is the spread of all columns together. Around each change, a coloured curve is
    the spread of the combination of columns that changed most there, which also shows a change in
    correlation. Each is divided by its own typical value. The legend names up to 8 changes: those
    with the smallest p-values.

    Parameters
    ----------
    result : ChangePoints
        What `fastscatter.change_points` returns.
    ax : Axes, optional
        By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.

    See Also
    --------
    fastscatter.change_points : The search whose result this draws.
    comparison : More on one change, from ``result.comparisons[j]``.

    References
    ----------
    .. [1] Siegmund, D. (1988). Confidence sets in change-point problems. International Statistical
       Review 56, 31-48.

    Examples
    --------
    >>> import fastscatter as fs
    >>> x = fs.sample(fs.Student(3), 3000, 4, rng=0)
    >>> x[2000:, 1] *= 2
    >>> ax = fs.plot.change_points(fs.change_points(x))
    >>> ax.get_legend().get_texts()[1].get_text()
    'spread of column 1'
    """
    if not isinstance(result, fs.ChangePoints):
        kind = type(result).__name__
        raise TypeError(f"result must be what fs.change_points returns, not {kind}.")
    ax = _common.axes(ax, (9.5, 3.8))
    profile, c = result.profile, len(result.positions)
    along, positions, intervals = _on_axis(result)
    spreads = np.maximum([profile["spread"], profile["direction_spread"]], _LEAST_SPREAD)
    handles = ax.plot(along, spreads[0], color="0.45", linewidth=1.1, zorder=3)
    middles = (result.positions[1:] + result.positions[:-1]) / 2
    nearest = middles.searchsorted(profile["row"])
    for j, colour in enumerate(_common.colours(c)):
        is_near = nearest == j
        handles += ax.plot(along[is_near], spreads[1, is_near], color=colour, linewidth=1.1)
        ax.axvline(positions[j], color=colour, linewidth=1.4)
        ax.axvspan(*intervals[j], color=colour, alpha=0.2, linewidth=0)
    _label_axes(ax, result, along.dtype.kind == "M")

    named = np.sort(result.pvalues.argsort(kind="stable")[:_MOST_NAMED])
    texts = [result.descriptions[j] for j in named]
    letters = Lettering(texts)
    legend = ax.legend(
        [handles[0], *(handles[j + 1] for j in named)],
        ["all columns", *map(letters, texts)],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
    )
    for text in legend.get_texts():
        text.set(**letters.style)
    return ax


def _on_axis(result: fs.ChangePoints) -> tuple[Any, Any, Any]:
    """The profile's points, the positions and the intervals: as times, if none is missing."""
    times: Any = result.profile.get("time"), result.times, result.time_intervals
    if result.times is None or any(np.isnat(stamps).any() for stamps in times):
        return result.profile["row"], result.positions, result.intervals
    return times


def _label_axes(ax: Axes, result: fs.ChangePoints, has_times: bool) -> None:
    n_changes = len(result.positions)
    headline = count(n_changes, "change") if n_changes else "No change found"
    if result.pvalue_floor > result.alpha:
        headline = "Too short to find a change"
    ax.set_title(f"{headline} at the {100 * result.alpha:g}% level", loc="left")
    ax.set(yscale="log", ylabel="spread over its typical value", xlabel="" if has_times else "row")
    ax.margins(x=0.01)
    low, high = ax.get_ylim()
    wide = LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,))
    ax.yaxis.set_major_locator(wide if high > 8 * low else MaxNLocator(8, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.yaxis.set_minor_locator(NullLocator())
    if has_times:
        dates = AutoDateLocator()
        ax.xaxis.set_major_locator(dates)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(dates))
