"""Scores of many distances, by ranking each of their buckets on its own.

The distances are a contiguous float64 array, each 0 or a normal positive number. The buckets
depend on the order of the rows, but no result depends on the buckets.
"""

import numpy as np

from fastscatter_kernels.layout import SCALE, TIE, TIED_ROWS
from fastscatter_kernels.ranks.buckets import rank_buckets
from fastscatter_kernels.ranks.ranking import LONG_RUN, new_rank_scratch

from ..._parallel.schedule import run_tasks
from ..._util.typing import Array
from .base import RankScorer
from .buckets import Buckets, sample_size, scattered
from .segments import split_by_work


def score_in_place(values: Array, scorer: RankScorer, report: Array, workers: int | None) -> None:
    """Replace `values` (n,) by the scores of their mid-ranks, as in `Distances.scored_sums`."""
    n, tie = len(values), report[TIE]
    buckets = Buckets(values, scattered(values, sample_size(n)), tie, workers)
    sizes = buckets.sizes
    jobs = np.column_stack([buckets.starts, sizes, buckets.tied, sizes.cumsum() - sizes])
    ends = settle(rank_jobs(buckets.bucketed, jobs, n, tie, workers), sizes, report)
    buckets.score(buckets.bucketed, ends, scorer, values, workers)


def rank_jobs(bucketed: Array, jobs: Array, n: int, tie: float, workers: int | None) -> Array:
    """Rank some buckets of n values in all, in place. Returns a row for `settle` for each.

    A row has what the kernel `rank_buckets` reports, and the two middle values if they are there.
    """
    summaries = np.zeros((len(jobs), 7))
    used = np.flatnonzero(jobs[:, 1])
    for column, middle in ((5, (n - 1) // 2), (6, n // 2)):
        for j in np.flatnonzero((jobs[:, 3] <= middle) & (middle < jobs[:, 3] + jobs[:, 1])):
            start, size, tied, below = jobs[j]
            if not tied:
                bucket = np.partition(bucketed[start : start + size], middle - below)
                summaries[j, column] = bucket[middle - below]

    def run(_: None, part: slice) -> None:
        part_jobs = jobs[used[part]]
        reports = np.empty((part.stop - part.start, 5))
        scratch = new_rank_scratch(int(part_jobs[part_jobs[:, 2] == 0, 1].max(initial=0)))
        rank_buckets(bucketed, part_jobs, tie, scratch, reports)
        summaries[used[part], :5] = reports

    if len(used):
        run_tasks(
            run, None, split_by_work(jobs[used, 1], min(max(n / 8, 2**15), 2**19)), workers=workers
        )
    return summaries


def settle(summaries: Array, sizes: Array, report: Array) -> Array:
    """Complete the report, and return the mid-ranks of each bucket's first and last run."""
    stops = sizes.cumsum()
    used = sizes > 0
    ends = np.zeros((len(sizes), 2))
    homes = stops.searchsorted([(stops[-1] - 1) // 2, stops[-1] // 2], side="right")
    # A tied bucket gives no middle value: its least stands for all.
    report[SCALE] = np.maximum(summaries[homes, [5, 6]], summaries[homes, 0]).sum() / 2
    ends[used], report[TIED_ROWS] = _join_runs(
        summaries[used, :5], (stops - sizes)[used], sizes[used], report[TIE]
    )
    return ends


def _join_runs(reports: Array, starts: Array, sizes: Array, tie: float) -> tuple[Array, int]:
    """Join the runs of ties that cross an edge, and count all the tied rows."""
    least, greatest, first_run, last_run, tied_inside = reports.T
    lows = np.column_stack([starts, starts + sizes - last_run]).ravel()
    highs = np.column_stack([starts + first_run, starts + sizes]).ravel()
    opens = np.ones(len(lows), dtype=bool)
    opens[1::2] = first_run < sizes
    opens[2::2] = least[1:] - greatest[:-1] > tie * least[1:]
    lows = lows[opens]
    highs = highs[np.append(opens[1:], True)]
    lengths = highs - lows
    ranks = ((lows + highs + 1) / 2)[np.cumsum(opens) - 1]
    return ranks.reshape(-1, 2), int(tied_inside.sum() + lengths[lengths >= LONG_RUN].sum())
