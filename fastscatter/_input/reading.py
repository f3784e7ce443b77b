"""From the user's arguments to `Groups`. Float arrays are neither copied nor scanned."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._parallel.schedule import run_tasks
from .._util.checks import choice
from .._util.errors import warn
from .._util.limits import check_readable
from .._util.text import count, listing, show
from .arrays import column_list, is_ready
from .clusters import add_clusters, clusters_by_sample
from .columns import Table, open_table
from .doubts import doubt_arrays, doubt_labels, doubt_tables
from .groups import Block, Groups
from .labels import KERNEL_ROWS, factorize, library, name_argument, plain_label, rows_by_group
from .missing import omit_rows, refuse_unlabelled

NAN_POLICIES = ("raise", "omit", "propagate")
_TRANSPOSE = "Rows are observations and columns are variables"


def read_groups(
    samples: tuple[Any, ...],
    groups: Any,
    columns: Any,
    nan_policy: str,
    clusters: Any = None,
    workers: int | None = 1,
) -> Groups:
    """Two or more groups, from any input form that the tests accept."""
    if type(nan_policy) is not str or nan_policy != "raise":
        choice("nan_policy", nan_policy, NAN_POLICIES)
    if len(samples) == 1 and isinstance(samples[0], Groups):
        return samples[0]
    if columns is not None:
        columns = column_list(columns)
    samples, labels = unpack_samples(samples, groups)
    result = None
    if groups is not None:
        result = _read_labelled(samples[0], groups, columns, nan_policy, clusters, workers)
    elif columns is None and clusters is None:
        result = _read_plain(samples, labels)
    if result is None:
        result = _read_separate(samples, labels, columns, nan_policy, clusters)
    return omit_rows(result) if nan_policy == "omit" and result.batch is None else result


def read_sample(x: Any, nan_policy: str = "raise") -> Groups:
    """One sample as a single group, labelled None."""
    choice("nan_policy", nan_policy, NAN_POLICIES)
    result = _read_plain((x,), (None,)) if nan_policy != "omit" else None
    if result is None:
        result = _from_tables([open_table(x, "x", None)[0]], (None,))
    return omit_rows(result) if nan_policy == "omit" and result.batch is None else result


def _read_plain(samples: tuple[Any, ...], labels: tuple[Hashable, ...]) -> Groups | None:
    """The common case, in microseconds: 2-D float arrays with nothing to convert or explain."""
    lengths = []
    k = 0
    for x in samples:
        if type(x) is not np.ndarray or x.ndim != 2 or not is_ready(x):
            return None
        n, width = x.shape
        if not (n and width) or (k and width != k):
            return None
        k = width
        lengths.append(n)
    check_readable(len(samples), sum(lengths), k)
    sizes = np.array(lengths, np.int64)
    blocks = [Block(x, None, sizes[i : i + 1]) for i, x in enumerate(samples)]
    groups = Groups(blocks, sizes, k, labels)
    doubt_arrays(groups)
    return groups


def _read_separate(
    samples: tuple[Any, ...],
    labels: tuple[Hashable, ...],
    columns: list[Any] | None,
    nan_policy: str,
    clusters: Any,
) -> Groups:
    each = clusters_by_sample(clusters, labels)
    opened = [
        open_table(x, f"group {show(label)}", columns, clusters=each and each[i])
        for i, (label, x) in enumerate(zip(labels, samples, strict=True))
    ]
    result = _from_tables([table for table, _ in opened], labels)
    if clusters is not None:
        parts = [(own.get("clusters"), table.shape[-2], table.owner) for table, own in opened]
        whole = [(clusters, int(result.sizes.sum()), "all groups")]
        add_clusters(result, parts if each else whole, clusters, nan_policy)
    return result


def _from_tables(tables: list[Table], labels: tuple[Hashable, ...]) -> Groups:
    check_tables(tables)
    *batch, _, k = tables[0].shape
    check_readable(len(tables), sum(table.shape[-2] for table in tables), k)
    sizes = np.array([table.shape[-2] for table in tables], dtype=np.int64)
    blocks = [Block(table.to_floats(), None, sizes[i : i + 1]) for i, table in enumerate(tables)]
    groups = Groups(blocks, sizes, k, labels, column_names(tables), 0, batch[0] if batch else None)
    doubt_tables(groups, tables)
    return groups


def _read_labelled(
    x: Any,
    groups: Any,
    columns: list[Any] | None,
    nan_policy: str,
    clusters: Any,
    workers: int | None,
) -> Groups:
    table, row_labels = open_table(x, "the table", columns, groups=groups, clusters=clusters)
    *batch, n, k = table.shape

    def find_groups() -> tuple:
        codes, labels = factorize(row_labels["groups"])
        refused = nan_policy == "raise" and codes.min(initial=0) < 0
        check_labelled(table, groups, labels, len(codes), int(codes.argmin()) if refused else None)
        return labels, *rows_by_group(codes, len(labels))

    # pandas promises nothing to two threads, and mostly has nothing to copy.
    apart = n >= KERNEL_ROWS and table.is_frame and library(x) != "pandas"
    steps: list[Any] = [find_groups, table.to_floats]
    (labels, index, sizes), values = run_tasks(
        lambda _, step: step(), None, steps, workers=workers if apart else 1
    )
    unlabelled = 0 if index is None else n - len(index)
    result = Groups(
        [Block(values, index, sizes)],
        sizes,
        k,
        labels,
        column_names([table]),
        n_dropped=unlabelled if nan_policy == "omit" else 0,
        batch=batch[0] if batch else None,
        has_missing_labels=nan_policy == "propagate" and unlabelled > 0,
    )
    warn(*doubt_labels(result, partial(_first_row, result.blocks[0])))
    doubt_tables(result, [table])
    if clusters is not None:
        add_clusters(result, [(row_labels["clusters"], n, table.owner)], clusters, nan_policy)
    return result


def _first_row(block: Block, group: int) -> int:
    before = int(block.sizes[:group].sum())
    return before if block.index is None else int(block.index[before])


def unpack_samples(
    samples: tuple[Any, ...], groups: Any
) -> tuple[tuple[Any, ...], tuple[Hashable, ...]]:
    """The samples and their labels: the keys of a mapping, or else 0, 1, ..."""
    labels: tuple[Hashable, ...] = (*range(len(samples)),)
    if len(samples) == 1 and groups is None and isinstance(samples[0], Mapping):
        labels, samples = tuple(map(plain_label, samples[0])), tuple(samples[0].values())
    m = len(samples)
    if groups is None and m < 2:
        hint = ""
        if m and (isinstance(samples[0], list | tuple) or getattr(samples[0], "ndim", 0) == 3):
            hint = " If this is a collection of groups, unpack it: test(*groups)."
        raise ValueError(
            f"A test needs at least two groups, but found {count(m, 'sample')} and no groups=. "
            f"Pass one array per group, or one table and its labels as groups=.{hint}"
        )
    if groups is not None and m != 1:
        raise ValueError(
            f"groups= labels the rows of one array or data frame, but found {m}. "
            "Pass one table with groups=, or one array per group without it."
        )
    return samples, labels


def check_tables(tables: Sequence[Table]) -> None:
    """One table per group. Frames get the column order of the first."""
    for table in tables:
        check_filled(table)
    match_columns(tables)
    _check_shapes(tables)


def check_labelled(
    table: Table, groups: Any, labels: Sequence[Hashable], found: int, unlabelled: int | None
) -> None:
    """`found` rows have these labels. `unlabelled` is a row without one, if that is an error."""
    check_filled(table)
    n, k = table.shape[-2:]
    if found != n:
        hint = "Give one label per row" + (
            ", or the name of one column." if table.is_frame else "."
        )
        if found == k and not table.is_frame:
            hint = f"The data look transposed. {_TRANSPOSE}."
        raise ValueError(
            f"groups has {count(found, 'label')}, but the data have {count(n, 'row')} "
            f"(shape {table.shape}). {hint}"
        )
    check_readable(len(labels), n, k)
    if unlabelled is not None:
        refuse_unlabelled("groups", groups, unlabelled)
    if len(labels) < 2:
        name = name_argument("groups", groups)
        held = f"only the label {show(labels[0])}" if labels else "only missing labels"
        raise ValueError(f"A test needs at least two groups, but {name} holds {held}.")


def check_filled(table: Table) -> None:
    if 0 in table.shape:
        lacking = ("data sets", "rows", "columns")[table.shape.index(0) - len(table.shape)]
        raise ValueError(
            f"Expected at least one row and one column, but {table.owner} is empty: it has no "
            f"{lacking} (shape {table.shape})."
        )


def match_columns(tables: Sequence[Table]) -> None:
    """Put the columns of every frame in the order of the first."""
    frames = [table for table in tables if table.is_frame and not table.is_series]
    for table in frames[1:]:
        wanted, found = frames[0].columns or (), table.columns or ()
        if odd := set(wanted) ^ set(found):
            raise ValueError(
                f"Data frames are matched by column name, but {frames[0].owner} and "
                f"{table.owner} do not share the numeric columns "
                f"{listing([name for name in (*wanted, *found) if name in odd])}. "
                "Rename them, or choose shared ones with columns=."
            )
        table.columns = wanted


def _check_shapes(tables: Sequence[Table]) -> None:
    first = tables[0].shape
    n, k = first[-2:]
    same_rows = all(table.shape[-2] == n for table in tables)
    for table in tables[1:]:
        both = f"{tables[0].owner} has shape {first} and {table.owner} has shape {table.shape}"
        if table.shape[:-2] != first[:-2]:
            raise ValueError(
                f"In a batch every group has shape (batch, n_i, k) with the same batch, but {both}."
            )
        if table.shape[-1] != k:
            hint = "Give every group the same variables."
            if same_rows and min(k, table.shape[-1]) == 1 < n:
                hint = "If one of them holds the labels, pass it as groups=."
            elif same_rows or table.shape[-2] == k or table.shape[-1] == n:
                hint = f"The data look transposed. {_TRANSPOSE}."
            raise ValueError(
                f"Every group needs the same number of columns, but {both}: k = {k} and "
                f"k = {table.shape[-1]}. {hint}"
            )


def column_names(tables: Sequence[Table]) -> tuple[Hashable, ...] | None:
    """The column names for results and messages. Series have one only if they agree on it."""
    for table in tables:
        if table.columns is not None and not table.is_series:
            return table.columns
    names = {table.columns for table in tables}
    return names.pop() if len(names) == 1 and names != {("",)} else None
