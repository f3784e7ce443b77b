"""Warnings that the way in which a series was recorded has changed, which can pass for a change."""

import numpy as np

from .._data.input.groups import Groups, column_labels, name_columns
from .._util.errors import DataWarning, Mention, PackageWarning, Remedy, Row
from .._util.typing import Array

_STRETCH = 64  # rows in which a share or a time step is measured
_LEAST_SHARE = 0.03  # of the stretches, and at least two, that must be unlike the others
_FILLED, _CLEAN = 0.15, 0.04  # shares of a stretch's values that look filled in
_CHANCE_LAG = 7  # rows. Values so far apart show how often ties and straight lines are chance
_SCREENED = 128  # stretches, before any column is read whole
_STEP_RATIO, _REGULAR = 1.5, 0.6  # between two time steps, and the share of a stretch's that agree


def lost_stretch_warnings(groups: Groups) -> list[PackageWarning]:
    """Under "omit": for a part of the series that has lost most of its rows."""
    values, kept, _ = groups.arrays[0]
    # The loss of most rows has its own warning.
    if kept is None or groups.gaps is None or 2 * len(kept) < len(values):
        return []
    is_lost = np.ones(len(values), bool)
    is_lost[kept] = False
    if (span := _span(_by_stretch(is_lost) > 0.75, is_lost)) is None:
        return []
    column = [int(np.isnan(values[span[0] : span[1] + 1]).sum(axis=0).argmax())]
    return [
        DataWarning(
            Mention(nan_policy="omit"),
            (" drops stretches of rows between ", Row(span[0]), " and ", Row(span[1])),
            f", mostly for gaps in {name_columns(groups, column)}. No change can be found within "
            "them. To use all values, pass ",
            (Remedy(nan_policy="pairwise"), "."),
            columns=column_labels(groups, column),
        )
    ]


def _by_stretch(flags: Array) -> Array:
    return (
        flags[: len(flags) // _STRETCH * _STRETCH]
        .reshape(-1, _STRETCH, *flags.shape[1:])
        .mean(axis=1)
    )


def _span(is_odd: Array, flags: Array) -> tuple[int, int] | None:
    """The first and the last flagged row in or beside the odd stretches, if those are enough."""
    odd = np.flatnonzero(is_odd)
    if len(odd) < max(_LEAST_SHARE * len(is_odd), 2):
        return None
    start = max(odd[0] - 1, 0) * _STRETCH
    near = flags[start : (odd[-1] + 2) * _STRETCH]
    # A few flags beside them are chance.
    sums = np.append(0.0, np.cumsum(near - near.mean() / 2))
    first, last = sums[: 2 * _STRETCH].argmin(), sums[::-1][: 2 * _STRETCH].argmax()
    return int(start + first), int(start + len(near) - 1 - last)


def filling_warnings(groups: Groups) -> list[PackageWarning]:
    """For values that are interpolated or carried forward in only a part of the series."""
    x = groups.arrays[0].values
    count = len(x) // _STRETCH
    if count < 4:
        return []
    starts = _STRETCH * np.unique(np.arange(_SCREENED) * count // _SCREENED)
    sample = x[(starts[:, None] + np.arange(_STRETCH)).ravel()].astype(np.float64)
    resolutions = _resolutions(sample)
    spans = {}
    for j in np.flatnonzero(_filled_stretches(sample, resolutions)[0].any(axis=0)).tolist():
        is_odd, flags = _filled_stretches(x[:, j : j + 1].astype(np.float64), resolutions[j])
        if span := _span(is_odd[:, 0], flags[:, 0]):
            spans[j] = span
    if not spans:
        return []
    first, last = min(span[0] for span in spans.values()), max(span[1] for span in spans.values())
    return [
        DataWarning(
            ("From ", Row(first), " on" if last > len(x) - _STRETCH else (" to ", Row(last))),
            f", many values of {name_columns(groups, spans)} seem filled in: they repeat the last "
            "one, or lie on a straight line. Such values vary less, which can pass for a change. "
            "Leave the gaps empty, and pass ",
            (Mention(nan_policy="pairwise"), "."),
            columns=column_labels(groups, spans),
        )
    ]


def _resolutions(x: Array) -> Array:
    """To which each column may have been rounded."""
    ordered = np.sort(x, axis=0)
    with np.errstate(all="ignore"):
        steps = np.diff(ordered, axis=0)
        return np.fmax(
            np.where(steps > 0, steps, np.inf).min(axis=0), 2e-7 * np.abs(ordered[len(x) // 4])
        )


def _filled_stretches(x: Array, resolutions: Array) -> tuple[Array, Array]:
    """Flags for the stretches, and for the values. None is flagged unless others are clean."""

    def looks_filled(lag: int) -> Array:
        earlier, later = np.roll(x, lag, axis=0), np.roll(x, -lag, axis=0)
        with np.errstate(all="ignore"):
            return (x == earlier) | (np.abs(earlier + later - 2 * x) <= 2.01 * resolutions)

    flags = looks_filled(1)
    shares, by_chance = _by_stretch(flags), _by_stretch(looks_filled(_CHANCE_LAG))
    has_clean = (shares <= _CLEAN).mean(axis=0) > 0.2
    is_clear = np.quantile(shares, 0.2, axis=0) + by_chance.mean(axis=0) < _FILLED / 2
    return (shares >= _FILLED) & (shares > 3 * by_chance) & has_clean & is_clear, flags


def time_step_warnings(times: Array) -> list[PackageWarning]:
    """Neighbours that are nearer in time are more alike, so their blocks seem narrower."""
    steps = np.diff(times) / np.timedelta64(1, "s")
    by_stretch = steps[: len(steps) // _STRETCH * _STRETCH].reshape(-1, _STRETCH)
    medians = np.sort(by_stretch)[:, _STRETCH // 2]
    agree = np.abs(by_stretch - medians[:, None]) <= 0.1 * medians[:, None]
    regular = np.flatnonzero((agree.mean(axis=1) >= _REGULAR) & (medians > 0))
    if not len(regular):
        return []
    old = medians[regular[0]]
    others = regular[np.abs(np.log(medians[regular] / old)) > np.log(_STEP_RATIO)]
    if len(others) < max(_LEAST_SHARE * len(medians), 2):
        return []
    new, start = medians[others[0]], (others[0] - 1) * _STRETCH
    near = steps[start : start + 2 * _STRETCH]
    is_new = np.abs(near - new) < np.abs(near - old)
    row = start + int(np.append(0, np.cumsum(is_new - 0.5)).argmin())
    return [
        DataWarning(
            f"The time step goes from {_duration(old)} to {_duration(new)} at ",
            Row(int(row)),
            ". Rows that are nearer in time are more alike, which can pass for a change. Bring the "
            "series to one step first.",
        )
    ]


def _duration(seconds: float) -> str:
    lengths = ("day", 86_400), ("hour", 3600), ("minute", 60)
    unit, length = next((pair for pair in lengths if seconds >= pair[1]), ("second", 1))
    return f"{seconds / length:.3g} {unit}{'s' * bool(seconds != length)}"
