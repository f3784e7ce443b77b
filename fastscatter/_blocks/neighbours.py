"""The warning for rows that were taken as independent, but resemble their neighbours."""

import numpy as np

from fastscatter_kernels.passes.neighbours import MANY_COLUMNS, ROWS, SCRATCH, compare_neighbours

from .._data.rows.base import Rows
from .._util.errors import CalibrationWarning, Mention, PackageWarning, Remedy
from .._util.typing import Array

# An AR(1) series has signs that correlate by 0.2 at φ = 0.3, where a level of 5% has about doubled.
# Over many columns, far weaker correlations add up to as much.
_SIGNS, _SIGNS_IN_MANY_COLUMNS, _SIGNS_Z = 0.2, 0.03, 3.8
# Correlations that sum to 0.25 make the variance of a mean size half as large again.
_SIZES, _SIZES_Z = 0.25, 3.5


def neighbour_warnings(
    rows: Rows, locations: Array, b: int = 0, /, **options: str
) -> list[PackageWarning]:
    """A warning if neighbouring rows of data set b are alike. It advises `serial` and `options`."""
    local = rows if rows.segments is not None else rows.head(ROWS)
    segments = local.segments[b * len(rows.sizes) : (b + 1) * len(rows.sizes)]
    signs, signs_z, sizes, sizes_z = compare_neighbours(segments, locations, np.empty(SCRATCH))
    least = _SIGNS if rows.k < MANY_COLUMNS else _SIGNS_IN_MANY_COLUMNS
    if signs > least and signs_z > _SIGNS_Z:
        evidence = f"their signs correlate by {signs:.2f}"
    elif sizes > _SIZES and sizes_z > _SIZES_Z:
        evidence = "large ones follow large ones, as when volatility clusters"
    else:
        return []
    return [
        CalibrationWarning(
            f"Neighbouring rows are alike ({evidence}), and the p-value, which takes rows as "
            "independent, can be far too small. If they are in time order, pass ",
            (Remedy(serial=True, **options), ". If several belong to one subject, name it with "),
            (Mention(clusters=...), "."),
        )
    ]
