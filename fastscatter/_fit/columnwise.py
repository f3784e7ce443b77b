"""The fit that needs no k × k matrix: each column's medians, and its pooled spread."""

from typing import NamedTuple

import numpy as np

from .._parallel.schedule import run_tasks
from .._util.typing import Array

_TILE = 1 << 16  # cells handled at a time, to stay in the cache
# A judgement: it clips outliers, but few Gaussian values, for which it is 3.4 standard deviations.
_CLIP = 5.0  # typical deviations, beyond which a value adds no more to the spread
_FARTHEST = 1e60  # in spreads, so that fourth powers stay finite


class Columnwise(NamedTuple):
    medians: Array  # (m, k)
    spreads: Array  # (k,): 0 for a column that is constant within every group
    tied: float  # in the columns that vary: the share of values on a median, less one a group


def standardise(
    x: Array, sizes: Array, workers: int | None = 1, keep_rows: bool = True
) -> Columnwise:
    """Turn finite rows (n, k), group after group, into deviations from the medians, in spreads.

    The spread is the root mean square of the deviations, clipped at five times the median of those
    that are not zero. So outliers cannot inflate it, and ties cannot make it vanish. Without
    `keep_rows` only the medians and spreads are wanted, and x serves as scratch space.
    """
    (n, k), m = x.shape, len(sizes)
    medians = np.empty((m, k))
    spreads = np.empty(k)
    zeros = np.empty(k, np.int64)
    # Neighbouring groups of one size are sorted in one call.
    firsts = np.flatnonzero(np.diff(sizes, prepend=0))
    starts = (sizes.cumsum() - sizes)[firsts]
    runs = list(zip(firsts, np.diff(firsts, append=m), starts, sizes[firsts], strict=True))

    def run(_: None, columns: slice) -> None:
        tile = np.ascontiguousarray(x[:, columns].T)
        tile *= 0.25  # differences cannot overflow
        for group, count, start, size in runs:
            values = tile[:, start : start + count * size].reshape(len(tile), count, size)
            middle = _medians(values.copy() if keep_rows else values)
            values -= middle[..., None]
            medians[group : group + count, columns] = 4 * middle.T
        spread, zeros[columns] = _clipped_spreads(np.abs(tile, out=None if keep_rows else tile))
        with np.errstate(over="ignore"):
            spreads[columns] = 4 * spread[:, 0]
            if keep_rows:
                tile /= np.where(spread > 0, spread, 1.0)
                np.clip(tile, -_FARTHEST, _FARTHEST, out=x[:, columns].T)

    width = max(_TILE // n, 1)
    run_tasks(run, None, [slice(j, j + width) for j in range(0, k, width)], workers=workers)
    varying = zeros[spreads > 0]
    return Columnwise(medians, spreads, (varying.mean() - m) / n if len(varying) else 1.0)


def _clipped_spreads(lengths: Array) -> tuple[Array, Array]:
    """Each column's spread (columns, 1) and number of zeros. Overwrites the absolute deviations."""
    columns, n = lengths.shape
    is_alone = columns == 1  # a long column, which is faster to count whole and to partition
    zeros = np.atleast_1d(np.count_nonzero(lengths == 0, axis=None if is_alone else 1))
    middles = np.minimum((zeros + n) // 2, n - 1)
    if is_alone:
        lengths.partition(middles[0])
    else:
        lengths.sort()
    typical = lengths[np.arange(columns), middles, None]
    with np.errstate(over="ignore"):
        lengths /= np.where(typical > 0, typical, 1.0)
        np.minimum(lengths, _CLIP, out=lengths)
        mean_squares = np.einsum("jr,jr->j", lengths, lengths) / n
        return typical * np.sqrt(mean_squares)[:, None], zeros


def _medians(values: Array) -> Array:
    """Medians along the last axis, which is reordered. `np.median` is slower: it selects twice."""
    half = values.shape[-1] // 2
    if half > 256:
        values.partition(half)
    else:
        values.sort()
    upper = values[..., half].copy()
    return upper if values.shape[-1] % 2 else (values[..., :half].max(axis=-1) + upper) / 2
