"""The cluster of each row stays with that row, in every input form."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from fastscatter._api.opening import open_groups
from fastscatter._input.groups import select_groups
from fastscatter._input.missing import batch_item

dd = pytest.importorskip("dask.dataframe")

RNG = np.random.default_rng(0)
SUBJECT = RNG.integers(10, 30, 200)
# The whole part of x tells each row's subject.
FRAME = pd.DataFrame(
    {
        "x": SUBJECT + RNG.random(200),
        "y": RNG.normal(size=200),
        "subject": SUBJECT.astype(float),
        "g": RNG.choice(list("abc"), 200),
    }
)


def lazy(frame, partitions=3):
    return dd.from_pandas(frame.reset_index(drop=True), npartitions=partitions)


def forms(frame, wrap):
    """Samples, groups and clusters."""
    whole, parts = wrap(frame), {g: wrap(part) for g, part in frame.groupby("g")}
    values = {g: part[["x", "y"]] for g, part in parts.items()}
    return {
        "names": ((whole,), "g", "subject"),
        "own columns": ((whole,), whole.g, whole.subject),
        "sibling columns": ((whole[["x", "y"]],), whole.g, whole.subject),
        "apart": ((whole[["x", "y"]],), frame.g.to_numpy(), lazy(frame, 7).subject),
        "separate by name": ((parts,), None, "subject"),
        "list": (tuple(values.values()), None, [part.subject for part in parts.values()]),
        "mapping": ((values,), None, {g: parts[g].subject for g in "cab"}),
        "in order": ((values,), None, frame.sort_values("g", kind="stable").subject.tolist()),
    }


every_form = pytest.mark.parametrize("form", forms(FRAME, lambda frame: frame))
every_place = pytest.mark.parametrize("wrap", [lambda frame: frame, lazy], ids=["memory", "dask"])


def read(frame, form, wrap, nan_policy):
    samples, groups, clusters = forms(frame, wrap)[form]
    return open_groups(samples, groups, None, nan_policy, 1, clusters)


@every_form
@every_place
def test_codes_follow_the_rows_that_are_kept(form, wrap):
    frame = FRAME.copy()
    frame.loc[[3, 150], "y"] = frame.loc[[3, 4, 199], "subject"] = np.nan
    rows = read(frame, form, wrap, "omit")
    assert (rows.groups.columns, rows.groups.n_dropped) == (("x", "y"), 4)
    for i, codes in enumerate(rows.groups.clusters):
        assert codes.dtype == np.int32
        assert_array_equal(codes + 10, rows.excerpt(i, 200)[:, 0].astype(int))
    assert select_groups(rows.groups, [2, 0]).clusters[0] is rows.groups.clusters[2]


@pytest.mark.parametrize("form", ["names", "list", "in order"])
@every_place
def test_a_missing_cluster_is_a_missing_label(form, wrap):
    frame = FRAME.assign(subject=FRAME.subject.mask(FRAME.index == 5))
    with pytest.raises(ValueError, match=r"label in row \d+ .* clusters .*missing.*omit"):
        read(frame, form, wrap, "raise")
    assert read(frame, form, wrap, "propagate").groups.has_missing_labels


@every_place
def test_refusals(wrap):
    frame = wrap(FRAME)
    with pytest.raises(ValueError, match="clusters has 5 labels for the 200 rows"):
        open_groups((frame,), "g", ["x"], "raise", 1, np.arange(5))
    with pytest.raises(ValueError, match="clusters names 'who'"):
        open_groups((frame,), "g", None, "raise", 1, "who")
    with pytest.raises(ValueError, match="'subject', the cluster column"):
        open_groups((frame,), "g", ["x", "subject"], "raise", 1, "subject")
    with pytest.raises(ValueError, match="keys 'a', but the groups are 0, 1"):
        open_groups((frame, frame), None, None, "raise", 1, {"a": SUBJECT})


def test_each_data_set_of_a_batch_drops_its_own_rows():
    x = np.stack([FRAME[["x", "y"]].to_numpy()] * 2)
    x[1, 7, 1] = np.nan
    batch = open_groups((x,), FRAME.g, None, "omit", 1, SUBJECT).groups
    for b, kept in enumerate([FRAME, FRAME.drop(7)]):
        expected = kept.sort_values("g", kind="stable").subject - 10
        assert_array_equal(np.concatenate(batch_item(batch, b, "omit").clusters), expected)
