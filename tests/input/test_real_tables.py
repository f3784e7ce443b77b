"""Tables as other programs leave them: stored indexes, times, several header levels, shuffles."""

import io
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastscatter as fs
from public_tests import every_test, ignore_calibration

dd = pytest.importorskip("dask.dataframe")

pytestmark = [ignore_calibration, pytest.mark.filterwarnings("error::fastscatter.DataWarning")]

RNG = np.random.default_rng(0)
CODES = RNG.integers(3, size=600)
X = RNG.normal(size=(600, 2)) * (1 + CODES[:, None])
FRAME = pd.DataFrame({"x": X[:, 0], "y": X[:, 1], "g": CODES})


def assert_same(result, expected=None):
    expected = expected or fs.box_m_test(X, groups=CODES)
    assert_allclose(result.statistic, expected.statistic, rtol=1e-6)


@every_test
def test_a_mapping_keeps_its_keys(test):
    named = {name: X[i == CODES] for i, name in enumerate(["z", "a", 7])}
    result = test(named)
    assert_same(result, test(X, groups=CODES))
    assert result.labels == fs.split(named).labels == ("z", "a", 7)
    assert fs.pairwise_test(named, test=fs.box_m_test).pairs[0] == ("z", "a")
    with pytest.raises(ValueError, match=r"group 'z' has shape .* group 'b' has shape"):
        test(named | {"b": X[:, 0]})


@pytest.mark.parametrize("read", [pyarrow.parquet.read_table, pl.read_parquet])
def test_a_stored_index_and_periods_are_no_measurements(read):
    frame = FRAME.assign(month=pd.period_range("2000-01", periods=600, freq="M"))
    stored = frame.set_axis(RNG.permutation(9000)[:600]).to_parquet()
    assert fs.box_m_test(read(io.BytesIO(stored)), groups="g").columns == ("x", "y")


def test_a_named_index_in_arrow_is_no_measurement():
    table = pa.table(FRAME.assign(depth=RNG.random(600)).set_index("depth"))
    assert_same(fs.box_m_test(table, groups="g"))
    assert_same(fs.box_m_test(table, groups=table["g"]))


@pytest.mark.parametrize("make", [pd.DataFrame, pl.from_pandas, pa.table])
def test_durations_are_left_out_aloud(make):
    with pytest.warns(fs.DataWarning, match="'wait' is left out: it holds durations"):
        assert_same(fs.box_m_test(make(FRAME.assign(wait=timedelta(1))), groups="g"))


SERIES = [pd.Series, pl.from_pandas, pa.array]


@pytest.mark.parametrize("make", [*SERIES, list, lambda s: [t.to_pydatetime() for t in s]])
def test_the_hour_that_occurs_twice_is_two_labels(make):
    start = datetime(2021, 10, 31, 0, 30, tzinfo=UTC)
    times = pd.Series([start + timedelta(hours=int(code)) for code in CODES])
    result = fs.box_m_test(X, groups=make(times.dt.tz_convert(ZoneInfo("Europe/Berlin"))))
    assert_same(result)
    assert [label.timestamp() - start.timestamp() for label in result.labels] == [0, 3600, 7200]


@pytest.mark.parametrize("make", SERIES)
@pytest.mark.parametrize("dtype", ["M8[ns]", "m8[ns]", "datetime64[ns, UTC]"])
def test_nanoseconds_tell_labels_apart(make, dtype):
    assert_same(fs.box_m_test(X, groups=make(pd.Series(10**18 + CODES).astype(dtype))))


def test_times_of_day_keep_their_nanoseconds():
    labels = pa.array(CODES).cast(pa.time64("ns"))
    for form in (labels, pl.Series(labels)):
        assert_same(fs.box_m_test(X, groups=form))


def test_arrow_dictionaries_may_differ_by_chunk_and_hold_a_null():
    chunks = [["b", None, "a"] * 100, ["a", "c", None] * 100]
    labels = pa.chunked_array([pa.array(c).dictionary_encode("encode") for c in chunks])
    split = fs.split(X, groups=labels, nan_policy="omit")
    assert split.labels == ("b", "a", "c")
    assert_array_equal(split.rows[1], np.vstack([X[2:300:3], X[300::3]]))


def test_a_header_of_several_levels():
    names = [("size", "x"), ("size", "y"), ("g", "")]
    frame = FRAME.set_axis(pd.MultiIndex.from_tuples(names), axis=1)
    for groups in ("g", ("g", ""), [("g", "")], frame["g"], frame["g", ""]):
        for columns in (None, "size", names[:2]):
            assert_same(fs.box_m_test(frame, groups=groups, columns=columns))
    assert_same(fs.box_m_test(dd.from_pandas(frame, npartitions=2), groups="g"))


@pytest.mark.parametrize("names", [["x", "y", "g", "h"], [0, 1, 2, 3]])
@pytest.mark.parametrize("make", [pd.DataFrame, lambda frame: dd.from_pandas(frame, chunksize=299)])
def test_crossed_factors(make, names):
    half = np.arange(600) % 2
    result = fs.box_m_test(make(FRAME.assign(h=half).set_axis(names, axis=1)), groups=names[2:])
    assert_same(result, fs.box_m_test(X, groups=2 * CODES + half))
    assert result.labels[:3] == ((0, 0), (0, 1), (1, 0))


def shuffled(how):
    frame = dd.from_pandas(FRAME.assign(key=np.arange(600) * 7 % 50), npartitions=6)
    if how == "merge":
        other = dd.from_pandas(pd.DataFrame({"key": range(50), "note": "a"}), npartitions=3)
        return frame.merge(other, on="key", broadcast=False)
    return getattr(frame, how)("key")


@pytest.mark.parametrize("how", ["merge", "shuffle", "set_index", "sort_values"])
def test_dask_labels_stay_with_their_rows_after_a_shuffle(how):
    d = shuffled(how)
    for values, labels in [(d[["x", "y"]], d.g), (2 * d[["x", "y"]], d.g + 1)]:
        assert_same(fs.box_m_test(values, groups=labels))
    assert_same(fs.box_m_test(d.x, groups=d.g), fs.box_m_test(X[:, 0], groups=CODES))


def test_collections_that_were_shuffled_apart_draw_a_warning_whose_advice_works():
    d = shuffled("shuffle")
    with pytest.warns(fs.DataWarning, match="same shuffle.*persist"):
        fs.box_m_test(d[["x", "y"]].to_dask_array(), groups=d.g.to_dask_array())
    d = d.persist()
    assert_same(fs.box_m_test(d[["x", "y"]].to_dask_array(), groups=d.g.to_dask_array()))


def test_pairs_are_selected_where_dask_keeps_the_rows(monkeypatch):
    frame = FRAME.assign(x=FRAME.x.mask(FRAME.index == np.argmax(CODES == 2)))
    lazy = dd.from_pandas(frame, npartitions=3)
    monkeypatch.setattr(type(lazy), "compute", None)
    for options in (
        {"nan_policy": "omit", "method": "asymptotic"},
        {"nan_policy": "propagate", "test": fs.box_m_test},
        {"nan_policy": "omit", "test": lambda a, b: fs.box_m_test(a, b)},
    ):
        result, expected = (fs.pairwise_test(x, groups="g", **options) for x in (lazy, frame))
        assert_same(result, expected)
        assert result.pairs == expected.pairs and np.isfinite(result.statistic[0])


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
@pytest.mark.parametrize("rare", ["b", "c"])
def test_a_rare_polars_label_is_found_in_a_long_column(dtype, rare):
    cells = ["b", rare, None] + ["b", "a", "b"] * 10_000
    split = fs.split(
        RNG.random(len(cells)), groups=pl.Series(cells, dtype=dtype), nan_policy="omit"
    )
    assert split.labels == tuple(sorted({"a", "b", rare}))
    assert split.sizes.tolist() == list(map(cells.count, split.labels))
