"""Strata and covariates stay with their rows, in every input form."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastscatter as fs
from fastscatter._input.groups import group_values, select_groups
from fastscatter._input.reading import read_groups
from fastscatter._rows.local import LocalRows

dd = pytest.importorskip("dask.dataframe")
da = pytest.importorskip("dask.array")

RNG = np.random.default_rng(0)
SITE, SEX = RNG.integers(0, 3, 120), RNG.integers(0, 2, 120)
FRAME = pd.DataFrame(
    {
        "year": RNG.integers(1990, 2020, 120).astype(float),
        "x": 2 * SITE + SEX + RNG.random(120),  # the whole part tells the row's stratum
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


def read(*samples, groups=None, columns=None, nan_policy="raise", on_dask=False, **design):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        if on_dask:
            from fastscatter._rows.dask import load_groups

            return load_groups(samples, groups, columns, nan_policy, 1, **design)
        return LocalRows(read_groups(samples, groups, columns, nan_policy, **design), 1)


@pytest.mark.parametrize("wrap", [pd.DataFrame, lazy, pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize("separate", [False, True])
def test_named_strata_and_covariates(wrap, separate):
    frame = FRAME.copy()
    frame.loc[3, "year"] = frame.loc[50, "site"] = frame.loc[70, "y"] = np.nan
    data = {g: wrap(part) for g, part in frame.groupby("g")} if separate else wrap(frame)
    rows = read(
        data,
        groups=None if separate else "g",
        nan_policy="omit",
        on_dask=wrap is lazy,
        strata=["site", "sex"],
        clusters="sex",
        covariates="year",
    )
    groups = rows.groups
    assert (groups.columns, groups.k, groups.n_covariates) == (("x", "y", "year"), 3, 1)
    assert groups.n_dropped == 3
    for i, (_, part) in enumerate(frame.dropna().groupby("g")):
        assert_array_equal(rows.excerpt(i, 120), part[["x", "y", "year"]])
        assert groups.strata[i].dtype == np.int32
        assert_array_equal(groups.strata[i], part.x.astype(int))
        assert_array_equal(groups.clusters[i], part.sex == "m")
    assert select_groups(groups, [2, 0]).strata[0] is groups.strata[2]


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
def test_covariates_become_the_last_columns(form):
    samples, labels, covariates = COVARIATE_FORMS[form]
    groups = read(*samples, groups=labels, covariates=covariates).groups
    assert (groups.k, len(groups.columns), groups.n_covariates) == (3, 3, 1)
    for i, part in enumerate(PARTS.values()):
        assert_array_equal(group_values(groups, i), part[["x", "y", "year"]])


def test_covariates_of_a_dask_array_and_of_a_batch():
    expected = PARTS["b"][["x", "y", "year"]]
    x = da.from_array(WIDER.to_numpy(), chunks=50)
    rows = read(x, groups=FRAME.g, on_dask=True, covariates=[0])
    assert_array_equal(rows.excerpt(1, 120), expected)
    batch = read(np.stack([FRAME[VALUES]] * 2), groups=FRAME.g, covariates=FRAME.year).groups
    assert_array_equal(group_values(batch, 1), [expected] * 2)


def test_refusals():
    for covariates in ("sex", FRAME.sex, FRAME[["year", "sex"]], FRAME.sex.tolist()):
        with pytest.raises(ValueError, match=r"holds text.*strata"):
            read(FRAME, groups="g", covariates=covariates)
    with pytest.raises(ValueError, match=r"holds text.*strata"):
        read(lazy(FRAME), groups="g", columns=VALUES, on_dask=True, covariates="sex")
    with pytest.raises(TypeError, match="must name columns"):
        read(lazy(FRAME), groups="g", on_dask=True, covariates=FRAME.year)
    with pytest.raises(ValueError, match="covariates has 50 rows for the 120 rows"):
        read(FRAME, groups="g", covariates=np.ones(50))
    with pytest.raises(ValueError, match="covariates names 'age'"):
        read(FRAME, groups="g", covariates=["year", "age"])
    with pytest.raises(ValueError, match="'year', the covariate column"):
        read(FRAME, groups="g", columns=["x", "year"], covariates="year")
    with pytest.raises(ValueError, match="'site', the stratum column"):
        read(FRAME, groups="g", columns=["x", "site"], strata="site")
    with pytest.raises(ValueError, match="strata has 5 labels for the 120 rows"):
        read(FRAME, groups="g", strata=np.arange(5))


@pytest.mark.parametrize("separate", [False, True])
def test_a_batch_omits_rows_without_a_cluster(separate):
    x = np.random.default_rng(1).normal(size=(3, 240, 2))
    labels, clusters = np.repeat([0, 1], 120), np.arange(240.0) // 3
    clusters[[4, 5, 130]] = np.nan
    samples = (x[:, :120], x[:, 120:]) if separate else (x,)
    options = {"clusters": clusters, "nan_policy": "omit"}
    batch = fs.rank_test(*samples, groups=None if separate else labels, **options)
    alone = [fs.rank_test(own, groups=labels, **options) for own in x]
    assert_array_equal(batch.n_dropped, 3)
    assert_allclose(batch.statistic, [own.statistic for own in alone], rtol=1e-5)
