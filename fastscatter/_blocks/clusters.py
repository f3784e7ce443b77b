"""Blocks of whole clusters, which may be nested in groups, paired across them, or some of each.

Every block has the same pattern: its first cluster gives so many rows, its second so many, and so
on. That makes blocks alike however the clusters' sizes differ between the groups.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._data.input.groups import Groups
from .._util.typing import Array
from .cells import Cells
from .contrast import random_tags
from .sizes import Room, best_size, block_counts

# Two groups are paired if the smaller shares this much of its clusters. With less, pairing would
# gain less than the rows that it leaves out.
_PAIRED_SHARE = 0.1
_MOST_PAIRS = 1 << 19  # of groups whose shared clusters are counted at a time, to bound the memory


class Clusters(NamedTuple):
    """The clusters, numbered by first appearance so that no cut depends on their labels."""

    of_rows: list[Array]
    """For each group, the cluster of each row. -1 for a row outside its cluster's stratum."""
    members: list[Array]
    """For each group, its clusters in order."""
    sizes: list[Array]
    """For each group, the rows that it has of each member."""
    strata: Array
    """Each cluster's stratum."""
    spans: Array
    """The number of groups that each cluster is in."""

    @classmethod
    def of(cls, groups: Groups, rng: np.random.Generator) -> "Clusters":
        assert groups.clusters is not None
        _, firsts, codes = np.unique(
            np.concatenate(groups.clusters), return_index=True, return_inverse=True
        )
        by_appearance = firsts.argsort().argsort()
        numbers = by_appearance[codes]
        strata = np.zeros(len(firsts), np.int64)
        if groups.strata is not None:
            # Strata are permuted independently, so a cluster can take part in only one.
            levels = np.concatenate(groups.strata)
            order = rng.permutation(len(numbers))
            strata[numbers[order]] = levels[order]
            numbers[strata[numbers] != levels] = -1
            strata = np.unique(strata, return_inverse=True)[1]
        of_rows = np.split(numbers, groups.sizes.cumsum()[:-1])
        tallies = [np.unique(ids[ids >= 0], return_counts=True) for ids in of_rows]
        members, sizes = map(list, zip(*tallies, strict=True))
        spans = np.bincount(np.concatenate(members), minlength=len(firsts))
        return cls(of_rows, members, sizes, strata, spans)

    def cells(self) -> Cells:
        strata = [self.strata[members] for members in self.members]
        return Cells.of_units(strata, int(self.strata.max()) + 1)

    def nested_cells(self) -> Cells:
        """Of the clusters that are in one group alone."""
        return self._keeping([self.spans[members] == 1 for members in self.members]).cells()

    def rows_by_group(self) -> Any:
        """A sparse array (clusters, groups): the rows that each cluster has in each group."""
        from scipy.sparse import csc_array

        edges = np.cumsum([0, *map(len, self.members)])
        columns = np.concatenate(self.sizes), np.concatenate(self.members), edges
        return csc_array(columns, (len(self.spans), len(self.members))).tocsr()

    def families(self) -> Array:
        """Each group's family: a connected component of groups that share many clusters."""
        counts = np.array([len(members) for members in self.members])
        m = len(counts)
        families = np.arange(m)
        if self.spans.max() <= 1:
            return families
        from scipy.sparse import csgraph, csr_array

        incidence = self.rows_by_group().sign()
        step = max(_MOST_PAIRS // m, 1)
        for first in range(0, m, step):
            shared = (incidence[:, first : first + step].T @ incidence).tocoo()
            one, other = shared.row + first, shared.col
            fewer = np.minimum(counts[one], counts[other])
            enough = shared.data >= np.maximum(_PAIRED_SHARE * fewer, 2)
            pairs = families[one[enough]], families[other[enough]]
            is_paired = csr_array((shared.data[enough], pairs), (m, m))
            families = csgraph.connected_components(is_paired)[1][families]
            if not families.any():
                break
        return families

    def with_at_least(self, rows: int) -> "Clusters":
        """Without the clusters that have fewer rows in a group."""
        return self._keeping([size >= rows for size in self.sizes])

    def of_groups(self, chosen: Array) -> "Clusters":
        flags = [np.full(len(members), chosen[i]) for i, members in enumerate(self.members)]
        return self._keeping(flags)

    def in_strata(self, flags: Array) -> "Clusters":
        return self._keeping([flags[self.strata[members]] for members in self.members])

    def unpaired(self, rng: np.random.Generator) -> "Clusters":
        """Keep each cluster in just one of its groups, chosen at random."""
        counts = np.array([len(members) for members in self.members])
        positions = positions_within(np.concatenate(self.members), rng.permutation(counts.sum()))
        return self._keeping(np.split(positions == 0, counts.cumsum()[:-1]))

    def _keeping(self, flags: list[Array]) -> "Clusters":
        members = [in_group[kept] for in_group, kept in zip(self.members, flags, strict=True)]
        sizes = [in_group[kept] for in_group, kept in zip(self.sizes, flags, strict=True)]
        spans = np.bincount(np.concatenate(members), minlength=len(self.spans))
        return self._replace(members=members, sizes=sizes, spans=spans)

    def rows_in(self, group: int, clusters: Array) -> Array:
        """The number of rows that each of these clusters has in a group."""
        return self.sizes[group][self.members[group].searchsorted(clusters)]


class ClusterBlock(NamedTuple):
    group: int
    stratum: int
    clusters: Array
    """Its clusters, from the smallest to the largest."""


def size_when_alone(clusters: Clusters, least: int) -> int:
    """The rows to take from each cluster, where each is a block. Smaller clusters are left out."""
    sizes = np.unique(np.concatenate(clusters.sizes))
    sizes = np.union1d(sizes[sizes >= least], [least])
    large_enough = [(group_sizes[:, None] >= sizes).sum(axis=0) for group_sizes in clusters.sizes]
    kept = np.min(large_enough, axis=0)
    # Few clusters limit the p-value, so one more counts for more than many rows.
    return int(sizes[(kept**2 * (sizes - 1) / (sizes + 2)).argmax()])


def _paired_size(clusters: Clusters, room: Room) -> int:
    """The clusters in a paired block. Few pairs need small blocks, to give enough permutations."""
    spans = clusters.spans[clusters.spans > 1]
    span = int(np.median(spans))
    cells = Cells.of_sizes(np.full(span, len(spans)))
    enough = math.ceil(16 / math.log2(math.factorial(min(span, 20))))
    # A block's clusters should be in the same groups, which is easier for small blocks.
    memberships = _memberships(clusters, clusters.rows_by_group())[clusters.spans > 1]
    alike = int(np.median(np.bincount(memberships)[memberships]))
    best = best_size(cells, np.arange(span), room)
    return max(min(best, len(spans) // enough, alike // 4), 2)


def _memberships(clusters: Clusters, rows: Any) -> Array:
    """Numbers each cluster by its stratum and by the groups that it is in."""
    # Clusters of one kind have the same sum of their stratum's and their groups' tags.
    m = len(clusters.members)
    tags = random_tags(m + int(clusters.strata.max()) + 1)
    signatures = tags[m + clusters.strata]
    np.add.at(signatures, np.arange(len(signatures)).repeat(clusters.spans), tags[rows.indices])
    _, examples, kinds = np.unique(signatures, return_index=True, return_inverse=True)
    # Kinds in much the same groups become neighbours, since their leftovers are cut together.
    keys = [(clusters.strata[c], (-_groups_of(rows, c)).tolist()) for c in examples.tolist()]
    return np.argsort(sorted(range(len(keys)), key=keys.__getitem__))[kinds]


def _groups_of(rows: Any, cluster: int) -> Array:
    return rows.indices[rows.indptr[cluster] : rows.indptr[cluster + 1]]


def nested_blocks(
    clusters: Clusters, arms: Array, per_block: int, room: Room, rng: np.random.Generator
) -> list[ClusterBlock]:
    """Blocks of `per_block` clusters, from the clusters that are in a single group."""
    counts = block_counts(clusters.nested_cells(), arms, per_block, room)
    blocks = []
    by_stratum = sorted(np.column_stack([counts.strata, counts.groups, counts.units]).tolist())
    for stratum, group, count in by_stratum:
        if not count:
            continue
        chosen = clusters.members[group]
        chosen = chosen[(clusters.spans[chosen] == 1) & (clusters.strata[chosen] == stratum)]
        chosen = rng.permutation(chosen)[: count * per_block]
        sets = _sets_of_like_sizes(chosen, clusters.rows_in(group, chosen), per_block, rng)
        blocks += [ClusterBlock(group, stratum, members) for members in sets]
    return blocks


def mixed_blocks(
    clusters: Clusters, arms: Array, per_block: int | None, room: Room, rng: np.random.Generator
) -> list[ClusterBlock]:
    """Paired blocks, and nested ones for the clusters that are in a single group."""
    per_block = per_block or max(_paired_size(clusters, room), room.least_size)
    paired = _paired_blocks(clusters, per_block, room, rng)
    mixed = paired + nested_blocks(clusters, arms, per_block, room, rng)
    if len({block.group for block in paired}) < (arms >= 0).sum():
        return mixed

    def rows_used(blocks: list[ClusterBlock]) -> int:
        return len(blocks) * int(row_pattern(clusters, blocks).sum())

    # Small nested clusters would shrink every block, and could cost more rows than they add.
    return max(paired, mixed, key=rows_used)


def _paired_blocks(
    clusters: Clusters, per_block: int, room: Room, rng: np.random.Generator
) -> list[ClusterBlock]:
    """Each set of clusters is a stratum, with a block in every group that has them all."""
    shared = np.flatnonzero(clusters.spans > 1)
    m = len(clusters.members)
    shared = rng.permutation(shared)
    rows = clusters.rows_by_group()
    least = np.full(len(clusters.spans), rows.max())
    np.minimum.at(least, np.concatenate(clusters.members), np.concatenate(clusters.sizes))
    memberships = _memberships(clusters, rows)[shared]
    by_membership = shared[memberships.argsort(kind="stable")]

    sets = []
    rest = []
    for alike in np.split(by_membership, np.bincount(memberships).cumsum()[:-1]):
        whole = len(alike) // per_block * per_block
        sets += list(_sets_of_like_sizes(alike[:whole], least[alike[:whole]], per_block, rng))
        rest += alike[whole:].tolist()
    # Clusters that are in a rare set of groups are paired in the groups that they have in common.
    for first in range(0, len(rest) - per_block + 1, per_block):
        mixed = np.array(rest[first : first + per_block])
        if np.ptp(clusters.strata[mixed]) == 0:
            sets.append(mixed[least[mixed].argsort(kind="stable")])

    blocks = []
    first_stratum = int(clusters.strata.max()) + 1
    most_sets = max(room.blocks(m) // int(clusters.spans.max()), 32)
    chosen = rng.permutation(len(sets))[:most_sets]
    for stratum, i in enumerate(chosen.tolist(), first_stratum):
        visits = np.concatenate([_groups_of(rows, cluster) for cluster in sets[i].tolist()])
        groups, n_clusters = np.unique(visits, return_counts=True)
        common = groups[n_clusters == per_block].tolist()
        if len(common) > 1:
            blocks += [ClusterBlock(group, stratum, sets[i]) for group in common]
    return blocks


def _sets_of_like_sizes(
    members: Array, sizes: Array, per_block: int, rng: np.random.Generator
) -> Array:
    """(sets, per_block): each gets one of the smallest clusters, one of the next, and so on."""
    table = members[sizes.argsort(kind="stable")].reshape(per_block, -1)
    return rng.permuted(table, axis=1).T


def row_pattern(clusters: Clusters, blocks: list[ClusterBlock]) -> Array:
    """The rows that every block can take from its first cluster, its second, and so on."""
    return np.min([clusters.rows_in(block.group, block.clusters) for block in blocks], axis=0)


def label_rows(
    clusters: Clusters, group: int, sets: list[Array], pattern: Array, rng: np.random.Generator
) -> Array:
    """Each row's block within its group, or -1. A cluster with rows to spare gives a random few."""
    of_rows = clusters.of_rows[group]
    block = np.full(len(clusters.spans) + 1, -1, np.int32)
    quota = np.zeros(len(block), np.int64)
    if sets:
        block[np.array(sets)] = np.arange(len(sets))[:, None]
        quota[np.array(sets)] = pattern
    positions = positions_within(of_rows, rng.permutation(len(of_rows)))
    return np.where(positions < quota[of_rows], block[of_rows], -1)


def positions_within(codes: Array, order: Array) -> Array:
    """For each row, how many rows with its code come before it in this order."""
    order = order[codes[order].argsort(kind="stable")]
    ordered = codes[order]
    positions = np.empty(len(order), np.int64)
    positions[order] = np.arange(len(order)) - ordered.searchsorted(ordered)
    return positions
