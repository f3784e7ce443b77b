"""Groups of one row, which have no spread and are left out."""

import numpy as np

from .._data.input.groups import Groups
from .._data.rows.base import Rows
from .._data.rows.parts import some_groups
from .._util.errors import DataWarning, DegenerateDataError
from .._util.text import count
from .diagnosis import name_sizes


def without_lone_rows(rows: Rows, nan_policy: str) -> tuple[Rows, DataWarning]:
    """The rows without the groups of one row, and a warning that names those."""
    groups = rows.groups
    lone = np.flatnonzero(rows.sizes == 1)
    if groups.batch is None:
        rows.explain_nonfinite(nan_policy)
    if len(groups.sizes) - len(lone) < 2:
        raise DegenerateDataError(
            "A test needs two groups of at least 2 rows, since one row has no spread. But "
            f"{name_sizes(groups, np.argsort(-rows.sizes, kind='stable'))}.",
            group=groups.labels[lone[0]],
        )
    rows = some_groups(rows, np.flatnonzero(rows.sizes > 1).tolist())
    rows.groups.groups_left_out = tuple(groups.labels[i] for i in lone)
    return rows, lone_rows_warning(groups)


def lone_rows_warning(groups: Groups) -> DataWarning:
    lone = np.flatnonzero(groups.sizes == 1)
    opening = f"Left out {count(len(lone), 'group')}, since one row has no spread: "
    return DataWarning(f"{opening}{name_sizes(groups, lone)}.", group=groups.labels[lone[0]])
