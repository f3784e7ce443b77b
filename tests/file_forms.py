"""The clean data sets written again as people and their programs save them."""

import bz2
import csv
import gzip
import io
import lzma
import re
import shlex

import openpyxl
import pandas as pd
import polars as pl
import pyarrow.feather

from datasets import path_of


def rows_of(name):
    with path_of(name).open(newline="") as file:
        return list(csv.reader(file))


def text(rows, delimiter=",", end="\n"):
    return "".join(delimiter.join(row) + end for row in rows)


def each_cell(change, rows):
    return [rows[0]] + [[*map(change, row[:-1]), row[-1]] for row in rows[1:]]


def with_commas(rows):
    return each_cell(lambda cell: cell.replace(".", ","), rows)


def with_thousands(rows):
    return each_cell(lambda cell: cell if cell == "NA" else f"{float(cell):,}", rows)


def with_missing(mark, rows):
    return each_cell(lambda cell: mark if cell == "NA" else cell, rows)


def quoted(rows):
    return [[f'"{cell}"' for cell in row] for row in rows]


def numbered(rows, *name):
    return [[*name, *rows[0]]] + [[str(i), *row] for i, row in enumerate(rows[1:], 1)]


def frame(rows):
    return pd.read_csv(io.StringIO(text(rows)))


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def workbook(*, merge=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cells in merge:
            sheet.merge_cells(cells)
    return written(book.save)


def typed(rows):
    return each_cell(lambda cell: None if cell == "NA" else float(cell), rows)


def blank_rows(rows):
    return [*rows[:3], [], ["  "], *rows[3:9], [""] * 5, *rows[9:], [""] * 5, []]


GERMAN = str.maketrans(".,", ",.")
TITLE = [["Measurements, by species"], ["Grouped by", "species"], []]

FORMS = {
    "clean": text,
    "tsv": lambda rows: text(rows, "\t"),
    "pipes": lambda rows: text(rows, "|"),
    "aligned": lambda rows: text([[cell.rjust(20) for cell in row] for row in rows], " "),
    "bom": lambda rows: text(quoted(rows)).encode("utf-8-sig"),
    "utf-16": lambda rows: text(rows, "\t", "\r\n").encode("utf-16"),
    "utf-16-unmarked": lambda rows: text(rows).encode("utf-16-be"),
    "utf-32": lambda rows: text(rows).encode("utf-32"),
    "cp1252": lambda rows: text([["Größe der Tiere"], *rows]).encode("cp1252"),
    "old-mac": lambda rows: text(rows, end="\r").rstrip(),
    "decimal-comma": lambda rows: text(with_commas(rows), ";"),
    "decimal-comma-tabs": lambda rows: text(with_commas(rows), "\t"),
    "decimal-comma-quoted": lambda rows: text(quoted(with_commas(rows))),
    "thousands": lambda rows: text(quoted(with_thousands(rows))),
    "thousands-german": lambda rows: text(
        each_cell(lambda cell: cell.translate(GERMAN), with_thousands(rows)), ";"
    ),
    "excel-hint": lambda rows: "sep=;\r\n" + text(rows, ";", "\r\n"),
    "title": lambda rows: text(TITLE + rows),
    "title-padded": lambda rows: text([["Report", "", "", "", ""], [""] * 5, *rows]),
    "comments": lambda rows: text([["# exported"], *rows[:5], ["# second day"], *rows[5:]]),
    "blank-rows": lambda rows: text(blank_rows(rows)),
    "padded": lambda rows: text([[f" {cell}\xa0" for cell in row] for row in rows]),
    "padded-quotes": lambda rows: text(quoted(rows), " , "),
    "trailing-separator": lambda rows: text([rows[0]] + [[*row, ""] for row in rows[1:]]),
    "missing-blank": lambda rows: text(with_missing("", rows)),
    "missing-excel": lambda rows: text(with_missing("#N/A", rows)),
    "missing-stata": lambda rows: text(with_missing(".", rows)),
    "r-write-csv": lambda rows: text(quoted(numbered(rows, ""))),
    "r-write-table": lambda rows: text(quoted(numbered(rows)), " "),
    "pandas-csv": lambda rows: frame(rows).to_csv(),
    "pandas-twice": lambda rows: frame(numbered(rows, "Unnamed: 0")).to_csv(),
    "gzip": lambda rows: gzip.compress(text(rows).encode()),
    "bz2": lambda rows: bz2.compress(text(rows).encode()),
    "xz": lambda rows: lzma.compress(text(rows).encode()),
    "parquet": lambda rows: frame(rows).to_parquet(row_group_size=40),
    "parquet-index": lambda rows: frame(rows).rename(index=lambda i: i * i).to_parquet(index=True),
    "parquet-text": lambda rows: pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(),
    "parquet-polars": lambda rows: written(
        pl.from_pandas(frame(rows)).cast({"species": pl.Categorical}).write_parquet
    ),
    "feather": lambda rows: written(lambda out: pyarrow.feather.write_feather(frame(rows), out)),
    "arrow-polars": lambda rows: written(pl.from_pandas(frame(rows)).write_ipc_stream),
    "xlsx": lambda rows: workbook(data=typed(rows)),
    "xlsx-pandas": lambda rows: written(frame(rows).to_excel),
    "xlsx-text": lambda rows: workbook(data=with_commas(rows)),
    "xlsx-dressed": lambda rows: workbook(
        notes=[["Read me"]], data=[[None, *row] for row in TITLE + blank_rows(typed(rows))]
    ),
}


def advice(said):
    """The flags that a message advises."""
    return shlex.split(re.search(r"(?:pass|with) (--.*?)(?:, or .*)?\.\s", said)[1])


def save(folder, content, name="table"):
    """The file has no extension: its content alone tells its format."""
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return str(path)
