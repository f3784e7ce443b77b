"""The rejection rate of any test, by simulation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._pairwise.api import is_ours
from .._parallel.schedule import run_tasks
from .._rank_scores.densities import Density, Gaussian, check_density, draw
from .._util import checks
from .._util.errors import DataWarning, DegenerateDataError, warn
from .._util.typing import Array, Seed
from .alternative import scatter_roots, sizes_for

_CHUNK_CELLS = 2**20  # numbers drawn at a time, unless one data set is larger
_CHUNK_SETS = 256  # at most. Larger chunks have less overhead, but share out less evenly
_SLOW_TASK_SETS = 4  # keeps Ctrl-C and the progress bar responsive under slow tests
_MAX_CELLS = 10**9  # in one data set, which is held whole: 8 GB


@dataclass(frozen=True)
class _Study:
    """Data sets come in chunks, each with its own stream. A task tests all or part of a chunk."""

    test: "partial[Any]"
    batched: bool
    density: Density
    roots: Array
    sizes: Array
    alpha: float
    entropy: list[int]
    n_sets: int
    chunk_sets: int
    task_sets: int


def simulate_power(
    test: Callable[..., Any],
    scatters: Sequence[ArrayLike] | Array,
    sizes: int | Sequence[int] | Array,
    density: Density = Gaussian(),  # noqa: B008 (immutable)
    n_resamples: int = 2500,
    rng: Seed = 0,
    *,
    alpha: float = 0.05,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
    **test_options: Any,
) -> float:
    """The share of simulated data sets on which a test rejects. Equal scatters give its level.

    Parameters
    ----------
    test : callable
        One of this package's tests, a `functools.partial` of one, or any function that takes one
        (n_i, k) array per group and returns an object with a ``pvalue``. `rank_test` uses
        ``method="asymptotic"`` here unless told otherwise: its usual default, "auto", permutes
        small data sets, which costs thousands of times as much.
    scatters : sequence of (k, k) arrays
        One for each group, as in `sample`. Numbers mean k = 1. All locations are 0.
    sizes : int or sequence of int
        Rows in each group.
    density : Gaussian, Student or PowerExponential
        The density of the data.
    n_resamples : int
        Data sets to simulate. The standard error is at most 0.5 / sqrt(n_resamples).
    rng : int, numpy.random.Generator or None
        One seed gives the same data sets for every test and any number of workers.
    alpha : float
        A test rejects where its p-value is at most `alpha`.
    workers : int, optional
        Threads; all cores by default. Pass 1 if `test` is not thread-safe.
    executor : concurrent.futures.Executor, optional
        Runs the tasks in place of the threads.
    progress : bool
        Show a progress bar.
    **test_options
        Passed to `test`. Set the test's own ``n_resamples`` with `functools.partial`.

    Returns
    -------
    float
        The share of the data sets with a p-value of at most `alpha`.

    Warns
    -----
    DataWarning
        With the count of data sets on which the test failed. They count as not rejected.

    See Also
    --------
    power : The rank test's power from a formula.
    sample : The rows that are simulated here.

    References
    ----------
    .. [1] Hallin, M. and Paindaveine, D. (2008). Optimal rank-based tests for homogeneity of
       scatter. Annals of Statistics 36, 1261-1298. Section 7 has such a study.

    Examples
    --------
    >>> import numpy as np
    >>> import fastscatter as fs
    >>> scatters = [np.eye(2), 1.6 * np.eye(2)]
    >>> round(fs.simulate_power(fs.rank_test, scatters, [100, 100], score="spearman"), 1)
    0.7
    """
    if not callable(test):
        raise TypeError(f"test must be a function such as fastscatter.rank_test, not {test!r}.")
    roots = scatter_roots(scatters)
    sizes = sizes_for(sizes, len(roots))
    n_sets = checks.resamples(n_resamples)
    cells = int(sizes.sum()) * roots.shape[1]
    if cells > _MAX_CELLS:
        raise ValueError(
            f"sizes ask for {cells:,} numbers in each data set, past the limit of {_MAX_CELLS:,}. "
            "At this size use fastscatter.power."
        )
    bound = partial(test, **test_options)  # merges with a partial that the caller made
    batched = not bound.args and is_ours(bound)
    if batched:
        bound = partial(bound.func, **{"method": "asymptotic", **bound.keywords, "workers": 1})
    # A power of two, so that a task never straddles two chunks.
    chunk_sets = 2 ** int(math.log2(np.clip(_CHUNK_CELLS // (cells + roots.size), 1, _CHUNK_SETS)))
    fast = batched and bound.keywords["method"] == "asymptotic"
    study = _Study(
        test=bound,
        batched=batched,
        density=check_density(density),
        roots=roots,
        sizes=sizes,
        alpha=checks.probability("alpha", alpha),
        entropy=checks.generator(rng).integers(2**63, size=2).tolist(),
        n_sets=n_sets,
        chunk_sets=chunk_sets,
        task_sets=chunk_sets if fast else min(chunk_sets, _SLOW_TASK_SETS),
    )
    starts = range(0, n_sets, study.task_sets)
    outcomes = run_tasks(
        _simulate, study, starts, workers=workers, executor=executor, progress=progress
    )
    rejected, failed, reasons = zip(*outcomes, strict=True)
    _report_failures(sum(failed), n_sets, next(filter(None, reasons), ""))
    return sum(rejected) / n_sets


def _simulate(study: _Study, start: int) -> tuple[int, int, str]:
    """Rejections, failures and the first failure's reason, among one task's data sets."""
    chunk, offset = divmod(start, study.chunk_sets)
    count = min(study.task_sets, study.n_sets - start)
    rng = np.random.default_rng(np.random.SeedSequence(study.entropy, spawn_key=(chunk,)))
    groups = [
        draw(study.density, (study.chunk_sets, n, len(root)), root, rng)[offset : offset + count]
        for n, root in zip(study.sizes, study.roots, strict=True)
    ]
    if study.batched:
        # Each task resamples from its own stream, so that resampling error averages out.
        seed = int(rng.integers(2**62)) + offset
        result = study.test(*groups, rng=study.test.keywords.get("rng", seed))
        pvalues, reasons = result.pvalue, list(result.errors.values())
    else:
        tested = [_test_one(study.test, samples) for samples in zip(*groups, strict=True)]
        pvalues, reasons = np.array([p for p, _ in tested]), [why for _, why in tested if why]
    failed = int(np.isnan(pvalues).sum())
    return int((pvalues <= study.alpha).sum()), failed, reasons[0] if reasons else ""


def _test_one(test: Callable[..., Any], samples: Sequence[Array]) -> tuple[float, str]:
    try:
        result = test(*samples)
    except (DegenerateDataError, np.linalg.LinAlgError, ArithmeticError) as error:
        return math.nan, f"{type(error).__name__}: {error}"
    pvalue = getattr(result, "pvalue", None)
    if pvalue is None or np.size(pvalue) != 1:
        raise TypeError(
            f"test must return an object whose .pvalue is one number, but it returned {result!r}."
        )
    pvalue = float(np.asarray(pvalue).item())
    return pvalue, "the p-value is NaN." if math.isnan(pvalue) else ""


def _report_failures(failed: int, n_sets: int, reason: str) -> None:
    if failed == n_sets:
        raise DegenerateDataError(f"test failed on all {n_sets:,} data sets. The first: {reason}")
    if failed:
        tally = f"test failed on {failed:,} of {n_sets:,} data sets, which count as not rejected. "
        warn(DataWarning(tally, f"The first: {reason}"))
