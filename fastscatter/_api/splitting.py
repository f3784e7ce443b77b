"""The groups' rows, as the tests read them."""

from collections.abc import Hashable
from math import ceil
from typing import Any, NamedTuple

from .._input.groups import group_values
from .._input.missing import explain_nonfinite
from .._input.reading import read_groups
from .._util import checks
from .._util.typing import Array


class Split(NamedTuple):
    """One float64 array for each group, with the labels, the full sizes and the column names."""

    rows: list[Array]
    labels: tuple[Hashable, ...]
    sizes: Array
    columns: tuple[Hashable, ...] | None


def split(
    *samples: Any,
    groups: Any = None,
    columns: Any = None,
    nan_policy: str = "raise",
    thin_to: int | None = None,
) -> Split:
    """Copy each group's rows out of the data, which are given as for `rank_test`.

    `thin_to` keeps about that many rows in all: evenly spaced, in proportion to the groups' sizes,
    and at least 1,000 of each group that has them.
    """
    checks.choice("nan_policy", nan_policy, ("raise", "omit"))
    data = read_groups(samples, groups, columns, nan_policy)
    if data.batch is not None:
        raise ValueError(f"Expected one data set, but this is a batch of {data.batch}.")
    explain_nonfinite(data, nan_policy)
    share = 1 if thin_to is None else checks.integer("thin_to", thin_to) / data.sizes.sum()
    rows = [group_values(data, i, max(ceil(n * share), 1000)) for i, n in enumerate(data.sizes)]
    return Split(rows, data.labels, data.sizes, data.columns)
