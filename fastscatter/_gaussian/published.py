"""Box's M from published covariance matrices, without the rows behind them."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import linalg

from fastscatter_kernels.statistics import gaussian

from .._data.matrices import triangle_given
from .._engine.result.records import Fit, GroupMatrices
from .._engine.result.single import TestResult
from .._util import checks
from .._util.errors import DataWarning, DegenerateDataError, warn
from .._util.limits import check_dimensions
from .._util.text import count, listing, show
from .._util.typing import Array
from .statistic import BoxStatistic


def box_m_from_stats(covariances: Any, sizes: Any, approximation: str = "chi2") -> TestResult:
    """Box's M test from the groups' covariance matrices and sizes.

    The figures are those of `box_m_test` on the rows behind the matrices. The test assumes
    Gaussian groups, and rejects too often under heavier tails.

    Parameters
    ----------
    covariances : (m, k, k) array_like, or dict of (k, k) array_like
        Each group's covariance matrix, with divisor n - 1. The keys of a dict are the groups'
        labels. Data frames are matched by the names of their columns.
    sizes : sequence of m ints, or dict
        The number of rows in each group, which must exceed k. If `covariances` is a dict, a dict
        or a pandas Series of sizes is matched to it by label.
    approximation : {"chi2", "f"}
        The statistic is Box's chi-square, or his F on ``df`` and ``df_denominator`` degrees of
        freedom.

    Returns
    -------
    TestResult
        Its ``fit.locations`` are NaN, since the matrices do not hold the means.

    See Also
    --------
    box_m_test : The same test on rows.
    rank_test : A test on rows that does not assume Gaussian tails.

    References
    ----------
    .. [1] Box, G. E. P. (1949). A general distribution theory for a class of likelihood criteria.
       Biometrika 36, 317-346.

    Examples
    --------
    >>> import fastscatter as fs
    >>> result = fs.box_m_from_stats([[[4, 1], [1, 2]], [[9, -1], [-1, 2]]], sizes=[50, 60])
    >>> result.df, result.pvalue < 0.01
    (3, True)
    """
    if _as_square(sizes).size:
        raise TypeError(
            "sizes must hold the groups' numbers of rows, but it is a matrix. Put all matrices in "
            "one list: box_m_from_stats([S1, S2], [n1, n2])."
        )
    as_f = checks.choice("approximation", approximation, ("chi2", "f")) == "f"
    matrices = _by_label(covariances)
    labels = tuple(matrices)
    if isinstance(covariances, Mapping) and hasattr(sizes, "keys"):
        sizes = _in_order(sizes, labels)
    sizes = _checked_sizes(sizes, len(labels))
    columns, roots = _cholesky_factors(matrices)
    m, k, _ = roots.shape
    if sizes.min() <= k:
        label = labels[sizes.argmin()]
        raise DegenerateDataError(
            f"Group {show(label)} has {count(int(sizes.min()), 'row')}, but a covariance "
            f"of {count(k, 'column')} that is not singular needs more than {k}.",
            group=label,
        )

    # QR gives the pooled root without squaring, which could overflow.
    divisors = sizes - 1.0
    weighted = roots * np.sqrt(divisors / divisors.sum())[:, None, None]
    (upper,) = linalg.qr(np.hstack(list(weighted)).T, mode="r")
    pooled_root = upper[:k].T
    pooled_root *= np.sign(np.diag(pooled_root))
    relative = np.array([linalg.solve_triangular(pooled_root, root, lower=True) for root in roots])
    log_ratios = 2 * np.log(np.diagonal(relative, axis1=1, axis2=2)).sum(axis=1)
    values = np.array([[max(-divisors @ log_ratios, 0.0), 0.0, 0.0]])

    box = BoxStatistic("Box's M test of equal covariances", gaussian.LIKELIHOOD, True, as_f=as_f)
    box.rescale(values[:, 0], sizes, k)
    pvalue = float(box.tails(values, sizes, k)[0, 0])
    scale = float(np.exp(np.log(np.diag(pooled_root)).mean()))
    shape_root = pooled_root / scale
    return TestResult(
        test=box.title,
        statistic=float(values[0, 0]),
        df=box.degrees(m, k)[0],
        df_denominator=box.df_denominator(sizes, k),
        pvalue=pvalue,
        pvalue_asymptotic=pvalue,
        pvalue_interval=None,
        null_distribution=None,
        method="asymptotic",
        scale=None,
        shape=None,
        labels=labels,
        sizes=sizes,
        columns=columns,
        n_dropped=0,
        fit=Fit(np.full((m, k), np.nan), shape_root @ shape_root.T, scale, 0, True),
        _matrices=GroupMatrices(relative @ relative.swapaxes(1, 2), pooled_root, None, False),
    )


def _as_square(value: Any) -> Array:
    """A square matrix of floats. It is empty for any other value, which later checks refuse."""
    with suppress(TypeError, ValueError):
        if not np.iscomplexobj(value):
            matrix = np.asarray(value, dtype=np.float64)
            if matrix.ndim == 2 and len(matrix) == len(matrix.T):
                return matrix
    return np.empty((0, 0))


def _check_both_triangles(name: str, matrix: Any) -> None:
    """Papers often print one triangle of a matrix."""
    if isinstance(matrix, list | tuple) and len({np.size(row) for row in matrix}) > 1:
        raise ValueError(f"{name} has rows of unequal lengths. Write out both triangles.")
    if triangle := triangle_given(_as_square(matrix)):
        offset = -1 if triangle == "tril" else 1
        raise ValueError(
            f"{name} is asymmetric: only one triangle is filled. For a matrix S, pass "
            f"np.{triangle}(S) + np.{triangle}(S, {offset}).T."
        )


def _by_label(covariances: Any) -> dict[Hashable, Any]:
    if isinstance(covariances, str) or not np.iterable(covariances):
        raise TypeError(f"covariances must hold one matrix per group, not {show(covariances)}.")
    pairs = covariances.items() if isinstance(covariances, Mapping) else enumerate(covariances)
    matrices = dict(pairs)
    if len(matrices) < 2:
        raise ValueError(f"covariances must hold at least two matrices, not {len(matrices)}.")
    return matrices


def _in_order(sizes: Any, labels: tuple[Hashable, ...]) -> list[Any]:
    named = list(sizes.keys())
    if set(named) != set(labels):
        raise ValueError(
            f"sizes names the groups {listing(named)}, but covariances names {listing(labels)}."
        )
    return [sizes[label] for label in labels]


def _checked_sizes(sizes: Any, m: int) -> Array:
    if isinstance(sizes, Mapping):
        raise TypeError("sizes is a dict, but covariances is not. Give both in the same form.")
    sizes = checks.group_sizes(sizes)
    if len(sizes) != m:
        raise ValueError(
            f"sizes names {len(sizes)} groups, but covariances has length {m}. It must hold one "
            "k × k matrix per group."
        )
    return sizes


def _cholesky_factors(matrices: dict[Hashable, Any]) -> tuple[tuple[Hashable, ...] | None, Array]:
    """The columns' names, if the first matrix has any, and each matrix's lower root."""
    names = {label: f"The covariance of group {show(label)}" for label in matrices}
    for label, matrix in matrices.items():
        _check_both_triangles(names[label], matrix)
    first = next(iter(matrices.values()))
    shape = np.shape(first)
    if len(shape) != 2 or not 0 < shape[0] == shape[1]:
        raise ValueError(
            f"covariances must hold one k × k matrix per group, but its first has shape {shape}."
        )
    check_dimensions(len(matrices), shape[0])
    columns = tuple(first.columns) if hasattr(first, "columns") else None
    factors = []
    for label, matrix in matrices.items():
        aligned = _aligned(names[label], matrix, columns)
        factors.append(checks.cholesky(names[label], aligned, shape[0]))
    roots = np.array(factors)
    if np.allclose(np.hypot.reduce(roots, axis=2), 1):
        message = (
            "Every variance is 1, as in correlation matrices, for which Box's p-value does not "
            "hold. Multiply each correlation by its two standard deviations."
        )
        warn(DataWarning(message))
    return columns, roots


def _aligned(name: str, matrix: Any, columns: tuple[Hashable, ...] | None) -> Any:
    header = tuple(getattr(matrix, "columns", ()))
    if columns is None or header in ((), columns):
        return matrix
    if set(header) != set(columns):
        raise ValueError(f"{name} has the columns {listing(header)}, not {listing(columns)}.")
    order = [header.index(column) for column in columns]
    return checks.finite_array(name, matrix, (len(header), len(header)))[np.ix_(order, order)]
