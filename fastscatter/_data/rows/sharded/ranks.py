"""Exact mid-ranks of distances on Dask's workers, by the steps of `ranking`.

Shards pool their distances in bundles, and all bundles distribute them into the same buckets. Each
range of buckets meets on one worker, is ranked, and goes back. The client joins the runs of ties
that cross an edge. A bucket of a single tied value, which may hold most rows, never moves.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fastscatter_kernels.layout import TIE
from fastscatter_kernels.statistics.spreads import typical_distances

from ...._util.typing import Array
from ..base import Distances, RankScorer
from ..buckets import Buckets, sample_size, scattered
from ..ranking import rank_jobs, settle
from ..segments import received, split_by_work
from ..within import separated
from .exchange import Mail, exchange, in_order
from .selection import order_statistics, sorted_keys
from .shards import COUNT, GROUP
from .tasks import Scheduler, Task, task

BUNDLE_ROWS = 1 << 25  # bounds the memory of a task
_Tally = tuple[Array, Array, Array]
"""For each bucket: its size, whether it is tied, and if so its row from `rank_jobs`."""


def bundle_count(n: int, threads: int) -> int:
    """More bundles share the sorting, but their exchange takes more tasks."""
    return max(min(math.ceil((n / 1e5) ** (1 / 3)), threads), math.ceil(n / BUNDLE_ROWS))


class ShardedDistances(Distances):
    """From tasks that give each shard's distances, or None if a residual is not finite."""

    def __init__(
        self,
        tasks: list[Task],
        shares: list[Array],
        scheduler: Scheduler,
        add_scored: Callable[[list[Task]], Array],
    ) -> None:
        self.shares = shares
        self.scheduler = scheduler
        self.add_scored = add_scored
        self.sizes = np.array([shard_shares[:, COUNT].sum() for shard_shares in shares])
        self.n = int(self.sizes.sum())
        self._keep(tasks)

    def _keep(self, tasks: list[Task]) -> None:
        self.values = self.scheduler.keep(tasks)
        counts = np.ceil(self.sizes * (sample_size(self.n) / self.n)).astype(int).tolist()
        pairs = zip(self.values, counts, strict=True)
        sampling = [task(_sample, [values], count=count) for values, count in pairs]
        self.samples = self.scheduler.fetch(sampling)

    def order_statistics(self, wanted: Array) -> Array:
        keys = self.scheduler.keep([task(_distance_keys, [values]) for values in self.values])
        return order_statistics(keys, wanted[None], self.scheduler)

    def typical(self) -> Array:
        """The geometric mean over each group's shares, which takes one round of tasks."""
        pairs = zip(self.values, self.shares, strict=True)
        tasks = [
            task(_typical, [values], counts=shares[:, COUNT].copy()) for values, shares in pairs
        ]
        typical = np.concatenate(self.scheduler.fetch(tasks))
        all_shares = np.concatenate(self.shares)
        weights = all_shares[:, COUNT] * (typical > 0)
        logs = np.log(np.where(typical > 0, typical, 1.0))
        rows = np.bincount(all_shares[:, GROUP], weights)
        sums = np.bincount(all_shares[:, GROUP], weights * logs)
        return (np.exp(sums / np.maximum(rows, 1)) * (rows > 0))[None]

    def separate(self) -> None:
        m = max(int(shares[:, GROUP].max()) for shares in self.shares) + 1
        self._keep(
            [
                task(separated, [values], groups=shares[:, GROUP], sizes=shares[:, COUNT], m=m)
                for values, shares in zip(self.values, self.shares, strict=True)
            ]
        )

    def scored_sums(self, scorers: Sequence[RankScorer], reports: Array) -> Array:
        scheduler = self.scheduler
        n = self.n
        tie = float(reports[0, TIE])
        count = bundle_count(n, scheduler.threads)
        sample = np.concatenate(self.samples)
        members = split_by_work(self.sizes, n / count)
        bundles = scheduler.keep(
            [task(_distribute, self.values[shards], sample=sample, tie=tie) for shards in members]
        )
        self.values = []
        tallies = [task(_tally, [bundle]) for bundle in bundles]
        sizes, tied, summaries = scheduler.reduce(_merge, tallies)
        below = sizes.cumsum() - sizes
        moving = np.where(tied, 0, sizes)
        spans = [
            span
            for span in split_by_work(moving, max(moving.sum() / count, 1))
            if moving[span].any()
        ]
        outboxes = [
            task(_send, [bundle], sender=b, spans=spans) for b, bundle in enumerate(bundles)
        ]
        arrived = zip(exchange(outboxes, len(spans)), spans, strict=True)
        ranges = scheduler.keep([task(_rank, x, below=below[s], n=n, tie=tie) for x, s in arrived])
        outcomes = scheduler.fetch([task(_outcome, [ranked]) for ranked in ranges])
        for span, outcome in zip(spans, outcomes, strict=True):
            summaries[span] = np.where(tied[span, None], summaries[span], outcome)
        ends = settle(summaries, sizes, reports[0])
        scores = []
        outboxes = [task(_send_back, [ranked], sender=r) for r, ranked in enumerate(ranges)]
        back = exchange(outboxes or [task(dict, [])], len(bundles))
        for bundle, mail, shards in zip(bundles, back, members, strict=True):
            whole = task(_score, [bundle, *mail], ends=ends, scorer=scorers[0])
            edges = pairwise([0, *self.sizes[shards].cumsum().tolist()])
            scores += [task(_part, [whole], rows=slice(*rows)) for rows in edges]
        return self.add_scored(scores)


class _Bundle(Buckets):
    """The distances of several shards, in buckets. Tied buckets need no further ranking."""

    summaries: Array


@dataclass
class _Range:
    ranks: Array
    """Bucket after bucket, and in each of them bundle after bundle."""
    counts: Array  # (buckets, bundles)
    summaries: Array

    def __sizeof__(self) -> int:
        return self.ranks.nbytes


def _typical(values: Array, *, counts: Array) -> Array:
    typical = np.empty((1, len(counts)))
    typical_distances(received(values), received(counts), typical)
    return typical[0]


def _sample(values: Array | None, *, count: int) -> Array | None:
    return None if values is None else scattered(values, count)


def _distance_keys(values: Array) -> dict[int, Array]:
    return {0: sorted_keys(values)}


def _distribute(*parts: Array, sample: Array, tie: float) -> _Bundle:
    values = np.concatenate(parts) if len(parts) > 1 else received(parts[0])
    bundle = _Bundle(values, sample, tie, 1)
    jobs = np.column_stack([bundle.starts, bundle.sizes * bundle.tied, bundle.tied, bundle.starts])
    bundle.summaries = rank_jobs(bundle.bucketed, jobs, len(values), tie, 1)
    bundle.summaries[bundle.sizes == 0, 0] = np.inf
    return bundle


def _tally(bundle: _Bundle) -> _Tally:
    return bundle.sizes, bundle.tied, bundle.summaries


def _merge(*parts: _Tally) -> _Tally:
    sizes, tied, summaries = map(np.array, zip(*parts, strict=True))
    merged = summaries.sum(axis=0)
    merged[:, 0] = summaries[..., 0].min(axis=0)
    merged[:, 1] = summaries[..., 1].max(axis=0)
    return sizes.sum(axis=0), tied[0], merged


def _send(bundle: _Bundle, *, sender: int, spans: list[slice]) -> Mail:
    """The bundle's values in each range of buckets, and how many each bucket has."""
    counts = np.where(bundle.tied, 0, bundle.sizes)
    edges = np.concatenate([[0], counts.cumsum()])
    return {
        (sender, r): (bundle.bucketed[edges[span.start] : edges[span.stop]], counts[span])
        for r, span in enumerate(spans)
    }


def _rank(*mail: Mail, below: Array, n: int, tie: float) -> _Range:
    sent = in_order(*mail)
    pieces = [np.split(values, counts.cumsum()[:-1]) for values, counts in sent]
    bucketed = np.concatenate([piece for bucket in zip(*pieces, strict=True) for piece in bucket])
    counts = np.column_stack([sent_counts for _, sent_counts in sent])
    sizes = counts.sum(axis=1)
    jobs = np.column_stack([sizes.cumsum() - sizes, sizes, 0 * sizes, below])
    return _Range(bucketed, counts, rank_jobs(bucketed, jobs, n, tie, 1))


def _outcome(ranked: _Range) -> Array:
    return ranked.summaries


def _send_back(ranked: _Range, *, sender: int) -> Mail:
    counts = ranked.counts
    pieces = np.split(ranked.ranks, counts.cumsum()[:-1])
    bundles = counts.shape[1]
    return {(sender, b): np.concatenate(pieces[b::bundles]) for b in range(bundles)}


def _score(bundle: _Bundle, *mail: Mail, ends: Array, scorer: RankScorer) -> Array:
    back = in_order(*mail)
    ranks = np.concatenate([*back, bundle.bucketed[sum(map(len, back)) :]])
    scores = np.empty(len(ranks))
    bundle.score(ranks, received(ends), scorer, scores, 1)
    return scores


def _part(scores: Array, *, rows: slice) -> Array:
    return scores[rows]
