"""Which checks apply to which values, and the sample that keeps them cheap."""

from collections.abc import Sequence

import numpy as np

from ...._util.errors import warn
from ...._util.typing import Array
from ..columns import Table
from ..groups import Groups, column_labels
from . import noise, repeats
from .codes import CODES, code_warnings
from .totals import total_warnings
from .unmeasured import find_unmeasured, unmeasured_warnings

_ROWS, _CELLS = 4096, 1 << 16  # the most in a sample. More would catch rarer faults, but cost time
_RUN = 32  # consecutive rows, in which a counter shows
# About the most cells of an array, and the most arrays, in the glance for missing-value codes.
# Every call on arrays pays for it, so it stays small and may miss a rare code.
_GLANCED_CELLS, _GLANCED_ARRAYS = 1 << 13, 16


def sample_rows(values: Array, parts: int = 1) -> Array:
    """Evenly spaced runs of rows. The table's `parts` share the size of the sample."""
    n, k = values.shape
    most = max(min(_ROWS, _CELLS // k) // parts, 8)
    if n <= most:
        return values
    run = min(_RUN, most)
    starts = np.linspace(0, n - run, most // run).astype(np.int64)
    return values[(starts[:, None] + np.arange(run)).ravel()]


def warn_of_sample(groups: Groups, table: Table | None, samples: Sequence[Array], n: int) -> None:
    """Check the output of `sample_rows` for all parts of a table of `n` rows."""
    sample = np.concatenate(samples, dtype=np.float64)
    with np.errstate(all="ignore"):
        if table is None or not (table.is_chosen or table.is_series):
            _warn_of_columns(groups, table, sample[:, : groups.k - groups.n_covariates], n)
        warn(*code_warnings(sample, groups))


def _warn_of_columns(groups: Groups, table: Table | None, sample: Array, n: int) -> None:
    """Warn of the columns that should not be tested. Each remedy leaves them all out."""
    kinds = {}
    if table is not None and table.is_frame:
        names = column_labels(groups, range(sample.shape[1]))
        # The elements of a vector belong together, whatever one of them looks like.
        present = table.data.columns
        plain = np.flatnonzero(np.fromiter(map(set(present).__contains__, names), bool))
        kinds = find_unmeasured(sample[:, plain], [names[j] for j in plain], present, n)
    noisy = noise.find_noise(sample)
    groups.suspect_columns = frozenset([*kinds, *column_labels(groups, noisy)])
    warn(*unmeasured_warnings(groups, kinds), *noise.noise_warnings(groups, noisy))


def warn_of_tables(groups: Groups, tables: Sequence[Table]) -> None:
    """Check the groups that were read from these tables, before any row is omitted."""
    if groups.batch is not None:
        return
    if frames := [table for table in tables if table.is_frame]:
        _warn_of_values(groups, frames[0])
        with np.errstate(all="ignore"):
            warn(*total_warnings(groups))
        _warn_of_repeats(groups)
    else:
        warn_of_arrays(groups, tables[0])


def warn_of_arrays(groups: Groups, table: Table | None = None) -> None:
    """Arrays get a glance of a few microseconds, and a closer look only if that shows something."""
    is_wide = groups.k >= noise.FEWEST_COLUMNS
    if _may_hold_codes(groups) or (is_wide and noise.may_hold_noise(groups.arrays[0].values)):
        _warn_of_values(groups, table)
    _warn_of_repeats(groups)


def _may_hold_codes(groups: Groups) -> bool:
    """Is the least or the greatest cell a code?"""
    arrays = groups.arrays
    for values, _, _ in arrays[:: len(arrays) // _GLANCED_ARRAYS + 1]:
        if values.size > _GLANCED_CELLS:
            values = values[:: values.size // _GLANCED_CELLS + 1]
        least = values.item(values.argmin())  # NaN, if there is one
        if least in CODES or least != least or values.item(values.argmax()) in CODES:
            return True
    return False


def _warn_of_values(groups: Groups, table: Table | None) -> None:
    parts = [array.values for array in groups.arrays]
    samples = [sample_rows(values, len(parts)) for values in parts]
    warn_of_sample(groups, table, samples, sum(map(len, parts)))


def _warn_of_repeats(groups: Groups) -> None:
    if repeats.applies(groups) and repeats.may_hold_repeats(groups):
        warn(*repeats.repeat_warnings(groups, repeats.samples_in_memory(groups)))
