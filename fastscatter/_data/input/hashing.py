"""Numbering many labels by their bytes, without making a Python object for each."""

from typing import Any

import numpy as np

from fastscatter_kernels.passes import grouping

from ..._util.typing import Array


def _number(cells: grouping.Cells, n: int) -> tuple[Array, Array]:
    """An int32 code for each row, and the first row with each code."""
    codes, known = np.empty(n, np.int32), np.empty((512, 4), np.int64)
    row = n_codes = 0
    while row < n:
        known = np.resize(known, (4 * len(known), 4))
        table = np.full(8 * len(known), -1, np.int32)
        row, n_codes = grouping.number_rows(cells, row, n_codes, table, known, codes)
    return codes, known[:n_codes, 0]


def number_array(labels: Array) -> tuple[Array, Array]:
    """Codes and distinct values. So 0.0 and -0.0 differ, and objects go by their identity."""
    cells = grouping.FIXED, labels.ctypes.data, labels.strides[0], labels.itemsize
    codes, first = _number(cells, len(labels))
    return codes, labels[first]


def number_text(text: Any) -> tuple[Array, list[str]]:
    """Codes and distinct values of one Arrow array of strings. A null has the code -1."""
    if text.null_count:  # its bytes may be anything
        codes = np.full(len(text), -1, np.int32)
        valid = text.is_valid().to_numpy(zero_copy_only=False)
        codes[valid], values = number_text(text.cast("large_string").drop_null())
        return codes, values
    if not len(text):
        return np.empty(0, np.int32), []
    _, rows, *buffers = text.buffers()
    addresses = np.array([0 if buffer is None else buffer.address for buffer in buffers], np.int64)
    if text.type == "string_view":
        kind, stride, extra = grouping.VIEWS, 16, addresses.ctypes.data
    else:
        kind, stride, extra = grouping.OFFSETS, 4 if text.type == "string" else 8, addresses.item()
    codes, first = _number((kind, rows.address + text.offset * stride, stride, extra), len(text))
    return codes, [text[row].as_py() for row in first.tolist()]
