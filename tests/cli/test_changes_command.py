"""``fastscatter changes`` gives what the library does, and names rows as their file does."""

import json

import numpy as np
import pandas as pd
import pytest

import fastscatter as fs
from fastscatter.cli import main
from generators import series


@pytest.fixture
def frame():
    frame = pd.DataFrame(np.random.default_rng(0).standard_normal((1000, 2)), columns=["a", "b"])
    frame.loc[600:, "b"] *= 3
    return frame.assign(day=pd.date_range("2020-01-01", periods=1000))


@pytest.fixture
def changes(tmp_path, capsys):
    """The command's output for some frames, each a file. What was said is in .said."""

    def changes(frames, *flags, kind="csv"):
        paths = [tmp_path / f"part{i}.{kind}" for i in range(len(frames))]
        for frame, path in zip(frames, paths, strict=True):
            getattr(frame, f"to_{kind.replace('xlsx', 'excel')}")(path, index=False)
        changes.status = main(["changes", *map(str, [*paths, *flags])])
        out, changes.said = capsys.readouterr()
        return json.loads(out) if "--json" in flags else out

    return changes


@pytest.mark.parametrize("kind", ["csv", "parquet", "xlsx"])
def test_it_agrees_with_the_library(changes, frame, kind):
    report = changes([frame], "--alpha", 0.01, "--seed", 3, "--json", kind=kind)
    expected = fs.change_points(frame, alpha=0.01, rng=3).to_dict()
    for name in ("positions", "intervals", "times", "descriptions", "alpha"):
        assert report[name] == expected[name]
    assert report["descriptions"] == ["spread of b"]


def test_files_are_one_series_and_changes_have_lines(changes, frame, tmp_path):
    row = fs.change_points(frame).positions[0]
    text = changes([frame[:400], frame[400:]], "--plot", tmp_path / "out.png")
    assert f"line {row - 400 + 2} of file 'part1'" in text
    assert str(frame.day[row].date()) in text
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    assert "finds no change" in changes([frame], "--exclude", "b")


def test_advice_is_in_flags_and_works(changes, frame):
    frame.loc[7, "a"] = np.nan
    changes([frame])
    assert changes.status == 1 and "--nan-policy omit" in changes.said
    assert changes([frame], "--nan-policy", "omit", "--json")["n_dropped"] == 1
    swinging = pd.DataFrame(series("GARCH(0.08, 0.9)", 1000, 5, 0)[0], columns=list("abcde"))
    changes([swinging])
    assert "pass --no-serial." in changes.said
    assert changes([swinging], "--no-serial", "--json")["positions"] and not changes.said


def test_only_the_files_own_columns_are_listed(tmp_path, capsys):
    (tmp_path / "log.csv").write_text("a,b\n1,2\n3,4\n")
    assert main(["changes", str(tmp_path / "log.csv"), "--columns", "c"]) == 1
    assert "The columns are 'a', 'b'. " in capsys.readouterr().err
