"""The records that results are made of."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..._util.typing import Array
from .blocks import Pending


@dataclass(frozen=True, eq=False)
class PartFigures:
    """The fields of a `Part`, which describes them."""

    statistic: Any
    df: int
    pvalue: Any
    pvalue_asymptotic: Any
    pvalue_interval: Any = None


@dataclass(frozen=True, eq=False)
class Part(PartFigures):
    """The scale or the shape part of a test. Both test the full null hypothesis.

    Attributes
    ----------
    statistic, df, pvalue, pvalue_asymptotic, pvalue_interval
        As in a `TestResult`, for this part alone.
    """

    _pending = None  # see `defer_draws`

    @cached_property  # type: ignore[misc]
    def pvalue_interval(self) -> Any:
        return self._pending and Pending(*self._pending).pvalue_interval(self.pvalue)


@dataclass(frozen=True, eq=False)
class Fit:
    """The estimates under the null hypothesis. The common scatter is ``scale**2 * shape``.

    Attributes
    ----------
    locations : (m, k) array
    shape : (k, k) array with determinant 1, or None for the wide test
    scale : float
        Rank test: the median distance under `shape`. Gaussian family: ``det(S)**(1/2k)``
        of the pooled covariance S. Wide test: the geometric mean of the columns' spreads.
    n_iter : int
        Passes over the data: those of the slowest group fit plus those of the pooled fit.
    converged : bool
    """

    locations: Array
    shape: Any
    scale: Any
    n_iter: Any
    converged: Any


@dataclass(frozen=True, eq=False)
class ScatterEstimate:
    """The location and the scatter of one sample. The scatter is ``scale**2 * shape``.

    Attributes
    ----------
    location : (k,) array
    shape : (k, k) array
        With determinant 1.
    scale : float
        The median distance under them.
    n_iter : int
        Passes over the data.
    converged : bool
    """

    location: Array
    shape: Array
    scale: Any
    n_iter: Any
    converged: Any


@dataclass(eq=False)
class GroupMatrices:
    """The groups' matrices in whitened coordinates, and the weights of the between-group sum.

    With t_i the trace and T_i the traceless part of matrix i, the scale part is
    Σ a_i (t_i - t̄)² and the shape part Σ b_i ‖T_i - T̄‖², about the weighted means.
    """

    whitened: Array  # (m, k, k)
    root: Array  # (k, k) lower triangular: data = root @ whitened coordinates
    weights: Array | None  # (2, m): a and b. None for the likelihood ratio tests
    of_signs: bool  # rank-score matrices, not covariances
    spreads: Array | None = None  # (m,): typical distances, which rank scores do not keep

    def for_user(self) -> Array | None:
        """The matrices in the coordinates of the data."""
        if not self.whitened.size:
            return None
        root = self.root
        if self.of_signs:
            # The polar factor turns signs under the Cholesky root into those under the symmetric.
            usable = np.isfinite(root).all(axis=(-2, -1), keepdims=True)
            left, _, right = np.linalg.svd(np.where(usable, root, 0.0))
            root = left @ right
        root = root[..., None, :, :]
        with np.errstate(over="ignore", invalid="ignore"):
            return root @ self.whitened @ root.swapaxes(-1, -2)


@dataclass(frozen=True, eq=False, repr=False)
class Figures:
    """The fields of a `TestResult`, which describes them."""

    test: str
    statistic: Any
    df: int
    pvalue: Any
    method: Any
    pvalue_asymptotic: Any
    scale: Part | None
    shape: Part | None
    labels: tuple[Hashable, ...]
    sizes: Array
    columns: tuple[Hashable, ...] | None
    n_dropped: Any
    fit: Fit
    _matrices: GroupMatrices
    score: Any = None
    kurtosis: Any = None
    df_denominator: float | None = None
    null_distribution: Any = None
    pvalue_interval: Any = None
    n_resamples: Any = 0
    n_unconverged: Any = 0
    errors: dict[int, str] = field(default_factory=dict)
    blocks: Any = None
    hypothesis: str = "equal"
    combine: str = "sum"
    location: Any = None
    groups_left_out: tuple[Hashable, ...] = ()
    columns_left_out: tuple[Hashable, ...] = ()
    pvalue_floor: Any = 0.0
    _unlike_tails: tuple[int, int] | None = None
    """Where tails clearly differ: the groups with the heaviest and the lightest."""
