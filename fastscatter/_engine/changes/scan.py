"""The test of one stretch: each statistic of `compare`, maximised over the splits.

A split compares the blocks before a point with those after it, in the whole stretch or in a window.
Windows keep changes from masking each other. Permuting the blocks calibrates the whole search.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._contrast import Contrast
from ..._nulls.base import Resampling
from ..._nulls.looks import adjusted_pvalues, more_values, standardise
from ..._statistics.comparison import features
from ..._statistics.comparison.features import Features
from ..._statistics.comparison.parts import Look, looks_for, shares_of
from ..._statistics.comparison.scoring import Scoring
from ..._util.typing import Array
from .blocks import Grid, quick_fit, stride_of

_SHARES_OF_STRETCH = special.expit(np.linspace(-3.5, 3.5, 13))
# For each stage: its draws, and the range of p-value / level in which the next stage follows.
_STAGES = (19, 1e-6, 12.0), (49, 2e-3, 6.0), (199, 0.2, 2.5), (999, 0.0, 0.0)
_FEW = 6  # with fewer draws beyond the observed value, the p-value is too rough to stop
_MOST_WIDTH = 20_000  # of features for which the last stage is affordable
_CELLS = 1 << 19  # in one task


class Scale(NamedTuple):
    """Splits of like length, which share a null law."""

    splits: Array
    """(splits, 3): the first block, the first after the point, and the end."""
    weight: float
    kept: int
    """Only this many splits are scored: those whose contrasts have the largest sums of squares."""


class Scanned(NamedTuple):
    pvalue: float
    position: int
    """The edge between two blocks at which the most significant statistic is largest."""
    margin: int
    """The rows from one block to the next."""


def scales_of(count: int, allowed: range) -> list[Scale]:
    """The splits of `count` blocks. The first block after a point must be one of the `allowed`."""
    stride = stride_of(count)
    points = np.rint(_SHARES_OF_STRETCH * count / stride).astype(np.int64) * stride
    first = math.ceil(max(allowed.start, 2) / stride)
    last = min(allowed.stop - 1, count - 2) // stride
    if first > last:
        return []
    whole = [(0, point, count) for point in np.unique(points.clip(first * stride, last * stride))]
    long: list[tuple[int, int, int]] = []
    short: list[tuple[int, int, int]] = []
    half = 2 * stride if stride > 1 else 4
    while 3 * half <= count:
        points = np.arange(half, count - half + 1, half // 2)
        windows = [(t - half, t, t + half) for t in points.tolist() if t in allowed]
        (long if 14 * half > count else short).extend(windows)
        half *= 2
    every = (whole, 0.5, 8), (long, 0.3, 4), (short, 0.2, 2)
    return [Scale(np.array(splits), weight, kept) for splits, weight, kept in every if splits]


def floor_of(count: int, before: int) -> float:
    """The share of permutations that put the same blocks at one end or the other."""
    return min(2 / special.comb(count, before), 1.0)


def weights_of(splits: Array, count: int) -> Array:
    """(splits, blocks): before against after. Each has a sum of 0 and a length of 1."""
    lengths = np.diff(splits, prepend=0, append=count)
    before, after = lengths[:, 1], lengths[:, 2]
    values = np.zeros(lengths.shape, np.float32)
    values[:, 1] = np.sqrt(after / before / (before + after))
    values[:, 2] = -np.sqrt(before / after / (before + after))
    return values.repeat(lengths.ravel()).reshape(-1, count)


class OfSplits:
    """Permutations of the order of blocks. Contrasts are (draws, splits, width), scale by scale."""

    floor = 0.0  # it depends on the split that is found

    def __init__(self, features: Features, scales: list[Scale], count: int) -> None:
        self.features, self.scales, self.count = features, scales, count
        self.weights = [weights_of(scale.splits, count) for scale in scales]
        self.compressed = {name: _compressed(own) for name, own in features.items()}
        self.width = sum(own.shape[1] for own in features.values())
        self.cells = count * sum(own.shape[1] for own in self.compressed.values())
        self.cells += self.width * sum(scale.kept for scale in scales)
        self.cost = float(self.cells)

    def contrasts(self, seed: int, draws: range) -> Iterator[tuple[str, Array]]:
        orders = np.tile(np.arange(self.count), (len(draws), 1))
        drawn = orders[1:] if draws.start == 0 else orders  # draw 0 is the data's own order
        np.random.default_rng([seed, draws.start]).permuted(drawn, axis=1, out=drawn)
        stride = stride_of(self.count)
        for name, own in self.features.items():
            compressed = self.compressed[name]
            sums = compressed.take(orders[:, ::stride], axis=0)
            for i in range(1, stride):
                sums += compressed.take(orders[:, i::stride], axis=0)
            for s, (scale, weights) in enumerate(zip(self.scales, self.weights, strict=True)):
                found = np.ascontiguousarray(weights[:, ::stride]) @ sums
                best = np.vecdot(found, found).argsort(axis=1)[:, -scale.kept :]
                if compressed is own:
                    yield f"{name} {s}", found[np.arange(len(draws))[:, None], best]
                    continue
                moved = np.take_along_axis(weights[best], orders.argsort()[:, None], axis=2)
                yield f"{name} {s}", (moved.reshape(-1, self.count) @ own).reshape(*best.shape, -1)


def _compressed(feature: Array) -> Array:
    """A feature with the same inner products between blocks, and no wider than it must be."""
    if feature.shape[1] <= 2 * len(feature):
        return feature
    values, vectors = np.linalg.eigh((feature @ feature.T).astype(np.float64))
    return (vectors * np.sqrt(np.maximum(values, 0.0))).astype(np.float32)


def _at_each_split(look: Look, contrasts: Array, scoring: Scoring) -> Array:
    values = look.statistic(contrasts.reshape(-1, 1, contrasts.shape[-1]), scoring)
    return values.reshape(contrasts.shape[:-1])


def _at_best_split(look: Look, contrasts: Array, scoring: Scoring) -> Array:
    return _at_each_split(look, contrasts, scoring).max(axis=1)


def _test(
    splits: OfSplits, looks: list[Look], scoring: Scoring, resampling: Resampling, level: float
) -> Array:
    """Each look's adjusted p-value. Draws come in stages, since most stretches need few."""
    per_task = max(_CELLS // splits.cells, 1)
    values = np.empty((0, len(looks)))
    shared = splits, looks, scoring, resampling.seed
    stages = _STAGES[:-1] if splits.width > _MOST_WIDTH else _STAGES
    for count, low, high in stages:
        values = more_values(values, count + 1, per_task, shared, resampling)
        adjusted, _ = adjusted_pvalues(values, shares_of(looks), may_extrapolate=True)
        if not low * level < adjusted.min() < max(high * level, _FEW / count):
            break
    return adjusted


def scan(
    x: Array, grid: Grid, allowed: range, hypothesis: str, resampling: Resampling, level: float
) -> Scanned:
    """Test for a change before an `allowed` block. P-values near `level` get most draws."""
    count = grid.count
    scales = scales_of(count, allowed)
    if not scales:
        return Scanned(1.0, grid.first, grid.period)
    blocks = grid.rows_of(x, resampling.workers)
    reader, scoring = quick_fit(blocks, hypothesis)
    found = features.of_blocks(blocks, reader, scoring)
    looks = [look for _, look in looks_for(found, hypothesis)]
    found = {look.feature: found[look.feature] for look in looks}
    for feature in found.values():
        standardise(feature, Contrast(np.zeros(count, np.int64)))

    scans = [
        Look(f"{look.feature} {s}", partial(_at_best_split, look), look.weight * scale.weight)
        for s, scale in enumerate(scales)
        for look in looks
    ]
    adjusted = _test(OfSplits(found, scales, count), scans, scoring, resampling, level)
    s, j = divmod(int(adjusted.argmin()), len(looks))

    def best_of(splits: Array) -> list[int]:
        contrasts = weights_of(splits, count) @ found[looks[j].feature]
        return splits[_at_each_split(looks[j], contrasts, scoring).argmax()].tolist()

    start, point, stop = best_of(scales[s].splits)
    floor = floor_of(count, min(point - start, stop - point))
    points = [t for t in range(start + 1, stop) if t in allowed]
    point = best_of(np.array([(start, t, stop) for t in points]))[1]
    return Scanned(max(float(adjusted.min()), floor), grid.edge(point), grid.period)
