"""Robust group ellipses against the pooled one."""

import warnings
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

import fastscatter as fs

from . import _common
from ._common import AS_TYPED, short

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

    Under the null hypothesis the two agree. Each panel is fitted on its own two columns:
    Hettmansperger-Randles for a group, and Tyler's shape for the pooled residuals.

    Parameters
    ----------
    *samples, groups, columns, nan_policy
        The data, as for the tests, with 2 to 12 columns.
    coverage : float
        The share of the rows that an ellipse holds.
    center : bool
        Move all groups to the origin, where their ellipses are easiest to compare.
    points : bool
        Draw the rows too, except far outliers.
    ax : Axes for k = 2, else a (k - 1, k - 1) array of Axes, optional

    Returns
    -------
    Axes for k = 2, else a (k - 1, k - 1) array whose lower triangle holds the pairs of columns.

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
    unfitted: set[int] = set()
    for (i, j), panel in np.ndenumerate(grid):
        if j > i:
            panel.set_axis_off()
            continue
        pair = [values[:, [j, i + 1]] for values in rows]
        unfitted |= _draw_panel(panel, pair, colours, coverage, center, points)
        if i == k - 2:
            panel.set_xlabel(short(names[j]), **AS_TYPED)
        if j == 0:
            panel.set_ylabel(short(names[i + 1]), **AS_TYPED)
    if unfitted:
        few = f"{len(unfitted)} of the groups, such as {data.labels[min(unfitted)]!r}, have too few"
        warnings.warn(f"{few} distinct rows for an ellipse in some panel.", fs.DataWarning, 2)
    _legend(grid[0, -1], data.labels, colours, alone=k > 2)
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


def _draw_panel(
    ax: Axes,
    rows: list[np.ndarray],
    colours: list[Any],
    coverage: float,
    center: bool,
    points: bool,
) -> set[int]:
    """Returns the groups that have no ellipse."""
    fits = [_attempt(fs.hettmansperger_randles, values) for values in rows]
    centres = [
        fit.location if fit else np.median(values, axis=0)
        for fit, values in zip(fits, rows, strict=True)
    ]
    residuals = [values - centre for values, centre in zip(rows, centres, strict=True)]
    together = np.concatenate(residuals)
    common = _attempt(fs.tyler, together)
    pooled = _outline(together, common.shape, coverage) if common else None
    for i, (fit, own, colour) in enumerate(zip(fits, residuals, colours, strict=True)):
        origin = 0.0 if center else centres[i]
        if fit:
            ax.plot(*(origin + _outline(own, fit.shape, coverage)).T, color=colour, linewidth=2)
        if pooled is not None and not (center and i):
            # In the group's colour, so that overlapping groups can be told apart.
            style = _POOLED if center else _POOLED | {"color": colour}
            ax.plot(*(origin + pooled).T, **style, zorder=3)
        if points:
            # One wild row would shrink every ellipse to a dot.
            reach = 5 * np.quantile(np.abs(own), 0.75, axis=0)
            near = ((np.abs(own) <= reach) | (reach == 0)).all(axis=1)
            shown = origin + _common.thinned(own[near], len(rows))
            ax.scatter(shown[:, 0], shown[:, 1], s=9, color=colour, alpha=0.35, linewidths=0)
    return {i for i, fit in enumerate(fits) if fit is None}


def _attempt(estimator: Any, rows: np.ndarray) -> Any:
    try:
        return estimator(rows)
    except ValueError:  # the input is checked already: the estimate does not exist
        return None


def _outline(residuals: np.ndarray, shape: np.ndarray, coverage: float) -> np.ndarray:
    """Points on the ellipse of this shape about 0 that holds `coverage` of the residuals."""
    distances = fs.signs_and_distances(residuals, np.zeros(2), shape)[1]
    angle = np.linspace(0, 2 * np.pi, 121)
    circle = np.column_stack([np.cos(angle), np.sin(angle)])
    return np.quantile(distances, coverage) * circle @ np.linalg.cholesky(shape).T


def _legend(ax: Axes, labels: tuple[Any, ...], colours: list[Any], alone: bool) -> None:
    named = range(len(labels)) if len(labels) <= _MAX_LEGEND else ()
    handles = [Line2D([], [], color=colours[i], linewidth=2) for i in named]
    handles.append(Line2D([], [], **_POOLED))
    # The texts are set afterwards: matplotlib drops an entry whose label starts with "_".
    legend = ax.legend(
        handles,
        ["-"] * len(handles),
        loc="upper right" if alone else "best",
        frameon=not alone,
        ncols=1 + len(handles) // 12,
    )
    texts = [short(labels[i]) for i in named] + ["pooled"]
    for entry, text in zip(legend.get_texts(), texts, strict=True):
        entry.set(text=text, **AS_TYPED)
    legend.set_in_layout(False)
