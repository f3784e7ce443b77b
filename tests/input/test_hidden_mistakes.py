"""Tables that are not what they seem draw a warning whose advice works, in every form."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import fastscatter as fs
from datasets import DATA
from probes import warnings_of

dd = pytest.importorskip("dask.dataframe")
da = pytest.importorskip("dask.array")

IN_MEMORY = {"pandas": lambda frame: frame, "polars": pl.from_pandas, "arrow": pa.table}
FORMS = IN_MEMORY | {"dask": lambda frame: dd.from_pandas(frame, npartitions=3, sort=False)}
every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def failing(name, **options):
    return pd.read_csv(DATA / "failing" / f"{name}.csv", **options)


def test_labels_indexed_in_another_order():
    x, meta = failing("expr", index_col=0), failing("expr_meta", index_col=0)
    with pytest.warns(fs.DataWarning, match="same index in another order: 'S14' .* 'S1'"):
        by_position = fs.wide_test(x, groups=meta.condition, n_resamples=199)
    aligned = meta.condition.loc[x.index]
    assert fs.wide_test(x, groups=aligned, n_resamples=199).pvalue < 0.01 < by_position.pvalue
    for labels in (aligned, meta.condition.to_numpy(), meta.condition.reset_index(drop=True)):
        assert warnings_of(x, groups=labels) == []
    samples = x.index.to_series()  # a cluster each
    (warning,) = warnings_of(x, groups=aligned, clusters=samples.loc[meta.index].to_frame())
    assert str(warning).startswith("clusters and the table")
    (warning,) = warnings_of(x, x, clusters=[samples, samples.loc[meta.index]])
    assert str(warning).startswith("clusters and group 1")
    # Rows that changed places within their groups have the right labels either way.
    x, aligned = x.loc[aligned.sort_values().index], aligned.sort_values()
    assert warnings_of(x, groups=aligned[::-1].sort_values(kind="stable")) == []


@every_form
@pytest.mark.parametrize(
    ("frame", "group", "words", "kept"),
    [
        (failing("survey_weight_column"), "group", "a sampling weight", ["q1", "q2", "q3", "q4"]),
        (failing("mixed_anova_long"), "group", "long form", ["score"]),
        (failing("mixed_anova_long").sample(frac=1, random_state=0), "group", "long", ["score"]),
        (failing("mixed_anova_long").rename(columns={"time": "q"}), "group", "long", ["score"]),
        (pd.read_json(DATA / "failing" / "dates.json"), "g", "a time since 1970", ["x", "y"]),
        (
            failing("qualtrics", skiprows=[1, 2]),
            "condition",
            "'Status', 'Progress', 'Duration (in seconds)', 'Finished', 'LocationLatitude'",
            ["Q1_1", "Q1_2", "Q1_3", "Q1_4"],
        ),
    ],
    ids=["weight", "long", "long and shuffled", "long and unnamed", "epoch", "export"],
)
def test_columns_that_measure_nothing(form, frame, group, words, kept):
    (warning,) = warnings_of(form(frame), groups=group)
    assert words in str(warning) and warning.remedies[0].options == {"columns": kept}
    assert warnings_of(form(frame), groups=group, columns=[*kept, *warning.columns]) == []


def test_measurements_with_such_names_are_quiet(rng):
    frame = pd.DataFrame(
        {
            "weight": rng.normal(70, 10, 200),
            "birth_weight": rng.normal(1, 0.1, 200),
            "time": rng.lognormal(0, 1, 200),
            "week": rng.geometric(0.3, 200),
            "progress": rng.integers(0, 100, 200),
            "population": rng.lognormal(20, 1, 200).round(),
        }
    )
    assert warnings_of(frame, groups=np.arange(200) % 2) == []
    changed = frame.assign(weight=frame.weight / 70, time=np.arange(200) / 8)
    warnings = warnings_of(changed, groups=np.arange(200) % 2)
    assert [each.columns for each in warnings] == [("weight",), ("time",)]


def embeddings(rng, n=400):
    x = rng.normal(0, 0.05, (n, 24)).astype(np.float32)
    x[:, [5, 11]] *= 1e-31
    x[:, 17] = rng.normal(-2.7e-8, 3e-9, n)
    return x


LAYOUTS = {
    "arrays": lambda a, b: ((a, b), None),
    "labelled": lambda a, b: ((np.vstack([a, b]),), np.repeat([0, 1], [len(a), len(b)])),
    "frames": lambda a, b: ((pd.DataFrame(a), pd.DataFrame(b)), None),
    "dask": lambda a, b: ([da.from_array(x, chunks=(len(x) // 3, -1)) for x in (a, b)], None),
}
every_layout = pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)


@every_layout
def test_rounding_noise(layout, rng):
    a, b = embeddings(rng), embeddings(rng)
    samples, groups = layout(a, b)
    assert warnings_of(*samples, groups=groups) == []  # small units are no fault
    samples, groups = layout(a, b.astype(np.float16))
    (warning,) = warnings_of(*samples, groups=groups)
    assert warning.columns == (5, 11, 17)
    assert warnings_of(*samples, groups=groups, columns=range(24)) == []
    options = warning.remedies[0].options
    assert fs.rank_test(*samples, groups=groups, method="asymptotic", **options).pvalue > 0.01


def test_a_norm_that_only_rounding_moves(rng):
    x = rng.normal(size=(200, 3)).astype(np.float32)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    frame = pd.DataFrame(
        {"x": x[:, 0], "norm": np.linalg.norm(x, axis=1), "far": 1e9 + x[:, 1].astype(float)}
    )
    (warning,) = warnings_of(frame, groups=np.arange(200) % 2)
    assert warning.columns == ("norm",)


@pytest.mark.filterwarnings("ignore::fastscatter.DataWarning")
def test_a_refusal_blames_the_noise_alone(rng):
    a, b = rng.normal(0, 0.05, (2, 400, 24))
    a[:, 17] = b[:, 17] = np.where(np.arange(400) % 50, 0, -6e-8)
    with pytest.raises(fs.DegenerateDataError, match="Column 17 holds nothing but") as caught:
        fs.rank_test(a, b, method="asymptotic")
    options = caught.value.remedies[0].options
    assert len(fs.rank_test(a, b, method="asymptotic", **options).columns) == 23


@every_layout
@pytest.mark.parametrize(("n", "k", "share"), [(400, 40, 0.05), (100, 2, 1), (60_000, 10, 0.2)])
def test_repeated_rows(layout, rng, n, k, share):
    a, b = rng.normal(size=(2, n, k))
    b = rng.permutation(np.vstack([b, b[: int(share * n)]]))
    samples, groups = layout(a, b)
    (warning,) = warnings_of(*samples, groups=groups)
    assert warning.group == 1 and "keep one of each set" in str(warning)
    samples, groups = layout(a, np.unique(b, axis=0))
    assert warnings_of(*samples, groups=groups) == []


def test_dropping_repeats_mends_the_p_value(rng):
    a, b = (np.vstack([x, x[:60]]) for x in rng.normal(size=(2, 400, 40)))
    with pytest.warns(fs.DataWarning, match="400 distinct ones make up its 460 rows"):
        assert fs.rank_test(a, b, method="asymptotic").pvalue < 1e-3
    assert fs.rank_test(*(np.unique(x, axis=0) for x in (a, b)), method="asymptotic").pvalue > 0.01


@pytest.mark.parametrize("k", [2, 5, 40])
def test_ties_are_no_repeats(rng, k):
    ratings = rng.integers(1, 6, (600, k))
    ratings[::10] = 3  # some people tick one box throughout
    kinds = [
        ratings,
        (ratings - ratings.mean(axis=0)) / ratings.std(axis=0),
        ratings[:, :2] @ rng.normal(size=(2, k)),
        np.log1p(rng.poisson(0.2, (600, k))),
        rng.normal(size=(600, k)).round(1),
        rng.lognormal(size=(600, k)) * (rng.random((600, 1)) < 0.5),
    ]
    for x in kinds:
        assert warnings_of(x[:300], x[300:]) == []
    x = rng.normal(size=(100, k))
    assert warnings_of(x, x) == []
    twice = np.vstack([x, x])
    assert warnings_of(twice, twice + 1, clusters=np.arange(400) % 100) == []


@pytest.mark.filterwarnings("ignore:Rows are repeated")
def test_a_refusal_names_frequent_repeats(rng):
    frequencies = 1 / np.arange(1, 401)
    a, b = (
        rng.choice(x, 400, p=frequencies / frequencies.sum()) for x in rng.normal(size=(2, 400, 30))
    )
    with pytest.raises(fs.DegenerateDataError, match="Rows are repeated in group 0") as caught:
        fs.rank_test(a, b, method="asymptotic")
    assert not any("columns" in remedy.options for remedy in caught.value.remedies)
    assert fs.rank_test(*(np.unique(x, axis=0) for x in (a, b)), method="asymptotic").pvalue > 0.01


SERIES = failing("unsorted_timestamps")
TIMES = pd.to_datetime(SERIES.timestamp)


@every_form
@pytest.mark.parametrize(
    "times", [SERIES.timestamp, TIMES, TIMES.dt.tz_localize("UTC")], ids=["text", "time", "zone"]
)
def test_times_out_of_order(form, times):
    frame = SERIES.assign(timestamp=times)
    assert warnings_of(form(frame), groups="group") == []
    (warning,) = warnings_of(form(frame), groups="group", serial=True)
    assert "column 'timestamp' are out of order" in str(warning)
    parts = {g: form(part.reset_index(drop=True)) for g, part in frame.groupby("group")}
    assert len(warnings_of(parts, columns=["x1"], serial=True)) == 1
    for ascending in (True, False):
        ordered = frame.sort_values("timestamp", ascending=ascending, ignore_index=True)
        assert warnings_of(form(ordered), groups="group", serial=True) == []


@pytest.mark.filterwarnings("ignore:.*out of order:fastscatter.DataWarning")
def test_the_times_of_a_table():
    series, times = SERIES[:100], TIMES[:100]

    def assert_times(table, wanted):
        profile = fs.change_points(table, serial=False).profile
        assert_array_equal(profile["time"], wanted.to_numpy()[profile["row"]])

    zoned = times.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    for form in IN_MEMORY.values():
        assert_times(form(series.assign(timestamp=zoned)), times)
        assert_times(form(series.assign(timestamp=times.dt.date)), times.dt.floor("D"))
    tables = [series, series.set_index("timestamp"), series.set_index([times, "group"])]
    tables += [series.x1.set_axis(times), series.set_index(times.dt.to_period("h"))]
    for table in tables:
        assert_times(table, times)
    for table in (series.assign(born=times), series[["x1", "group"]], series.x1.to_numpy()):
        assert fs.change_points(table, serial=False).times is None
    indexed = SERIES.set_index("timestamp")
    for form in (FORMS["pandas"], FORMS["dask"]):
        assert "the index" in str(warnings_of(form(indexed), groups="group", serial=True)[0])


@every_form
@pytest.mark.filterwarnings("ignore::fastscatter.DataWarning")
@pytest.mark.parametrize("nan_policy", ["raise", "omit"])
@pytest.mark.parametrize(
    ("name", "group", "named", "k"),
    [
        ("wide_one_percent_missing", "group", "'P2', 'P14', .* and 83 more", 309),
        ("redcap", "redcap_event_name", "'redcap_repeat_instance', 'arm', .*'ae_grade'", 3),
    ],
)
def test_advice_where_every_row_has_a_gap(form, nan_policy, name, group, named, k):
    frame = form(failing(name))
    options = {"groups": group, "nan_policy": nan_policy, "n_resamples": 19}
    with pytest.raises(fs.InputError, match=f"gaps in columns {named}") as caught:
        fs.wide_test(frame, **options)
    (remedy,) = caught.value.remedies
    assert len(fs.wide_test(frame, **options | remedy.options).columns) == k


def test_a_few_gaps_still_call_for_omitting_rows(rng):
    a, b = rng.normal(size=(2, 50, 3))
    a[:10, 1] = np.nan
    with pytest.raises(fs.InputError) as caught:
        fs.box_m_test(a, b)
    assert caught.value.remedies[0].options == {"nan_policy": "omit"}
    a[:, 1] = np.nan
    with pytest.raises(fs.InputError) as caught:
        fs.box_m_test(a, b)
    assert caught.value.remedies[0].options == {"columns": [0, 2]}
