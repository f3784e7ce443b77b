"""The distances from the group locations, by group."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter

import fastscatter as fs

from . import _common
from ._lettering import Lettering

_MAX_GROUPS = 60


def distances(
    *samples: Any,
    groups: Any = None,
    columns: Any = None,
    nan_policy: str = "raise",
    result: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw box plots of each row's distance from its group's location, under the pooled shape.

    These are the distances that the rank test ranks, over their pooled median. A box to the
    right of 1 is a group of larger scale. Of more than 60 groups, the 60 whose medians are
    lowest and highest are shown.

    Parameters
    ----------
    *samples, groups, columns, nan_policy
        The data, as for the tests.
    result : TestResult, optional
        A test of these data, whose fit is used. By default the rank test's fit is computed.
    ax : Axes, optional
        By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.

    See Also
    --------
    fastscatter.rank_test : Its scale part compares these distances.
    fastscatter.signs_and_distances : The distances as numbers.

    References
    ----------
    .. [1] Hallin, M. and Paindaveine, D. (2008). Optimal rank-based tests for homogeneity of
       scatter. Annals of Statistics 36, 1261-1298. The distances are those of equation (1.2).

    Examples
    --------
    >>> import fastscatter as fs
    >>> a, b = fs.sample(fs.Student(3), 80, 3, rng=1), fs.sample(fs.Student(3), 80, 3, rng=2)
    >>> len(fs.plot.distances(a, 2 * b).get_yticklabels())
    2
    """
    data = _common.read(samples, groups, columns, nan_policy)
    if result is None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fs.CalibrationWarning)  # no p-value is shown
            labels = np.fromiter(data.labels, object).repeat([len(rows) for rows in data.rows])
            result = fs.rank_test(np.vstack(data.rows), groups=labels, method="asymptotic")
        data = _tested_part(data._replace(columns=None), result)
    elif not _is_test_of(_common.single(result), data := _tested_part(data, result)):
        raise ValueError(
            "result is not a test of these data: its groups, sizes or columns differ. "
            "Pass the same groups, columns and nan_policy as to the test."
        )
    locations = dict(zip(result.labels, result.fit.locations, strict=True))
    residuals = [
        rows - locations[label] for rows, label in zip(data.rows, data.labels, strict=True)
    ]
    lengths = _lengths(residuals, result.fit.shape)
    unit = np.median(np.concatenate(lengths)) or 1.0
    shown = np.arange(len(lengths))
    if len(shown) > _MAX_GROUPS:
        order = np.argsort([np.median(values) for values in lengths])
        shown = np.concatenate([order[: _MAX_GROUPS // 2], order[-_MAX_GROUPS // 2 :]])

    ax = _common.axes(ax, (6.4, 1.6 + min(0.6 * len(shown), 3 + 0.16 * len(shown))))
    jitter = np.random.default_rng(0)
    for y, (i, colour) in enumerate(zip(shown, _common.colours(len(shown)), strict=True)):
        values = lengths[i] / unit
        dots = np.append(_common.thinned(np.sort(values)[:-1], len(shown)), values.max())
        heights = y + jitter.uniform(-0.22, 0.22, len(dots))
        ax.scatter(dots, heights, s=9, color=colour, alpha=0.45, linewidths=0)
        low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
        ax.barh(y, high - low, 0.6, low, fill=False, edgecolor=colour, linewidth=1.5)
        ax.plot([median, median], [y - 0.3, y + 0.3], color="0.15", linewidth=2)
    ax.axvline(1, color="0.15", linestyle="--", linewidth=1)
    label = "distance from the group's location / pooled median"
    if max(lengths[i].max() for i in shown) > 8 * unit:
        ax.set_xscale("symlog", linthresh=1, linscale=0.5)
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        label += " (log above 1)"
    label += "\nEach box holds the middle 50% of its group"
    ax.set(xlabel=label, xlim=(0, None), ylim=(len(shown) - 0.5, -0.5))
    letters = Lettering(data.labels[i] for i in shown)
    ax.set_yticks(range(len(shown)), [letters(data.labels[i]) for i in shown], **letters.style)
    if len(shown) < len(lengths):
        ax.set_title(f"The {len(shown)} most extreme of {len(lengths):,} groups")
    return ax


def _lengths(residuals: list[np.ndarray], shape: np.ndarray | None) -> list[np.ndarray]:
    """Where the test fits no shape, each column counts in units of its typical residual."""
    if shape is not None:
        return [fs.signs_and_distances(rows, np.zeros(len(shape)), shape)[1] for rows in residuals]
    units = np.quantile(np.abs(np.concatenate(residuals)), 0.75, axis=0)
    units = np.where(units > 0, units, np.inf)
    return [np.hypot.reduce(abs(rows) / units, 1) for rows in residuals]


def _tested_part(data: fs.Split, result: fs.TestResult) -> fs.Split:
    """Without the groups and the columns that the test left out."""
    names = data.columns or range(data.rows[0].shape[1])
    kept = [j for j, name in enumerate(names) if name not in result.columns_left_out]
    used = [i for i, label in enumerate(data.labels) if label not in result.groups_left_out]
    rows, labels = [data.rows[i][:, kept] for i in used], tuple(data.labels[i] for i in used)
    return fs.Split(rows, labels, data.sizes[used], data.columns and tuple(names[j] for j in kept))


def _is_test_of(result: fs.TestResult, data: fs.Split) -> bool:
    ours = data.labels, data.sizes.tolist(), data.rows[0].shape[1], data.columns or result.columns
    columns = result.columns or data.columns
    return ours == (result.labels, result.sizes.tolist(), len(result.fit.locations.T), columns)
