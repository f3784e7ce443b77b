"""What the readers keep and send, which no result shows."""

import pickle

import numpy as np
import pandas as pd
import pytest

from datasets import DATA
from fastscatter._data.opening import open_groups
from fastscatter._data.rows.sharded import partitions, shards


def test_the_table_is_not_pickled_for_its_times():
    table = pd.read_csv(DATA / "failing" / "unsorted_timestamps.csv")
    groups = open_groups((table,), "group", None, "raise", 1).groups
    assert len(pickle.dumps(groups.times)) < 100


def test_a_partition_that_comes_back_in_another_order_is_refused():
    rows = np.random.default_rng(0).normal(size=(600, 2))
    first, again = (
        partitions.Partition(partitions.Contents(600, 0), x, {}) for x in (rows, rows[::-1])
    )
    plan = {"sources": [shards.Source(0, 0, 0, 0, {})], "names": (0,), "omission": None}
    assert shards.make_shard(first, stamps=(first.contents.stamp,), **plan).tally[0, 2] == 600
    with pytest.raises(ValueError, match="another order"):
        shards.make_shard(again, stamps=(first.contents.stamp,), **plan)
