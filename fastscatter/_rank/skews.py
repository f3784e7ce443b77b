"""The warning for groups whose columns differ in skew, which passes for a correlation."""

import numpy as np
from scipy import special

from .._data.rows.base import Rows
from .._util.errors import CalibrationWarning, PackageWarning, Remedy

_READ_CELLS, _READ_ROWS, _MOST_GROUPS = 1 << 17, (32, 2048), 64
_LEVEL = 1e-3  # a bias that matters takes far more rows than to show the skews at this level


def skew_warnings(rows: Rows) -> list[PackageWarning]:
    """A skew is here the mean of sign times rank of the distance from the column's median."""
    chosen = range(0, len(rows.sizes), -(-len(rows.sizes) // _MOST_GROUPS))
    limit = int(np.clip(_READ_CELLS // (len(chosen) * rows.k), *_READ_ROWS))
    skews, sizes = np.empty((len(chosen), rows.k)), np.minimum(rows.sizes[chosen], limit)
    for i, group in enumerate(chosen):
        x = rows.excerpt(group, limit) / 2  # so that no difference overflows
        x -= np.median(x, axis=0)
        ranks = np.abs(x).argsort(axis=0, kind="stable").argsort(axis=0) / len(x) - 0.5
        skews[i] = (np.sign(x) * ranks).mean(axis=0)
    # On a symmetric law that has a variance of about 1/(8n), and of 1/(4n) if it is flat.
    chi_squares = 4 * sizes @ (skews - sizes @ skews / sizes.sum()) ** 2
    # It takes two skewed columns to bias a correlation.
    if rows.k * special.chdtrc(len(chosen) - 1, np.sort(chi_squares)[-2]) > _LEVEL:
        return []
    return [
        CalibrationWarning(
            "The groups' columns differ in skew, which this test can take for a difference in "
            "correlation. To compare the correlations of their ranks, use ",
            (Remedy("compare", hypothesis="correlation"), "."),
        )
    ]
