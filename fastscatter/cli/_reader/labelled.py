"""SPSS and Stata files, whose values can have labels and can be declared missing."""

import io
from collections import Counter
from typing import Any

import pyarrow as pa
import pyreadstat

from .._messages import CommandError
from .sheet import LABELLED_CODES, Column, Request, Sheet, as_text, mixed_column


def read_labelled(data: bytes, kind: str, request: Request) -> Sheet:
    read = pyreadstat.read_sav if kind == "SPSS" else pyreadstat.read_dta
    try:
        # Declared missing values arrive as missing.
        cells, about = read(io.BytesIO(data), output_format="dict", encoding=request.encoding)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise CommandError(
            f"the {kind} file cannot be read ({error}). It may be damaged, or need --encoding."
        ) from None
    names, labels = list(cells), about.variable_value_labels
    return Sheet(
        names,
        load=lambda wanted: [_column(cells[names[j]], labels.get(names[j], {})) for j in wanted],
        locate=lambda row, _: f"row {row + 1}",
    )


def _column(values: list[Any], labels: dict[Any, str]) -> Column:
    """Labels serve as groups, and the numbers behind them as measurements."""
    column = mixed_column(values)
    if not labels:
        return column
    uses = Counter(labels.values())
    spelled = {
        as_text(value): label if label and uses[label] == 1 else f"{label} ({as_text(value)})"
        for value, label in labels.items()
    }
    cells = column.cells.to_pylist()
    return Column(
        pa.chunked_array([[spelled.get(cell, cell) for cell in cells]], pa.string()),
        column.stored,
        LABELLED_CODES if spelled.keys() >= set(cells) - {""} else "",
    )
