"""The warning for rows that were taken as independent, but resemble their neighbours."""

import numpy as np

from fastscatter_kernels.passes.neighbours import ROWS, compare_neighbours

from .._fit.fitted import Fitted
from .._nulls.base import Null
from .._rows.base import Rows
from .._statistics.base import Statistic
from .._util.errors import CalibrationWarning, Caution, Mention, Remedy
from .._util.typing import Array

# Of signs. An AR(1) series has that much at φ = 0.3, where a level of 5% has about doubled.
_CORRELATION, _Z_SCORE = 0.2, 3.8


def doubt_independence(
    statistic: Statistic, null: Null, rows: Rows, fitted: Fitted
) -> list[Caution]:
    """Of several data sets, the first stands for all."""
    if not statistic.takes_blocks or null.run.serial or rows.groups.clusters is not None:
        return []
    how = {} if null.takes_blocks else {"method": "block-permutation"}
    return doubt_neighbours(rows, fitted.locations[0], **how)


def doubt_neighbours(rows: Rows, locations: Array, **how: str) -> list[Caution]:
    """`how` holds the options that must go with ``serial=True``."""
    near = rows if rows.segments is not None else rows.head(ROWS)
    segments = near.segments if near.sets == 1 else near.segments[: len(rows.sizes)]
    correlation, z = compare_neighbours(segments, locations, np.empty(2 * ROWS))
    if not (correlation > _CORRELATION and z > _Z_SCORE):
        return []
    return [
        CalibrationWarning(
            f"Neighbouring rows are alike (their signs correlate by {correlation:.2f}), and the "
            "p-value, which takes rows as independent, can be far too small. If they are in time "
            "order, pass ",
            (Remedy(serial=True, **how), ". If several belong to one subject, name it with "),
            (Mention(clusters=...), "."),
        )
    ]
