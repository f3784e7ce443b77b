"""The checks that a table deserves. Each finds a likely mistake, and none changes the data.

The command line has no such checks of its own: it words these in lines and flags.
"""

from .labels import doubt_labels
from .table import doubt_arrays, doubt_sample, doubt_tables, sample_rows

__all__ = ["doubt_arrays", "doubt_labels", "doubt_sample", "doubt_tables", "sample_rows"]
