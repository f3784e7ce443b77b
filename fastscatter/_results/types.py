"""What tests and estimators return."""

from collections.abc import Hashable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from .._util.typing import Array
from . import contributions, summary
from .json import json_label, json_value


@dataclass(frozen=True, eq=False)
class Part:
    """The scale or the shape part of a test. Both test the full null hypothesis."""

    statistic: Any
    df: int
    pvalue: Any
    pvalue_asymptotic: Any
    pvalue_interval: Any = None


@dataclass(frozen=True, eq=False)
class Fit:
    """The estimates under the null hypothesis. The common scatter is ``scale**2 * shape``.

    Attributes
    ----------
    locations : (m, k) array
    shape : (k, k) array with determinant 1
    scale : float
        Rank test: the median distance under `shape`. Gaussian family: ``det(S)**(1/2k)``
        of the pooled covariance S.
    n_iter : int
        Passes over the data: those of the slowest group fit plus those of the pooled fit.
    converged : bool
    """

    locations: Array
    shape: Array
    scale: Any
    n_iter: Any
    converged: Any


@dataclass(frozen=True, eq=False)
class ScatterEstimate:
    """A location (k,), a shape (k, k) with determinant 1, and the median distance under them."""

    location: Array
    shape: Array
    scale: float
    n_iter: int
    converged: bool


@dataclass(frozen=True, eq=False)
class GroupMatrices:
    """The groups' matrices in the working frame, and the weights of the between-group sum.

    With t_i the trace and T_i the traceless part of matrix i, the scale part is
    Σ a_i (t_i - t̄)² and the shape part Σ b_i ‖T_i - T̄‖², about the weighted means.
    """

    whitened: Array  # (m, k, k)
    root: Array  # (k, k) lower triangular: data = root @ working coordinates
    weights: Array | None  # (2, m): a and b. None for the likelihood ratio tests
    of_signs: bool  # rank-score matrices, not covariances

    def for_user(self) -> Array:
        frame = self.root
        if self.of_signs:
            # The polar factor turns signs under the Cholesky root into those under the symmetric.
            usable = np.isfinite(frame).all(axis=(-2, -1), keepdims=True)
            left, _, right = np.linalg.svd(np.where(usable, frame, 0.0))
            frame = left @ right
        frame = frame[..., None, :, :]
        with np.errstate(over="ignore", invalid="ignore"):
            return frame @ self.whitened @ frame.swapaxes(-1, -2)


@dataclass(frozen=True, eq=False, repr=False)
class TestResult:
    """The outcome of a test of scatter homogeneity.

    For a batch, whatever varies between data sets is an array with the batch axis first.

    Attributes
    ----------
    test : str
        The test's name.
    statistic, df, pvalue
        The p-value comes from `method`.
    method : str
        The one actually used: "asymptotic", "monte-carlo", "permutation", "bootstrap", or
        "subsampled-permutation". In a batch, a tuple where data sets differ; so is `score`.
    pvalue_asymptotic : float
    scale, shape : Part or None
        None where the test has no such part.
    labels, sizes
        The groups, in the order of every per-group output.
    columns : tuple or None
        The column names, where the input had any.
    n_dropped : int
        Rows left out by ``nan_policy="omit"``.
    fit : Fit
    score : str or None
        The rank test's score; after ``score="adaptive"``, the one chosen.
    kurtosis : float, (m,) array or None
        The estimate of κ, where the test uses one.
    df_denominator : float or None
        The second degrees of freedom of Box's F approximation.
    null_distribution : (n_resamples,) array or None
        The resampled statistics. In a batch, a tuple of such arrays.
    pvalue_interval : (float, float) or None
        A 95% Clopper-Pearson interval for the p-value that unlimited resampling would give.
    n_resamples, n_unconverged : int
        Resamples drawn, and those among them whose fit did not converge.
    errors : dict
        In a batch, the message for each data set that could not be tested. Its figures are NaN.
    """

    __test__ = False  # pytest collects classes named Test*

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

    @property
    def scatter_matrices(self) -> Array:
        """The paper's S_i, (m, k, k).

        Rank test: the group means of K(R/(n+1)) U U', with signs under the symmetric root of
        ``fit.shape``. Gaussian family: the group covariances, with the test's divisor.
        """
        return self._matrices.for_user()

    @property
    def contributions(self) -> Array | None:
        """The terms of (5.5): symmetric (m, m), with an upper triangle that sums to the statistic.

        They describe where the statistic comes from; `pairwise_test` gives p-values. Computed on
        each access. None for the likelihood ratio tests and Box's M, which have no such terms.
        """
        matrices = self._matrices
        if matrices.weights is None:
            return None
        return contributions.by_pair(matrices.whitened, matrices.weights)

    @property
    def group_contributions(self) -> Array | None:
        """Each group's own term of the statistic, (m,). None where `contributions` is."""
        matrices = self._matrices
        if matrices.weights is None:
            return None
        return contributions.by_group(matrices.whitened, matrices.weights).sum(axis=-2)

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values, ready for strict JSON.

        NaN and infinity become None, and labels of other types than JSON's become text.
        `contributions` and `null_distribution` are left out for their size.
        """
        names = [f.name for f in fields(self) if f.name not in ("_matrices", "null_distribution")]
        values = {
            name: getattr(self, name)
            for name in (*names, "group_contributions", "scatter_matrices")
        }
        for name in ("labels", "columns"):
            if values[name] is not None:
                values[name] = [json_label(label) for label in values[name]]
        return json_value(values)

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)
