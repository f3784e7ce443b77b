"""Exact mid-ranks of distances on Dask's workers, by the buckets of `_ranking`.

Shards pool their distances in bundles, and all bundles deal them into the same buckets. Each
range of buckets meets on one worker, is ranked, and goes back. The client joins the runs of ties
that cross an edge. A bucket of a single tied value, which may hold most rows, never moves.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._statistics.scores.functions import Score
from ..._statistics.scores.tables import ranks_to_scores
from ..._util.typing import Array
from .. import ranking
from ..base import Distances
from ..buckets import Buckets, deal, find_buckets, grain_of, sample_size, scattered
from ..segments import runs
from .graph import Scheduler, Task, received, task
from .selection import order_statistics, sorted_keys

BUNDLE_ROWS = 1 << 25  # bounds the memory of a task
_user_score = threading.Lock()  # the user's function need not be safe on threads


def measure_distances(
    tasks: list[Task],
    sizes: Array,
    k: int,
    scheduler: Scheduler,
    add_scored: Callable[[list[Task]], Array],
) -> "DaskDistances | None":
    """Run the tasks, which give each shard's distances, or None if a residual is not finite."""
    values, n = scheduler.keep(tasks), int(sizes.sum())
    counts = np.ceil(sizes * (sample_size(n) / n)).astype(int).tolist()
    samples = scheduler.fetch(
        [task(_sample, [own], count=count) for own, count in zip(values, counts, strict=True)]
    )
    if any(sample is None for sample in samples):
        return None
    return DaskDistances(values, sizes, k, np.concatenate(samples), scheduler, add_scored)


def bundle_count(n: int, threads: int) -> int:
    """More bundles share the sorting, but an exchange among b of them takes 2b² tasks."""
    return max(min(math.ceil((n / 1e5) ** (1 / 3)), threads), math.ceil(n / BUNDLE_ROWS))


@dataclass
class DaskDistances(Distances):
    values: list[Task]
    sizes: Array
    k: int
    sample: Array
    scheduler: Scheduler
    add_scored: Callable[[list[Task]], Array]
    """From each shard's scores to the groups' sums."""

    def order_statistics(self, wanted: Array) -> Array:
        keys = self.scheduler.keep([task(_distance_keys, [own]) for own in self.values])
        return order_statistics(keys, wanted[None], self.scheduler)[0]

    def scored_sums(self, score: Score, tie: float, wanted: Array) -> tuple[Array, Array, int]:
        scheduler, n = self.scheduler, int(self.sizes.sum())
        count = bundle_count(n, scheduler.threads)
        members = runs(self.sizes, n / count)
        bundles = scheduler.keep(
            [task(_deal, self.values[own], sample=self.sample, tie=tie) for own in members]
        )
        self.values = []
        sizes, least, greatest, tied = scheduler.reduce(
            _merge_tallies, [task(_tally, [bundle]) for bundle in bundles]
        )
        starts = sizes.cumsum() - sizes
        homes, places = ranking.locate(wanted, sizes)
        moving = np.where(tied, 0, sizes)
        spans = [span for span in runs(moving, max(moving.sum() / count, 1)) if moving[span].any()]
        ranges = scheduler.keep(
            [
                task(
                    _rank,
                    [task(_send, [bundle], span=span) for bundle in bundles],
                    below=starts[span],
                    tie=tie,
                    homes=homes - span.start,
                    places=places,
                )
                for span in spans
            ]
        )
        # A tied bucket is one run, and any of its values stands for all.
        reports = np.column_stack([least, greatest, sizes, sizes, np.zeros(len(sizes))])
        found = least[homes]
        outcomes = scheduler.fetch([task(_outcome, [ranked]) for ranked in ranges])
        for span, (own_reports, own_found) in zip(spans, outcomes, strict=True):
            reports[span][moving[span] > 0] = own_reports
            found = np.where(np.isnan(own_found), found, own_found)
        used, ends = np.flatnonzero(sizes), np.zeros((len(sizes), 2))
        ends[used], tied_rows = ranking.join_runs(reports[used], starts[used], sizes[used], tie)

        scores = []
        for b, (bundle, own) in enumerate(zip(bundles, members, strict=True)):
            back = [task(_send_back, [ranked], bundle=b) for ranked in ranges]
            whole = task(_score, [bundle, *back], ends=ends, score=score, k=self.k, n=n)
            edges = pairwise([0, *self.sizes[own].cumsum().tolist()])
            scores += [task(_part, [whole], rows=slice(*rows)) for rows in edges]
        return self.add_scored(scores), found, tied_rows


class _Tally(NamedTuple):
    """For each bucket. Only a tied one has its least and greatest value here."""

    sizes: Array
    least: Array
    greatest: Array
    tied: Array


@dataclass
class _Bundle:
    buckets: Buckets
    tally: _Tally
    starts: Array
    dealt: Array
    """Bucket after bucket, with the tied ones last and already marked as runs."""

    def __sizeof__(self) -> int:
        return self.dealt.nbytes + self.buckets.of_row.nbytes


@dataclass
class _Range:
    ranks: Array
    """Bucket after bucket, and in each of them bundle after bundle."""
    counts: Array  # (buckets, bundles)
    reports: Array
    found: Array

    def __sizeof__(self) -> int:
        return self.ranks.nbytes


def _sample(values: Array | None, *, count: int) -> Array | None:
    return None if values is None else scattered(values, count)


def _distance_keys(values: Array) -> dict[int, Array]:
    return {0: sorted_keys(values)}


def _deal(*parts: Array, sample: Array, tie: float) -> _Bundle:
    values = np.concatenate(parts) if len(parts) > 1 else received(parts[0])
    buckets = find_buckets(values, grain_of(tie), 1, sample)
    sizes, tied = buckets.counts.sum(axis=0), np.diff(buckets.edges) <= grain_of(tie)
    order, starts = tied.argsort(kind="stable"), np.empty_like(sizes)
    starts[order] = sizes[order].cumsum() - sizes[order]
    dealt = deal(values, buckets, buckets.cursors(starts), len(values), 1)
    least, greatest = np.full(len(sizes), np.inf), np.zeros(len(sizes))
    if (marked := tied & (sizes > 0)).any():
        jobs = np.column_stack([starts, sizes, tied])[marked]
        least[marked], greatest[marked] = ranking.rank_jobs((dealt, 0, tie), jobs)[:, :2].T
    return _Bundle(buckets, _Tally(sizes, least, greatest, tied), starts, dealt)


def _tally(bundle: _Bundle) -> _Tally:
    return bundle.tally


def _merge_tallies(*parts: _Tally) -> _Tally:
    sizes, least, greatest, tied = zip(*parts, strict=True)
    return _Tally(np.sum(sizes, axis=0), np.min(least, axis=0), np.max(greatest, axis=0), tied[0])


def _send(bundle: _Bundle, *, span: slice) -> tuple[Array, Array]:
    """The bundle's values in a range of buckets, and how many each bucket has."""
    counts = np.where(bundle.tally.tied, 0, bundle.tally.sizes)
    return bundle.dealt[counts[: span.start].sum() : counts[: span.stop].sum()], counts[span]


def _rank(
    *sent: tuple[Array, Array], below: Array, tie: float, homes: Array, places: Array
) -> _Range:
    pieces = [np.split(values, counts.cumsum()[:-1]) for values, counts in sent]
    dealt = np.concatenate([piece for bucket in zip(*pieces, strict=True) for piece in bucket])
    counts = np.column_stack([own for _, own in sent])
    sizes = counts.sum(axis=1)
    starts, used = sizes.cumsum() - sizes, np.flatnonzero(sizes)
    found = np.full(len(homes), np.nan)
    for i in np.flatnonzero(np.isin(homes, used)):
        bucket = dealt[starts[homes[i]] :][: sizes[homes[i]]]
        found[i] = np.partition(bucket, places[i])[places[i]]
    # The buckets between two tied ones lie the same distance from their places among all rows.
    jobs, shifts = np.column_stack([starts, sizes, 0 * sizes])[used], (below - starts)[used]
    reports = [
        ranking.rank_jobs((dealt, int(shift), tie), jobs[shifts == shift])
        for shift in np.unique(shifts)
    ]
    return _Range(dealt, counts, np.concatenate(reports), found)


def _outcome(ranked: _Range) -> tuple[Array, Array]:
    return ranked.reports, ranked.found


def _send_back(ranked: _Range, *, bundle: int) -> Array:
    counts = ranked.counts
    stops = counts.cumsum().reshape(counts.shape)[:, bundle]
    spans = zip((stops - counts[:, bundle]).tolist(), stops.tolist(), strict=True)
    return np.concatenate([ranked.ranks[start:stop] for start, stop in spans])


def _score(bundle: _Bundle, *back: Array, ends: Array, score: Score, k: int, n: int) -> Array:
    ranks = np.concatenate([*back, bundle.dealt[sum(map(len, back)) :]])
    buckets, scores = bundle.buckets, np.empty(len(ranks))
    shared = (scores, received(buckets.of_row), ranks, received(ends), score, k, n)
    for chunk in zip(buckets.chunks, buckets.cursors(bundle.starts), strict=True):
        ranking.score_chunk(shared, chunk)
    if not score.smooth:
        with _user_score:
            ranks_to_scores(scores, score, k, n)
    return scores


def _part(scores: Array, *, rows: slice) -> Array:
    return scores[rows]
