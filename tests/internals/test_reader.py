"""The command's file reader: every form gives the clean table, or a message with the cause."""

import datetime
import gzip
import re
import warnings

import numpy as np
import pandas as pd
import pytest

from datasets import load
from fastscatter.cli._messages import CommandError, Note
from fastscatter.cli._reader import Request, read_table
from file_forms import FORMS, rows_of, save, text, workbook


@pytest.fixture
def read(tmp_path):
    """Content → its columns by name. What was said on the way is in .warnings and .notes."""

    def read(content, group="g", **flags):
        request = Request([group] if isinstance(group, str) else group, **flags)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            table = read_table([save(tmp_path, content)], request).cells
        read.notes = "\n".join(str(w.message) for w in caught if w.category is Note)
        read.warnings = "\n".join(str(w.message) for w in caught if w.category is not Note)
        return table.to_pydict()

    return read


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["iris", "penguins"])
def test_each_form_gives_the_clean_table(read, name, form):
    rows = rows_of(name)
    table = pd.DataFrame(read(FORMS[form](rows), "species", nan_policy="omit"))
    assert list(table) == rows[0]
    assert len(table) == len(rows) - 1
    values, labels = load(name)
    np.testing.assert_array_equal(table.dropna().iloc[:, :-1], values)
    np.testing.assert_array_equal(table.dropna()["species"], labels)
    assert bool(read.warnings) == (form == "cp1252")


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("cp1252", ["Adélie", "Größe"]),
        ("cp1252", ["Hämäläinen", "Pääjärvi-Töölö-Ää-Öö"]),
        ("cp1251", ["Контрольная группа", "Лечение больных"]),
        ("cp932", ["対照グループ", "ちりょうを受けた患者"]),
    ],
)
def test_code_pages_are_guessed_aloud_or_taken_from_the_flag(read, encoding, labels):
    content = f"x,g\n1,{labels[0]}\n2,{labels[1]}\n".encode(encoding)
    assert read(content)["g"] == labels
    assert encoding in read.warnings and "--encoding" in read.warnings
    assert read(content, encoding=encoding)["g"] == labels
    assert not read.warnings


def test_a_stray_byte_does_not_garble_or_split_labels(read):
    content = ("x,g\n" + "1,é\n" * 5).encode() + "2,é\n".encode("cp1252")
    assert set(read(content)["g"]) == {"é"}


def test_labels_stay_text(read):
    labels = ["01", "1", "1.0", "10", "1.5", "15", "None", "-", "+", "true"]
    assert read("x,g\n" + "".join(f"0.5,{label}\n" for label in labels))["g"] == labels
    assert not read.warnings


def test_typed_labels_read_as_their_csv_would(read):
    day = datetime.date(2020, 1, 2)
    for labels, spelled in [([1, 2], ["1", "2"]), ([1.0, 2.5], ["1", "2.5"]), ([day] * 2, None)]:
        frame = pd.DataFrame({"x": [0.5, 0.7], "g": labels})
        cells = [["x", "g"], *frame.astype(object).to_numpy().tolist()]
        for content in (frame.to_parquet(), workbook(data=cells)):
            assert read(content)["g"] == (spelled or ["2020-01-02"] * 2)


def test_a_label_that_reads_as_missing_never_vanishes_silently(read):
    content = "x,g\n1,EU\n2,NA\n3,NA\n4,EU\n"
    with pytest.raises(CommandError, match=r"line 3.*'NA'.*--keep-na-labels.*--nan-policy omit"):
        read(content)
    assert read(content, nan_policy="omit")["g"] == ["EU", None, None, "EU"]
    assert "--keep-na-labels" in read.warnings
    assert read(content, keep_na_labels=True)["g"] == ["EU", "NA", "NA", "EU"]


def test_composed_and_decomposed_accents_are_one_label(read):
    assert read("x,g\n1,é\n2,e\u0301\n")["g"] == ["é", "é"]


def test_no_column_is_left_out_silently(read):
    table = read("x,site,mass,code,,g\n1.5,n,5 kg,A,0.1,a\n2.5,s,6 kg,B,0.2,a\n3,s,7 kg,3,0.3,b\n")
    assert list(table) == ["x", "g"]
    assert "'site'" in read.notes
    assert all(part in read.warnings for part in ("'5 kg'", "'code'", "column 5"))


def test_columns_go_by_name_number_or_loose_name(read):
    content = "Bill Length,x,x,G\n1,2,3,a\n"
    assert list(read(content)) == ["Bill Length", "x (column 2)", "x (column 3)", "G"]
    assert read(content, columns=["3,bill_length"]) == {
        "x (column 3)": [3],
        "Bill Length": [1],
        "G": ["a"],
    }
    assert list(read(content, exclude=["2", "3"])) == ["Bill Length", "G"]


def test_unused_columns_may_hold_anything(read):
    table = read('x,y,g\n1,NA,a\n2,"two\nlines",b\n3,inf,b\n', columns=["x"])
    assert table == {"x": [1, 2, 3], "g": ["a", "b", "b"]}
    frame = pd.DataFrame({"x": [1.5], "l": [["a"]], "t": pd.Timestamp(0), "b": True, "g": "a"})
    assert list(read(frame.to_parquet())) == ["x", "g", "t"]


@pytest.mark.parametrize("flags", [{}, {"columns": ["x"]}], ids=["all", "named"])
def test_dates_reach_the_library_as_timestamps(read, flags):
    times = [datetime.datetime(2020, 1, 2), None, datetime.datetime(2020, 1, 1, 10, 30)]
    frame = pd.DataFrame({"t": times, "x": [1.5, 2.5, 3.5], "g": "a", "word": "2020-01"})
    cells = [["t", "x", "g"], *([time, 1.5, "a"] for time in times)]
    records = frame.to_json(orient="records", date_format="iso")
    indexed = frame.set_index("t")
    for content in (indexed.to_csv(), indexed.to_parquet(), records, workbook(data=cells)):
        table = read(content, **flags)
        assert list(table) == ["x", "g", "t"] and table["t"] == times
        assert list(read(content, exclude=["t"], **flags)) == ["x", "g"]


def test_factors_cross(read):
    table = read("x,g,h\n1,a,u\n2,a,v\n3,b,\n4,b,u\n", ["g", "h"], nan_policy="omit")
    assert table["g:h"] == ["a:u", "a:v", None, "b:u"]


def test_a_merged_label_covers_its_rows(read):
    rows = [["g", "x"], ["a", 1.5], [None, 2.5], ["b", 3.5], [None, 4.5]]
    assert read(workbook(data=rows, merge=["A2:A3", "A4:A5"]))["g"] == ["a", "a", "b", "b"]


def test_a_short_line_draws_a_warning(read):
    assert read("g,x,y\na,1,2\nb,3\n", columns=["x"])["x"] == [1, 3]
    assert "line 3 has fewer fields" in read.warnings


TWO_SHEETS = workbook(one=[["x", "g"], [1, "a"]], two=[["x", "g"], [2, "a"]])
PARQUET = pd.DataFrame({"x": [1.0, None], "g": "a"}).to_parquet()


@pytest.mark.parametrize(
    ("content", "message", "flags", "x"),
    [
        ("x;g\n1,234;a\n2;a\n", "line 2.*'1,234'.*--decimal", {"decimal": ","}, [1.234, 2]),
        ("x;g\n2;a\n1.234;a\n", "line 3.*'1.234'.*--decimal", {"decimal": ","}, [2, 1234]),
        ('x,g\n"1,234",a\n', "line 2.*--decimal", {"decimal": "."}, [1234]),
        ("x,g\ncm,\n1,a\n", "line 2.*'cm'.*--skip-lines 2", {"skip_lines": [2]}, [1]),
        ("x,g\n1,a\n2,a\nx,g\n", "line 4.*--skip-lines 4", {"skip_lines": [4]}, [1, 2]),
        ("x,g\n1,a\n2,a\n3,a,b\n", "line 4 has 3 fields", {"skip_lines": [4]}, [1, 2]),
        ("by,g\nx,g\n1,a\n", "line 2.*'x' is not a number", {"header_line": 2}, [1]),
        ("x:g\n1:a\n", "no such column.*--delimiter", {"delimiter": ":"}, [1]),
        ("1.5,a\n2.5,b\n", "--no-header", {"no_header": True, "group": "2"}, [1.5, 2.5]),
        (TWO_SHEETS, "'one', 'two' with --sheet", {"sheet": "two"}, [2]),
        (PARQUET, "row 2, column 'x'.*--nan-policy omit", {"nan_policy": "omit"}, [1, None]),
        (
            "x,g\n1,a\nlost,a\n-999.0,a\n2,a\n",
            "line 3, column 'x': 'lost'.*--na-values",
            {"na_values": ["lost", "-999"], "nan_policy": "omit"},
            [1, None, None, 2],
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_flag_that_the_message_names_settles_it(read, content, message, flags, x):
    with pytest.raises(CommandError, match=message):
        read(content)
    assert next(iter(read(content, **flags).values())) == x


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("Title\n\nx,y,g\n1,2,a\n\n3,oops,a\n", {}, "line 6, column 'y': 'oops' is not a number"),
        ('x,r,g\n1,"a\nb",a\n,c,a\n', {}, "line 4, column 'x': the value is missing"),
        ("x,g\n1,a\n2,\n", {}, "line 3, column 'g': the value is missing"),
        ("x,g\n1,a\n-inf,a\n", {}, "line 3, column 'x': '-inf' is infinite"),
        ("x,g\n1,a\n2²,a\n", {}, "'2²' is not a number"),
        ("x;g\n1,5;a\n2,5;a\n3.5;a\n", {}, "line 4.*'3.5'.*decimal comma"),
        ('x,g\n1,"a\n2,b\n3,b\n', {}, "line 2 opens a quote"),
        (workbook(data=[[], [None, "x", "g"], [None, 1, "a"], [None, "?!", "a"]]), {}, "cell B4"),
        ("x,species\n1,a\n", {"group": "specie"}, "Did you mean 'species'"),
        ("x,x,g\n1,2,a\n", {"columns": ["x"]}, "columns 1 and 2"),
        ("x,g\n1,a\n", {"columns": ["x", "x"]}, "more than once"),
        ("x,g\n1,a\n", {"columns": ["x", "g"]}, "both --group and --columns"),
        ("x,y,g\n1,,a\n", {"columns": ["y"]}, "'y' is empty in every row"),
        ("x,g\nu,a\n", {}, "no named column holds numbers"),
        ("x,g\n", {}, "no rows"),
        ("x,g\n,\n", {}, "no rows"),
        ("", {}, "empty"),
        (bytes(range(256)), {}, "binary"),
        (PARQUET[:-20], {}, "damaged"),
        (TWO_SHEETS[:-200], {}, "damaged"),
        (gzip.compress(b"x,g\n1,a\n")[:-9], {}, "damaged"),
        (TWO_SHEETS, {"sheet": "three"}, "no such sheet"),
        (PARQUET, {"delimiter": ";"}, "--delimiter does not apply"),
        (b"x,g\n1,\xe9\n", {"encoding": "utf-8"}, "line 2 is not valid utf-8"),
        ("x,g\n1,a\n", {"encoding": "klingon"}, "unknown"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_errors_name_the_cause(read, content, flags, message):
    with pytest.raises(CommandError, match=message):
        read(content, **flags)


def test_the_decimal_mark_may_first_show_far_down(read):
    rows = [["x", "g"], *[["7", "a"]] * 1500, ["1,234", "a"], ["−2,5", "a"]]
    assert read(text(rows, ";"))["x"][-2:] == [1.234, -2.5]


def test_a_workbooks_true_numbers_ignore_the_decimal_mark(read):
    assert read(workbook(data=[["x", "g"], [1.234, "a"], ["2,5", "a"]]))["x"] == [1.234, 2.5]


def test_control_characters_do_not_reach_the_terminal(read):
    with pytest.raises(CommandError, match=re.escape(r"\x1b[31m")):
        read("x,g\n1,a\n\x1b[31m2,a\n")
