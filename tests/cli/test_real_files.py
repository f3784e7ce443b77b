"""Files as people have them. Wherever a message names flags, those flags give the clean answer."""

import bz2
import io
import re
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from datasets import DATA, expected, path_of
from file_forms import advice, rows_of, save, text, typed, workbook

FAILING = DATA / "failing"
IRIS, ROWS = pd.read_csv(path_of("iris")), rows_of("iris")
CLEAN = pytest.approx(expected("iris")["vdw"], rel=1e-6)
SPECIES = ["-g", "species"]


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def with_petals(spell):
    return IRIS.assign(**{"Petal.Width": IRIS["Petal.Width"].map(spell)}).to_csv(index=False)


FORMS = {
    "zip": zipped(**{"data/iris.csv": text(ROWS), "__MACOSX/._iris.csv": "x"}),
    "bzip2 -1": bz2.compress(text(ROWS).encode(), 1),
    "json": IRIS.to_json(orient="records", indent=1),
    "json fenced": "```json\n// exported\n" + IRIS.to_json(orient="records") + "\n```\n",
    "json lines": IRIS.to_json(orient="records", lines=True),
    "comments": text(
        [["# by", " Anderson"], *ROWS[:9], ["# day 2", " 1935"], *ROWS[9:], ["#a"] * 5]
    ),
    "hash in data": text([["#", *ROWS[0]]] + [["#ff", *row] for row in ROWS[1:]]),
    "long cell": IRIS.assign(note=["x" * 200_000] + [""] * 149).to_csv(index=False),
    "dollars": with_petals(lambda x: f"${x * 1000:,.2f}"),
    "accounts": with_petals(lambda x: f"(£{10 - x * 10:.0f})" if x < 1 else f"£{x * 10 - 10:.0f}"),
    "euros": text(
        [ROWS[0]] + [[f"{c} €".replace(".", ",") for c in r[:4]] + r[4:] for r in ROWS[1:]], ";"
    ),
    **{n: (FAILING / n).read_bytes() for n in ("percent.csv", "with_codebook.xlsx", "iris.sav")},
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_answer(run, tmp_path, form):
    assert run(save(tmp_path, FORMS[form]), *SPECIES)["statistic"] == CLEAN
    assert "warning" not in run.said


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("subtotals.csv", "--skip-lines 52 103 154"),
        ("totals.csv", "line 152 are the sums"),
        ("label_on_first_row.xlsx", "147 of 150"),
    ],
)
def test_the_advice_gives_the_clean_answer(run, name, words):
    run(FAILING / name, *SPECIES)
    assert words in run.said
    assert run(FAILING / name, *SPECIES, *advice(run.said))["statistic"] == CLEAN
    assert "warning" not in run.said


@pytest.mark.parametrize(("name", "group"), [("participant_column", "group"), ("year_column", "g")])
def test_an_id_is_questioned_unless_it_is_named(run, name, group):
    path = FAILING / f"{name}.csv"
    columns = run(path, "-g", group)["columns"]
    assert set(columns) - set(run(path, "-g", group, *advice(run.said))["columns"]) == {name[:-7]}
    assert run(path, "-g", group, "-c", *columns) and "looks like" not in run.said


def test_twin_labels_are_located(run, tmp_path):
    run(save(tmp_path, text(ROWS).replace("setosa", "Setosa", 10)), *SPECIES)
    assert "'Setosa' (n = 10)" in run.said and "line 2." in run.said


@pytest.mark.parametrize("flags", [[], ["--pairwise"]])
def test_a_group_of_one_row_is_located_in_one_warning(run, tmp_path, flags):
    path = save(tmp_path, text([*ROWS[:3], [*ROWS[3][:4], "lwo"], *ROWS[3:]]))
    assert run(path, *SPECIES, *flags)["statistic"] == CLEAN
    (line,) = [line for line in run.said.splitlines() if "lwo" in line]
    assert "warning" in line and "The one row of 'lwo' is line 4." in line


@pytest.mark.parametrize("flags", [[], ["--nan-policy", "omit"]])
def test_the_advice_works_where_every_row_has_a_gap(run, tmp_path, flags):
    odd = np.where(np.arange(150) % 2, 0.5, np.nan) * IRIS["Petal.Width"]
    path = save(tmp_path, IRIS.assign(odd=odd, even=odd.shift(-1)).to_csv(index=False))
    assert run(path, *SPECIES, *flags) is None and "'odd', 'even'" in run.said
    assert run(path, *SPECIES, *advice(run.said))["statistic"] == CLEAN


def test_a_missing_code_in_float32(run, tmp_path):
    extra = IRIS[:3].assign(**{"Sepal.Width": -999.9})
    frame = pd.concat([IRIS, extra]).astype(dict.fromkeys(IRIS.columns[:4], np.float32))
    path = save(tmp_path, frame.to_parquet())
    run(path, *SPECIES)
    assert advice(run.said) == ["--na-values=-999.9", "--nan-policy", "omit"]
    assert run(path, *SPECIES, *advice(run.said))["n_dropped"] == 3


def test_detection_limits(run, tmp_path):
    path = FAILING / "detection_limit.csv"
    assert run(path, *SPECIES) is None and "detection limit" in run.said
    assert run(path, *SPECIES, "--detection-limits", "half")["statistic"] == CLEAN  # they were 0.1
    raised = run(save(tmp_path, path.read_text().replace("<", "")), *SPECIES)
    assert run(path, *SPECIES, "--detection-limits", "limit") == raised


def test_durations_and_periods_are_never_tested_in_silence(run, tmp_path):
    wait = pd.to_timedelta(np.arange(150) ** 2 % 97, "s")
    month = pd.period_range("2000-01", periods=150, freq="M")
    path = save(tmp_path, IRIS.assign(wait=wait, month=month).to_parquet())
    assert run(path, *SPECIES)["statistic"] == CLEAN
    assert "'wait' holds durations" in run.said and "'month' holds periods" in run.said
    assert run(path, *SPECIES, "-c", "wait")["df"] == 2 and "tested as numbers" in run.said


def test_labels_that_differ_in_nanoseconds(run, tmp_path):
    times = pd.to_datetime(10**18 + np.arange(150) // 50)
    assert (
        run(save(tmp_path, IRIS.assign(species=times).to_parquet()), *SPECIES)["statistic"] == CLEAN
    )


def test_each_sheet_is_a_group(run, tmp_path):
    report = run(FAILING / "sheet_per_group.xlsx")
    assert (report["statistic"], report["labels"]) == (CLEAN, ["setosa", "versicolor", "virginica"])
    assert run(FAILING / "sheet_per_group.xlsx", *SPECIES) is None
    assert "leave out --group" in run.said
    rows = [row[:4] for row in typed(ROWS)]
    sheets = {
        name: [rows[0], *rows[i : i + 50]] for name, i in zip("cba", (1, 51, 101), strict=True)
    }
    assert run(save(tmp_path, workbook(notes=[["Read me"]], **sheets)))["statistic"] == CLEAN
    assert "'notes'" in run.said


def test_each_file_is_a_group_whatever_its_format_and_order_of_columns(run, tmp_path):
    a, b, c = (part for _, part in IRIS.groupby("species"))
    paths = [
        save(tmp_path, a.to_csv(index=False), "z.csv"),
        save(tmp_path, b.iloc[:, ::-1].to_parquet(), "y.parquet"),
        save(tmp_path, c.to_json(orient="records"), "x.json"),
    ]
    report = run(*paths)
    assert (report["statistic"], report["labels"]) == (CLEAN, ["z", "y", "x"])
    assert run(*paths, *SPECIES)["labels"] == ["setosa", "versicolor", "virginica"]
    assert run(paths[0]) is None and run.status == 2 and "--group" in run.said
    save(tmp_path, c.iloc[:, 1:].to_csv(index=False), "x.json")
    assert run(*paths) is None and "missing from 'x'" in run.said
    assert run(*paths, *advice(run.said))["df"] == 12
    save(tmp_path, c.to_csv(index=False).replace("6.3", "lost", 1), "x.json")
    assert run(*paths) is None and "line 2 of file 'x', column 'Sepal.Length'" in run.said


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_value_labels_and_declared_missing_values(run, tmp_path, kind):
    frame = IRIS.set_axis([*"abcd", "species"], axis=1)
    frame = frame.assign(species=np.arange(150) // 50 + 1, sex=np.arange(150) % 2)
    frame = pd.concat([frame, frame[:1].assign(a=-5.0 if kind == "sav" else np.nan)])
    labels = {"species": {1: "s", 2: "ve", 3: "vi"}, "sex": {0: "f", 1: "m"}}
    declared = {"missing_ranges": {"a": [-5.0]}} if kind == "sav" else {}
    path = tmp_path / "table"
    getattr(pyreadstat, f"write_{kind}")(frame, path, variable_value_labels=labels, **declared)
    run(path, *SPECIES, "--nan-policy", "omit")
    report = run(path, *SPECIES, "--nan-policy", "omit", *advice(run.said))
    assert (report["statistic"], report["labels"]) == (CLEAN, ["s", "ve", "vi"])
    assert run(save(tmp_path, path.read_bytes()[:300]), *SPECIES) is None and "damaged" in run.said


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (IRIS.to_json(), "JSON, but no list of records"),
        (IRIS.to_json(orient="records")[:-9], "not valid JSON"),
        (zipped(a=text(ROWS), b=text(ROWS)), "holds 'a', 'b'"),
        (with_petals(lambda x: f"{x}%" if x != 0.1 else x), "line 11, .* lacks the %"),
    ],
    ids=["json columns", "json cut", "two files", "mixed percent"],
)
def test_refusals_name_the_cause(run, tmp_path, content, words):
    assert run(save(tmp_path, content), *SPECIES) is None and re.search(words, run.said)
