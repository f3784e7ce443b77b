"""Features (sets, blocks, width) on a common scale, and their contrasts."""

import math

import numpy as np

from ..blocks.selection import neighbours_at
from ..blocks.sums import inner_product, multiply
from ..runtime.jit import Array, inner, kernel
from ..runtime.simd import fill, fma, lanes, load_part, total

_STRIP = 512  # entries, which stay in the cache for all blocks


@inner
def _centre(raw: Array, first: int, means: Array, centred: Array) -> float:
    """The entries from `first` on. Returns their sum of squares."""
    count, size, squares = len(raw), len(means), 0.0
    for w in range(size):
        means[w] = 0.0
    for b in range(count):
        row, origin = raw[b][first:], raw[0][first:]
        for w in range(size):  # differences leave exact zeros where all blocks agree
            means[w] += row[w] - origin[w]
    for w in range(size):
        means[w] /= np.float32(count)
    for b in range(count):
        row, origin, target = raw[b][first:], raw[0][first:], centred[b][first : first + size]
        for w in range(size):
            target[w] = (row[w] - origin[w]) - means[w]
        squares += inner_product(target, target)
    for w in range(size):
        means[w] += raw[0, first + w]
    return squares


@kernel
def standardise(raw: Array, edges: Array, features: Array, units: Array) -> None:
    """Centre the features, and give each one, from edge to edge, a sum of squares of 1.

    `units` (sets, 2, width) gets the means, and what was divided by.
    """
    for s in range(len(raw)):
        means, norms = units[s, 0], units[s, 1]
        for f in range(len(edges) - 1):
            start, stop, squares = edges[f], edges[f + 1], 0.0
            for first in range(start, stop, _STRIP):
                strip = means[first : min(first + _STRIP, stop)]
                squares += _centre(raw[s], first, strip, features[s])
            norm = math.sqrt(squares) + 1e-30
            for w in range(start, stop):
                norms[w] = norm
            for b in range(raw.shape[1]):
                multiply(features[s, b][start:stop], 1 / norm)


@kernel
def add_arms(features: Array, members: Array, edges: Array, factors: Array, sums: Array) -> None:
    """Add each arm's blocks, which `members` lists from edge to edge, times its factor."""
    for s in range(len(features)):
        for a in range(len(factors)):
            factor, target = np.float32(factors[a]), sums[s, a]
            for i in range(edges[a], edges[a + 1]):
                row = features[s, members[i]]
                for w in range(len(target)):
                    target[w] += factor * row[w]


@kernel
def contrast_windows(
    features: Array, means: Array, edges: Array, moments: Array, by_block: Array, out: Array
) -> None:
    """Each window's contrast with a reference, on the scale of that one's draws.

    For each feature, `moments` has the reference's blocks, their sum of squares, the most that one
    of them adds to it, and the correlation of neighbours. `out` (windows, width) comes in as zeros.
    """
    n_blocks = features.shape[1]
    for s in range(len(features)):
        for f in range(len(edges) - 1):
            n_reference, squares, cap = moments[f, 0], moments[f, 1], moments[f, 2]
            mean, contrast = means[edges[f] : edges[f + 1]], out[s][edges[f] : edges[f + 1]]
            for b in range(n_blocks):
                by_block[b] = _squared_distance(features[s, b][edges[f] :], mean) + 1e-30
            # No draw has a block beyond the reference's extremes, so the draws cannot tell how rare
            # one is. Cap each block at that extreme, or at the window's median if that is larger.
            cap = max(cap, neighbours_at(by_block, (n_blocks - 1) // 2)[0])
            for b in range(n_blocks):
                row, capped = features[s, b][edges[f] :], min(by_block[b], cap)
                factor = np.float32(math.sqrt(capped / by_block[b]))
                for w in range(len(mean)):
                    contrast[w] += factor * (row[w] - mean[w])
                squares += capped
            count = n_blocks + n_reference
            squares -= inner_product(contrast, contrast) / count
            squares *= (n_reference - 1) / (count - 1)
            squares *= 1 + 2 * moments[f, 3] * (n_blocks - 1) / n_blocks
            multiply(contrast, math.sqrt(n_reference / (n_blocks * count) / (squares + 1e-30)))


@inner
def _squared_distance(row: Array, mean: Array) -> float:
    added = fill(mean, 0.0)
    for w in range(0, len(mean), lanes(mean)):
        gap = load_part(row, w, len(mean) - w) - load_part(mean, w, len(mean) - w)
        added = fma(gap, gap, added)
    return total(added)
