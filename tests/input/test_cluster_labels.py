"""The cluster of each row stays with that row, in every input form."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastscatter as fs

dd = pytest.importorskip("dask.dataframe")

RNG = np.random.default_rng(0)
SUBJECT = RNG.integers(10, 30, 200)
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


def call(function, frame, form, wrap, nan_policy):
    samples, groups, clusters = forms(frame, wrap)[form]
    return function(*samples, groups=groups, clusters=clusters, nan_policy=nan_policy)


def on_arrays(function, frame, **options):
    """The plainest form: for each group, one array of complete rows and one of subjects."""
    parts = [part for _, part in frame.dropna().groupby("g")]
    samples = [part[["x", "y"]].to_numpy() for part in parts]
    return function(*samples, clusters=[part.subject.to_numpy() for part in parts], **options)


@every_form
@every_place
def test_clusters_follow_the_rows_that_are_kept(form, wrap):
    frame = FRAME.copy()
    frame.loc[[3, 150], "y"] = frame.loc[[3, 4, 199], "subject"] = np.nan
    result = call(fs.differences, frame, form, wrap, "omit")
    assert (result.columns, result.n_dropped) == (("x", "y"), 4)
    # These intervals depend on the cluster of every row.
    wanted = on_arrays(fs.differences, frame)
    assert_allclose(result.correlation_interval, wanted.correlation_interval, rtol=1e-9)


def test_each_pair_keeps_its_clusters():
    result = fs.pairwise_test(FRAME, groups="g", clusters="subject", adjust="none")
    wanted = [on_arrays(fs.rank_test, FRAME[FRAME.g != left_out]).pvalue for left_out in "cba"]
    assert_allclose(result.pvalue, wanted, rtol=1e-6)


@pytest.mark.parametrize("form", ["names", "list", "in order"])
@every_place
def test_a_missing_cluster_is_a_missing_label(form, wrap):
    frame = FRAME.assign(subject=FRAME.subject.mask(FRAME.index == 5))
    with pytest.raises(ValueError, match=r"label in row \d+ .* clusters .*missing.*omit"):
        call(fs.rank_test, frame, form, wrap, "raise")
    assert np.isnan(call(fs.rank_test, frame, form, wrap, "propagate").pvalue)


@every_place
def test_refusals(wrap):
    frame = wrap(FRAME)
    with pytest.raises(ValueError, match="clusters has 5 labels for the 200 rows"):
        fs.rank_test(frame, groups="g", columns=["x"], clusters=np.arange(5))
    with pytest.raises(ValueError, match="clusters names 'who'"):
        fs.rank_test(frame, groups="g", clusters="who")
    with pytest.raises(ValueError, match="'subject', the cluster column"):
        fs.rank_test(frame, groups="g", columns=["x", "subject"], clusters="subject")
    with pytest.raises(ValueError, match="keys 'a', but the groups are 0, 1"):
        fs.rank_test(frame, frame, clusters={"a": SUBJECT})


def test_each_data_set_of_a_batch_drops_its_own_rows():
    x = np.stack([FRAME[["x", "y"]].to_numpy()] * 2)
    x[1, 7, 1] = np.nan
    batch = fs.rank_test(x, groups=FRAME.g, clusters=SUBJECT, nan_policy="omit", n_resamples=99)
    for blocks, kept in zip(batch.blocks, [FRAME, FRAME.drop(7)], strict=True):
        wanted = on_arrays(fs.rank_test, kept, n_resamples=99).blocks
        assert blocks.statistic == pytest.approx(wanted.statistic, rel=1e-6)
