"""Laying the groups on each other, so that their rows can be permuted.

The refit is exact if the groups lie on each other as their laws do. Their own centres put them
there only on symmetric laws with one mode. On others a centre's error goes with its group's spread,
and the refit rejects too often. Edges, modes and ties mark the true shift far better, so each group
is moved to where it overlaps the largest group most (bench.kinds level).
"""

import math

import numpy as np

from .._blocks.triangles import leading_vector
from .._util.typing import Array

_MOST_PAIRS = 2000  # of rows in two groups: all those of two groups of 44
# The kernel's width in each step, in median deviations of the differences. It narrows so as not to
# settle on a lesser mode. At 2 it would miss an edge, and below 0.5 it gains nothing.
_WIDTHS = (1.0, 0.7, *[0.5] * 8)
# A shift, in mean deviations of the narrower group. Beside a far wider one, it would otherwise land
# on a chance clump, and a gross difference would look less rare than it is.
_FARTHEST = 3.0
_MOST_AXES = 3  # that a few rows can find. With more columns, aligning left the level as it was
_COMPONENTS = 3  # principal components, which show up to four subpopulations


def aligned(z: Array, sizes: Array, axes: Array | None = None) -> Array:
    """Residuals (n, k) of unit size, aligned in each column or along orthonormal `axes` (k, r)."""
    values = z if axes is None else z @ axes
    groups = np.split(values, sizes.cumsum()[:-1])
    largest = groups[sizes.argmax()]
    shifts = [0 * x[0] if x is largest else _commonest_differences(x, largest) for x in groups]
    moves = np.repeat(shifts, sizes, axis=0)
    return z - (moves if axes is None else moves @ axes.T)


def aligned_in_columns(z: Array, sizes: Array) -> Array:
    """And then along the first principal component, which shows subpopulations best."""
    pool = aligned(z, sizes)
    if z.shape[1] == 1:
        return pool
    return aligned(pool, sizes, leading_vector(z.T @ z)[:, None])


def aligned_invariantly(z: Array, sizes: Array) -> Array:
    """For whitened residuals: along axes that turn with them, those of their far rows' signs."""
    if z.shape[1] > _MOST_AXES:
        return z
    lengths = np.hypot.reduce(z, axis=1, keepdims=True, initial=0.0)
    bounded = z / (lengths + np.median(lengths) + 1e-300)
    return aligned(z, sizes, np.linalg.eigh(bounded.T @ bounded)[1])


def aligned_products(products: Array, sizes: Array) -> Array:
    """The inner products (n, n) of residuals, once aligned along their principal components."""
    rest, components = products.copy(), []
    for _ in range(_COMPONENTS):
        vector = leading_vector(rest)
        components.append(vector * math.sqrt(max(vector @ rest @ vector, 0.0)))
        rest -= np.outer(components[-1], components[-1])
    scores = aligned(np.column_stack(components), sizes)
    return rest + scores @ scores.T


def _commonest_differences(first: Array, second: Array) -> Array:
    """In each column, the mode of the differences between a row of one and a row of the other."""
    turns = np.arange(min(len(first) * len(second), _MOST_PAIRS))
    rounds = turns // math.lcm(len(first), len(second))  # after which the pairs would repeat
    differences = (first[turns % len(first)] - second[(turns + rounds) % len(second)]).T.copy()
    mode = np.median(differences, axis=1, keepdims=True)
    deviation = np.median(np.abs(differences - mode), axis=1, keepdims=True) + 1e-6
    for width in _WIDTHS:
        offsets = np.clip((differences - mode) / (width * deviation), -1e6, 1e6)
        weights = 1 / (1 + offsets * offsets) ** 2
        mode += width * deviation * (np.vecdot(weights, offsets) / weights.sum(axis=1))[:, None]
    narrower = np.minimum(np.abs(first).mean(axis=0), np.abs(second).mean(axis=0))
    return np.clip(mode[:, 0], -_FARTHEST * narrower, _FARTHEST * narrower)
