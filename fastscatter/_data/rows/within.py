"""Ranks within each group, by way of one ranking of all rows.

Each group's distances are moved, in their order, to an interval of their own.
"""

import numpy as np

from ..._util.typing import Array

_SPAN = 2000.0  # more than the range of the logarithms of float64


def separated(distances: Array, groups: Array, sizes: Array, m: int) -> Array:
    """Move the distances of group g, one of m, to an interval around m + g.

    The first ``sizes[0]`` distances belong to ``groups[0]``, and so on.
    """
    values = np.log(np.clip(distances, 1e-300, 1e300))
    values /= _SPAN
    values += (m + groups).repeat(sizes)
    return values


def restored(values: Array) -> Array:
    """Undo `separated`."""
    return np.exp((values - np.rint(values)) * _SPAN)


def tie_after(tie: Array, m: int) -> Array:
    """The relative gap between tied values, from that between tied distances."""
    return np.maximum(tie / (_SPAN * m), 5e-16)
