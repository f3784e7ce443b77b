"""Columns that hold nothing but rounding errors, as the dead coordinates of an embedding do.

A test that is blind to units weighs such a column like any other.
"""

from collections.abc import Iterator

import numpy as np

from ...._util.errors import DataWarning
from ...._util.typing import Array
from ..groups import Groups, column_labels, leave_out, name_columns

FEWEST_COLUMNS = 8  # fewer cannot show that the columns share a unit
# Columns share a unit if this share of them are within this factor of the median column's size.
# Looser limits would take more columns in small units for noise.
_ALIKE, _SHARE_ALIKE = 4.0, 0.75
_TINY = 1e-5  # of the usual size. Sums in float32 leave errors of about 1e-7 of it
_COARSE = 0.9  # of the distinct values in a usual column. A real measurement has about as many
_LAST_PLACES = 4  # the most by which rounding moves a constant
_FEWEST_ROWS = 10  # fewer cannot show that a column takes few values
_GLANCED_ROWS = 8  # few, to be quick. A glance at fewer rows only says yes more often


def may_hold_noise(values: Array) -> bool:
    """A glance at the first rows, which errs on the side of yes."""
    head = values[:_GLANCED_ROWS].astype(np.float64) / 2  # halves cannot overflow
    with np.errstate(invalid="ignore"):
        changes = np.abs(head - head[0]).max(axis=0)
    return not changes.min() > _TINY * np.abs(head[0]).max()


def find_noise(sample: Array) -> Array:
    """The positions of the columns that hold only rounding noise, in a float64 sample."""
    if len(sample) < _FEWEST_ROWS:
        return np.empty(0, np.int64)
    low, high = np.fmin.reduce(sample), np.fmax.reduce(sample)
    with np.errstate(all="ignore"):
        sizes = np.fmax(high, -low)
        return np.flatnonzero(
            _is_underflow(sample, sizes) | _is_rounded_constant(sample, high - low, sizes)
        )


def _is_underflow(sample: Array, sizes: Array) -> Array:
    """Flags columns that are tiny and take few values. A measurement in a small unit takes many."""
    nothing = np.zeros(len(sizes), bool)
    if len(sizes) < FEWEST_COLUMNS:
        return nothing
    middle = sizes.argsort()[len(sizes) // 2]
    alike = (sizes < _ALIKE * sizes[middle]) & (sizes[middle] < _ALIKE * sizes)
    tiny = sizes < _TINY * sizes[middle]
    if alike.mean() < _SHARE_ALIKE:
        return nothing
    # A column of zeros shows no rounding, but is named along with one that does.
    levels = (len(np.unique(sample[:, j])) for j in np.flatnonzero(tiny & (sizes > 0)))
    fewest = min(levels, default=len(sample))
    return tiny if fewest < _COARSE * len(np.unique(sample[:, middle])) else nothing


def _is_rounded_constant(sample: Array, ranges: Array, sizes: Array) -> Array:
    """Flags constants, such as the norm of unit vectors, that vary only in their last bits."""
    is_constant = (ranges > 0) & (ranges / sizes <= _LAST_PLACES * np.finfo(np.float32).eps)
    for j in np.flatnonzero(is_constant).tolist():
        column = sample[:, j]
        if not np.array_equal(column, column.astype(np.float32), equal_nan=True):
            is_constant[j] = ranges[j] <= _LAST_PLACES * np.finfo(np.float64).eps * sizes[j]
    return is_constant


def describe_noise(groups: Groups, positions: Array) -> str:
    verb = "holds" if len(positions) == 1 else "hold"
    return f"C{name_columns(groups, positions)[1:]} {verb} nothing but rounding noise."


def noise_warnings(groups: Groups, positions: Array) -> Iterator[DataWarning]:
    if len(positions):
        names = column_labels(groups, positions)
        yield DataWarning(
            describe_noise(groups, positions),
            " A test that weighs that like any measurement can reject for rounding alone.",
            leave_out(groups, names),
            columns=names,
        )
