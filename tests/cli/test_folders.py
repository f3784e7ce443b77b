"""The commands take a folder of Parquet files, which they hold or read in passes."""

import json

import numpy as np
import pandas as pd
import pytest

from fastscatter.cli import main
from internals.switches import set_limits


@pytest.fixture(params=["held", "in passes"], autouse=True)
def either_way(request, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    set_limits(monkeypatch, partition_cells=1000)
    if request.param == "in passes":
        set_limits(monkeypatch, held_cells=0)


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((4800, 3)), columns=["x", " y", "z"])
    frame["arm"] = np.tile([1, 2], 2400)
    frame["site"] = np.tile(["north", "north", "south", "south"], 1200)
    frame["day"] = np.arange(4800) // 400
    frame.loc[frame.arm == 2, "z"] *= 1.1
    return frame


@pytest.fixture
def run(capsys):
    """Each JSON document that was printed. What else was said is in .said."""

    def run(*argv):
        run.status = main([*argv, "--json"])
        out, run.said = capsys.readouterr()
        documents = out.splitlines() if argv[0] == "monitor" else [out] * bool(out)
        return list(map(json.loads, documents))

    return run


def write(frame, name):
    """As a partitioned folder and as one file."""
    frame.to_parquet(name, partition_cols=["day"], index=False)
    frame.drop(columns="day").to_parquet(f"{name}.parquet", index=False)


@pytest.mark.parametrize(
    "flags",
    [
        ["-g", "arm", "--strata", "site"],
        ["-g", "arm", "-g", "site", "--pairwise", "-x", "x"],
        ["-g", "arm", "--covariates", "y"],
        ["-g", "arm", "--na-values", "0"],
    ],
    ids=" ".join,
)
def test_compare_gives_the_result_of_one_file(frame, run, flags):
    write(frame, "rows")
    (result,), (expected,) = (run("compare", path, *flags) for path in ("rows", "rows.parquet"))
    assert (result["labels"], result["sizes"]) == (expected["labels"], expected["sizes"])
    assert result["parts"] == pytest.approx(expected["parts"])
    assert result.get("pairwise", {}).get("pairs") == expected.get("pairwise", {}).get("pairs")


def test_the_groups_may_be_partitions_or_folders(frame, run):
    frame = frame.drop(columns="arm")
    write(frame[frame.day < 6], "before")
    write(frame[frame.day >= 6], "after")
    assert run("compare", "after", "-g", "day")[0]["labels"] == [*map(str, range(6, 12))]
    (result,) = run("compare", "after", "before/")
    (expected,) = run("compare", "after.parquet", "before.parquet")
    assert result["labels"] == ["after", "before"]
    assert result["parts"] == pytest.approx(expected["parts"])
    assert run("compare", "after") == [] and run.status == 2 and "--group" in run.said


def test_the_other_commands_read_a_folder(frame, run):
    write(frame, "rows")
    for command, flags in ("test", ["-g", "arm"]), ("changes", ["-x", "arm"]):
        (result,), (expected,) = (run(command, path, *flags) for path in ("rows", "rows.parquet"))
        assert result["pvalue"] == expected["pvalue"]


def test_the_monitor_takes_the_days_in_their_order(frame, run):
    frame = frame.drop(columns="arm").rename(columns=str.strip)
    write(frame, "past")
    write(frame.assign(x=frame.x * (1 + (frame.day == 10))), "new")
    result = run("monitor", "past", "new", "--window", "400")
    assert run.status == 3 and [window["start"] for window in result if window["alarm"]] == [4000]
    assert result == run("monitor", "past.parquet", "new.parquet", "--window", "400")


def test_a_bad_value_is_named_by_its_file_and_its_row(frame, run):
    frame.loc[4410, "z"] = np.nan
    write(frame, "rows")
    assert run("compare", "rows", "-g", "arm") == [] and run.status == 1
    assert "row 11 of file 'rows/day=11/" in run.said and "--nan-policy omit" in run.said
    assert run("compare", "rows", "-g", "arm", "--nan-policy", "omit")[0]["n_dropped"] == 1


@pytest.mark.parametrize("day", [0, 7])
def test_a_damaged_file_is_named(frame, run, tmp_path, day):
    write(frame, "rows")
    (path,) = tmp_path.glob(f"rows/day={day}/*")
    path.write_bytes(path.read_bytes()[:1000])
    assert run("compare", "rows", "-g", "arm") == [] and run.status == 1
    assert path.name in run.said and f"day={day}" in run.said


def test_other_files_are_left_out(frame, run, tmp_path):
    write(frame, "rows")
    for name in "_SUCCESS", ".part.crc", "notes.txt":
        (tmp_path / "rows" / name).write_text("done")
    assert sum(run("compare", "rows", "-g", "arm")[0]["sizes"]) == 4800
    assert "notes.txt" in run.said and "_SUCCESS" not in run.said
