"""Hiding values until all arms miss them alike.

A missing value counts as a residual of 0, so an arm with more gaps would seem narrower. Blocks are
exchangeable again once the fuller arms have lost values at random, in the same patterns.
"""

import numpy as np
from scipy import special

from .._util.typing import Array

# The highest rate of many arms lies well above the true one. So beyond a few arms, a column is left
# alone unless its gaps, or those of all columns, are uneven at this level (bench.kinds gaps).
_FEW_ARMS, _UNEVEN = 4, 0.05
_TOGETHER = 4.5  # standard errors, from which gaps are taken to go together
_EXACT_COUNTS = 6  # of a row's gaps. Higher ones share a kind, lest the kinds have too few rows
_PAIRED_CELLS, _PAIRED_COLUMNS = 1 << 22, 1024  # that are read to find such pairs of columns


def evened(
    gaps: Array, arms: Array, strata: Array, rng: np.random.Generator, in_runs: bool = False
) -> Array:
    """The flags `gaps` (blocks, k, rows), with more values flagged. Each block has an arm.

    Column by column, rows of one kind get the highest rate that any arm of their stratum has. A
    row's kind is what it has lost so far, where gaps go together. If they come `in_runs` of rows,
    it is also its block's rank by gaps within its arm.
    """
    count, _, size = gaps.shape
    cells = np.unique(strata * (arms.max() + 1) + arms, return_inverse=True)[1]
    stratum_of_cell = np.zeros(cells.max() + 1, np.int64)
    stratum_of_cell[cells] = strata
    columns = np.flatnonzero(gaps.any(axis=(0, 2)))
    partners, come_together = _patterns(gaps[:, columns], cells)
    by_row = cells.repeat(size)
    all_gaps = gaps.sum(axis=1).ravel()
    evens_all = arms.max() < _FEW_ARMS or _is_uneven(all_gaps, by_row, stratum_of_cell)

    gaps, lost = gaps.copy(), np.zeros((count, size), np.int64)
    for j, partner in zip(columns, partners, strict=True):
        counts = np.minimum(lost, np.sqrt(_EXACT_COUNTS * lost)).astype(np.int64)
        kinds = 2 * counts * come_together
        if partner >= 0:
            kinds += gaps[:, columns[partner]]
        if in_runs:
            ranks = _ranks_in_cells(gaps[:, j].sum(axis=1), lost.sum(axis=1), cells, rng)
            kinds += (kinds.max() + 1) * ranks[:, None]
        n_kinds = kinds.max() + 1
        keys, sets = np.unique(by_row * n_kinds + kinds.ravel(), return_inverse=True)
        peers = stratum_of_cell[keys // n_kinds] * n_kinds + keys % n_kinds
        flags = gaps[:, j].ravel()
        if evens_all or _is_uneven(flags, sets, peers):
            gaps[:, j] |= _to_hide(flags, sets, peers, rng).reshape(count, size)
        lost += gaps[:, j]
    return gaps


def _to_hide(flags: Array, sets: Array, peers: Array, rng: np.random.Generator) -> Array:
    """Random flags that raise each set of rows to the highest rate among its `peers`."""
    rates = np.bincount(sets, flags) / np.bincount(sets)
    highest = np.zeros(peers.max() + 1)
    np.maximum.at(highest, peers, rates)
    chances = (highest[peers] - rates) / np.maximum(1 - rates, 1e-300)
    return rng.random(len(flags)) < chances[sets]


def _is_uneven(values: Array, sets: Array, peers: Array) -> bool:
    """Whether sets of rows that are peers differ in their means, by a chi-square test."""
    peers = np.unique(peers, return_inverse=True)[1]
    counts, sums = np.bincount(sets), np.bincount(sets, values)
    totals = np.bincount(peers, counts)
    means = np.bincount(peers, sums) / totals
    variances = np.bincount(peers[sets], values * values) / totals - means**2
    varies = variances[peers] > 1e-12
    squares = (sums - counts * means[peers])[varies] ** 2 / (counts * variances[peers])[varies]
    df = np.count_nonzero(varies) - np.count_nonzero(variances > 1e-12)
    return bool(df and special.chdtrc(df, squares.sum()) < _UNEVEN)


def _patterns(gaps: Array, cells: Array) -> tuple[Array, bool]:
    """For each column, the earlier one whose gaps go with its own, or -1; and whether all do."""
    _, k, size = gaps.shape
    gaps = gaps[..., :: max(min(gaps.size // _PAIRED_CELLS, size // 4), 1)]
    rates = np.zeros((cells.max() + 1, k))
    np.add.at(rates, cells, gaps.mean(axis=2) / np.bincount(cells)[cells, None])
    centred = (gaps - rates[cells, :, None].astype(np.float32)).swapaxes(0, 1).reshape(k, -1)

    products = centred.sum(axis=0) ** 2 - (centred * centred).sum(axis=0)
    come_together = abs(products.sum()) > _TOGETHER * np.linalg.norm(products) + 1e-3
    if k > _PAIRED_COLUMNS:
        return np.arange(k) - 1 if come_together else np.full(k, -1), bool(come_together)
    squares = centred * centred
    scores = np.tril(np.abs(centred @ centred.T) / np.sqrt(squares @ squares.T + 1e-12), -1)
    partners = np.where(scores.max(axis=1) > _TOGETHER, scores.argmax(axis=1), -1)
    return partners, bool(come_together)


def _ranks_in_cells(first: Array, second: Array, cells: Array, rng: np.random.Generator) -> Array:
    """Each block's rank in its cell by two keys, in as many steps as the least cell has blocks."""
    counts = np.bincount(cells)
    order = np.lexsort((rng.random(len(cells)), second, first, cells))
    ranks = order.argsort() - (counts.cumsum() - counts)[cells]
    return ranks * counts.min() // counts[cells]
