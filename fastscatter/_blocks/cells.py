"""How many units each group has in each stratum. A unit is a row, a cluster or a block.

Only cells that occur are listed, since a full table could grow with the square of the groups.
"""

from typing import NamedTuple

import numpy as np

from .._util.typing import Array


class Cells(NamedTuple):
    """Each array has an entry for each cell, group by group and then stratum by stratum."""

    groups: Array
    strata: Array
    units: Array
    n_groups: int
    n_strata: int

    @classmethod
    def of_sizes(cls, sizes: Array) -> "Cells":
        """In a single stratum."""
        m = len(sizes)
        return cls(np.arange(m), np.zeros(m, np.int64), sizes, m, 1)

    @classmethod
    def of_units(cls, strata: list[Array], n_strata: int) -> "Cells":
        """From the stratum of each unit, for each group."""
        m = len(strata)
        groups = np.arange(m).repeat([len(of_group) for of_group in strata])
        keys, units = np.unique(groups * n_strata + np.concatenate(strata), return_counts=True)
        return cls(keys // n_strata, keys % n_strata, units, m, n_strata)

    @property
    def sizes(self) -> Array:
        """The units of each group."""
        return _sums(self.groups, self.units, self.n_groups)

    @property
    def largest(self) -> Array:
        """The units in each group's largest cell."""
        largest = np.zeros(self.n_groups, np.int64)
        np.maximum.at(largest, self.groups, self.units)
        return largest

    def by_stratum(self, values: Array) -> Array:
        """The sums of a count for each cell."""
        return _sums(self.strata, values, self.n_strata)

    def in_strata(self, flags: Array) -> "Cells":
        """With the cells of the other strata emptied."""
        return self._replace(units=self.units * flags[self.strata])

    def merged(self, arms: Array) -> "Cells":
        """With arms in place of the groups. A group whose arm is -1 is left out."""
        keys = arms[self.groups] * self.n_strata + self.strata
        is_kept = keys >= 0
        keys, positions = np.unique(keys[is_kept], return_inverse=True)
        units = _sums(positions, self.units[is_kept], len(keys))
        n_arms = int(arms.max()) + 1
        return Cells(keys // self.n_strata, keys % self.n_strata, units, n_arms, self.n_strata)


def _sums(keys: Array, counts: Array, n_keys: int) -> Array:
    return np.bincount(keys, counts, n_keys).astype(np.int64)
