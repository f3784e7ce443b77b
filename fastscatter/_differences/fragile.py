"""The warning for findings that rest on so few rows that their p-values cannot be trusted."""

import numpy as np

from .._util.errors import CalibrationWarning, Mention, PackageWarning
from .._util.typing import Array
from .estimates import Estimates, Ranked
from .units import Units

_LEVEL = 0.05
# The telling rows that each of two groups needs. The errors of m groups add up, so they need
# √(m - 1) times as many (bench.random_designs differences).
_FEWEST_TELLING = 16
_MOST_PER_UNIT = 4  # telling rows that a cluster or a stretch of time counts for


def fragile_warnings(
    pvalues: Array,
    intervals: Array,
    logs: Estimates,
    ranked: list[Ranked],
    pairs: Array,
    units: Units,
) -> list[PackageWarning]:
    """`pvalues` and `intervals` (figures, m, 2) are those of the spreads, and then of the `pairs`.

    The p-values take each figure as nearly normal. Ties and far values leave few rows to tell it.
    """
    untied = np.sum([group.untied for group in ranked], axis=0) / (
        units.sizes @ (units.sizes - 1.0)
    )
    efficiency = 2 / np.maximum(logs.kurtosis[:-1, 0] - 1, 2)
    shares = np.concatenate([np.minimum(untied, efficiency), untied[pairs].prod(axis=1)])
    telling = np.minimum(shares[:, None] * units.sizes, _MOST_PER_UNIT * (units.df + 1))
    is_sturdy = telling >= _FEWEST_TELLING * np.sqrt(len(units.sizes) - 1)
    # The sturdy groups may show the difference by themselves.
    low = np.where(is_sturdy, intervals[..., 0], -np.inf).max(axis=1)
    high = np.where(is_sturdy, intervals[..., 1], np.inf).min(axis=1)
    if (is_sturdy.all(axis=1) | (low > high) | ~(pvalues <= _LEVEL)).all():
        return []
    message = (
        "Some differences rest on few rows, since a group is small or a column has many ties or "
        "far values. Their p-values can be too small. Confirm them with "
    )
    return [CalibrationWarning(message, Mention("compare"), ", which holds its level there.")]
