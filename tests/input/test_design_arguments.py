"""Strata and covariates stay with their rows, in every input form."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastscatter as fs

dd = pytest.importorskip("dask.dataframe")
da = pytest.importorskip("dask.array")

RNG = np.random.default_rng(0)
SITE, SEX = RNG.integers(0, 3, 120), RNG.integers(0, 2, 120)
FRAME = pd.DataFrame(
    {
        "year": RNG.integers(1990, 2020, 120).astype(float),
        "x": 2 * SITE + SEX + RNG.random(120),
        "site": SITE.astype(float),
        "sex": np.array(["f", "m"])[SEX],
        "y": RNG.normal(size=120),
        "g": RNG.choice(list("abc"), 120),
    }
)
SORTED = FRAME.sort_values("g", kind="stable")
PARTS = {g: part for g, part in FRAME.groupby("g")}  # noqa: C416
VALUES = ["x", "y"]


def lazy(frame):
    return dd.from_pandas(frame.reset_index(drop=True), npartitions=3)


def compare(*samples, **options):
    with warnings.catch_warnings(action="error"):
        return fs.compare(*samples, n_resamples=199, **options)


def on_arrays(frame, **design):
    """The plainest form: an array for each group, with the year as its last column."""
    parts = [part for _, part in frame.groupby("g")]
    samples = [part[["x", "y", "year"]].to_numpy() for part in parts]
    labels = {key: [part[name].to_numpy() for part in parts] for key, name in design.items()}
    return compare(*samples, covariates=[2], **labels)


def assert_same(result, wanted):
    assert result.parts == pytest.approx(wanted.parts)
    assert_allclose(result.direction, wanted.direction, rtol=1e-4)
    assert_allclose(result.distance_ratio, wanted.distance_ratio, rtol=1e-5)


@pytest.mark.parametrize("wrap", [pd.DataFrame, lazy, pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize("separate", [False, True])
def test_named_strata_clusters_and_covariates(wrap, separate):
    # Each subject has three rows, and each group has seven subjects in each stratum.
    who = np.random.default_rng(1).permutation(378) // 3
    x, y, year = np.random.default_rng(2).normal(size=(3, 378))
    frame = pd.DataFrame({"year": year, "x": x + year, "site": who % 3.0, "y": y, "who": who})
    frame = frame.assign(sex=np.array(["f", "m"])[who % 2], g=np.array([*"abc"])[who // 42])
    frame.loc[3, "year"] = frame.loc[50, "site"] = frame.loc[70, "y"] = np.nan
    data = {g: wrap(part) for g, part in frame.groupby("g")} if separate else wrap(frame)
    result = compare(
        data,
        groups=None if separate else "g",
        nan_policy="omit",
        strata=["site", "sex"],
        clusters="who",
        covariates="year",
    )
    assert (result.columns, result.n_dropped) == (("x", "y"), 3)
    complete = frame.assign(cell=2 * frame.site + (frame.sex == "m")).dropna()
    assert_same(result, on_arrays(complete, strata="cell", clusters="who"))


ARRAYS = [part[VALUES].to_numpy() for part in PARTS.values()]
WIDER = FRAME[["year", "x", "y"]]
COVARIATE_FORMS = {
    "own series": ((WIDER,), FRAME.g, WIDER.year),
    "own frame": ((WIDER,), FRAME.g, WIDER[["year"]]),
    "index of names": ((WIDER,), FRAME.g, WIDER.columns[:1]),
    "array": ((FRAME[VALUES].to_numpy(),), FRAME.g, FRAME.year.to_numpy()),
    "list": ((FRAME[VALUES],), FRAME.g, FRAME.year.astype(int).tolist()),
    "position": ((WIDER.to_numpy(),), FRAME.g, 0),
    "positions": ([part[WIDER.columns].to_numpy() for part in PARTS.values()], None, [-3]),
    "one per sample": (ARRAYS, None, [part.year for part in PARTS.values()]),
    "mapping": (ARRAYS, None, {i: part[["year"]] for i, part in enumerate(PARTS.values())}),
    "in order": (ARRAYS, None, SORTED.year.to_numpy()),
}


@pytest.mark.parametrize("form", COVARIATE_FORMS)
def test_every_form_of_covariates_gives_the_same(form):
    samples, labels, covariates = COVARIATE_FORMS[form]
    result = compare(*samples, groups=labels, covariates=covariates)
    assert len(result.columns) == 2
    assert_same(result, on_arrays(FRAME))


def test_covariates_of_a_dask_array_and_of_a_batch():
    wanted = on_arrays(FRAME)
    x = da.from_array(WIDER.to_numpy(), chunks=50)
    assert_same(compare(x, groups=FRAME.g, covariates=[0]), wanted)
    batch = compare(np.stack([FRAME[VALUES]] * 2), groups=FRAME.g, covariates=FRAME.year)
    assert_same(batch[0], wanted)
    assert_same(batch[1], wanted)


def test_refusals():
    for covariates in ("sex", FRAME.sex, FRAME[["year", "sex"]], FRAME.sex.tolist()):
        with pytest.raises(ValueError, match=r"holds text.*strata"):
            compare(FRAME, groups="g", covariates=covariates)
    with pytest.raises(ValueError, match=r"holds text.*strata"):
        compare(lazy(FRAME), groups="g", columns=VALUES, covariates="sex")
    with pytest.raises(TypeError, match="must name columns"):
        compare(lazy(FRAME), groups="g", covariates=FRAME.year)
    with pytest.raises(ValueError, match="covariates has 50 rows for the 120 rows"):
        compare(FRAME, groups="g", covariates=np.ones(50))
    with pytest.raises(ValueError, match="covariates names 'age'"):
        compare(FRAME, groups="g", covariates=["year", "age"])
    with pytest.raises(ValueError, match="'year', the covariate column"):
        compare(FRAME, groups="g", columns=["x", "year"], covariates="year")
    with pytest.raises(ValueError, match="'site', the stratum column"):
        compare(FRAME, groups="g", columns=["x", "site"], strata="site")
    with pytest.raises(ValueError, match="strata has 5 labels for the 120 rows"):
        compare(FRAME, groups="g", strata=np.arange(5))


@pytest.mark.parametrize("separate", [False, True])
def test_a_batch_omits_rows_without_a_cluster(separate):
    x = np.random.default_rng(1).normal(size=(3, 240, 2))
    labels, clusters = np.repeat([0, 1], 120), np.arange(240.0) // 3
    clusters[[4, 5, 130]] = np.nan
    samples = (x[:, :120], x[:, 120:]) if separate else (x,)
    options = {"clusters": clusters, "nan_policy": "omit"}
    batch = fs.rank_test(*samples, groups=None if separate else labels, **options)
    alone = [fs.rank_test(data_set, groups=labels, **options) for data_set in x]
    assert_array_equal(batch.n_dropped, 3)
    assert_allclose(batch.statistic, [result.statistic for result in alone], rtol=1e-5)
