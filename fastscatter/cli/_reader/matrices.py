"""Correlation and covariance matrices, which look like small tables of observations."""

import numpy as np
import pyarrow as pa

from .._messages import CommandError
from .labels import Labels


def refuse_matrices(columns: list[pa.ChunkedArray], groups: Labels) -> None:
    """Refuse data in which every group is a symmetric matrix, or one triangle of it."""
    k, m = len(columns), len(groups.levels)
    if k < 2 or m == 0 or len(groups.codes) != m * k or groups.codes.min() < 0:
        return
    if (np.bincount(groups.codes) != k).any():
        return
    rows = np.column_stack([column.to_numpy() for column in columns])
    matrices = rows[np.argsort(groups.codes, kind="stable")].reshape(m, k, k)
    mirrored = matrices.swapaxes(1, 2)
    diagonals = np.diagonal(matrices, axis1=1, axis2=2)
    agree = np.isclose(matrices, mirrored, rtol=1e-6, atol=0)
    is_triangle = np.isnan(matrices) != np.isnan(mirrored)
    if not ((agree | is_triangle).all() and (diagonals > 0).all()):
        return
    kind, more = "covariance", ""
    if np.allclose(diagonals, 1):
        kind, more = "correlation", " Multiply each correlation by its two standard deviations."
    raise CommandError(
        f"each group is a {kind} matrix of {k} variables, not observations. Give the rows behind "
        f"the matrices, or call fastscatter.box_m_from_stats(covariances, sizes) in Python.{more}"
    )
