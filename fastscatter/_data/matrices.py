"""Covariance matrices that were passed in place of rows."""

import numpy as np

from .._util.errors import DataWarning, DegenerateDataError, warn
from .._util.typing import Array
from .rows.base import Rows


def refuse_matrices(rows: Rows) -> None:
    """Refuse covariance matrices that were passed to a test that needs more rows than columns."""
    if message := _matrices_message(rows):
        raise DegenerateDataError(message)


def warn_of_matrices(rows: Rows) -> None:
    """The same for a test that can take such groups as rows."""
    if message := _matrices_message(rows):
        warn(DataWarning(message))


def _matrices_message(rows: Rows) -> str | None:
    m, k = len(rows.sizes), rows.k
    if rows.n != m * k or k == 1 or rows.groups.batch is not None or (rows.sizes != k).any():
        return None
    if not all(_looks_like_covariance(rows.excerpt(i, k)) for i in range(m)):
        return None
    return (
        f"Each group looks like a {k} × {k} covariance matrix, but this test takes rows of "
        "observations. For matrices, call box_m_from_stats([S1, S2], [n1, n2]) with the "
        "number of rows behind each."
    )


def _looks_like_covariance(matrix: Array) -> bool:
    is_symmetric = np.allclose(matrix, matrix.T, rtol=1e-6, atol=0)
    return bool((matrix.diagonal() > 0).all() and (is_symmetric or triangle_given(matrix)))


def triangle_given(matrix: Array) -> str | None:
    """NumPy's name for the filled triangle, if the other holds only zeros or missing values."""
    filled = np.nan_to_num(matrix) != 0
    below, above = np.tril(filled, -1).any(), np.triu(filled, 1).any()
    if below == above:
        return None
    return "tril" if below else "triu"
