"""Scores that are read from a table of equal cells."""

import numpy as np

from fastscatter_kernels.blocks.products import look_up

from .._util.typing import Array


def looked_up(table: Array, span: float, values: Array) -> Array:
    """The float32 `table` covers the values from 0 to `span`. Others get its nearer end."""
    found = np.empty(values.shape, np.float32)
    look_up(table, np.ravel(values), len(table) / span, found.ravel())
    return found
