"""From files as people save them to an Arrow table of numbers and text labels.

bytes (`source`, `compressed`, `encoding`) → cells (`delimited`, `workbook`, `columnar`, `records`,
`labelled`, `header`, `transposed`, `joining`) → values (`numbers`, `signs`, `labels`, `times`,
`vectors`) → the columns of the test (`table`, `matrices`).
"""

from .sheet import Request
from .table import Table, read_table

__all__ = ["Request", "Table", "read_table"]
