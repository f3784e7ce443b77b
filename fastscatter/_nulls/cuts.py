"""Choosing the blocks: their size for independent rows, for series, and for clusters."""

import math

import numpy as np

from .._fit.diagnosis import too_small
from .._input.groups import Groups, name_group
from .._rows.base import Rows
from .._rows.cut import Cut
from .._statistics.base import Measurement
from .._util.errors import CalibrationWarning, Caution, InputError, Mention
from .._util.typing import Array

_MOST_FEATURES = 1 << 21  # over all blocks, unless that leaves fewer than these:
_ENOUGH_BLOCKS, _ENOUGH_EACH = 64, 8
_SERIES_CELLS = 1 << 19  # that are read to see how long the dependence lasts
_FEWEST_IN_SERIES = 10  # blocks in a group


def most_blocks(m: int, k: int) -> int:
    return max(_MOST_FEATURES // (k * (k + 1) // 2 + 32), _ENOUGH_BLOCKS, _ENOUGH_EACH * m)


def best_size(sizes: Array, most: int) -> int:
    """The block size that loses the least power, where at most `most` blocks can be held.

    The shares that are lost: one row in each block, to its location; the rows left over; and, as
    in an F-test, some for estimating the null's spread from few blocks.
    """
    distinct, times = np.unique(sizes, return_counts=True)
    m, top = len(sizes), int(distinct[0])
    some = (2 * (top / 2) ** np.linspace(0, 1, 80)).astype(np.int64)
    b = np.unique(np.concatenate([some, top // (top // some)]))
    counts = distinct // b[:, None]
    used, blocks = counts * b[:, None] / distinct, counts @ times
    lost = 1 / b + (1 - used) @ (times / distinct) / (times / distinct).sum() + 0.1 / counts[:, 0]
    lost += m / np.maximum(2 * (blocks - m), 1e-9) + np.maximum(1 - most / blocks, 0)
    return int(b[lost.argmin()])


def _capped(counts: Array, most: int) -> Array:
    """At most about `most` blocks, with those of the largest groups left out."""
    ordered = np.sort(counts)
    caps = (most - (ordered.cumsum() - ordered)) // np.arange(len(counts), 0, -1)
    return np.minimum(counts, caps.max()) if counts.sum() > most else counts


def _check_size(groups: Groups, size: int) -> None:
    if size > groups.sizes.min():
        need = f"Each group must fill a block of {size:,} rows"
        remedy = ("Lower ", Mention(block_size=...), ".") if size > 2 else "Leave out such groups."
        raise too_small(groups, size, need, remedy)


def random_cut(groups: Groups, size: int | None, seed: int) -> Cut:
    _check_size(groups, size or 2)
    most = most_blocks(len(groups.sizes), groups.k)
    size = size or best_size(groups.sizes, most)
    return Cut("random", size, _capped(groups.sizes // size, most), seed)


def serial_cut(rows: Rows, measured: Measurement, size: int | None) -> tuple[Cut, list[Caution]]:
    """Consecutive blocks, long enough that neighbours are all but independent."""
    groups, sizes = rows.groups, rows.sizes
    _check_size(groups, size or 2)
    most, memory = most_blocks(len(sizes), rows.k), _memory(rows, measured)
    # Dependence between neighbouring blocks widens the statistic by about memory/size, and that
    # counts for more, the more degrees of freedom it has.
    wanted = 3 * memory * math.sqrt((len(sizes) - 1) * rows.k * (rows.k + 1) / 2 + 8)
    if size is None:
        least = best_size(sizes, most)
        count = max(int(sizes.min() // max(4 * wanted, least)), _FEWEST_IN_SERIES)
        size = max(int(sizes.min()) // count, least)
    cautions: list[Caution] = []
    cut = Cut("consecutive", size, _capped(sizes // size, most), 0)
    if size < wanted:
        i = int(sizes.argmin())
        found = (
            f"The dependence between rows calls for blocks of {math.ceil(wanted):,} rows, but "
            f"these have {size:,}, so the p-value can be too small. The shortest series, "
            f"{name_group(groups, i)}, has {sizes[i]:,} rows: it needs about "
            f"{math.ceil(wanted) * _FEWEST_IN_SERIES:,}."
        )
        cautions.append(CalibrationWarning(found, group=groups.labels[i]))
    return cut, cautions


def _memory(rows: Rows, measured: Measurement) -> float:
    """The mean lag 2 Σ h ρ_h / (1 + 2 Σ ρ_h) of the slowest of a few series of sizes and signs."""
    head = rows.head(max(_SERIES_CELLS // (len(rows.sizes) * rows.k), 64))
    z = head.residuals(measured.fitted.places, measured.frames)
    size = np.abs(z).max(axis=1, keepdims=True)
    z = z / np.where(size > 0, size, 1.0)
    length = np.sqrt((z * z).sum(axis=1, keepdims=True))
    z = z[:, :: -(-rows.k // 8)]
    series = np.abs(np.hstack([length, z]) * size)
    longest = int(head.sizes.max())
    power = np.zeros((longest + 1, series.shape[1]))
    for own in np.split(series, head.sizes.cumsum()[:-1])[:256]:
        bounded = 1 / (1 + np.minimum(own / (2 * np.median(own, axis=0) + 1e-290), 1e9) ** 2)
        power += np.abs(np.fft.rfft(bounded - bounded.mean(axis=0), 2 * longest, axis=0)) ** 2
    covariances = np.fft.irfft(power, axis=0)[: longest // 4 + 2]
    memories = [0.0]
    for own in covariances.T[covariances[0] > 0]:
        rho = own[1:] / own[0]
        # Sums over ever longer windows smooth the noise. They end where it takes over.
        edges = np.unique(np.geomspace(1, len(rho) + 1, 2 * len(rho).bit_length()).astype(int)) - 1
        sums = np.add.reduceat(rho, edges[:-1])
        weak = (
            sums < 2 * np.sqrt(np.diff(edges) / head.n) * (1 + sums.cumsum() - sums).clip(1) ** 0.5
        )
        rho = rho[: edges[weak.argmax()] if weak.any() else len(rho)]
        memories.append(2 * (np.arange(1, len(rho) + 1) @ rho) / (1 + 2 * rho.sum()))
    return max(memories)


def cluster_cut(groups: Groups, size: int | None, seed: int) -> Cut:
    """Blocks of whole clusters. `size` counts clusters here."""
    assert groups.clusters is not None
    # Numbered by first appearance, so that the cut does not depend on what the clusters are called.
    every = np.concatenate(groups.clusters)
    _, firsts, codes = np.unique(every, return_index=True, return_inverse=True)
    numbers = np.split(firsts.argsort().argsort()[codes], groups.sizes.cumsum()[:-1])
    found = [np.unique(own, return_inverse=True, return_counts=True) for own in numbers]
    members, rows_in = [own[0] for own in found], [own[2] for own in found]
    paired = _is_paired(groups, members)
    if paired:
        rows_in = [np.min(rows_in, axis=0)]
    clusters = np.array([len(own) for own in rows_in])
    if clusters.min() < max(size or 2, 2):
        i = int(clusters.argmin())
        raise InputError(
            f"A block needs {max(size or 2, 2):,} whole clusters, but {name_group(groups, i)} has "
            f"{clusters[i]:,}. ",
            ("Lower ", Mention(block_size=...), ".") if size else "Leave out such groups.",
            group=groups.labels[i],
        )
    most, m = most_blocks(len(groups.sizes), groups.k), len(members)
    each = size or (
        _paired_size(int(clusters[0]), m, most) if paired else best_size(clusters, most)
    )
    counts, rng = (
        _capped(clusters // each, most // (m if paired else 1)),
        np.random.default_rng(seed),
    )
    # (slots, blocks) for each group: a slot takes clusters of similar size, one for each block.
    tables = []
    for own, count in zip(rows_in, counts.tolist(), strict=True):
        chosen = rng.permutation(len(own))[: count * each]
        table = chosen[own[chosen].argsort(kind="stable")].reshape(each, count)
        tables.append(rng.permuted(table, axis=1))
    # Every block gets the same number of rows from each slot, which makes the blocks alike.
    kept = np.min(
        [own[table].min(axis=1) for own, table in zip(rows_in, tables, strict=True)], axis=0
    )
    labels = [_label(own[1], tables[0 if paired else i], kept, rng) for i, own in enumerate(found)]
    counts = counts.repeat(m) if paired else counts
    return Cut("paired" if paired else "clusters", int(kept.sum()), counts, seed, labels)


def _paired_size(subjects: int, m: int, most: int) -> int:
    """Each set of paired blocks has only m! orders, so that few subjects need small blocks."""
    enough = math.ceil(16 / math.log2(math.factorial(min(m, 20))))
    return max(min(best_size(np.full(m, subjects), most), subjects // enough), 2)


def _is_paired(groups: Groups, members: list[Array]) -> bool:
    seen = np.bincount(np.concatenate(members))
    m, present = len(members), seen[seen > 0]
    if present.max() == 1 or present.min() == m:
        return bool(present.max() > 1)
    raise InputError(
        Mention(clusters=...),
        " must be nested, with each cluster in one group, or paired, with each in every group. But "
        f"of {len(present):,} clusters, {(present == 1).sum():,} are in one group, "
        f"{(present == m).sum():,} in all {m:,}, and {((present > 1) & (present < m)).sum():,} in "
        "some. Keep the clusters of one kind, or test the groups by pairs.",
    )


def _label(cluster_of: Array, table: Array, kept: Array, rng: np.random.Generator) -> Array:
    """Each row's block, or -1. A cluster with rows to spare gives a random choice of them."""
    sizes = np.bincount(cluster_of)
    block, quota = np.full(len(sizes), -1, np.int32), np.zeros(len(sizes), np.int64)
    block[table], quota[table] = np.arange(table.shape[1]), kept[:, None]
    order = rng.permutation(len(cluster_of))
    order = order[cluster_of[order].argsort(kind="stable")]
    turn = np.empty(len(order), np.int64)
    turn[order] = np.arange(len(order)) - (sizes.cumsum() - sizes).repeat(sizes)
    return np.where(turn < quota[cluster_of], block[cluster_of], -1)
