"""The exchange among Dask's tasks delivers every message, in few tasks."""

import pytest

dask = pytest.importorskip("dask")

from fastscatter._data.rows.sharded.dask_scheduler import as_delayed  # noqa: E402
from fastscatter._data.rows.sharded.exchange import exchange, in_order  # noqa: E402
from fastscatter._data.rows.sharded.tasks import task  # noqa: E402


def write(*, sender, receivers):
    return {(sender, r): f"{sender} to {r}" for r in range(receivers)}


def inboxes(senders, receivers):
    outboxes = [task(write, [], sender=s, receivers=receivers) for s in range(senders)]
    return as_delayed([task(in_order, parts) for parts in exchange(outboxes, receivers)])


@pytest.mark.parametrize(("senders", "receivers"), [(1, 1), (3, 12), (13, 2), (2, 14), (27, 25)])
def test_every_message_arrives_once_and_in_order(senders, receivers):
    delivered = dask.compute(*inboxes(senders, receivers), scheduler="sync")
    expected = [[f"{s} to {r}" for s in range(senders)] for r in range(receivers)]
    assert list(delivered) == expected


def test_far_fewer_tasks_than_messages():
    tasks = set().union(*(inbox.dask for inbox in inboxes(150, 150)))
    assert len(tasks) < 150**2 / 4
