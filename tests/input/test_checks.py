"""The checks of the input: each speaks up in every form, and is quiet on clean data."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastscatter as fs
from datasets import DATA, path_of
from probes import warnings_of

dd = pytest.importorskip("dask.dataframe")

IN_MEMORY = {"pandas": lambda frame: frame, "polars": pl.from_pandas, "arrow": pa.table}
FORMS = IN_MEMORY | {"dask": lambda frame: dd.from_pandas(frame, npartitions=3)}
every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
RNG = np.random.default_rng(0)


def failing(name):
    return pd.read_csv(DATA / "failing" / f"{name}.csv")


@every_form
@pytest.mark.parametrize(
    ("name", "group", "words"),
    [
        ("participant_column", "group", "'participant' looks like a row id"),
        ("year_column", "g", "'year' looks like a year"),
        ("label_with_space", "species", "'setosa ' (n = "),
        ("percent", "species", "'Petal.Width' is left out: it holds text such as '2.0%'"),
        ("code_minus_999", "group", "except for -999"),
    ],
)
def test_each_kind_is_named(form, name, group, words):
    warnings = warnings_of(form(failing(name)), groups=group)
    assert warnings and all(words in str(each) for each in warnings)


@every_form
@pytest.mark.parametrize("name", ["iris", "penguins"])
def test_clean_tables_are_quiet(form, name):
    assert warnings_of(form(pd.read_csv(path_of(name))), groups="species") == []


@pytest.mark.parametrize("n", [30, 300, 20_000])
def test_generated_measurements_are_quiet(n):
    for _ in range(10):
        columns = {
            "ratings": RNG.integers(1, 10, n),
            "percent": RNG.integers(0, 100, n),
            "counts": RNG.poisson(3, n),
            "contrast": RNG.choice([-1, 0, 1], n),
            "years": RNG.integers(6, 21, n),
            "income": RNG.lognormal(10, 1, n).round(),
            "wild": RNG.standard_cauchy(n),
        }
        for chosen in (columns, {"counts": columns["counts"]}):
            assert warnings_of(pd.DataFrame(chosen), groups=np.arange(n) * 5 // n) == []


@pytest.mark.parametrize("n", [40, 50_000])
@pytest.mark.parametrize(
    "make",
    [
        lambda n: np.arange(n) + 501.0,
        lambda n: np.arange(n) % (n // 2),
        lambda n: RNG.permutation(n),
        lambda n: 2021_00_00 + 100 * RNG.integers(1, 13, n) + RNG.integers(1, 29, n),
    ],
    ids=["counter", "counter in each group", "shuffled", "date"],
)
def test_an_id_shows_by_its_values_and_the_remedy_works(n, make):
    frame = pd.DataFrame({"x": RNG.normal(size=n), "q": make(n), "g": np.arange(n) % 2})
    (warning,) = warnings_of(frame, groups="g")
    assert warning.columns == ("q",) and warning.remedies[0].options == {"columns": ["x"]}
    assert warnings_of(frame, groups="g", columns=["x", "q"]) == []


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("code", [-999, -999.9, 99, 9999])
@pytest.mark.parametrize("n", [100, 100_000])
def test_a_missing_code_shows_in_arrays(dtype, code, n):
    x = RNG.normal(size=(n, 2)).astype(dtype)
    x[RNG.choice(n, n // 20, replace=False), 1] = code
    for warnings in warnings_of(x[: n // 2], x[n // 2 :]), warnings_of(x, groups=np.arange(n) % 2):
        assert warnings[0].columns == (1,) and f"except for {code}." in str(warnings[0])


@pytest.mark.parametrize("form", IN_MEMORY.values(), ids=IN_MEMORY)
def test_totals_are_located(form):
    subtotals = failing("subtotals")
    (warning,) = warnings_of(form(subtotals), groups="species")
    assert warning.row == 50 and "[50, 101, 152]" in str(warning)
    both = pd.concat([subtotals, failing("totals").tail(1)], ignore_index=True)
    assert "[50, 101, 152, 153]" in str(warnings_of(form(both), groups="species")[0])
    (warning,) = warnings_of(
        {g: form(part.reset_index(drop=True)) for g, part in subtotals.groupby("species")}
    )
    assert "group 'setosa'" in str(warning)


def test_only_labels_that_look_alike_are_questioned():
    x = RNG.normal(size=40)
    for twin in ("low dose", "Low  dose", "Lowdose", "Low dose.", "Ｌow dose"):
        (warning,) = warnings_of(x, groups=["Low dose"] * 30 + [twin] * 10)
        assert (warning.group, warning.row) == (twin, 30)
    assert warnings_of(x, groups=["01", "1", "1.0", "10", "1.5", "15", "-", "+"] * 5) == []


def test_a_detection_limit_is_not_called_missing():
    with pytest.raises(ValueError, match=r"'<0.2' in row 9 .*detection limit.*bias"):
        fs.split(failing("detection_limit"), groups="species")
