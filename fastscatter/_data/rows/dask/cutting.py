"""Blocks on Dask's workers: each shard sorts its own rows by block, and no row leaves it."""

import numpy as np

from ...._util.typing import Array
from ...input.groups import InputArray
from ...input.labels import rows_by_group
from ..cut import Cut
from .graph import Task, task
from .shards import BEFORE, COUNT, GROUP, SHARD, Shard, Stored


def block_task(shard: Task, shares: Array, sizes: Array, cut: Cut) -> Task:
    """The shard whose groups are the blocks. It is sent only its own rows' labels, if any."""
    spans = shares[:, [GROUP, BEFORE, COUNT]].tolist()
    labels = cut.labels and [cut.labels[g][first : first + count] for g, first, count in spans]
    bare = cut._replace(labels=None)
    return task(_regroup, [shard], shares=shares, sizes=sizes, cut=bare, labels=labels)


def _regroup(
    shard: Shard, *, shares: Array, sizes: Array, cut: Cut, labels: list[Array] | None
) -> Shard:
    spans = shares[:, [GROUP, BEFORE, COUNT]].tolist()
    firsts = cut.counts.cumsum() - cut.counts
    labels = labels or [cut.blocks_of(g, int(sizes[g]), first, n) for g, first, n in spans]
    blocks = np.concatenate(labels).astype(np.int32)
    offsets = firsts[shares[:, GROUP]].astype(np.int32).repeat(shares[:, COUNT])
    blocks += (blocks >= 0) * offsets  # number the blocks across groups, and keep -1 for none
    index, counts = rows_by_group(blocks, int(cut.counts.sum()))
    members = np.flatnonzero(counts)
    values = shard.take(shares=shares, counts=shares[:, COUNT], rows=None)
    number = int(shares[0, SHARD])
    counts = counts[members]
    tally = np.column_stack([np.full(len(members), number), members, counts, counts])
    return Shard([Stored(number, 0, InputArray(values, index, counts), members, ())], tally)
