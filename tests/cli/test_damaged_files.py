"""The kinds of damage that long runs of `bench.fuzz_files` have found."""

import io

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from datasets import DATA
from file_forms import save

FAILING = DATA / "failing"
BASE = pd.read_csv(FAILING / "base.csv")


def with_byte(name, at, byte):
    content = bytearray((FAILING / name).read_bytes())
    content[at] = byte
    return bytes(content)


def with_bad_offsets():
    table, out = pa.table({"x": [1.0, 2.0], "g": ["a" * 77, "b"]}), io.BytesIO()
    with pa.ipc.new_stream(out, table.schema) as writer:
        writer.write_table(table)
    return out.getvalue().replace(b"\0\0\0\0M\0\0\0N", b"\0\0\0\0M\0\0\x7fN")


def with_bad_metadata():
    table, out = pa.Table.from_pandas(BASE), io.BytesIO()
    pa.parquet.write_table(table.replace_schema_metadata({"pandas": "{"}), out)
    return out.getvalue()


DAMAGE = {
    "a variable's type": lambda: with_byte("space.sav", 180, 86),
    "a variable's name": lambda: with_byte("custom_date.dta", 463, 0),
    "the number of rows": lambda: with_byte("custom_date.dta", 87, 107),
    "offsets": with_bad_offsets,
    "metadata": with_bad_metadata,
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_that_the_parsers_let_through_is_named(run, tmp_path, kind):
    assert run(save(tmp_path, DAMAGE[kind]()), "-g", "g") is None
    assert "damaged" in run.said
