"""Warnings that a design or a method cannot give a small p-value, whatever the data."""

import numpy as np
from scipy import special

from .._design.plan import Tier
from .._input.groups import Groups, name_group
from .._util.errors import DataWarning, Mention, PackageWarning, Remedy
from .._util.text import count
from .._util.typing import Array
from .base import DEFAULT_RESAMPLES, Calibration, Null

HIGH_FLOOR = 0.01 * (1 + 1e-9)
_LEVEL = 0.05
_FEWEST_REFITTED = 3  # rows in a group: two rows are each other's mirror image


def floor_of_rows(sizes: Array) -> float:
    """The share of permutations of rows that only move them within groups, or swap like groups."""
    alike = np.unique(sizes, return_counts=True)[1]
    unchanged = special.gammaln(sizes + 1.0).sum() + special.gammaln(alike + 1.0).sum()
    return float(np.exp(unchanged - special.gammaln(sizes.sum() + 1.0)))


def floor_warnings(null: Null, groups: Groups, found: Calibration | None) -> list[PackageWarning]:
    """A warning if the floor of the first data set is high, with a remedy where one exists."""
    if found is None or not found.floors[0] > HIGH_FLOOR:
        return []
    remedy: tuple = ()
    if found.blocks[0] and null.design.has_independent_rows(groups):
        fits = groups.sizes.min() >= _FEWEST_REFITTED and not null.design.block_size
        if fits and floor_of_rows(groups.sizes) < found.floors[0]:
            refit = Remedy(method="permutation")
            remedy = " For some power at a less exact level, pass ", refit, "."
    if found.blocks[0] and null.design.block_size and null.design.block_size > 2:
        remedy = " Lower ", Mention(block_size=...), "."
    return high_floor_warnings(float(found.floors[0]), null.resampling.n_resamples, groups, remedy)


def high_floor_warnings(
    floor: float, n_resamples: int | None, groups: Groups, remedy: tuple = ()
) -> list[PackageWarning]:
    """A warning if the floor is high. `remedy` is used if the design is to blame for that."""
    if not floor > HIGH_FLOOR:
        return []
    limit = f"no p-value can be below {floor:.2g}."
    if n_resamples and floor <= (1 + 1e-9) / (n_resamples + 1):
        more = Remedy(n_resamples=DEFAULT_RESAMPLES)
        return [DataWarning(f"With {count(n_resamples, 'resample')}, {limit} Pass ", more, ".")]
    units = "rows" if groups.clusters is None else "clusters"
    found = f"With so few {units} to permute, {limit}"
    return [DataWarning(found, remedy or f" Only more {units} would help.")]


def blind_tier_warnings(groups: Groups, tiers: list[Tier], floors: Array) -> list[PackageWarning]:
    """A warning if a group is too small to be found different, although the others are not."""
    if floors.min() > HIGH_FLOOR or floors.max() <= _LEVEL:
        return []
    own = np.flatnonzero(tiers[int(floors.argmax())].own)
    i = int(own[groups.sizes[own].argmin()])
    found = (
        f"With {count(int(groups.sizes[i]), 'row')}, {name_group(groups, i)} is too small to be "
        f"found different: it allows no p-value below {min(floors.max(), 1):.2g}. The test is in "
        "effect one of the larger groups."
    )
    return [DataWarning(found, group=groups.labels[i])]
