"""Blocks of rows that stay where they are: each shard only lists its own rows by block."""

import numpy as np

from ...._util.typing import Array
from ...input.groups import InputArray
from ...input.labels import rows_by_group
from ..cut import Cut
from .shards import BEFORE, COUNT, GROUP, SKIP, SLOT, STEP, Shard, Stored
from .tasks import Task, task


def block_tasks(shard: Task, shares: Array, sizes: Array, cut: Cut) -> tuple[Task, Task]:
    """The shard whose groups are the blocks, and its tally, which needs no rows.

    They are sent only their own rows' labels, if any.
    """
    shares = shares[shares[:, SLOT].argsort()]
    spans = shares[:, [GROUP, BEFORE, COUNT]].tolist()
    labels = cut.labels and [cut.labels[g][first : first + count] for g, first, count in spans]
    plan = {"shares": shares, "sizes": sizes, "cut": cut._replace(labels=None), "labels": labels}
    return task(_regroup, [shard], **plan), task(_tally, [], **plan)


def _by_block(
    shares: Array, sizes: Array, cut: Cut, labels: list[Array] | None
) -> tuple[list[Array], list[Array]]:
    """For each share: its rows block after block, and a tally of the blocks that have any."""
    firsts, orders, tallies = cut.counts.cumsum() - cut.counts, [], []
    for i, (g, before, count) in enumerate(shares[:, [GROUP, BEFORE, COUNT]].tolist()):
        blocks = labels[i] if labels else cut.blocks_of(g, int(sizes[g]), before, count)
        order, counts = rows_by_group(blocks.astype(np.int32), int(cut.counts[g]))
        orders.append(np.arange(count) if order is None else order)
        members = np.flatnonzero(counts)
        tally = np.full(len(members), before), firsts[g] + members, counts[members], counts[members]
        tallies.append(np.column_stack(tally))
    return orders, tallies


def _tally(*, shares: Array, sizes: Array, cut: Cut, labels: list[Array] | None) -> Array:
    return np.concatenate(_by_block(shares, sizes, cut, labels)[1])


def _regroup(
    shard: Shard, *, shares: Array, sizes: Array, cut: Cut, labels: list[Array] | None
) -> Shard:
    orders, tallies = _by_block(shares, sizes, cut, labels)
    stored, first = [], 0
    for part in shard.stored:
        values, index, slot_sizes = part.array
        held = slice(*shares[:, SLOT].searchsorted([first, first + len(slot_sizes)]))
        starts = (slot_sizes.cumsum() - slot_sizes)[shares[held, SLOT] - first] + shares[held, SKIP]
        first += len(slot_sizes)
        if any(map(len, tallies[held])):
            by_share = zip(starts, shares[held, STEP], orders[held], strict=True)
            rows = np.concatenate([start + step * order for start, step, order in by_share])
            _, members, counts, _ = np.concatenate(tallies[held]).T.copy()
            array = InputArray(values, rows if index is None else index[rows], counts)
            stored.append(Stored(part.number, part.first_row, array, members, ()))
    return Shard(stored, np.concatenate(tallies))
