"""What a test returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._parallel.blas import single_threaded_blas
from ..._report.json import as_dict
from ..._report.layout import Report, Reported
from ..._util.typing import Array
from . import contributions, text
from .blocks import Pending
from .records import Figures, GroupMatrices


@dataclass(frozen=True, eq=False, repr=False)
class TestResult(Figures, Reported):
    """The outcome of a test of scatter homogeneity.

    For a batch, whatever varies between data sets is an array with the batch axis first. Results
    are immutable, and pickle.

    Attributes
    ----------
    test : str
        The test's name.
    statistic, df, pvalue
        The p-value comes from `method`.
    method : str
        The one actually used: "asymptotic", "monte-carlo", "permutation", "bootstrap" or
        "block-permutation". In a batch, a tuple where data sets differ; so is `score`.
    pvalue_asymptotic : float
        The chi-square or F p-value.
    pvalue_floor : float
        The least p-value that this design and method could give; 0.0 where there is none.
    scale, shape : Part or None
        None where the test has no such part.
    labels, sizes
        The groups, in the order of every per-group output.
    columns : tuple or None
        The tested columns: their names, or their positions if some were chosen or left out.
    groups_left_out, columns_left_out : tuple
        Groups of one row, and columns that were constant or dependent in all groups.
    n_dropped : int
        Rows left out by ``nan_policy="omit"``.
    fit : Fit
        The locations and the common scatter under the null hypothesis.
    score : str or None
        The rank test's score; after ``score="adaptive"``, the one chosen.
    location : str or None
        How the rank test found its locations: "group", "pooled" or "known". In a batch, a tuple
        where data sets differ.
    kurtosis : float, (m,) array or None
        The estimate of the kurtosis κ, which is 0 for Gaussian data, where the test uses one.
    df_denominator : float or None
        The second degrees of freedom of Box's F approximation.
    null_distribution : (n_resamples,) array or None
        The resampled statistics; with `blocks`, the block statistics. In a batch, a tuple of such
        arrays. Where the p-value has a closed form, they are drawn when first read.
    pvalue_interval : (float, float) or None
        A 95% Clopper-Pearson interval for the p-value that unlimited resampling would give.
    n_resamples, n_unconverged : int
        The length of ``null_distribution``, and those among them whose fit did not converge.
    blocks : Blocks or None
        With "block-permutation": the cut, and the block statistic. In a batch, a tuple of them.
    hypothesis, combine : str
        As given to the test.
    errors : dict
        In a batch, the message for each data set that could not be tested. Its figures are NaN.
    """

    __test__ = False  # pytest collects classes named Test*
    _pending = None  # see `defer_draws`

    @cached_property  # type: ignore[misc]
    def null_distribution(self) -> Any:
        if self._pending is None:
            return None
        draws = Pending(*self._pending).null_distributions()
        return draws if np.ndim(self.pvalue) else draws[0]

    @cached_property  # type: ignore[misc]
    def pvalue_interval(self) -> Any:
        return self._pending and Pending(*self._pending).pvalue_interval(self.pvalue)

    @property
    def scatter_matrices(self) -> Array | None:
        """Each group's matrix, (m, k, k). None for the wide test.

        For the Gaussian family they are the covariances, with the test's divisor. For the rank test
        they are **not covariances**; `differences` has spreads and correlations. They are the group
        means of K(R/(n + 1)) U U', for the score K, a row's rank R among all n, and its sign U
        under the symmetric root of ``fit.shape``.
        """
        return self._matrices.for_user()

    @property
    def contributions(self) -> Array | None:
        """Each pair of groups' term: symmetric (m, m), whose upper triangle sums to the statistic.

        They describe where the statistic comes from; `pairwise_test` gives p-values. Computed on
        each access. None for the likelihood ratio tests and Box's M, which have no such terms,
        and for the wide test.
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

        Returns
        -------
        dict
            Lists, numbers, text and None, by the attributes' names.
        """
        return as_dict(
            self,
            without=["null_distribution"],
            group_contributions=self.group_contributions,
            scatter_matrices=self.scatter_matrices,
        )

    def __getstate__(self) -> dict[str, Any]:
        """Plain values in place of private classes, which are then free to move."""
        return vars(self) | {"_matrices": vars(self._matrices)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(self._matrices, dict):
            vars(self)["_matrices"] = GroupMatrices(**self._matrices)

    @single_threaded_blas()
    def _report(self) -> Report:
        return text.report(self)


def defer_draws(result: TestResult, blocks: list[Any], intervals: Array, draws: list[Any]) -> None:
    """Have the fields that need permutations computed when they are first read.

    Each of those fields is also a cached property, which takes over once its value is removed.
    """
    del vars(result)["null_distribution"]
    for position, record in enumerate((result, result.scale, result.shape)):
        if record is not None:
            del vars(record)["pvalue_interval"]
            vars(record)["_pending"] = blocks, position, intervals, draws
