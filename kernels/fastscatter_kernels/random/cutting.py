"""Cutting groups into blocks at random.

A row's block is a function of its position and the seed, so rows that lie apart, as Dask's do, are
cut just as they would be in memory.
"""

import math

import numpy as np

from ..layout import COUNT, INDEX
from ..runtime.jit import Array, kernel
from ..runtime.memory import view
from .streams import random_below, stream_key

ROUNDS = 8  # of the Feistel network. More mix a small square better, but take longer
_WIDE_SIDE = 128  # from here on, half the rounds mix as well


@kernel
def draw_turns(seed: int, group: int, size: int, first: int, tables: Array, turns: Array) -> None:
    """Give the rows from position `first` their turns in a random order of the group's `size`.

    The order is a Feistel network on a square of at least that many cells, whose rounds add random
    numbers from `tables`. A cell past the last row goes through the network again.
    """
    side, key = math.ceil(math.sqrt(size)), stream_key(seed, -1 - group)
    rounds = ROUNDS if side < _WIDE_SIDE else ROUNDS // 2
    for i in range(rounds * side):
        tables[i] = random_below(key, i, side)
    high, low = first // side, first % side
    for r in range(len(turns)):
        a, b, turn = high, low, size
        while turn >= size:
            for table in range(0, rounds * side, side):
                a, b = b, a + tables[np.uint64(table + b)]
                b -= side * (b >= side)
            turn = a * side + b
        turns[r] = turn
        high, low = (high, low + 1) if low + 1 < side else (high + 1, 0)


@kernel
def cut_groups(
    sizes: Array, first: int, seed: int, size: int, counts: Array, scratch: Array, index: Array
) -> None:
    """Fill `index` with the positions of each block's rows, for the groups from number `first` on.

    A group has `counts` blocks of `size`. A negative seed keeps the rows in their order.
    """
    tables, turns, cursors = scratch[0], scratch[1], scratch[2]
    done = 0
    for g in range(len(sizes)):
        n, used = sizes[g], counts[g] * size
        for j in range(counts[g]):
            cursors[j] = done + j * size
        for start in range(0, n if used else 0, len(turns)):
            chunk_turns = turns[: min(len(turns), n - start)]
            for r in range(len(chunk_turns)):
                chunk_turns[r] = start + r
            if seed >= 0:
                draw_turns(seed, first + g, n, start, tables, chunk_turns)
            for r in range(len(chunk_turns)):
                if chunk_turns[r] < used:
                    block = np.uint64(np.int64((chunk_turns[r] + 0.5) * (1 / size)))
                    index[np.uint64(cursors[block])] = start + r
                    cursors[block] += 1
        done += used


@kernel
def renumber(segments: Array, counts: Array, index: Array) -> None:
    """Turn `counts` positions in each group into the numbers of those rows in their array."""
    done = 0
    for g in range(len(segments)):
        rows = view(segments[g, INDEX], segments[g, COUNT], np.int64)
        for r in range(done, done + counts[g] if segments[g, INDEX] else 0):
            index[r] = rows[index[r]]
        done += counts[g]
