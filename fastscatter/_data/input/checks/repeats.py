"""Rows that occur more than once in a group, in data too fine for that to be chance.

A repeat adds as much to a statistic as a row does with itself. So repeats raise its mean by their
number of ordered pairs per row, and with many columns a few are enough to reject.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._util.errors import DataWarning, Edit
from ...._util.typing import Array
from ..groups import Groups, name_group

_GROUPS, _COLUMNS = 16, 32  # the most that are looked at, which bounds the cost of the check
_WHOLE_ROWS = 4096  # a group of up to so many rows is not sampled
_GLANCED_ROWS = 1 << 14  # the glance sorts all rows, so larger data go straight to a sample
_SAMPLED_PAIRS = 5  # expected in a sample, at the rate of repeats that begins to matter
_MOST_SAMPLED = 1 << 15  # rows of a group. It bounds the cost, but rare repeats may go unseen
# A column counts as continuous with one level for every four rows, kept within these limits.
# Coarser rows can be equal by chance.
_FEWEST_LEVELS, _AMPLE_LEVELS = 10, 50
_MULTIPLIERS = np.random.default_rng(0).integers(1 << 64, size=_COLUMNS, dtype=np.uint64) | 1
_BITS: dict[int, np.dtype] = {size: np.dtype(f"u{size}").newbyteorder() for size in (4, 8)}
"""Floats are hashed with their bytes swapped, since round ones end in zero bits."""

DROP_REPEATS = Edit("keep one of each set of equal rows")


class Repeats(NamedTuple):
    rows: int  # that were looked at
    distinct: int
    pairs: int  # of equal rows
    most: int  # the count of the commonest row


def _least_that_matters(k: int) -> float:
    """The ordered pairs per row that move a chi-square on k(k + 1)/2 entries by half its spread."""
    return 1 / math.sqrt(k * (k + 1))


def applies(groups: Groups) -> bool:
    """Clusters allow for repeats, one column shows none, and one sample gets no p-value."""
    return groups.clusters is None and groups.k > 1 and len(groups.labels) > 1


def watched_groups(m: int) -> range:
    return range(0, m, -(-m // _GROUPS))


def sampling_rate(n: int, k: int) -> float:
    """The share of a group's rows to look at. The pairs that are seen fall with its square."""
    if n <= _WHOLE_ROWS:
        return 1.0
    rows = math.sqrt(2 * _SAMPLED_PAIRS * n / _least_that_matters(k))
    return min(rows, _MOST_SAMPLED, n) / n


def key_columns(values: Array) -> Array:
    """A few columns, which are enough to tell continuous rows apart."""
    k = values.shape[1]
    return values if k <= _COLUMNS else values[:, :: -(-k // _COLUMNS)]


def draw_rows(values: Array, rows: Array | range, rate: float, seed: int = 0) -> Array:
    """The key columns of a random share of these rows. Even spacing would miss adjacent copies."""
    chosen: Array | slice = slice(None)
    if rate < 1:
        rng = np.random.default_rng(seed)
        waits = rng.standard_exponential(int(1.1 * rate * len(rows)) + 20) / -math.log1p(-rate)
        chosen = (waits.astype(np.int64) + 1).cumsum() - 1
        chosen = chosen[chosen < len(rows)]
    if isinstance(rows, range):
        return key_columns(values[rows.start : rows.stop])[chosen]
    return key_columns(values)[rows[chosen]]


def _hashes(x: Array) -> Array:
    return x.view(_BITS[x.itemsize]).dot(_MULTIPLIERS[: x.shape[1]])


def _count_equal(values: Array) -> int:
    """The number of values that equal an earlier one. The array is sorted in place."""
    values.sort()
    return int(np.count_nonzero(values[1:] == values[:-1]))


def find_repeats(x: Array) -> Repeats | None:
    """`x` holds the key columns. None if no row repeats, or if chance can explain those that do."""
    if x.shape[1] < 2 or not _count_equal(x[:, 0].copy()):
        return None
    if not (equal := _count_equal(_hashes(x))):
        return None
    # Where rows agree by chance, far more of them agree in half of their columns.
    most_in_half = equal + min(equal, len(x) - equal) / 8
    if any(_count_equal(_hashes(x[:, half::2])) > most_in_half for half in (0, 1)):
        return None
    _, first, counts = np.unique(_hashes(x), return_index=True, return_counts=True)
    distinct = x[first]
    # Ratings repeat whole rows when people tick one box throughout, and counts when all are zero.
    with np.errstate(invalid="ignore"):
        counts[~(distinct % 1 > 0).any(axis=1)] = 1
    levels = len(distinct) - min(_count_equal(column.copy()) for column in distinct.T)
    if counts.max() == 1 or levels < np.clip(len(x) / 4, _FEWEST_LEVELS, _AMPLE_LEVELS):
        return None
    pairs = int((counts * (counts - 1)).sum()) // 2
    return Repeats(len(x), len(x) - int((counts - 1).sum()), pairs, int(counts.max()))


def describe_repeats(groups: Groups, i: int, repeats: Repeats) -> str:
    rows = f"its {repeats.rows:,} rows"
    if repeats.rows < groups.sizes[i]:
        rows = f"a sample of {repeats.rows:,} of its rows"
    return (
        f"Rows are repeated in {name_group(groups, i)}: {repeats.distinct:,} distinct ones make up "
        f"{rows}, and the commonest occurs {repeats.most:,} times."
    )


def repeat_warnings(groups: Groups, samples: Iterator[tuple[int, Array]]) -> Iterator[DataWarning]:
    """One warning, for the first of the sampled groups whose repeats matter."""
    for i, sample in samples:
        if (repeats := find_repeats(sample)) is None:
            continue
        n = int(groups.sizes[i])
        per_row = 2 * repeats.pairs * n / repeats.rows**2
        is_sure = repeats.rows >= n or repeats.pairs > 2
        if is_sure and per_row > _least_that_matters(groups.k):
            yield DataWarning(
                describe_repeats(groups, i, repeats),
                " The test takes each as a new observation, so the p-value can be far too small. "
                "If they are copies, ",
                (DROP_REPEATS, "."),
                group=groups.labels[i],
            )
            return


def samples_in_memory(groups: Groups) -> Iterator[tuple[int, Array]]:
    arrays, sizes = groups.arrays, groups.sizes.tolist()
    for i in watched_groups(len(sizes)):
        values, index, _ = arrays[i if len(arrays) > 1 else 0]
        start = 0 if len(arrays) > 1 else sum(sizes[:i])
        stop = start + sizes[i]
        rows = range(start, stop) if index is None else index[start:stop]
        yield i, draw_rows(values, rows, sampling_rate(sizes[i], groups.k))


def may_hold_repeats(groups: Groups) -> bool:
    """A glance that clears most small data: too few ties in one column, or in whole rows."""
    sizes = groups.sizes.tolist()
    if sum(sizes) > _GLANCED_ROWS or len(groups.arrays) > _GROUPS:
        return True
    harmless = min(sizes) * _least_that_matters(groups.k) / 4
    values = [array.values for array in groups.arrays]
    if _count_equal(np.concatenate([x[:, 0] for x in values])) <= harmless:
        return False
    return any(_count_equal(_hashes(key_columns(x))) > harmless for x in values)
