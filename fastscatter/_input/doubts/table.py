"""Which checks apply to which values, and the sample that keeps them cheap."""

from collections.abc import Sequence

import numpy as np

from ..._util.errors import warn
from ..._util.typing import Array
from ..columns import Table
from ..groups import Groups
from .codes import CODES, doubt_codes
from .ids import doubt_ids
from .totals import doubt_totals

_ROWS, _CELLS = 4096, 1 << 16  # the most in a sample
_RUN = 32  # consecutive rows, in which a counter shows
_GLANCED_CELLS, _GLANCED_ARRAYS = 1 << 13, 16


def sample_rows(values: Array, parts: int = 1) -> Array:
    """Evenly spaced runs of rows from one of so many parts of a table."""
    n, k = values.shape
    most = max(min(_ROWS, _CELLS // k) // parts, 8)
    if n <= most:
        return values
    run = min(_RUN, most)
    starts = np.linspace(0, n - run, most // run).astype(np.int64)
    return values[(starts[:, None] + np.arange(run)).ravel()]


def doubt_sample(groups: Groups, table: Table | None, samples: Sequence[Array], n: int) -> None:
    """Check the output of `sample_rows` for all parts of a table of `n` rows."""
    sample = np.concatenate(samples, dtype=np.float64)
    with np.errstate(all="ignore"):
        if table is not None and table.is_frame and not (table.is_chosen or table.is_series):
            k = groups.k - groups.n_covariates
            warn(*doubt_ids(sample[:, :k], (groups.columns or ())[:k], n))
        warn(*doubt_codes(sample, groups))


def doubt_tables(groups: Groups, tables: Sequence[Table]) -> None:
    """Check the groups that were read from these tables, before any row is omitted."""
    if groups.batch is not None:
        return
    if frames := [table for table in tables if table.is_frame]:
        _doubt_blocks(groups, frames[0])
        with np.errstate(all="ignore"):
            warn(*doubt_totals(groups))
    else:
        doubt_arrays(groups)


def doubt_arrays(groups: Groups) -> None:
    """Arrays get a glance of about a microsecond each: is the least or greatest cell a code?"""
    blocks = groups.blocks
    for values, _, _ in blocks[:: len(blocks) // _GLANCED_ARRAYS + 1]:
        if values.size > _GLANCED_CELLS:
            values = values[:: values.size // _GLANCED_CELLS + 1]
        least = values.item(values.argmin())  # NaN, if there is one
        if least in CODES or least != least or values.item(values.argmax()) in CODES:
            return _doubt_blocks(groups, None)


def _doubt_blocks(groups: Groups, table: Table | None) -> None:
    arrays = [block.values for block in groups.blocks]
    samples = [sample_rows(values, len(arrays)) for values in arrays]
    doubt_sample(groups, table, samples, sum(map(len, arrays)))
