"""Files that are not one header above one row per observation."""

import csv

import numpy as np
import pandas as pd
import pytest

import fastscatter as fs
from datasets import DATA, expected, path_of
from file_forms import advice, save, workbook, written

FAILING = DATA / "failing"
IRIS = pd.read_csv(path_of("iris"))
CLEAN = pytest.approx(expected("iris")["vdw"], rel=1e-6)
GENES = [FAILING / "genes_ctl.csv", FAILING / "genes_trt.csv"]


def rank_statistic(frame, groups):
    return pytest.approx(fs.rank_test(frame, groups=groups, method="asymptotic").statistic)


def test_qualtrics_headers_of_three_rows_and_of_two(run, tmp_path):
    path, columns = FAILING / "qualtrics.csv", ["Q1_1", "Q1_2", "Q1_3", "Q1_4"]
    frame = pd.read_csv(path, skiprows=[1, 2])
    with path.open(newline="") as file:
        rows = list(csv.reader(file))
    for each in (path, save(tmp_path, workbook(data=rows[:2] + rows[3:]))):
        report = run(each, "-g", "condition", "-c", *columns)
        assert report["statistic"] == rank_statistic(frame[columns], frame["condition"])
        assert "the header fills lines 1 to" in run.said


@pytest.mark.parametrize("group", ["5", "Which site do you work at?"])
def test_a_heading_over_several_columns_joins_their_names(run, group):
    frame = pd.read_csv(FAILING / "surveymonkey.csv", skiprows=2, header=None)
    report = run(FAILING / "surveymonkey.csv", "-g", group, "-c", 6, 7, 8, 9)
    assert report["statistic"] == rank_statistic(frame.iloc[:, 5:].to_numpy(), frame[4])
    assert report["columns"][:2] == [f"Rate each part of the job: {n}" for n in ("Pay", "Hours")]


def test_a_first_row_without_numbers_is_no_header(run, tmp_path):
    header, rows = IRIS.to_csv().split("\n", 1)
    path = save(tmp_path, f"{header}\nr0,,NA,,,setosa\n{rows}")
    report = run(path, "-g", "species", "--nan-policy", "omit")
    assert (report["statistic"], report["n_dropped"]) == (CLEAN, 1)


def test_files_that_name_the_same_rows_draw_a_warning(run):
    run(*GENES)
    assert "names the same 300 rows" in run.said and "--clusters 1" in run.said
    report = run(*GENES, *advice(run.said), "--test", "wide")
    direct = fs.wide_test(*(pd.read_csv(path, index_col=0).T for path in GENES))
    figures = [report["statistic"], report["pvalue"]]
    assert figures == pytest.approx([direct.statistic, direct.pvalue])
    assert "warning" not in run.said
    assert run(*GENES, "--clusters", 1)["method"] == "block-permutation"
    assert "same 300 rows" not in run.said


@pytest.mark.parametrize(
    "index",
    [
        lambda _: range(50),
        lambda _: pd.date_range("2020-01-01", periods=50),
        lambda species: [f"{species} {i}" for i in range(50)],
        lambda _: ["north", "south"] * 25,
    ],
    ids=["counter", "dates", "own names", "a factor"],
)
def test_other_first_columns_draw_none(run, tmp_path, index):
    paths = [
        save(tmp_path, part.set_axis(index(species)).to_csv(), species)
        for species, part in IRIS.groupby("species")
    ]
    assert run(*paths)["statistic"] == CLEAN and "the same" not in run.said


def test_a_line_of_labels_is_recognised(run):
    path = FAILING / "genes_by_samples_label_row.csv"
    assert run(path, "-g", "condition") is None
    report = run(path, "-g", "condition", *advice(run.said), "--test", "wide")
    frame = pd.read_csv(path, index_col=0).T
    direct = fs.wide_test(frame.drop(columns="condition").astype(float), groups=frame["condition"])
    assert report["statistic"] == pytest.approx(direct.statistic)
    assert report["columns"] == list(direct.columns)


TURNED = IRIS.rename(index="s{}".format).T
TURNED_FORMS = {
    "csv": (TURNED.to_csv(), "species"),
    "semicolons": (TURNED.to_csv(sep=";").replace(".", ","), "species"),
    "no header": (TURNED.to_csv(header=False), "species", "--no-header"),
    "labels as header": (IRIS.set_index("species").T.to_csv(), "1"),
    "annotated": (TURNED.assign(unit=["cm"] * 4 + [""]).to_csv(), "species"),
    "xlsx": (written(TURNED.to_excel), "species"),
    "parquet": (TURNED.astype(str).to_parquet(), "species"),
}


@pytest.mark.parametrize("form", TURNED_FORMS)
def test_each_transposed_form_gives_the_clean_answer(run, tmp_path, form):
    content, *flags = TURNED_FORMS[form]
    assert run(save(tmp_path, content), "--transpose", "-g", *flags)["statistic"] == CLEAN
    assert "warning" not in run.said


def test_transposed_files_need_no_names(run, tmp_path):
    parts = np.split(IRIS.iloc[:, :4].to_numpy(), 3)
    contents = [pd.DataFrame(part.T).to_csv(header=False, index=False) for part in parts]
    paths = [save(tmp_path, content, name) for content, name in zip(contents, "abc", strict=True)]
    assert run(*paths, "--transpose", "--no-header")["statistic"] == CLEAN


def test_a_fault_in_a_transposed_file_is_located(run, tmp_path):
    content = TURNED.to_csv().replace("Sepal.Width,3.5,3.0", "Sepal.Width,3.5,lost")
    assert run(save(tmp_path, content), "--transpose", "-g", "species") is None
    assert "observation 's1' at line 3" in run.said


def test_matrices_are_not_taken_for_observations(run, tmp_path):
    assert run(FAILING / "corr_a.csv", FAILING / "corr_b.csv") is None
    assert "correlation matrix" in run.said and "box_m_from_stats" in run.said
    assert run.said.count("\n") == 1
    covariances = IRIS.groupby("species").cov()
    lower = covariances.where(np.tile(np.tri(4, dtype=bool), (3, 1)))
    for table in (covariances, lower):
        assert run(save(tmp_path, table.to_csv()), "-g", "species") is None
        assert "covariance matrix" in run.said and "box_m_from_stats" in run.said
    square = IRIS.groupby("species").head(4).to_csv(index=False)
    assert run(save(tmp_path, square), "-g", "species", "--test", "wide")["sizes"] == [4, 4, 4]
