"""What a format declares about its cells is used, and what it cannot hold is named."""

import bz2
import gzip
import json
import lzma
import struct
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import fastscatter as fs
from datasets import DATA
from file_forms import advice, save, workbook, written
from internals.switches import set_limits, wrap_step

FAILING = DATA / "failing"
BASE = pd.read_csv(FAILING / "base.csv")
CLEAN = pytest.approx(9.015, abs=5e-4)


def statistic(frame):
    return pytest.approx(fs.rank_test(frame, groups="g", method="asymptotic").statistic)


@pytest.fixture
def declared(tmp_path):
    def write(kind, frame, **declarations):
        path = tmp_path / f"table.{kind}"
        getattr(pyreadstat, f"write_{kind}")(frame, path, **declarations)
        return path

    return write


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("custom_date.dta", ""),
        ("month_year.sav", ""),
        ("date.dta", ""),
        ("collide.sav", ""),
        ("space.sav", ""),
        ("starts_at_row_400.xlsx", ""),
        ("lone_surrogate.json", ""),
        ("weight.sav", "rows are not weighted"),
        ("far_cell.xlsx", "sheet 'Notes' is not read"),
    ],
)
def test_each_copy_gives_the_clean_answer(run, name, warning):
    report = run(FAILING / name, "-g", "g")
    assert (report["statistic"], report["sizes"]) == (CLEAN, [40, 40, 40])
    assert warning in run.said and run.said.count("warning") == bool(warning)


@pytest.mark.parametrize(
    ("name", "flags", "words"),
    [
        ("bigdate.xlsx", [], "cell D6 is formatted as a date"),
        ("bigint.json", [], "record 1, column 'x'"),
        ("far_cell.xlsx", ["--sheet", "Notes"], "too far apart"),
    ],
)
def test_one_line_names_a_cell_that_cannot_be_read(run, name, flags, words):
    assert run(FAILING / name, "-g", "g", *flags) is None
    assert words in run.said and run.said.count("\n") == 1


@pytest.mark.parametrize(
    ("kind", "form", "number"),
    [
        ("dta", "%tdDD/NN/CCYY", 21_915),
        ("dta", "%-td", 21_915),
        ("dta", "%tcHH:MM", 21_915 * 86_400_000),
        ("sav", "QYR8", 13_797_216_000),
        ("sav", "EDATE10", 13_797_216_000),
    ],
)
def test_declared_dates_are_dates(run, declared, kind, form, number):
    path = declared(kind, BASE.assign(when=float(number)), variable_format={"when": form})
    assert run(path, "-g", "g")["columns"] == ["x", "y"] and "'when' holds dates" in run.said
    assert run(path, "-g", "g", "-g", "when")["labels"][0] == "1:2020-01-01"


@pytest.mark.parametrize(("kind", "form"), [("dta", "%tm"), ("sav", "DTIME11")])
def test_declared_periods_and_durations_are_tested_only_by_name(run, declared, kind, form):
    frame = BASE.assign(when=np.arange(120.0) ** 2 % 97)
    path = declared(kind, frame, variable_format={"when": form})
    assert run(path, "-g", "g")["statistic"] == CLEAN and "'when' holds" in run.said
    assert run(path, "-g", "g", "-c", "x", "y", "when")["statistic"] == statistic(frame)


@pytest.mark.parametrize("width", [8, 9, 255, 256, 504, 600])
def test_the_weight_is_found_behind_text_of_any_width(run, declared, width):
    frame = BASE.assign(remark="a" * width, freq=np.arange(120.0) % 7)
    path = declared("sav", frame)
    content = bytearray(path.read_bytes())
    content[76:80] = content[68:72]  # the weight's place is the length of a row: it is last
    path.write_bytes(content)
    assert struct.unpack_from("<i", content, 76)[0] > 4
    assert run(path, "-g", "g")["statistic"] == CLEAN and "'freq' as its case weight" in run.said


def test_a_code_or_its_label_can_be_declared_missing(run):
    path = FAILING / "refused_code.dta"
    frame = pd.read_stata(path, convert_categoricals=False)
    run(path, "-g", "g")
    assert "'x'" in run.said and "'Refused'" in run.said
    assert run(path, "-g", "g", *advice(run.said))["statistic"] == statistic(frame.query("x != 98"))
    assert "warning" not in run.said
    for mark in ("3", "No answer"):
        report = run(path, "-g", "g", "--na-values", mark, "98", "--nan-policy", "omit")
        assert report["statistic"] == statistic(frame.query("x != 98 and g != 3"))


def test_the_labelled_ends_of_a_scale_draw_no_warning(run, declared):
    ratings = np.random.default_rng(0).integers(1, 8, 120)
    labels = {"q": {1: "never", 7: "always", 8: "unsure"}}
    run(declared("sav", BASE.assign(q=ratings), variable_value_labels=labels), "-g", "g")
    assert "labelled" not in run.said
    ratings[0] = 8
    run(declared("sav", BASE.assign(q=ratings), variable_value_labels=labels), "-g", "g")
    assert "labelled 'unsure' are" in run.said


def test_merged_labels_in_ods_are_filled_on_request(run):
    assert run(FAILING / "merged.ods", "-g", "g") is None
    assert run(FAILING / "merged.ods", "-g", "g", *advice(run.said))["sizes"] == [20, 20, 20]


def test_a_table_may_start_far_down(run, tmp_path):
    content = "\n" * 200 + ",,\n" * 200 + BASE.to_csv(index=False)
    assert run(save(tmp_path, content), "-g", "g")["statistic"] == CLEAN
    rows = [[]] * 400 + [[None, *row] for row in [list(BASE), *BASE.to_numpy().tolist()]]
    content = workbook(data=rows, merge=["D402:D441"])
    assert run(save(tmp_path, content), "-g", "4")["statistic"] == CLEAN


def test_half_a_surrogate_pair_stays_in_its_label_and_name(run, tmp_path):
    records = [{"x\ud83d": x, "y": y, "g": f"{g}\udc00"} for x, y, g in BASE.to_numpy()]
    report = run(save(tmp_path, json.dumps(records)), "-g", "g")
    assert report["statistic"] == CLEAN
    assert (report["columns"][0], report["labels"][0]) == (r"x\ud83d", r"1.0\udc00")


def zipped(content):
    def write(out):
        with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("table.csv", content)

    return written(write)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_input_has_a_limit_that_unpacking_lifts(run, tmp_path, monkeypatch, pack):
    content = BASE.to_csv(index=False).encode()
    set_limits(monkeypatch, unpacked_bytes=len(content))
    assert run(save(tmp_path, pack(content)), "-g", "g")["statistic"] == CLEAN
    assert run(save(tmp_path, pack(content + b"\n")), "-g", "g") is None
    assert "unpacks to more than" in run.said and "damaged" not in run.said
    assert run(save(tmp_path, content + b"\n"), "-g", "g")["statistic"] == CLEAN


def test_a_table_too_large_for_memory_is_named_as_the_cause(run, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    wrap_step(monkeypatch, "decode", exhausted)
    assert run(FAILING / "base.csv", "-g", "g") is None
    assert "the table does not fit in memory" in run.said
