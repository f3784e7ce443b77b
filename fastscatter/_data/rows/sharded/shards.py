"""What a worker keeps: one partition or several, which one task of a pass covers.

A share is the rows that one group has in one partition. The client keeps a table of shares, and
selects groups or thins rows by changing that table alone. A slot is a share's number in its shard.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from fastscatter_kernels import layout

from ...._util.errors import InputError
from ...._util.typing import Array
from ...input.arrays import as_floats
from ...input.checks import repeats
from ...input.groups import Groups, InputArray, select_groups, take_columns
from ...input.labels import rows_by_group
from ...input.missing import Omission, complete_rows, count_gaps, locate_nonfinite
from ..local import LocalRows
from ..segments import describe, received
from .file_scheduler import PartitionChangedError
from .partitions import Partition

# The columns of a table of shares, which is sorted by group and then by BEFORE:
SHARD = 0
SLOT = 1  # among the shard's shares
GROUP = 2
BEFORE = 3  # rows of the group in earlier shares
COUNT = 4
SKIP = 5  # the share's rows are SKIP, SKIP + STEP, ... of those stored
STEP = 6


class Source(NamedTuple):
    """How to make an array from a shard's inputs."""

    number: int  # of the partition, among all
    first_row: int
    values: int  # the position of its values among the inputs
    group: int  # of all its rows, unless labels give their groups
    labels: dict[str, list[tuple[int, slice, Array]]]
    """For each factor: an input's position, its rows, and a map from its codes to common ones."""


class Stored(NamedTuple):
    number: int
    first_row: int
    array: InputArray
    members: Array  # the group of each of the array's shares
    labels: tuple[Hashable, ...]  # of those groups


class Shard:
    def __init__(
        self,
        stored: list[Stored],
        tally: Array,
        factors: dict[str, list[Array]] | None = None,
        gaps: list[Array] | None = None,
    ) -> None:
        self.stored = [part._replace(array=_readable(part.array)) for part in stored]
        self.tally = tally
        """Partition, group, count and count before omission. Each line with a count is a slot."""
        self.factors = factors or {}
        """For clusters and for strata, where there are any: the codes of each slot's rows."""
        self.gaps = gaps or []
        """Where rows may be dropped: `count_gaps` for the lines of the tally, in parts."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Shard, (self.stored, self.tally, self.factors, self.gaps)

    def __sizeof__(self) -> int:
        held = [array for part in self.stored for array in part.array if array is not None]
        held += [codes for slots in self.factors.values() for codes in slots]
        return sum(array.nbytes for array in held)

    def rows(self, shares: Array) -> LocalRows:
        """The shares as if each were a group. It is valid while the shard is alive."""
        arrays = [part.array for part in self.stored]
        segments = np.concatenate([describe([array]) for array in arrays])[shares[:, SLOT]]
        skip = shares[:, SKIP]
        indexed = segments[:, layout.INDEX] != 0
        skipped = np.where(indexed, 0, skip * segments[:, layout.ROW_STRIDE])
        segments[:, layout.INDEX] += 8 * skip * indexed
        segments[:, layout.ADDRESS] += skipped * segments[:, layout.ITEM_SIZE]
        segments[:, layout.EXTENT] -= skipped
        segments[:, layout.STEP] = shares[:, STEP]
        segments[:, layout.COUNT] = shares[:, COUNT]
        groups = Groups(arrays, shares[:, COUNT], arrays[0].values.shape[1], ())
        return LocalRows(groups, 1, segments)

    def take(self, *, shares: Array, counts: Array, rows: Array | None) -> Array:
        """As float64, the next ``counts[i]`` of `rows` from each share i. None takes all."""
        if rows is None:
            rows = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
        slots = shares[:, SLOT].repeat(counts)
        rows = shares[:, SKIP].repeat(counts) + rows * shares[:, STEP].repeat(counts)
        taken = np.empty((len(rows), self.stored[0].array.values.shape[1]))
        first = 0
        for part in self.stored:
            values, index, sizes = part.array
            in_part = np.flatnonzero((first <= slots) & (slots < first + len(sizes)))
            at = (sizes.cumsum() - sizes)[slots[in_part] - first] + rows[in_part]
            taken[in_part] = values[at if index is None else index[at]]
            first += len(sizes)
        return taken

    def with_columns(self, *, kept: Array) -> "Shard":
        stored = [part._replace(array=take_columns([part.array], kept)[0]) for part in self.stored]
        return Shard(stored, self.tally, self.factors)

    def first_nonfinite(self, groups: Groups, nan_policy: str) -> tuple[int, InputError] | None:
        """The first partition for which `locate_nonfinite` raises, and the error."""
        wanted = set(groups.labels)  # a pair has only two of those stored
        for number, first_row, array, _, labels in self.stored:
            stored_groups = Groups([array], array.sizes, groups.k, labels, groups.columns)
            stored_groups.first_rows = (first_row,)
            if not wanted.issuperset(labels):
                chosen = [i for i, label in enumerate(labels) if label in wanted]
                stored_groups = select_groups(stored_groups, chosen)
            try:
                locate_nonfinite(stored_groups, nan_policy)
            except InputError as error:
                return number, error.within()
        return None


def _readable(array: InputArray) -> InputArray:
    index = None if array.index is None else received(array.index)
    return InputArray(as_floats(array.values, ""), index, array.sizes)


def make_shard(
    *inputs: Partition,
    stamps: tuple[int, ...],
    sources: list[Source],
    names: tuple[Hashable, ...],
    omission: Omission | None,
) -> Shard:
    """Sort the partitions' rows by group. `stamps` identify the rows that were first loaded."""
    if stamps != tuple(part.contents.stamp for part in inputs):
        raise PartitionChangedError(
            "A partition was lost, and Dask computed it again with other rows or in another order, "
            "as it does after a merge or a shuffle. Run the test again. To make it safe from lost "
            "workers, write the table to Parquet first."
        )
    stored = []
    tallies = []
    gaps = []
    slots: dict[str, list[Array]] = {}
    for number, first_row, position, group, labels in sources:
        values = inputs[position].values
        assert values is not None
        codes = {
            key: np.concatenate([new[inputs[i].codes[key][rows]] for i, rows, new in spans])
            for key, spans in labels.items()
        }
        index = None
        sizes = np.array([len(values)])
        members = np.array([group])
        if "groups" in codes:
            index, sizes = rows_by_group(codes.pop("groups"), len(names))
            members = np.flatnonzero(sizes)
            sizes = sizes[members]
        array = InputArray(values, index, sizes)
        if index is not None:
            codes = {name: per_row[index] for name, per_row in codes.items()}
        if omission and len(sizes):
            kept, codes = complete_rows(array, codes, omission)
            gaps.append(count_gaps(array, kept, omission))
            array = kept
        tallies.append(np.column_stack([np.full(len(sizes), number), members, array.sizes, sizes]))
        if (left := array.sizes > 0).any():
            array = array._replace(sizes=array.sizes[left])
            kept_labels = tuple(names[i] for i in members[left].tolist())
            stored.append(Stored(number, first_row, array, members[left], kept_labels))
            for name, per_row in codes.items():
                slots.setdefault(name, []).extend(np.split(per_row, array.sizes.cumsum()[:-1]))
    return Shard(stored, np.concatenate(tallies), slots, gaps)


def report_of(shard: Shard, *, watched: range, rate: float) -> tuple[Any, ...]:
    """All that the client needs to know of a new shard."""
    return shard.tally, shard.gaps, shard.factors, _sample_of(shard, watched, rate)


def _sample_of(shard: Shard, watched: range, rate: float) -> list[tuple[int, Array]]:
    """A random sample of the rows that the watched groups have here, to look for repeats in."""
    samples = []
    for part in shard.stored:
        values, index, sizes = part.array
        stops = sizes.cumsum().tolist()
        for group, start, stop in zip(part.members.tolist(), [0, *stops], stops, strict=False):
            if group in watched:
                rows = range(start, stop) if index is None else index[start:stop]
                samples.append((group, repeats.draw_rows(values, rows, rate, part.number).copy()))
    return samples


def tally_of(shard: Shard) -> Array:
    return shard.tally


def new_shares(tallies: list[Array]) -> Array:
    """The table of shares, from the tally of each shard."""
    used = [tally[tally[:, 2] > 0] for tally in tallies]
    partition, group, count, _ = np.concatenate(used).T
    shares = np.zeros((len(group), STEP + 1), dtype=np.int64)
    shares[:, SHARD] = np.arange(len(used)).repeat([len(tally) for tally in used])
    shares[:, SLOT] = np.concatenate([np.arange(len(tally)) for tally in used])
    shares[:, GROUP] = group
    shares[:, COUNT] = count
    shares[:, STEP] = 1
    shares = shares[np.lexsort((partition, group))]
    before = shares[:, COUNT].cumsum() - shares[:, COUNT]
    shares[:, BEFORE] = before - before[shares[:, GROUP].searchsorted(shares[:, GROUP])]
    return shares


def select_shares(shares: Array, chosen: Array, m: int) -> Array:
    numbers = np.full(m, -1)
    numbers[chosen] = np.arange(len(chosen))
    shares = shares[numbers[shares[:, GROUP]] >= 0]
    shares[:, GROUP] = numbers[shares[:, GROUP]]
    return shares[shares[:, GROUP].argsort(kind="stable")]


def thin_shares(shares: Array, sizes: Array, steps: Array) -> Array:
    """Every steps[i]-th row of group i, counted across partitions: the same rows as in memory."""
    before = shares[:, BEFORE]
    step = steps[shares[:, GROUP]]
    group = shares[:, GROUP]
    first = -(-before // step)
    thinned = shares.copy()
    thinned[:, BEFORE] = first
    thinned[:, COUNT] = np.minimum(-(-(before + shares[:, COUNT]) // step), sizes[group] // step)
    thinned[:, COUNT] -= first
    thinned[:, SKIP] += (first * step - before) * shares[:, STEP]
    thinned[:, STEP] *= step
    return thinned[thinned[:, COUNT] > 0]


def by_shard(shards: Array) -> list[tuple[int, Array]]:
    """Each shard that occurs, and the positions at which it does."""
    order = shards.argsort(kind="stable")
    numbers, starts = np.unique(shards[order], return_index=True)
    return list(zip(numbers.tolist(), np.split(order, starts[1:]), strict=True))
