"""The fit that needs no k × k matrix: each column's medians, and its pooled spread."""

from typing import NamedTuple

import numpy as np

from .._util.typing import Array

_TILE = 1 << 16  # cells handled at a time, to stay in the cache
_CLIP = 5.0  # typical deviations, beyond which a value adds no more to the spread
_FARTHEST = 1e60  # in spreads, so that fourth powers stay finite


class Columnwise(NamedTuple):
    medians: Array  # (m, k)
    spreads: Array  # (k,): 0 for a column that is constant within every group
    tied: float  # the share of values on their median, in the other columns and beyond one a group


def standardise(x: Array, sizes: Array) -> Columnwise:
    """Turn finite rows (n, k), group after group, into deviations from the medians, in spreads.

    The spread is the root mean square of the deviations, clipped at five times the median of those
    that are not zero. So outliers cannot inflate it, and ties cannot make it vanish.
    """
    (n, k), m = x.shape, len(sizes)
    medians, spreads, zeros = np.empty((m, k)), np.empty(k), np.empty(k, np.int64)
    # Neighbouring groups of one size are sorted in one call.
    firsts = np.flatnonzero(np.diff(sizes, prepend=0))
    starts = (sizes.cumsum() - sizes)[firsts]
    runs = list(zip(firsts, np.diff(firsts, append=m), starts, sizes[firsts], strict=True))
    width = max(_TILE // n, 1)
    for own in (slice(first, first + width) for first in range(0, k, width)):
        tile = np.multiply(x[:, own].T, 0.25, order="C")  # differences cannot overflow
        for group, count, start, size in runs:
            values = tile[:, start : start + count * size].reshape(len(tile), count, size)
            ordered = np.sort(values)
            middle = (ordered[..., (size - 1) // 2] + ordered[..., size // 2]) / 2
            values -= middle[..., None]
            medians[group : group + count, own] = 4 * middle.T
        lengths = np.abs(tile)
        lengths.sort()
        zeros[own] = np.count_nonzero(lengths == 0, axis=1)
        typical = lengths[np.arange(len(tile)), np.minimum((zeros[own] + n) // 2, n - 1), None]
        with np.errstate(over="ignore"):
            np.minimum(lengths / np.where(typical > 0, typical, 1.0), _CLIP, out=lengths)
            spread = typical * np.sqrt(np.einsum("jr,jr->j", lengths, lengths) / n)[:, None]
            tile /= np.where(spread > 0, spread, 1.0)
            spreads[own] = 4 * spread[:, 0]
        x[:, own] = np.clip(tile, -_FARTHEST, _FARTHEST, out=tile).T
    varying = zeros[spreads > 0]
    return Columnwise(medians, spreads, (varying.mean() - m) / n if len(varying) else 1.0)
