"""What the readers keep and send, which no result shows."""

import pickle

import pandas as pd

from datasets import DATA
from fastscatter._api.opening import open_groups


def test_the_table_is_not_pickled_for_its_times():
    table = pd.read_csv(DATA / "failing" / "unsorted_timestamps.csv")
    groups = open_groups((table,), "group", None, "raise", 1).groups
    assert len(pickle.dumps(groups.times)) < 100
