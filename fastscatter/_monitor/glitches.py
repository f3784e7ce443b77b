"""Short stretches of a reference in which a column goes wild.

They would teach the monitor that anything can happen, so they are left out, with a warning.
"""

import numpy as np

from .._data.input.groups import Groups, column_labels, name_columns
from .._util.errors import DataWarning, PackageWarning, Row
from .._util.text import count
from .._util.typing import Array

# A step is wild beyond 2.5 times those that one in forty exceeds, which is 5.6 of their standard
# deviations on Gaussian rows. Even Cauchy rows give six among sixteen once in ten million times.
_USUAL, _WILD = 0.975, 2.5
_PAIRS, _FEWEST_WILD = 16, 6
_AGAINST_ORDER = 0.02  # of the steps of a column that is sorted within each of some classes
_SAMPLED_PAIRS, _CELLS = 8192, 1 << 18
_MOST_NAMED = 3


def wild_values(x: Array, positions: Array) -> tuple[Array, Array]:
    """The rows among these positions that belong to a glitch, and the columns that have one."""
    n_stretches, k = len(positions) // (2 * _PAIRS), x.shape[1]
    if n_stretches < 16:  # a glitch could not be told from a state of its own
        return positions[:0], positions[:0]
    pairs = positions[: 2 * _PAIRS * n_stretches].reshape(-1, 2)
    limits = _limits(_steps(x, pairs[:: max(len(pairs) // _SAMPLED_PAIRS, 1)]))
    step = max(_CELLS // k // _PAIRS, 1) * _PAIRS
    chunks = (
        np.abs(_steps(x, pairs[first : first + step])) > limits
        for first in range(0, len(pairs), step)
    )
    counts = np.concatenate(
        [flags.reshape(-1, _PAIRS, k).sum(axis=1, dtype=np.int8) for flags in chunks]
    )
    is_wild = counts >= _FEWEST_WILD
    columns = np.flatnonzero(is_wild.any(axis=0))
    # A glitch begins and ends within the stretches beside those that it fills.
    is_near = np.convolve(is_wild.any(axis=1), np.ones(3), "same") > 0
    is_lost = is_near & counts[:, columns].any(axis=1)
    return pairs.reshape(n_stretches, -1)[is_lost].ravel(), columns


def _limits(steps: Array) -> Array:
    """(k,): the size of a wild step. A sorted column has none: its steps grow in its tails."""
    rises, falls = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
    is_sorted = np.minimum(rises, falls) < _AGAINST_ORDER * np.maximum(rises, falls)
    sizes = np.sort(np.abs(steps), axis=0)
    ranks = (_USUAL * (sizes == sizes).sum(axis=0)).astype(np.int64)
    usual = sizes[ranks, np.arange(len(ranks))]
    return np.where((usual > 0) & ~is_sorted, _WILD * usual, np.inf)


def _steps(x: Array, pairs: Array) -> Array:
    with np.errstate(over="ignore"):
        return x.take(pairs[:, 1], axis=0) - x.take(pairs[:, 0], axis=0)


def glitch_warning(groups: Groups, rows: Array, columns: Array) -> PackageWarning:
    breaks = np.flatnonzero(np.diff(rows) > 2 * _PAIRS) + 1
    stretches = [
        (", and from ", Row(int(each[0])), " to ", Row(int(each[-1])))
        for each in np.split(rows, breaks)
    ]
    more = f" and in {count(len(stretches) - _MOST_NAMED, 'more place')}" * (
        len(stretches) > _MOST_NAMED
    )
    return DataWarning(
        f"The reference has a glitch: {name_columns(groups, columns)} went wild from ",
        stretches[0][1:],
        *stretches[1:_MOST_NAMED],
        f"{more}. Those {len(rows):,} rows are left out, so the like of them will raise an alarm.",
        columns=column_labels(groups, columns),
    )
