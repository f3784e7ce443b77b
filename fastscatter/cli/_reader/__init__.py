"""From files as people save them to an Arrow table of numbers and text labels.

bytes (`source`, `encoding`) → cells (`delimited`, `workbook`, `columnar`, `records`, `labelled`,
`header`, `stack`) → values (`numbers`, `signs`, `labels`) → the columns of the test (`table`).
"""

from .sheet import Request
from .table import Table, read_table

__all__ = ["Request", "Table", "read_table"]
