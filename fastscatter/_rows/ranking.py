"""Scores and order statistics of many distances, on threads.

The distances are a contiguous float64 array, each 0 or a normal positive number. The buckets
depend on the order of the rows, but no result depends on the buckets.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .._parallel.schedule import run_tasks
from .._statistics.scores.functions import Score
from .._statistics.scores.tables import piecewise, ranks_to_scores
from .._util.typing import Array
from .buckets import deal, find_buckets, grain_of, scattered

_SORT_UP_TO = 2**16  # rows; sorting a copy this small costs less than the buckets would
_SIFTED = 2**17  # rows in a task of `_bracketed`


def score_in_place(
    values: Array,
    score: Score,
    k: int,
    tie_tolerance: float,
    *,
    workers: int | None,
    wanted: Sequence[int] | Array = (),
    below: int = 0,
    total: int | None = None,
) -> tuple[Array, int]:
    """Replace `values` (n,) by the scores of their mid-ranks.

    Sorted neighbours a <= b are tied if b - a <= tie_tolerance * b. The values may be part of a
    set of `total`, of which `below` are smaller; no run of ties may cross the part's ends.
    Returns the order statistics at the 0-based positions `wanted`, counted within `values`, and
    the number of rows in runs of four or more.
    """
    n = len(values)
    positions = _positions(wanted, n)
    if n == 0:
        return np.empty(0), 0
    grain = grain_of(tie_tolerance)
    buckets = find_buckets(values, grain, workers)
    sizes = buckets.counts.sum(axis=0)
    starts = np.cumsum(sizes) - sizes
    cursors = buckets.cursors(starts)
    dealt = deal(values, buckets, cursors, n, workers)

    found = np.empty(len(positions))
    homes, places = locate(positions, sizes)
    for home in set(homes.tolist()):
        bucket = dealt[starts[home] : starts[home] + sizes[home]]
        found[homes == home] = order_statistics(bucket, places[homes == home], workers=workers)

    used = np.flatnonzero(sizes)
    jobs = np.column_stack([starts, sizes, np.diff(buckets.edges) <= grain])[used]
    cuts = np.searchsorted(starts[used], [chunk.start for chunk in buckets.chunks] + [n])
    batches = [jobs[first:last] for first, last in pairwise(cuts) if first < last]
    reports = run_tasks(rank_jobs, (dealt, int(below), tie_tolerance), batches, workers=workers)
    ends = np.empty((len(sizes), 2))
    ends[used], tied_rows = join_runs(
        np.concatenate(reports), below + starts[used], sizes[used], tie_tolerance
    )

    total = n if total is None else int(total)
    if score.smooth:
        piecewise(score, k)  # built once here, not by every thread
    shared = (values, buckets.of_row, dealt, ends, score, k, total)
    run_tasks(score_chunk, shared, list(zip(buckets.chunks, cursors, strict=True)), workers=workers)
    if not score.smooth:  # the user's function need not be safe on threads
        ranks_to_scores(values, score, k, total)
    return found, tied_rows


def order_statistics(values: Array, wanted: Sequence[int] | Array, *, workers: int | None) -> Array:
    """The entries of sorted `values` (n,) at the 0-based positions `wanted`."""
    positions = _positions(wanted, len(values))
    if len(values) <= _SORT_UP_TO:
        return np.sort(values)[positions]
    if len(positions) and (found := _bracketed(values, positions, workers)) is not None:
        return found
    buckets = find_buckets(values, 1, workers)
    sizes = buckets.counts.sum(axis=0)
    homes, places = locate(positions, sizes)
    found = buckets.edges[homes].view(np.float64)  # right for a bucket of one value
    mixed = np.diff(buckets.edges)[homes] > 1
    if mixed.any():
        kept = np.zeros_like(sizes)
        kept[homes[mixed]] = sizes[homes[mixed]]
        starts = np.cumsum(kept) - kept
        cursors = np.where(kept > 0, buckets.cursors(starts), -1)
        dealt = deal(values, buckets, cursors, int(kept.sum()), workers)
        dealt.sort()
        found[mixed] = dealt[(starts[homes] + places)[mixed]]
    return found


def _bracketed(values: Array, positions: Array, workers: int | None) -> Array | None:
    """Neighbouring order statistics, by one pass that keeps what a sample says lies near them.

    None where they are far apart, or tied widely, or the sample misled.
    """
    from fastscatter_kernels.ranks.buckets import sift

    n, size = len(values), 8 * math.isqrt(len(values))
    sample, margin = np.sort(scattered(values, size)), 2 * math.isqrt(size)  # 4 standard errors
    low = sample[max(int(positions.min()) * size // n - margin, 0)]
    high = sample[min(int(positions.max()) * size // n + margin, size - 1)]
    if np.count_nonzero((low <= sample) & (sample <= high)) > 3 * margin:
        return None

    def run(_: None, first: int) -> tuple[int, Array]:
        room = np.empty(_SIFTED)
        below, count = sift(values[first : first + _SIFTED], low, high, room)
        return below, room[:count].copy()

    counts, parts = zip(*run_tasks(run, None, range(0, n, _SIFTED), workers=workers), strict=True)
    kept, places = np.concatenate(parts), positions - sum(counts)
    if not 0 <= places.min() <= places.max() < len(kept):
        return None
    kept.partition(places)
    return kept[places]


def _positions(wanted: Sequence[int] | Array, n: int) -> Array:
    positions = np.asarray(wanted, dtype=np.int64)
    if len(positions) and not 0 <= positions.min() <= positions.max() < n:
        raise IndexError(f"wanted={positions.tolist()} must lie between 0 and {n - 1}.")
    return positions


def locate(positions: Array, sizes: Array) -> tuple[Array, Array]:
    """The bucket of each position in sorted order, and its position within that bucket."""
    stops = np.cumsum(sizes)
    homes = np.searchsorted(stops, positions, side="right")
    return homes, positions - (stops - sizes)[homes]


def rank_jobs(shared: tuple, jobs: Array) -> Array:
    from fastscatter_kernels.ranks.buckets import rank_buckets
    from fastscatter_kernels.ranks.ranking import new_rank_scratch

    dealt, below, tie_tolerance = shared
    scratch = new_rank_scratch(int(jobs[jobs[:, 2] == 0, 1].max(initial=0)))
    reports = np.empty((len(jobs), 5))
    rank_buckets(dealt, jobs, below, tie_tolerance, scratch, reports)
    return reports


def join_runs(
    reports: Array, starts: Array, sizes: Array, tie_tolerance: float
) -> tuple[Array, int]:
    """The mid-ranks (buckets, 2) of each bucket's first and last run, and all the tied rows."""
    from fastscatter_kernels.ranks.ranking import LONG_RUN

    least, greatest, first_run, last_run, tied_inside = reports.T
    lows = np.column_stack([starts, starts + sizes - last_run]).ravel()
    highs = np.column_stack([starts + first_run, starts + sizes]).ravel()
    opens = np.ones(len(lows), dtype=bool)
    opens[1::2] = first_run < sizes
    opens[2::2] = least[1:] - greatest[:-1] > tie_tolerance * least[1:]
    lows, highs = lows[opens], highs[np.append(opens[1:], True)]
    lengths = highs - lows
    ranks = ((lows + highs + 1) / 2)[np.cumsum(opens) - 1]
    return ranks.reshape(-1, 2), int(tied_inside.sum() + lengths[lengths >= LONG_RUN].sum())


def score_chunk(shared: tuple, task: tuple[slice, Array]) -> None:
    from fastscatter_kernels.ranks.buckets import deal_back

    values, of_row, dealt, ends, score, k, total = shared
    chunk, cursors = task
    deal_back(values[chunk], of_row[chunk], cursors.copy(), dealt, ends)
    if score.smooth:
        ranks_to_scores(values[chunk], score, k, total)
