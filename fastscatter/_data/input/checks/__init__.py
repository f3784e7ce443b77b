"""Checks for likely mistakes in a table. Each gives warnings, and none changes the data.

The command line has no such checks of its own: it words these in lines and flags.
"""

from .alignment import alignment_warnings
from .labels import label_warnings
from .table import sample_rows, warn_of_arrays, warn_of_sample, warn_of_tables
from .times import warn_of_unsorted_times

__all__ = [
    "alignment_warnings",
    "label_warnings",
    "sample_rows",
    "warn_of_arrays",
    "warn_of_sample",
    "warn_of_tables",
    "warn_of_unsorted_times",
]
