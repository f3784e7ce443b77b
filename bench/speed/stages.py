"""Where a large rank test spends its time and memory, and how near a pass is to its limit."""

import time
import timeit
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import fastscatter as fs
from fastscatter._data.rows import local
from fastscatter_kernels.passes import sweep

from ..markdown import duration, table
from ..memory import traced
from .workload import SHAPES, correlated_t3, name_of

_STAGES = {sweep.FIT: "Fit passes", sweep.DISTANCES: "Distances", sweep.SCORES: "Scored sums"}
_COLUMNS = ("Fit passes", "Distances", "Ranks and scores", "Scored sums")
rank_test = partial(fs.rank_test, method="asymptotic")


def best_time(call: Callable[[], Any], repeat: int = 15) -> float:
    return min(timeit.repeat(call, number=1, repeat=repeat))


def _profile(groups: list[np.ndarray]) -> tuple[float, Counter[str], list[tuple[str, float]]]:
    """The time of one test, that of its stages, and the dtype and time of its full fit passes."""
    spent: Counter[str] = Counter()
    passes, n = [], sum(map(len, groups))
    run, score = local.LocalRows.run_pass, local.score_in_place

    def timed_run(rows: Any, mode: int, places: Any, whiteners: Any, values: Any) -> Any:
        start = time.perf_counter()
        sums = run(rows, mode, places, whiteners, values)
        seconds = time.perf_counter() - start
        spent[_STAGES[mode]] += seconds
        if mode == sweep.FIT and rows.n == n:
            passes.append((whiteners.dtype.name, seconds))
        return sums

    def timed_score(*arguments: Any) -> None:
        start = time.perf_counter()
        score(*arguments)
        spent["Ranks and scores"] += time.perf_counter() - start

    with (
        mock.patch.object(local.LocalRows, "run_pass", timed_run),
        mock.patch.object(local, "score_in_place", timed_score),
    ):
        return best_time(lambda: rank_test(*groups), 1), spent, passes


def stage_tables() -> dict[str, str]:
    stages, limits = [], []
    square = np.random.default_rng(0).random((1500, 1500))
    for n, k in SHAPES[1:]:
        x = correlated_t3(n, k)
        groups = np.split(x, 2)
        profiles = [_profile(groups) for _ in range(15)]
        total, spent, passes = min(profiles, key=lambda profile: profile[0])
        single = sum(dtype == "float32" for dtype, _ in passes)
        shares = [spent[name] / total for name in _COLUMNS]
        stages.append(
            [
                name_of(n, k),
                f"{len(passes)} ({single})",
                *(f"{share:.0%}" for share in (*shares, 1 - sum(shares))),
                f"{traced(rank_test, *groups)[1] / 1e6:.0f} MB",
            ]
        )
        ours = min(t for *_, passes in profiles for dtype, t in passes if dtype == "float64")
        reading = best_time(partial(np.dot, x.ravel(), x.ravel()))
        rate = 2 * len(square) ** 3 / best_time(partial(np.dot, square, square))
        arithmetic = 2 * k * (k + 1) * n / rate  # two triangular products for each row
        limits.append(
            [
                name_of(n, k),
                duration(ours),
                f"{duration(reading)} at {x.nbytes / reading / 1e9:.0f} GB/s",
                f"{duration(arithmetic)} at {rate / 1e9:.0f} GFLOP/s",
                f"{max(reading, arithmetic) / ours:.0%}",
            ]
        )
        time.sleep(0.2)  # BLAS threads spin for a while after their work
    titles = ["n × k", "Full passes (float32)", *_COLUMNS, "The rest", "Peak memory"]
    return {
        "stages": table(titles, stages),
        "limits": table(["n × k", "A pass", "Reading", "Arithmetic", "Share of the limit"], limits),
    }
