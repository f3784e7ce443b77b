"""pandas, Polars and Arrow input, through the public functions."""

import datetime
from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastscatter as fs
from datasets import load_groups, path_of
from probes import peak_bytes
from public_tests import asymptotic, every_test, ignore_calibration

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")

pytestmark = ignore_calibration
rank_test = asymptotic("rank_test")

MAKERS = {
    "pandas": pd.DataFrame,
    "nullable": lambda data: pd.DataFrame(data).convert_dtypes(),
    "pandas-arrow": lambda data: pa.table(data).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.DataFrame,
    "lazy": pl.LazyFrame,
    "arrow": lambda data: pa.concat_tables([pa.table(data)[:7], pa.table(data)[7:]]),
    "record-batch": pa.record_batch,
}
every_frame = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)

X = np.round(np.random.default_rng(0).normal(size=(90, 3)) * 1000)
CODES = np.arange(90) * 2 % 3
DATA = {
    "u": X[:, 0].tolist(),
    "site": ["abc"[code] for code in CODES],
    "v": X[:, 1].astype(int).tolist(),
    "note": ["7", "fine", None] + ["ok"] * 87,
    "flag": (X[:, 0] > X[:, 1]).tolist(),
    "day": [datetime.date(2020, 1, 1 + i % 28) for i in range(90)],
    "w": X[:, 2].tolist(),
}


def changed(name, row, value):
    return DATA | {name: [value if i == row else cell for i, cell in enumerate(DATA[name])]}


def same(result, expected):
    assert_allclose(result.statistic, expected.statistic, rtol=1e-6, equal_nan=False)
    assert_array_equal(result.sizes, expected.sizes)


@every_test
@every_frame
def test_numeric_columns_are_used_unless_some_are_named(test, make):
    result = test(make(DATA), groups="site")
    same(result, test(X, groups=CODES))
    assert (result.labels, result.columns) == (("a", "b", "c"), ("u", "v", "w"))
    result = test(make(changed("v", 4, None)), groups=CODES, columns=["w", "u"])
    same(result, test(X[:, [2, 0]], groups=CODES))
    assert result.columns == ("w", "u")


@every_test
@every_frame
@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("u", "row 4 .*column 'u', in group 'c'"),
        ("v", "row 4 .*column 'v', in group 'c'"),
        ("site", "label in row 4 .*column 'site'"),
    ],
)
def test_nulls(test, make, column, message):
    frame = make(changed(column, 4, None))
    with pytest.raises(ValueError, match=f'{message}.*nan_policy="omit"'):
        test(frame, groups="site")
    result = test(frame, groups="site", nan_policy="omit")
    same(result, test(np.delete(X, 4, axis=0), groups=np.delete(CODES, 4)))
    assert result.n_dropped == 1
    assert np.isnan(test(frame, groups="site", nan_policy="propagate").pvalue)


@every_test
@every_frame
def test_a_number_column_with_a_stray_word_is_not_left_out(test, make):
    text = [str(value) for value in DATA["v"]]
    with pytest.raises(ValueError, match=r"row 0 .*column 'v'\. Convert text to numbers"):
        test(make(DATA | {"v": text}), groups="site")
    text[61] = "lost"
    with pytest.raises(ValueError, match=r"'lost' in row 61 .*column 'v'.*null_values.*columns="):
        test(make(DATA | {"v": text}), groups="site")
    assert test(make(DATA | {"v": text}), groups="site", columns=["u", "w"]).columns == ("u", "w")


@every_test
@pytest.mark.parametrize(
    ("value", "message"), [("?", r"'\?'"), (2j, "complex"), (np.inf, "infinite")]
)
def test_bad_cells_of_pandas_columns(test, value, message):
    with pytest.raises(ValueError, match=f"{message}.* in row 8 .*column 'w'"):
        test(pd.DataFrame(changed("w", 8, value)), groups="site")


@every_frame
def test_decimal_boolean_and_single_columns(make):
    frame = make(DATA | {"v": [Decimal(value) for value in DATA["v"]]})
    same(rank_test(frame, groups="site"), rank_test(X, groups=CODES))
    same(rank_test(frame, groups="site", columns="w"), rank_test(X[:, 2], groups=CODES))
    same(
        fs.box_m_test(frame, groups="site", columns=["u", "flag"]),
        fs.box_m_test(np.c_[X[:, 0], DATA["flag"]], groups=CODES),
    )


@pytest.mark.parametrize("dtype", [object, "float32", "Float32", "Int16", "Sparse[float]", ">f8"])
def test_pandas_number_types(dtype):
    frame = pd.DataFrame(X).astype(dtype)
    same(rank_test(frame, groups=CODES), rank_test(X, groups=CODES))


@every_test
@every_frame
def test_separate_frames_are_matched_by_name(test, make):
    a, b = X[:40], X[40:]
    first = make({"u": a[:, 0], "v": a[:, 1], "w": a[:, 2]})
    second = make({"w": b[:, 2], "u": b[:, 0], "v": b[:, 1]})
    result = test(first, second)
    same(result, test(a, b))
    assert result.columns == ("u", "v", "w")
    same(test(first, b), result)
    with pytest.raises(ValueError, match=r"group 0 and group 1 .* 'w', 'z'"):
        test(first, make({"u": b[:, 0], "v": b[:, 1], "z": b[:, 2]}))


@every_test
@pytest.mark.parametrize("make", [pd.Series, pd.array, pd.Index, pl.Series, pa.array])
def test_series_as_samples_and_labels(test, make):
    values = changed("v", 0, None)["v"]
    result = test(make(values[:40]), make(values[40:]), nan_policy="omit")
    same(result, test(X[1:40, 1], X[40:, 1]))
    assert result.columns is None
    same(test(make(DATA["u"]), groups=make(DATA["site"])), test(X[:, 0], groups=CODES))


ORDER = ["c", "unused", "a", "b"]
CATEGORICALS = {
    "pandas": lambda cells: pd.Categorical(cells, categories=ORDER),
    "series": lambda cells: pd.Series(pd.Categorical(cells, categories=ORDER)),
    "polars": lambda cells: pl.Series(cells, dtype=pl.Enum(ORDER)),
    "arrow": lambda cells: pa.array(pd.Categorical(cells, categories=ORDER)),
}


@every_test
@pytest.mark.parametrize("make", CATEGORICALS.values(), ids=CATEGORICALS)
def test_categoricals_keep_their_order_and_lose_unused_levels(test, make):
    result = test(X, groups=make(changed("site", 0, None)["site"]), nan_policy="omit")
    assert result.labels == ("c", "a", "b")
    same(result, test(X[1:], groups=(CODES[1:] + 1) % 3))


@pytest.mark.parametrize(
    "make", [lambda cells: pd.Series(cells).convert_dtypes(), pl.Series, pa.array]
)
@pytest.mark.parametrize(
    "levels",
    [
        (False, True),
        (-3, 2**40),
        (0.5, 1.5),
        ("", "é"),
        (datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)),
        (datetime.datetime(2020, 1, 1, 5), datetime.datetime(2021, 1, 1, 5)),
        (datetime.timedelta(1), datetime.timedelta(2)),
    ],
)
def test_labels_become_plain_sorted_objects(make, levels):
    result = rank_test(X, groups=make([None, *levels[::-1] * 44, levels[1]]), nan_policy="omit")
    assert result.labels == levels
    assert list(map(type, result.labels)) == list(map(type, levels))
    assert_array_equal(result.sizes, [44, 45])


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
def test_a_numeric_group_column_is_no_measurement(make):
    frame = make(DATA | {"site": CODES})
    for groups in "site", frame["site"]:
        assert rank_test(frame, groups=groups).columns == ("u", "v", "w")


def test_integer_column_names():
    result = rank_test(pd.DataFrame(np.c_[CODES, X]), groups=0, columns=[3, 1])
    same(result, rank_test(X[:, [2, 0]], groups=CODES))


@every_frame
def test_refusals(make):
    frame = make(DATA)
    with pytest.raises(ValueError, match=r"groups names 'Site'.*Its columns are 'u', 'site'"):
        rank_test(frame, groups="Site")
    with pytest.raises(ValueError, match=r"columns names 'z'"):
        rank_test(frame, groups="site", columns=["u", "z"])
    with pytest.raises(ValueError, match="the group column"):
        rank_test(frame, groups="site", columns=["u", "site"])
    with pytest.raises(ValueError, match=r"date 2020-01-01 in row 0 .*column 'day'"):
        rank_test(frame, groups="site", columns=["u", "day"])
    with pytest.raises(ValueError, match="no numeric column"):
        rank_test(make({"site": DATA["site"], "note": DATA["note"]}), groups="site")
    with pytest.raises(ValueError, match="empty: it has no rows"):
        rank_test(make({"site": [], "u": []}), groups="site")


@every_frame
def test_a_list_of_names_crosses_factors(make):
    dose = [None] + [1, 2] * 44 + [1]
    frame = make(DATA | {"dose": dose})
    result = rank_test(frame, groups=["site", "dose"], nan_policy="omit")
    same(result, rank_test(X[1:], groups=2 * CODES[1:] + dose[1:]))
    assert result.labels == tuple((site, dose) for site in "abc" for dose in (1, 2))
    assert (result.columns, result.n_dropped) == (("u", "v", "w"), 1)
    assert rank_test(make(DATA), groups=["site"]).labels == ("a", "b", "c")
    with pytest.raises(ValueError, match=r"label in row 0 .* is missing"):
        rank_test(frame, groups=["site", "dose"])
    with pytest.raises(ValueError, match="groups names 'Dose'"):
        rank_test(frame, groups=["site", "Dose"])


@every_frame
@pytest.mark.parametrize("name", ["", "Unnamed: 0", "rowid", "Subject ID"])
def test_a_row_id_draws_a_warning(make, name):
    with pytest.warns(fs.DataWarning, match=f"{name!r} looks like a row id"):
        result = rank_test(make(DATA | {name: list(range(90))}), groups="site")
    assert name in result.columns


@pytest.mark.filterwarnings("error::fastscatter.DataWarning")
def test_measurements_are_not_taken_for_row_ids():
    frame = pd.DataFrame({"index": DATA["u"], "lipid": DATA["v"], "id": range(90)})
    assert rank_test(frame.drop(columns="id"), groups=CODES).columns == ("index", "lipid")
    assert rank_test(frame, groups=CODES, columns=["id", "lipid"]).columns == ("id", "lipid")


def test_labels_in_a_pandas_index():
    with pytest.raises(ValueError, match=r"'site'.*reset_index"):
        rank_test(pd.DataFrame(DATA).set_index("site"), groups="site")


def test_repeated_column_names():
    with pytest.raises(ValueError, match="column names of the table repeat"):
        rank_test(pd.DataFrame(X, columns=["u", "v", "u"]), groups=CODES)


def test_a_pandas_block_of_floats_is_not_copied():
    x = np.random.default_rng(0).normal(size=(40_000, 20))
    frame, labels = pd.DataFrame(x).rename(columns=str), np.arange(len(x)) % 2
    assert peak_bytes(lambda: fs.split(frame, groups=labels, thin_to=1)) < x.nbytes / 2


@every_test
def test_penguins(test):
    result = test(pd.read_csv(path_of("penguins")), groups="species", nan_policy="omit")
    same(result, test(*load_groups("penguins")))
    assert result.n_dropped == 2
