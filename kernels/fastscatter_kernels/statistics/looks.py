"""The statistics of `compare` for many permutations of blocks, one in each lane of a vector.

A tile holds one arm's contrast: a vector for each entry of the features. To add a statistic, give
it a number and a case in `_of_arm`.
"""

import math
from typing import Any

import numpy as np

from ..runtime.elementary import larger, log
from ..runtime.jit import Array, inner, kernel
from ..runtime.memory import address_of, aligned, flattened
from ..runtime.simd import (
    LANES,
    fill,
    fill_double,
    fma,
    if_less,
    load,
    load_part_double,
    prefetch,
    store,
    store_part,
)
from .eigenvalues import largest_eigenvalue, scratch_entries

SQUARES = 0  # the sum of squares
EXPLAINED = 1  # -log(1 - R²) of an analysis of variance, whose tail a Gamma curve follows far out
TRACELESS = 2  # the sum of squares of a matrix's entries, once its trace is taken out
EIGENVALUE = 3  # the square of a matrix's largest one
MEAN = 4  # the square of the entries' weighted mean
LARGEST = 5  # the largest of the entries' weighted squares
LARGEST_APART = 6  # the same, of their differences from that mean

# A row of the table of looks: its statistic, the place of its feature, whether it is that of the
# arm where it is largest, and where it may keep each entry's sum over the arms.
STATISTIC, START, WIDTH, IS_SINGLE, KEPT = range(5)
_STEP = 2 * LANES  # float32 values in a vector
_AHEAD, _LONG_ROW = 512, 4096  # bytes of a block's features
_MOST_DRAWS, _MOST_CELLS = 48, 1 << 24  # in the tiles together


def new_scratch(width: int, n_draws: int, n_looks: int, n_kept: int) -> tuple[Array, ...]:
    """For each tile: its entries, the looks' totals and what is kept. Then vectors for any use.

    Wide features come from memory, so one pass over them fills several tiles.
    """
    wanted = -(-min(n_draws, _MOST_DRAWS) // _STEP) if 4 * width > _LONG_ROW else 1
    count = max(min(wanted, _MOST_CELLS // (width * _STEP)), 1)
    by_tile = (np.zeros((count, n * _STEP), np.float32) for n in (width, n_looks, n_kept))
    return *by_tile, np.zeros((scratch_entries(math.isqrt(2 * width)) + 2) * _STEP, np.float32)


@inner
def _fill_tiles(
    features: Array, members: Array, arm: slice, factor: float, spare: Array, tiles: Array
) -> None:
    """Add up the features of the arm's blocks in each draw."""
    (count, width), flat = features.shape, flattened(features)
    for start in range(0, width, 2 * _STEP):
        left = width - start
        for block in range(count if 4 * width > _LONG_ROW and count < 1024 else 0):
            for line in range(0, 8 * _STEP, 64):
                prefetch(address_of(flat) + 4 * (block * width + start) + _AHEAD + line)
        for draw in range(len(members)):
            blocks, even = members[draw][arm], fill_double(flat, 0.0)
            odd = even
            if len(blocks) % 2:
                odd = load_part_double(flat, blocks[-1] * width + start, left)
            for i in range(1, len(blocks), 2):  # two sums hide the adder's latency
                even = even + load_part_double(flat, blocks[np.uint64(i - 1)] * width + start, left)
                odd = odd + load_part_double(flat, blocks[np.uint64(i)] * width + start, left)
            store(spare, 0, (even + odd) * factor)
            lane = tiles[draw // _STEP][start * _STEP + draw % _STEP :]
            for w in range(min(left, 2 * _STEP)):
                lane[np.uint64(w * _STEP)] = spare[w]


@inner
def _of_arm(statistic: int, tile: Array, weights: Array, kept: Array, scratch: Array) -> Any:
    """One arm's value. Entries that are `kept` are added up with those of the earlier arms."""
    width, value, mean = len(weights), fill(tile, 0.0), fill(tile, 0.0)
    k = int(math.sqrt(2 * width))
    if statistic == EIGENVALUE:
        value = largest_eigenvalue(tile, k, scratch)
        return value * value
    if statistic == MEAN or (statistic == LARGEST_APART and width > 1):
        for w in range(width):
            mean = fma(load(tile, w * _STEP), weights[w], mean)
    if statistic == MEAN:
        return mean * mean
    if statistic >= LARGEST:
        for w in range(width):
            entry = load(tile, w * _STEP) - mean
            square = entry * entry * weights[w]
            if len(kept):
                square = square + load(kept, w * _STEP)
                store(kept, w * _STEP, square)
            value = larger(square, value)
        return value
    for start in range(0, width, 256):  # partial sums keep the digits of a long one
        part = fill(tile, 0.0)
        for w in range(start * _STEP, min(start + 256, width) * _STEP, _STEP):
            part = fma(load(tile, w), load(tile, w), part)
        value = value + part
    if statistic == TRACELESS:
        value = value + value
        for i in range(k):
            entry = load(tile, i * (i + 3) // 2 * _STEP)
            value, mean = value - entry * entry, mean + entry
        value = value - mean * mean / k
    return value


@inner
def _explained(share: Any) -> Any:
    """-log(1 - share). The quotient undoes the rounding of that difference."""
    share = if_less(share, 1 - 1e-6, share, 1 - 1e-6)
    rest = 1.0 - share
    return if_less(rest, 1.0, log(rest) * share / (rest - 1.0), share)


@inner
def _add_arm(
    tile: Array,
    weights: Array,
    unit: float,
    table: Array,
    kept: Array,
    vectors: Array,
    totals: Array,
) -> None:
    for j in range(len(table)):
        statistic, start, is_single = table[j, STATISTIC], table[j, START], table[j, IS_SINGLE]
        entries = weights[start : start + table[j, WIDTH]]
        sums = kept[len(kept) if is_single else table[j, KEPT] * _STEP :]
        value = _of_arm(statistic, tile[start * _STEP :], entries, sums, vectors)
        so_far = load(totals, j * _STEP)
        if is_single or statistic >= LARGEST:
            value = larger(value * (unit if is_single else 1.0), so_far)
        else:
            value = value + so_far
        store(totals, j * _STEP, value)


@inner
def _clear(values: Array) -> None:
    for w in range(len(values)):
        values[w] = 0.0


@kernel
def look_at_draws(
    features: Array,
    weights: Array,
    sets: Array,
    members: Array,
    arms: tuple[Array, Array, Array],
    table: Array,
    scratch: tuple[Array, ...],
    values: Array,
) -> None:
    """Fill `values` (chosen sets, looks, draws) from centred features (sets, blocks, width).

    Each row of `members` lists the blocks of one draw, arm after arm. `arms` has their edges there,
    the factor that turns each arm's sum into its contrast, and the one for its value by itself.
    """
    (edges, factors, units), (tiles, totals, kept, vectors) = arms, scratch
    vectors, each = aligned(vectors), len(tiles) * _STEP
    for i in range(len(sets)):
        set_weights = weights[min(sets[i], len(weights) - 1)]
        for first in range(0, len(members), each):
            drawn = members[first : first + each]
            n_tiles = -(-len(drawn) // _STEP)
            _clear(flattened(totals))
            _clear(flattened(kept))
            for a in range(len(units)):
                arm = slice(edges[a], edges[a + 1])
                _fill_tiles(features[sets[i]], drawn, arm, factors[a], vectors, tiles)
                for t in range(n_tiles):
                    _add_arm(tiles[t], set_weights, units[a], table, kept[t], vectors, totals[t])
            for t in range(n_tiles):
                at = first + t * _STEP
                for j in range(len(table)):
                    value = load(totals[t], j * _STEP)
                    if table[j, STATISTIC] == EXPLAINED:
                        value = _explained(value)
                    store_part(values[i, j], at, len(members) - at, value)
