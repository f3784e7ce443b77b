"""From a file as people save it to an Arrow table of numbers and text labels.

bytes (`source`, `encoding`) → cells (`delimited`, `workbook`, `columnar`, `header`)
→ values (`numbers`, `labels`) → the columns of the test (`table`).
"""

from .sheet import Request
from .table import read_table

__all__ = ["Request", "read_table"]
