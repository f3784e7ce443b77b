"""Validated input: which rows of which arrays make up each group. Nothing here copies data."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

from ._typing import Array


class Block(NamedTuple):
    """Consecutive groups whose rows live in one array."""

    values: Array
    """(rows, k), or (batch, rows, k): native, aligned float32 or float64, strides >= 0."""
    index: Array | None
    """Contiguous int64 row numbers, group after group. None: all rows, as they stand."""
    sizes: Array
    """int64 rows of each group in the block."""


@dataclass(slots=True)
class Groups:
    """The m groups of one data set, or of each data set of a batch."""

    blocks: list[Block]
    sizes: Array
    k: int
    labels: tuple[Hashable, ...]
    columns: tuple[Hashable, ...] | None = None
    n_dropped: int = 0
    batch: int | None = None
