"""The times of the first rows of each partition, which are enough to show a lack of order."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from ...input.columns import Table
from ...input.datasets import Files
from ...input.groups import InputArray, NamedTimes
from ...input.labels import factorize, is_dask, rows_by_group
from ...input.times import times_by_group, times_in_columns
from .pairing import is_array
from .tasks import Scheduler, task

# The order of times is judged on the first rows of each partition: about so many in all, and at
# least so many of each. More would show rarer disorder, but all are sent to the client.
_SAMPLED_ROWS, _FEWEST_IN_PARTITION = 50_000, 500


def sampled_times(
    sources: list[tuple[Table, Any, Hashable]], scheduler: Scheduler
) -> dict[Hashable, NamedTimes]:
    """Each source is a table, its collection, and its group's label unless a column has them."""
    from ...input import frames

    times: dict[Hashable, NamedTimes] = {}
    for table, x, label in sources:
        if is_dask(x) and is_array(x):
            continue
        if isinstance(x, Files):
            table = _heads_of_files(table, x)
        elif is_dask(x):
            table = _heads(table, x, scheduler)
        labels: tuple[Hashable, ...] = (label,)
        index = None
        sizes = np.array([table.shape[0]])
        if names := table.label_columns.get("groups"):
            codes, labels = factorize(frames.crossed_labels(table.data, names))
            index, sizes = rows_by_group(codes, len(labels))
        if labels:
            times |= times_by_group([table], [InputArray(np.empty(0), index, sizes)], labels)
    return times


def _heads_of_files(table: Table, files: Files) -> Table:
    import pyarrow as pa

    from ...input import frames

    names = [name for names in table.label_columns.values() for name in names]
    head = frames.wrap(files.head, table.owner)
    names += [name for name, _ in times_in_columns(head, names)]
    rows = max(_SAMPLED_ROWS // files.n_partitions, _FEWEST_IN_PARTITION)
    # Taking copies the rows, so that their partition can go.
    parts = [part.take(np.arange(min(rows, len(part)))) for _, part in files.partitions(names)]
    heads = pa.concat_tables(parts)
    return replace(table, data=frames.wrap(heads, table.owner), shape=heads.shape)


def _heads(table: Table, x: Any, scheduler: Scheduler) -> Table:
    import pandas as pd

    from ...input import frames

    values = set(table.stored_columns()).difference(*table.label_columns.values())
    others = [] if x.ndim == 1 else [name for name in x.columns if name not in values]
    x = x.to_frame()[others] if x.ndim == 1 else x[others]
    rows = max(_SAMPLED_ROWS // x.npartitions, _FEWEST_IN_PARTITION)
    heads = pd.concat(scheduler.fetch([task(_head, [part], rows=rows) for part in x.to_delayed()]))
    frame = frames.wrap(heads, table.owner)
    return replace(table, data=frame, index=heads.index, shape=heads.shape)


def _head(frame: Any, *, rows: int) -> Any:
    return frame.head(rows).copy()
