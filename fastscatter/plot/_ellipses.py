"""Robust group ellipses against the pooled one."""

import warnings
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

import fastscatter as fs

from .._util.text import listing
from . import _common
from ._legend import add_legend
from ._lettering import Lettering
from ._outlines import Outlines

# The grid has k(k - 1)/2 panels. With more columns it is too crowded to read.
MAX_GRID_COLUMNS = 12
_MAX_LEGEND = 20
_POOLED: dict[str, Any] = {"color": "0.15", "linestyle": "--", "linewidth": 1.2}


def ellipses(
    *samples: Any,
    groups: Any = None,
    columns: Any = None,
    nan_policy: str = "raise",
    coverage: float = 0.68,
    center: bool = False,
    points: bool = True,
    ax: Any = None,
) -> Any:
    """Draw each group's robust ellipse, and dashed about the same centre the pooled one.

    Under the null hypothesis the two agree. An ellipse is centred on the columns' medians, and
    drawn from their robust spreads and rank correlation, so that it spans the same range of a
    column in every panel.

    Parameters
    ----------
    *samples, groups, columns, nan_policy
        The data, as for the tests, with 2 to 12 columns.
    coverage : float
        The share of a group's rows that its ellipses hold, on average over the panels.
    center : bool
        Move all groups to the origin, where their ellipses are easiest to compare.
    points : bool
        Draw the rows too, except far outliers.
    ax : Axes or array of Axes, optional
        One for k = 2, else a (k - 1, k - 1) grid. By default a new figure is made.

    Returns
    -------
    Axes or array of Axes
        One for k = 2, else a (k - 1, k - 1) grid whose lower triangle holds the pairs of columns.

    See Also
    --------
    differences : The spreads and correlations, with intervals.
    comparison : Where groups differ, at any number of columns.

    References
    ----------
    .. [1] Friendly, M. and Sigal, M. (2020). Visualizing tests for equality of covariance matrices.
       The American Statistician 74, 144-155.

    Examples
    --------
    >>> import fastscatter as fs
    >>> a, b = fs.sample(fs.Student(3), 80, 3, rng=1), fs.sample(fs.Student(3), 80, 3, rng=2)
    >>> fs.plot.ellipses(a, 2 * b, center=True).shape
    (2, 2)
    """
    if not 0 < coverage < 1:
        raise ValueError(f"coverage must lie strictly between 0 and 1, not {coverage!r}.")
    data = _common.read(samples, groups, columns, nan_policy)
    rows, k = data.rows, data.rows[0].shape[1]
    if not 2 <= k <= MAX_GRID_COLUMNS:
        raise ValueError(
            f"Ellipses need 2 to {MAX_GRID_COLUMNS} columns, but the data have {k}. "
            "Choose some of the columns, or plot the distances."
        )
    grid = _grid(ax, k - 1)
    colours = _common.colours(len(rows))
    names = data.columns or [f"column {j}" for j in range(k)]
    named = data.labels if len(rows) <= _MAX_LEGEND else ()
    letters = Lettering([*named, *names])
    centres = [np.median(values, axis=0) for values in rows]
    residuals = [values - centre for values, centre in zip(rows, centres, strict=True)]
    outlines = [Outlines.fit(values, coverage) for values in residuals]
    pooled = Outlines.pool(outlines, residuals, coverage)
    for (i, j), panel in np.ndenumerate(grid):
        if j > i:
            panel.set_axis_off()
            continue
        pair = [j, i + 1]
        for g, colour in enumerate(colours):
            origin = 0.0 if center else centres[g][pair]
            if (outline := outlines[g].points(pair)) is not None:
                panel.plot(*(origin + outline).T, color=colour, linewidth=2)
            if not (center and g) and (outline := pooled.points(pair)) is not None:
                # In the group's colour, so that overlapping groups can be told apart.
                style = _POOLED if center else _POOLED | {"color": colour}
                panel.plot(*(origin + outline).T, **style, zorder=3)
            if points:
                shown = origin + _common.thinned(_near(residuals[g][:, pair]), len(rows))
                panel.scatter(*shown.T, s=9, color=colour, alpha=0.35, linewidths=0)
        if i == k - 2:
            panel.set_xlabel(letters(names[j]), **letters.style)
        if j == 0:
            panel.set_ylabel(letters(names[i + 1]), **letters.style)
    if unfitted := [g for g, fit in enumerate(outlines) if not fit.widths.all()]:
        few = listing([data.labels[g] for g in unfitted])
        few = f"Group {few} has" if len(unfitted) == 1 else f"Groups {few} have"
        message = f"{few} too few distinct rows for an ellipse in some panel."
        warnings.warn(message, fs.DataWarning, 2)
    entries = [
        (Line2D([], [], color=colours[g], linewidth=2), letters(label))
        for g, label in enumerate(named)
    ]
    entries.append((Line2D([], [], **_POOLED), "pooled"))
    title = f"Ellipses hold {'about ' * (k > 2)}{100 * coverage:g}%\nof a group's rows"
    add_legend(grid[0, -1], entries, letters.style, title, may_widen=ax is None)
    return grid if k > 2 else grid[0, 0]


def _grid(ax: Any, side: int) -> np.ndarray:
    if ax is None:
        inches = min(2.6 + 2.0 * side, 20)
        return plt.subplots(
            side,
            side,
            sharex="col",
            sharey="row",
            squeeze=False,
            figsize=(1.15 * inches, inches),
            layout="constrained",
        )[1]
    grid = np.array(ax, dtype=object, ndmin=2)
    if grid.shape != (side, side) or not all(isinstance(panel, Axes) for panel in grid.flat):
        raise ValueError(
            f"ax must be {side} × {side} matplotlib Axes for {side + 1} columns, "
            f"as from plt.subplots({side}, {side})."
        )
    return grid


def _near(residuals: np.ndarray) -> np.ndarray:
    """One wild row would shrink every ellipse to a dot."""
    reach = 5 * np.quantile(np.abs(residuals), 0.75, axis=0)
    return residuals[((np.abs(residuals) <= reach) | (reach == 0)).all(axis=1)]
