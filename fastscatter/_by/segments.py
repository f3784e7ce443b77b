"""The rows of a table, sorted by the user's segments, and each segment as data in its own right."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.input.groups import Gaps, Groups, InputArray, Times
from .._data.rows.base import Rows
from .._data.rows.parts import values_at
from .._data.rows.segments import split_by_work
from .._util.typing import Array

_CELLS = 1 << 24  # that are copied at a time, unless one segment has more
LEAST_GROUP_ROWS = 2  # of a group in a segment, since one row has no spread


@dataclass(frozen=True)
class Segments:
    """Some whole segments. Within each come its groups, and their rows keep their order."""

    table: Groups
    """All the user's data, for names and labels."""
    codes: Array
    """Of these segments."""
    values: Array
    factors: dict[str, Array]
    """The cluster and the stratum of each row, as far as there are any."""
    sizes: Array
    starts: Array
    gaps: Gaps
    """The last three have an entry for each segment and group."""

    def present(self, i: int) -> Array:
        """The groups with enough rows in segment i."""
        return np.flatnonzero(self.sizes[i] >= LEAST_GROUP_ROWS)

    def groups(self, i: int) -> Groups:
        """Segment i, without the groups that are not `present`."""
        present, labels = self.present(i), self.table.labels
        starts, sizes = self.starts[i, present], self.sizes[i, present]
        spans = list(map(slice, starts.tolist(), (starts + sizes).tolist()))
        arrays = [
            InputArray(self.values[span], None, sizes[g : g + 1]) for g, span in enumerate(spans)
        ]
        gaps = Gaps(*(by_cell[i, present] for by_cell in self.gaps))
        factors: Any = {name: [x[span] for span in spans] for name, x in self.factors.items()}
        return replace(
            self.table,
            **factors,
            arrays=arrays,
            sizes=sizes,
            labels=tuple(labels[g] for g in present.tolist()),
            groups_left_out=tuple(
                labels[g] for g in np.flatnonzero(self.sizes[i] < LEAST_GROUP_ROWS)
            ),
            n_dropped=int((self.gaps.rows[i] - self.sizes[i]).sum()),
            gaps=gaps if gaps.counts.any() else None,
        )

    def spaced(self, chosen: Array, group: int, count: int) -> Array:
        """(chosen, count, k): so many rows of one group, evenly spaced, or all and then NaN."""
        starts, sizes = self.starts[chosen, group, None], self.sizes[chosen, group, None]
        steps = np.arange(count)
        rows = self.values.take(starts + steps * np.maximum(sizes, count) // count, 0, mode="clip")
        rows[steps >= sizes] = np.nan
        return rows


def segments_of(rows: Rows, drops_incomplete: bool) -> Iterator[Segments]:
    """All segments in the order of their codes, as many at a time as the memory allows."""
    groups = rows.groups
    factors = {name: np.concatenate(codes) for name, codes in groups.factors().items()}
    codes = factors.pop("by")
    order = codes.argsort(kind="stable")[np.count_nonzero(codes < 0) :]
    counts = np.bincount(codes[order], minlength=len(groups.by_labels))
    edges, m = np.append(0, counts.cumsum()), len(rows.sizes)
    table = replace(groups, arrays=[], by=None, first_rows=None, times=Times())
    for part in split_by_work(counts * rows.k + m * rows.k, _CELLS):
        positions = order[edges[part.start] : edges[part.stop]]
        values = values_at(rows, positions)
        cells = (codes[positions] - part.start).astype(np.int64) * m
        cells += rows.sizes.cumsum().searchsorted(positions, side="right")
        shape = part.stop - part.start, m
        before = _counts(cells, shape)
        missing_rows, missing_columns = np.nonzero(np.isnan(values))
        missing = _counts(cells[missing_rows] * rows.k + missing_columns, (*shape, rows.k))
        gaps = Gaps(before, missing, missing.sum(axis=2) * (not drops_incomplete))
        if drops_incomplete and len(missing_rows):
            values, cells, positions = (
                np.delete(x, missing_rows, 0) for x in (values, cells, positions)
            )
        sizes = _counts(cells, shape)
        starts = sizes.cumsum().reshape(shape) - sizes
        some = {name: of_rows[positions] for name, of_rows in factors.items()}
        yield Segments(table, np.arange(part.start, part.stop), values, some, sizes, starts, gaps)


def _counts(cells: Array, shape: tuple[int, ...]) -> Array:
    return np.bincount(cells, minlength=int(np.prod(shape))).reshape(shape)
