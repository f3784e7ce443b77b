"""Kendall's tau-b for pairs of columns, with each row's part in its error, in time n log n.

The rows are visited in the order of one column. A set of their positions in the other column's
order then tells how many of the rows before lie below each. The set has a bit for each position,
under a tree whose nodes hold running totals over their 16 children.
"""

import math
from typing import Any

import numpy as np

from ..runtime.counting import TOTALS, add_after, count_ones
from ..runtime.jit import Array, inlined, kernel


@inlined
def _below(bits: Array, tree: Array, position: int) -> int:
    node, level, width = position >> 6, 0, len(bits)
    count = count_ones(bits[np.uint64(node)] & ~(-1 << (position & 63)))
    while width > 1:
        count += tree[np.uint64(level + node)]
        node, level, width = node >> 4, level + width, width >> 4
    return count


@inlined
def _insert(bits: Array, tree: Array, position: int) -> None:
    node, level, width = position >> 6, 0, len(bits)
    bits[np.uint64(node)] |= 1 << (position & 63)
    while width > 1:
        add_after(tree, level + node)
        node, level, width = node >> 4, level + width, width >> 4


@inlined
def _agreements(x: Array, y: Array, positions: Array, bits: Array, tree: Array, out: Array) -> None:
    """For each row in the order of x, the rows that agree with it less those that disagree."""
    n = len(positions)
    start = 0
    while start < n:
        stop = x[3, start]
        for i in range(start, stop):
            low, high = y[2, positions[i]], y[3, positions[i]]
            out[i] = _below(bits, tree, low) + _below(bits, tree, high) - start - (low + high - n)
        for i in range(start, stop):
            _insert(bits, tree, positions[i])
        for i in range(start, stop):
            low, high = y[2, positions[i]], y[3, positions[i]]
            out[i] += _below(bits, tree, low) + _below(bits, tree, high) - stop
        start = stop


def new_tau_scratch(n: int) -> tuple[Array, Array, Array, Array]:
    """The bits and the tree of the set, and a position and a count for each of n rows."""
    words = 1
    while 64 * words <= n:
        words *= TOTALS
    tree = np.empty(2 * words + TOTALS, np.int32)
    tree = tree[(-tree.ctypes.data & 63) // 4 :]  # a node to a cache line
    return np.empty(words, np.int64), tree, np.empty(n, np.int32), np.empty(n, np.int32)


@kernel
def concordances(
    ranks: Array, untied: Array, pairs: Array, units: Array, taus: Array, sums: Array, scratch: Any
) -> None:
    """Fill in tau for each of `pairs`, and each unit's sum of the rows' influence values.

    `ranks` (k, 4, n) is from `column_spread`, and `untied` counts each column's ordered pairs of
    unequal values. With no `units`, each row is one, and sums[:, 0] gets the root sum of squares.
    """
    bits, tree, positions, agreements = scratch
    n, words = len(positions), len(bits)
    for p in range(len(pairs)):
        x, y = ranks[pairs[p, 0]], ranks[pairs[p, 1]]
        in_x, in_y = untied[pairs[p, 0]], untied[pairs[p, 1]]
        if in_x == 0 or in_y == 0:
            taus[p] = np.nan
            continue
        for i in range(words):
            bits[i] = tree[i] = tree[words + i] = 0
        rows, position_of = x[0], y[1]
        for i in range(n):
            positions[i] = position_of[np.uint32(rows[i])]
        tied = min(in_x, in_y) < n * (n - 1)
        if tied:
            _agreements(x, y, positions, bits, tree, agreements)
        else:
            for i in range(n):
                below = _below(bits, tree, positions[i])
                agreements[i] = 4 * below - 2 * (i + positions[i]) + n - 1
                _insert(bits, tree, positions[i])
        agreed = 0
        for i in range(n):
            agreed += agreements[i]
        per_pair = 1 / math.sqrt(float(in_x) * in_y)
        tau = taus[p] = agreed / in_x if in_x == in_y else agreed * per_pair
        # The jackknife's factor: each pair holds two rows, and one row fewer leaves fewer pairs.
        factor, squares, share = 2 * math.sqrt(n * (n - 1.0)) / (n - 2), 0.0, 1 / n
        for i in range(n):
            if tied:
                share = (n - x[3, i] + x[2, i]) / (2 * in_x)
                share += (n - y[3, positions[i]] + y[2, positions[i]]) / (2 * in_y)
            influence = factor * (agreements[i] * per_pair - tau * share)
            if len(units):
                sums[p, units[rows[i]]] += influence
            squares += influence * influence
        if not len(units):
            sums[p, 0] = math.sqrt(squares)
