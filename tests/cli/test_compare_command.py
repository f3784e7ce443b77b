"""``fastscatter compare`` gives what the library does, and names rows as their file does."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import fastscatter as fs
from fastscatter.cli import main

MEASURES = ["x", "y", "z"]


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((600, 3)), columns=MEASURES)
    frame["arm"] = np.tile(["a", "b", "c"], 200)
    frame["site"] = np.repeat(["north", "south"], 300)
    frame["subject"] = [f"s{i // 6}" for i in range(600)]
    frame["age"] = rng.normal(50, 10, 600)
    frame.loc[frame.arm == "c", "y"] *= 1.3
    return frame


@pytest.fixture
def compare(tmp_path, capsys):
    """The command's JSON for a frame, or None after an error. What was said is in .said."""

    def compare(frame, *flags, name="table.csv"):
        path = tmp_path / name
        frame.to_parquet(path) if name.endswith("parquet") else frame.to_csv(path, index=False)
        compare.status = main(["compare", str(path), "-g", "arm", *map(str, flags), "--json"])
        out, compare.said = capsys.readouterr()
        return json.loads(out) if out else None

    return compare


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--exclude age", {}),
        ("-x age --strata site", {"strata": "site"}),
        ("-x age --strata 5", {"strata": "site"}),
        ("--covariates age", {"covariates": ["age"]}),
        ("-c x,y,z --covariates AGE --strata site", {"covariates": ["age"], "strata": "site"}),
        ("-x age --clusters subject", {"clusters": "subject"}),
        ("-x age --serial", {"serial": True}),
        ("-x age --hypothesis correlation", {"hypothesis": "correlation"}),
        ("-x age --n-resamples 499 --seed 3", {"n_resamples": 499, "rng": 3}),
    ],
)
def test_the_flags_reach_the_library(compare, frame, flags, options):
    report = compare(frame, *flags.split())
    expected = fs.compare(frame, groups="arm", columns=MEASURES, **options)
    assert report["columns"] == MEASURES
    assert report["parts"] == pytest.approx(expected.parts)
    assert report["direction_spread"] == pytest.approx(expected.direction_spread)
    assert "warning" not in compare.said


def test_strata_coded_as_numbers_are_labels_and_are_not_tested(compare, frame):
    by_name = compare(frame, "-x", "age", "--strata", "site")
    coded = frame.assign(site=frame.site.map({"north": 1, "south": 2}))
    assert compare(coded, "-x", "age", "--strata", "site") == by_name


def test_a_stratum_may_be_merged_down_in_a_workbook(compare, frame, tmp_path, capsys):
    expected = compare(frame, "-x", "age", "--strata", "site")
    frame.to_excel(path := tmp_path / "table.xlsx", index=False)
    book = openpyxl.load_workbook(path)
    book.active.merge_cells("E2:E301")
    book.active.merge_cells("E302:E601")
    book.save(path)
    assert main(["compare", str(path), "-g", "arm", "-x", "age", "--strata", "site", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["parts"] == pytest.approx(expected["parts"])


def test_pairs_keep_the_design(compare, frame):
    report = compare(frame, "--strata", "site", "--covariates", "age", "--pairwise", "--adjust=bh")
    design = {"columns": MEASURES, "strata": "site", "covariates": ["age"]}
    expected = fs.pairwise_test(frame, groups="arm", test=fs.compare, adjust="bh", **design)
    assert report["pairwise"]["pvalue_adjusted"] == pytest.approx(expected.pvalue_adjusted)


def test_the_rows_at_fault_are_named_by_their_lines(compare, frame):
    faulty = frame.index[frame.arm == "b"][5::10]
    frame.loc[faulty, MEASURES] = np.random.default_rng(1).choice([-9.0, 9.0], (20, 3))
    frame.loc[frame.site == "south", MEASURES] += 100  # no row is far from its own stratum
    frame.loc[3, "x"] = np.nan
    frame.loc[4, "site"] = None
    report = compare(frame, "-x", "age", "--strata", "site", "--nan-policy=omit", "--rows", 20)
    assert {row["place"] for row in report["rows"]} == {f"line {i + 2}" for i in faulty}
    assert {row["row"] for row in report["rows"]} == set(faulty)
    assert {row["group"] for row in report["rows"]} == {"b"}


def test_rows_of_vectors_get_the_librarys_scores(compare, frame):
    vectors = pd.DataFrame({"e": list(frame[MEASURES].to_numpy()), "arm": frame.arm})
    listed = compare(vectors, "--rows", 10_000, name="e.parquet")["rows"]
    result = fs.compare(frame, groups="arm", columns=MEASURES)
    expected = pd.concat(
        pd.Series(result.row_scores(group), group.index) for _, group in frame.groupby("arm")
    ).sort_values(ascending=False)
    assert [row["score"] for row in listed] == pytest.approx(expected.to_list())
    assert listed[0]["place"] == f"row {expected.index[0] + 1}"


def test_files_as_groups_in_text_and_a_plot(frame, tmp_path, capsys):
    paths = [tmp_path / "old.csv", tmp_path / "new.csv"]
    frame.loc[307, MEASURES] = 80.0
    frame[MEASURES][:300].to_csv(paths[0], index=False)
    (frame[MEASURES][300:] * [1, 3, 1]).to_csv(paths[1], index=False)
    plot = tmp_path / "where.svg"
    assert main(["compare", *map(str, paths), "--rows", "1", "--plot", str(plot)]) == 0
    out = capsys.readouterr().out
    assert "the spread of y differs most" in out and "line 9 of file 'new'" in out
    assert "adjusted p-value" in plot.read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--strata sit", "--strata 'sit': no such column"),
        ("-c x y --covariates ag", "--covariates 'ag': no such column"),
        ("--covariates ag", "--covariates 'ag': no such column"),
        ("--strata arm", "'arm' is in both --group and --strata"),
        ("-c x,site --strata site", "'site' is in both --columns and --strata"),
        ("-x age --covariates age", "'age' is in both --exclude and --covariates"),
        ("--strata age --covariates age", "'age' is in both --strata and --covariates"),
        ("--covariates site", "name it in --strata instead"),
        ("--covariates x y z age", "none is left to test"),
        ("--adjust bh", "only with --pairwise"),
        ("-c x --hypothesis correlation", "Pass --hypothesis equal"),
    ],
)
def test_mistakes_are_named_in_flags(compare, frame, flags, message):
    assert compare(frame, *flags.split()) is None
    assert compare.status == 1 and message in compare.said


def test_a_missing_stratum_is_named_by_its_line(compare, frame):
    frame.loc[10, "site"] = None
    assert compare(frame, "--strata", "site") is None
    assert "line 12, column 'site'" in compare.said and "--nan-policy omit" in compare.said


def test_the_wide_test_takes_clusters_and_series(run, frame, tmp_path):
    frame.to_csv(path := tmp_path / "table.csv", index=False)
    for flags, options in [
        (["--clusters", "subject"], {"clusters": "subject"}),
        (["--serial"], {"serial": True}),
    ]:
        report = run(path, "-g", "arm", "-x", "age", "--test", "wide", *flags)
        expected = fs.wide_test(frame, groups="arm", columns=MEASURES, **options)
        assert report["pvalue"] == pytest.approx(expected.pvalue)


class TestGate:
    @pytest.fixture
    def path(self, tmp_path):
        x = fs.sample(fs.Student(5), 24_000, 2, rng=0)
        shop, part = np.arange(24_000) % 4, np.where(np.arange(24_000) < 12_000, "old", "new")
        x[(shop == 2) & (part == "new"), 1] *= 2
        lines = (f"{a},{b},{s},{p}" for (a, b), s, p in zip(x, shop, part, strict=True))
        (tmp_path / "shops.csv").write_text("\n".join(["a,b,shop,part", *lines]))
        return tmp_path / "shops.csv"

    @pytest.mark.parametrize(
        ("flags", "status"),
        [
            ("-x shop", 0),
            ("-x shop --tolerance 0.1", 3),
            ("-x shop --tolerance 25%", 4),
            ("-x shop --tolerance 0.5", 0),
            ("--by shop", 0),
            ("--by shop --tolerance 0.5", 3),
            ("--by shop --tolerance 1", 4),
            ("--by shop --tolerance 1.5 --adjust holm", 0),
            ("-x shop --tolerance -1", 2),
            ("-x shop --tolerance nan", 2),
            ("--by shop --pairwise", 2),
            ("--by part", 1),
        ],
    )
    def test_the_status_follows_the_verdict(self, path, flags, status):
        assert main(["compare", str(path), "-g", "part", *flags.split()]) == status

    def test_no_testable_segment_is_a_failure(self, path, capsys):
        path.write_text("a,shop,part\n1,x,old\n2,x,new\n3,y,old\n4,y,new\n")
        assert main(["compare", str(path), "-g", "part", "--by", "shop"]) == 1
        assert "error: no segment could be tested" in capsys.readouterr().err

    def test_a_ratio_without_an_upper_bound_says_so(self, path, capsys):
        path.write_text("\n".join(path.read_text().splitlines()[::301]))
        main(["compare", str(path), "-g", "part", "--by", "shop"])
        assert "no bound" in capsys.readouterr().out

    def test_by_gives_the_table_and_its_plot(self, path, capsys):
        plot = path.with_suffix(".png")
        main(["compare", str(path), "-g", "part", "--by", "shop", "--json", "--plot", str(plot)])
        top = json.loads(capsys.readouterr().out)["segments"][0]
        assert (top["label"], top["wider"], top["mostly_in"]) == ("2", "new", "b") and plot.exists()

    @pytest.mark.parametrize("command", ["compare", "test"])
    def test_json_has_the_version_the_seed_and_the_warnings(self, path, capsys, command):
        main([command, str(path), "-g", "part", "--json", "--seed", "3", "--n-resamples", "9"])
        out, err = capsys.readouterr()
        figures = json.loads(out)
        assert (figures["version"], figures["seed"]) == (fs.__version__, 3)
        said = [line for line in err.splitlines() if "warning" in line]
        assert said == [f"fastscatter: warning: {text}" for text in figures["warnings"]] != []
