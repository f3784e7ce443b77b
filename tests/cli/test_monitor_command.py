"""``fastscatter monitor``, on files and on pipes."""

import gzip
import io
import json
import os
import sys
import threading
from pathlib import Path

import pandas as pd
import pytest

import fastscatter as fs
from fastscatter.cli import main

FRAME = pd.DataFrame(fs.sample(fs.Student(4), 2450, 3, rng=0), columns=["a", "b", "c"]).round(4)
FRAME.loc[2200:, "b"] *= 4
REFERENCE, STREAM = FRAME[:2000], FRAME[2000:]
BUILT = fs.Monitor(REFERENCE, window=100)
CSV = STREAM.to_csv(index=False).encode()


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    REFERENCE.assign(site="north").to_csv("reference.csv", index=False)
    STREAM[:150].to_csv("quiet.csv", index=False)
    STREAM[150:][["c", "a", "b"]].to_parquet("loud.parquet")
    BUILT.save("built")


@pytest.fixture
def expected():
    return [result.to_dict() for result in fs.Monitor.load("built").update(STREAM)]


@pytest.fixture
def run(capsys, monkeypatch):
    def run(command, piped=b""):
        source = io.BytesIO(piped) if isinstance(piped, bytes) else piped
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(source))
        status = main(["monitor", *command.split()])
        out, run.said = capsys.readouterr()
        lines = [json.loads(line) if "--json" in command else line for line in out.splitlines()]
        return status, lines

    return run


def test_a_line_for_each_window_and_a_status_for_an_alarm(run):
    status, lines = run("reference.csv quiet.csv loud.parquet --window 100")
    assert status == 3
    assert [line.split()[1] for line in lines] == ["0-99", "100-199", "200-299", "300-399"]
    assert [line.endswith("ok") for line in lines] == [True, True, False, False]
    assert "ALARM" in lines[2] and lines[2].endswith("most in 'b'")
    assert "50 rows" in run.said


def test_it_goes_on_from_a_saved_monitor(run, expected):
    assert run("reference.csv --window 100 --save saved") == (0, [])
    assert run("--load saved --save saved quiet.csv --json") == (0, expected[:1])
    assert run("--load saved loud.parquet --json") == (3, expected[1:])


FORMS = {
    "csv": CSV,
    "european": b"Plant 3\r\n"
    + STREAM.assign(note="two\nlines").to_csv(sep=";", decimal=",", lineterminator="\r\n").encode(),
    "blank lines": CSV.replace(b"\n", b"\n\n\n"),
    "records": STREAM.to_json(orient="records", lines=True).encode(),
    "list": STREAM.to_json(orient="records", indent=1).encode(),
    "gzip": gzip.compress(CSV, mtime=0),
    "parquet": STREAM.to_parquet(),
    "utf-16": CSV.decode().encode("utf-16"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_pipe_of_any_form(run, expected, form):
    assert run("--load built - --json", FORMS[form]) == (3, expected)


def test_columns_without_names_go_by_position(run, expected):
    fs.Monitor(REFERENCE.to_numpy(), window=100).save("plain")
    for command, piped in ("plain", CSV), ("built --no-header", CSV.partition(b"\n")[2]):
        lines = run(f"- --json --load {command}", piped)[1]
        assert [window["pvalue"] for window in lines] == [window["pvalue"] for window in expected]


def test_a_window_is_reported_before_the_next_line_is_read(run, capsys):
    printed = []

    class Pipe(io.BytesIO):
        def readline(self):
            printed.append(capsys.readouterr().out.count("\n"))
            return super().readline()

    run("--load built -", Pipe(CSV))
    assert [line for line, count in enumerate(printed) if count] == [101, 201, 301, 401]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe(run, expected):
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_bytes, args=[CSV], daemon=True).start()
    assert run("--load built pipe --json") == (3, expected)


def test_ctrl_c_keeps_the_rows_that_came(run):
    class Pipe(io.BytesIO):
        def readline(self):
            if line := super().readline():
                return line
            raise KeyboardInterrupt

    assert run("--load built --save saved -", Pipe(CSV))[0] == 130
    assert fs.Monitor.load("saved").n_seen == 450


def test_it_can_stop_at_the_first_alarm(run, expected):
    command = "--load built --save saved quiet.csv loud.parquet --stop-at-alarm --json"
    assert run(command) == (3, expected[:3])
    assert fs.Monitor.load("saved").n_seen == 300


@pytest.mark.parametrize(("line", "said"), [(b"1,,2", "missing"), (b"1,high,2", "not a number")])
def test_a_bad_line_is_named_after_the_windows_before_it(run, line, said):
    lines = CSV.split(b"\n")
    status, printed = run("--load built -", b"\n".join([*lines[:250], line, *lines[250:]]))
    assert (status, len(printed)) == (1, 2)
    assert "line 251" in run.said and said in run.said


def test_incomplete_rows_can_be_dropped(run, expected):
    lines = CSV.split(b"\n")
    piped = b"\n".join([*lines[:100], b"1,,2", b"1,,2", *lines[100:]])
    printed = run("reference.csv - --window 100 --nan-policy omit --json", piped)[1]
    assert [window["pvalue"] for window in printed] == [window["pvalue"] for window in expected]


@pytest.mark.parametrize(
    ("command", "status", "said"),
    [
        ("", 2, "--load"),
        ("reference.csv", 2, "files to watch"),
        ("--load built quiet.csv --window 50", 2, "--window is fixed"),
        ("--load built quiet.csv --nan-policy omit", 2, "--nan-policy is fixed"),
        ("--load built quiet.csv absent.csv", 1, "absent.csv"),
        ("--load quiet.csv quiet.csv", 1, "not a saved monitor"),
        ("--load built -", 1, "the watched column 'c': no such column"),
        ("reference.csv quiet.csv", 1, "--window 250"),
        ("reference.csv --save reference.csv", 1, "is an input file"),
    ],
)
def test_mistakes(run, command, status, said):
    assert run(command, b"a,b\n1,2\n3,4\n") == (status, [])
    assert said in run.said
