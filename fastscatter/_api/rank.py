"""The rank test of scatter homogeneity."""

from typing import Any

from numpy.typing import ArrayLike

from .._engine.auto import Auto
from .._fit.robust import MAX_ITER, make_model
from .._nulls.asymptotic import Asymptotic
from .._nulls.blocks import BlockPermutation
from .._nulls.monte_carlo import MonteCarlo
from .._nulls.refit import Refit
from .._results.single import TestResult
from .._statistics.rank import RankStatistic
from .._statistics.scores.functions import ScoreLike, resolve_score
from .._util.typing import Seed
from .opening import make_null, open_groups, run_test

NULLS: dict = {
    null.method: null for null in (Auto, Asymptotic, MonteCarlo, Refit, BlockPermutation)
}


def rank_test(
    *samples: Any,
    groups: Any = None,
    columns: Any = None,
    score: ScoreLike = "vdw",
    method: str = "auto",
    n_resamples: int | None = None,
    block_size: int | None = None,
    clusters: Any = None,
    serial: bool = False,
    rng: Seed = 0,
    location: str | ArrayLike = "group",
    shape: ArrayLike | None = None,
    nan_policy: str = "raise",
    tol: float | None = None,
    max_iter: int = MAX_ITER,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> TestResult:
    """Test that the groups share one scatter matrix (Hallin & Paindaveine, 2008).

    Each group keeps its own location. The test needs no moments, and is affine-invariant.

    Parameters
    ----------
    *samples : arrays or data frames
        One (n_i, k) table per group, or a single table with `groups`. 1-D means k = 1. Arrays of
        shape (batch, n_i, k) are many tests at once, and the result's fields are then arrays.
    groups : array of labels, or a column name
        The group of each row of a single table.
    columns : list, optional
        The columns to use. By default, all numeric ones but the group.
    score : "vdw", "wilcoxon", "spearman", "adaptive", PowerScore, a density or a function of u
        A density stands for the score that is optimal under it. "adaptive" chooses a Student or
        power-exponential score from the pooled distances.
    method : {"auto", "asymptotic", "monte-carlo", "permutation", "block-permutation"}
        "block-permutation" gives equal blocks of rows their own locations and permutes whole
        blocks; it holds the level on any distribution. "permutation" permutes the residuals and
        fits again, which has more power in small groups. "auto" takes the latter for a few small
        groups with neither heavy ties nor strong skew, and else the former. "asymptotic" is the
        chi-square p-value, and "monte-carlo" the paper's null law for known locations and shape.
    n_resamples : int, optional
        Draw exactly this many. By default "auto" and "block-permutation" use a closed form, or
        stop once the answer is clear, and the others draw 9999.
    block_size : int, optional
        Rows in a block; with `clusters`, clusters in a block. By default it is chosen for power.
    clusters : array of labels, or a column name, optional
        Rows of one cluster may be dependent. Each cluster must be in one group, or each in all.
    serial : bool
        Each group's rows are in time order, and may be autocorrelated.
    rng : int, numpy.random.Generator or None
        The default makes a call repeatable.
    location : "group", "pooled" or (m, k) array
        "group" fits each group's Hettmansperger-Randles location, and needs n_i > k + 1. "pooled"
        fits all locations under one common shape. An array gives known locations.
    shape : (k, k) array, optional
        A known common shape, up to a factor. Locations are then spatial medians under it.
    nan_policy : {"raise", "omit", "propagate"}
        "omit" drops whole rows, and counts them in ``n_dropped``.
    tol : float, optional
        The fits' affine-invariant accuracy: by default 1e-12 on small data and 1e-9 on large.
    max_iter : int
        The limit on each fit's passes over the data.
    workers : int, optional
        Threads; all cores by default. The result does not depend on it.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the resamples, or the data sets of a batch, in place of the threads.
    progress : bool
        Show a bar on standard error.

    Raises
    ------
    DegenerateDataError
        Where the estimators do not exist. The message names the group or the columns.

    Examples
    --------
    >>> import fastscatter as fs
    >>> a, b = fs.sample(fs.Student(1), 400, 3, rng=0).reshape(2, 200, 3)
    >>> result = fs.rank_test(a, 2 * b)
    >>> result.df, result.method, result.pvalue < 0.01
    (6, 'permutation', True)
    """
    null = make_null(
        NULLS, method, n_resamples, rng, workers, executor, progress, block_size, serial
    )
    chosen = None if isinstance(score, str) and score == "adaptive" else resolve_score(score)
    rows = open_groups(samples, groups, columns, nan_policy, workers, clusters)
    model = make_model(len(rows.sizes), rows.k, location, shape, tol, max_iter)
    return run_test(RankStatistic(chosen, model), null, rows, nan_policy)
