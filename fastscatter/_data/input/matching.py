"""Whether tables and labels fit together, and the names that their columns share."""

from collections.abc import Hashable, Sequence
from typing import Any

from ..._util.errors import DataWarning, InputError, Mention, warn
from ..._util.limits import MAX_WIDE_CELLS, check_readable
from ..._util.text import count, listing, show
from .arrays import is_sparse
from .columns import Table
from .labels import name_argument
from .missing import refuse_unlabelled

_TRANSPOSE = "Rows are observations and columns are variables"


def check_tables(tables: Sequence[Table]) -> None:
    """One table per group. Frames get the column order of the first."""
    for table in tables:
        check_filled(table)
    match_columns(tables)
    _check_shapes(tables)
    check_dense(tables)


def check_labelled(
    table: Table, groups: Any, labels: Sequence[Hashable], n_labels: int, unlabelled: int | None
) -> None:
    """`n_labels` rows have these labels. `unlabelled` is a row without one, if that is an error."""
    check_filled(table)
    n, k = table.shape[-2:]
    if n_labels != n:
        hint = "Give one label per row" + (
            ", or the name of one column." if table.is_frame else "."
        )
        if n_labels == k and not table.is_frame:
            hint = f"The data look transposed. {_TRANSPOSE}."
        raise ValueError(
            f"groups has {count(n_labels, 'label')}, but the data have {count(n, 'row')} "
            f"(shape {table.shape}). {hint}"
        )
    check_readable(len(labels), n, k)
    check_dense([table])
    if unlabelled is not None:
        refuse_unlabelled("groups", groups, unlabelled)
    if len(labels) < 2:
        name = name_argument("groups", groups)
        held = f"only the label {show(labels[0])}" if labels else "only missing labels"
        raise InputError("A test needs at least two groups, but ", name, f" holds {held}.")


def check_filled(table: Table) -> None:
    if 0 in table.shape:
        lacking = ("data sets", "rows", "columns")[table.shape.index(0) - len(table.shape)]
        raise ValueError(
            f"Expected at least one row and one column, but {table.owner} is empty: it has no "
            f"{lacking} (shape {table.shape})."
        )


def match_columns(tables: Sequence[Table]) -> None:
    """Put the columns of every table that names them in the order of the first."""
    named = [table for table in tables if table.has_names]
    for table in named[1:]:
        first = named[0]
        wanted, present = first.columns or (), table.columns or ()
        odd = set(wanted) ^ set(present)
        if not odd:
            table.columns = wanted
        elif set(wanted).isdisjoint(present) and not (first.is_frame and table.is_frame):
            message = (
                f"The columns of {first.owner} ({listing(wanted, 3)}) and of {table.owner} "
                f"({listing(present, 3)}) share no name, and are matched by position."
            )
            warn(DataWarning(message))
        else:
            raise ValueError(
                f"{'Data frames' if table.is_frame else 'Tables'} are matched by column name, but "
                f"{first.owner} and {table.owner} do not share the numeric columns "
                f"{listing([name for name in (*wanted, *present) if name in odd])}. "
                "Rename them, or choose shared ones with columns=."
            )


def check_dense(tables: Sequence[Table]) -> None:
    """Refuse sparse matrices that are too large to be filled in."""
    cells = sum(table.shape[0] * table.shape[1] for table in tables if is_sparse(table.data))
    if cells > MAX_WIDE_CELLS:
        raise InputError(
            f"Sparse input is made dense, and its {cells:,} values are past the limit of "
            f"{MAX_WIDE_CELLS:,}. Choose fewer with ",
            (Mention(columns=...), ", or test a random sample of the rows."),
        )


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
