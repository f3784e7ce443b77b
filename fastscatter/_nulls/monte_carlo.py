"""The simulated null law of the rank statistic, when locations and shape are known."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._parallel.schedule import run_tasks, worker_count
from .._statistics.scores.functions import Score, ScoreLike, resolve_score
from .._statistics.scores.tables import score_table
from .._util import checks
from .._util.errors import CalibrationWarning, warn
from .._util.limits import MAX_SIMULATED_ROWS, check_dimensions
from .._util.typing import Array, Seed

# Work is counted in rough nanoseconds. It sets the size of a task, and never the result.
_SHORT_TASK = 300_000
_LONG_TASK = 50_000_000
_TASKS = 64
_LEAST_TAIL = 10  # replicates beyond a critical value


class _Design(NamedTuple):
    sizes: Array
    k: int
    scores: Array
    weights: Array  # of the scale and shape parts
    seed: int
    stop: Array


def null_distribution(
    sizes: Sequence[int] | Array,
    k: int,
    score: ScoreLike = "vdw",
    n_resamples: int = 9999,
    rng: Seed = 0,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> Array:
    """Simulate the rank statistic Q under the null hypothesis.

    This is the law of the paper's section 7: uniform signs, and ranks in a random order. It is
    exact for every elliptical density if the locations and the shape are known. It ignores their
    estimation, which matters with many groups, high k or skewed data: there, use
    ``rank_test(..., method="permutation")``.

    Parameters
    ----------
    sizes : sequence of int
        Rows in each of two or more groups.
    k : int
        Number of columns.
    score : str, PowerScore, density or callable
        As in `rank_test`, except "adaptive".
    n_resamples : int
        Replicates. A longer run with the same seed begins with the shorter one.
    rng : int, numpy.random.Generator or None
        One seed gives the same bits for any `workers` and `executor`.
    workers : int, optional
        Threads; all cores by default.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the tasks in place of the threads.
    progress : bool
        Show a progress bar.

    Returns
    -------
    (n_resamples,) array

    Examples
    --------
    >>> import fastscatter as fs
    >>> q = fs.null_distribution((100, 100), k=2, score="spearman")
    >>> q.shape, round(float(q.mean()))
    ((9999,), 3)
    """
    count, workers = checks.resamples(n_resamples), worker_count(workers)
    sizes, k = checks.group_sizes(sizes), checks.integer("k", k)
    design = _design(sizes, k, resolve_score(score), checks.stream_seed(rng))
    return _simulate(_statistics, design, count, workers, executor, progress)


def critical_value(
    sizes: Sequence[int] | Array,
    k: int,
    alpha: float = 0.05,
    score: ScoreLike = "vdw",
    n_resamples: int = 99_999,
    rng: Seed = 0,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> float:
    """The simulated value that Q must exceed for the rank test to reject at level `alpha`.

    It is the order statistic of `null_distribution` past which the Monte Carlo p-value
    (b + 1) / (n_resamples + 1) is at most `alpha`. The other arguments, and the caveat on
    estimated locations and shape, are those of `null_distribution`.

    Warns
    -----
    CalibrationWarning
        If fewer than ten replicates lie in the tail.

    Examples
    --------
    >>> import fastscatter as fs
    >>> 7.1 < fs.critical_value((100, 100), k=2) < 7.4  # the paper has 7.2117
    True
    """
    alpha, count = checks.probability("alpha", alpha), checks.resamples(n_resamples)
    tail = min(math.floor(alpha * (count + 1) * (1 + 1e-12)), count)
    remedy = f"Use n_resamples of at least {_LEAST_TAIL / alpha:,.0f}, or a larger alpha."
    if tail < 1:
        raise ValueError(f"n_resamples={count:,} cannot resolve alpha={alpha:g}. {remedy}")
    null = null_distribution(sizes, k, score, count, rng, workers, executor, progress)
    if tail < _LEAST_TAIL:
        warn(f"The critical value rests on a tail of only {tail}. {remedy}", CalibrationWarning)
    null.partition(count - tail)
    return float(null[count - tail])


def simulate_parts(
    sizes: Sequence[int] | Array,
    k: int,
    score: Score,
    n_resamples: int,
    seed: int,
    *,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> Array:
    """The (n_resamples, 2) scale and shape parts. The shape part is 0 for k = 1."""
    design = _design(np.asarray(sizes, dtype=np.int64), int(k), score, seed)
    return _simulate(_parts, design, n_resamples, workers, executor, progress)


def _design(sizes: Array, k: int, score: Score, seed: int) -> _Design:
    check_dimensions(len(sizes), k)
    n = int(sizes.sum())
    if n > MAX_SIMULATED_ROWS:
        raise ValueError(
            f"sizes add up to {n:,} rows, past the limit of {MAX_SIMULATED_ROWS:,} for a simulated "
            "null. At this size use the chi-square law, method='asymptotic'."
        )
    second_moment, variance = score.moments(k)
    weights = np.array([1 / variance, k * (k + 2) / (2 * second_moment)])
    scores = score_table(score, k, n)[::2].copy()
    return _Design(np.sort(sizes), k, scores, weights, seed, np.zeros(1, np.int64))


def _simulate(
    function: Callable[[_Design, range], Array],
    design: _Design,
    count: int,
    workers: int | None,
    executor: Any,
    progress: bool,
) -> Array:
    k, padded_rows = design.k, len(design.scores) + 32 * len(design.sizes)
    work = int(padded_rows * (1 + k / 2 + k * k / 64))
    shortest = _SHORT_TASK if executor is None else _LONG_TASK // 4
    step = max(min(max(work * count // _TASKS, shortest), _LONG_TASK) // work, 1)
    results = run_tasks(
        function,
        design,
        [range(start, min(start + step, count)) for start in range(0, count, step)],
        workers=workers,
        executor=executor,
        progress=progress,
        cancel=(lambda: design.stop.fill(1)) if work > _LONG_TASK else None,
    )
    return np.concatenate(results)


def _parts(design: _Design, replicates: range) -> Array:
    from fastscatter_kernels.layout import new_block, new_sums
    from fastscatter_kernels.statistics.null import simulate_null

    sizes, k, scores, weights, seed, stop = design
    parts = np.zeros((len(replicates), 2))
    scratch = np.zeros(len(scores) + 8), new_sums(2, k), new_block(k, np.float32)
    simulate_null(sizes, k, scores, seed, replicates.start, stop, *scratch, parts)
    return parts * weights


def _statistics(design: _Design, replicates: range) -> Array:
    parts = _parts(design, replicates)
    return parts[:, 0] + parts[:, 1]
