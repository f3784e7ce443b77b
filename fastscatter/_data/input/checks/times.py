"""Rows that are taken as a series, but do not stand in the order of their times."""

import numpy as np

from ...._util.errors import DataWarning, Edit, warn
from ...._util.text import show
from ..groups import Groups, name_group

_STRAY = 0.01  # of the steps. A few, as when the clocks go back, leave a series much as it is


def warn_of_unsorted_times(groups: Groups) -> None:
    """For ``serial=True``. Times may rise or fall, and each group is a series of its own."""
    for i, label in enumerate(groups.labels):
        if (named_times := groups.times.of_group(label)) is None:
            continue
        name, times = named_times
        times = times[~np.isnat(times)]
        rises = np.count_nonzero(times[1:] > times[:-1])
        falls = np.count_nonzero(times[1:] < times[:-1])
        if min(rises, falls) > _STRAY * len(times):
            source = "the index" if name is None else f"column {show(name)}"
            message = (
                f"The times in {source} are out of order: in {name_group(groups, i)} they go back "
                f"in {falls:,} of {len(times) - 1:,} steps. The rows are taken as a series in the "
                "order in which they stand, so the p-value can be far too small. First "
            )
            warn(DataWarning(message, Edit("sort the rows by time"), ".", group=label))
            return
