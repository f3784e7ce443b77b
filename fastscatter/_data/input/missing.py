"""NaN and infinity: dropping incomplete rows, and saying where a bad value is.

Every scan goes chunk by chunk, so a memory map is never copied.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from ..._util.errors import InputError, Mention, Remedy, Row
from ..._util.typing import Array
from .gaps import TakeRows, advise_on_gaps
from .groups import Gaps, Groups, InputArray, column_labels, group_values, name_columns, name_group
from .labels import name_argument

_CHUNK_CELLS = 1 << 17
OMIT = ("Pass ", Remedy(nan_policy="omit"), " to drop the rows that have missing values.")
DROPPING = "omit", "pairwise"
"""The policies that drop rows: those that lack a label, and those that `Omission` flags."""


@dataclass(frozen=True)
class Omission:
    """Flags the missing values that cost their row."""

    nan_policy: str
    n_covariates: int

    def __call__(self, values: Array) -> Array:
        gaps = np.isnan(values)
        if self.nan_policy == "pairwise":  # a row needs its covariates, and any one measurement
            measurements = gaps[:, : values.shape[1] - self.n_covariates]
            measurements &= measurements.all(axis=1, keepdims=True)
        return gaps


def refuse_unlabelled(argument: str, given: Any, row: int) -> NoReturn:
    """`given` is the value of the argument, such as "groups"."""
    name = name_argument(argument, given)
    raise InputError("The label in ", Row(row), " of ", name, " is missing. ", OMIT)


def _flagged_rows(values: Array, test: Callable[[Array], Array]) -> Array | None:
    """A flag for each row with a cell that passes `test`. None if there is no such row."""
    flags = None
    step = max(_CHUNK_CELLS // values.shape[1], 1)
    for start in range(0, len(values), step):
        cells = test(values[start : start + step])
        if cells.any():
            if flags is None:
                flags = np.zeros(len(values), dtype=bool)
            flags[start + np.flatnonzero(cells) // values.shape[1]] = True
    return flags


def _incomplete_rows(
    array: InputArray, factors: Iterable[Array], omission: Omission
) -> Array | None:
    """A flag for each of the array's rows that lacks a value or a label. None if none does."""
    # The data sets of a batch share their labels, but each has its own missing values.
    flags = _flagged_rows(array.values, omission) if array.values.ndim == 2 else None
    if flags is not None and array.index is not None:
        flags = flags[array.index]
    for codes in factors:
        if codes.min(initial=0) < 0:
            flags = codes < 0 if flags is None else flags | (codes < 0)
    return flags


def complete_rows(
    array: InputArray, factors: dict[str, Array], omission: Omission
) -> tuple[InputArray, dict[str, Array]]:
    """The array and the codes of its rows, without the incomplete rows."""
    if (incomplete := _incomplete_rows(array, factors.values(), omission)) is None:
        return array, factors
    values, index, sizes = array
    owners = sizes.cumsum().searchsorted(np.flatnonzero(incomplete), side="right")
    kept = np.flatnonzero(~incomplete) if index is None else index[~incomplete]
    array = InputArray(values, kept, sizes - np.bincount(owners, minlength=len(sizes)))
    return array, {name: codes[~incomplete] for name, codes in factors.items()}


def count_gaps(array: InputArray, kept: InputArray, omission: Omission) -> Array:
    """(groups, k + 1): the missing values in each column, and then all those of the `kept` rows."""
    is_plain = omission.nan_policy == "omit"
    counts = np.zeros((len(array.sizes), array.values.shape[-1] + 1), np.int64)
    if array.values.ndim == 2 and not (is_plain and kept is array):
        counts[:, :-1] = _gaps_by_group(array)
        if not is_plain:
            counts[:, -1] = (counts if kept is array else _gaps_by_group(kept)).sum(axis=1)
    return counts


def _gaps_by_group(array: InputArray) -> Array:
    values, index, sizes = array
    k, stops = values.shape[1], sizes.cumsum()
    counts = np.zeros(len(sizes) * k, np.int64)
    step = max(_CHUNK_CELLS // k, 1)
    for start in range(0, stops[-1], step):
        chunk = slice(start, start + step)
        cells = np.flatnonzero(np.isnan(values[chunk if index is None else index[chunk]]))
        owners = stops.searchsorted(start + cells // k, side="right")
        np.add.at(counts, owners * k + cells % k, 1)
    return counts.reshape(-1, k)


def omit_rows(groups: Groups, nan_policy: str) -> Groups:
    """Without the rows that the policy drops. The data sets of a batch drop theirs later."""
    if nan_policy not in DROPPING:
        return groups
    omission = Omission(nan_policy, groups.n_covariates)
    factors = groups.factors()
    if len(groups.arrays) == 1:
        factors = {name: [np.concatenate(codes)] for name, codes in factors.items()}
    complete = [
        complete_rows(array, {name: codes[b] for name, codes in factors.items()}, omission)
        for b, array in enumerate(groups.arrays)
    ]
    arrays = [array for array, _ in complete]
    sizes = np.concatenate([array.sizes for array in arrays])
    gaps = np.concatenate(list(map(partial(count_gaps, omission=omission), groups.arrays, arrays)))
    groups = after_omission(groups, sizes, gaps, nan_policy, partial(group_values, groups))
    groups.arrays = arrays
    for name in factors:
        groups.set_factor(name, np.concatenate([codes[name] for _, codes in complete]))
    return groups


def after_omission(
    groups: Groups, sizes: Array, counts: Array, nan_policy: str, take_rows: TakeRows
) -> Groups:
    """The groups with their new sizes, and the `counts` of `count_gaps`.

    `take_rows` reads the rows from before the omission.
    """
    if not sizes.all():
        i = int(sizes.argmin())
        can_advise = groups.batch is None and nan_policy == "omit"
        advice = advise_on_gaps(groups, take_rows, "omit") if can_advise else ()
        raise InputError(
            Mention(nan_policy=nan_policy),
            f" leaves {name_group(groups, i)} empty: each of its rows has a missing value. ",
            advice or "Leave out those rows, or the columns that they lack.",
            group=groups.labels[i],
        )
    dropped = int(groups.sizes.sum() - sizes.sum())
    gaps = Gaps(groups.sizes, counts[:, :-1], counts[:, -1]) if counts.any() else None
    return replace(groups, sizes=sizes, n_dropped=groups.n_dropped + dropped, gaps=gaps)


def batch_item(groups: Groups, b: int, nan_policy: str) -> Groups:
    """Data set `b` of a batch as an ordinary one, in views."""
    arrays = [InputArray(values[b], index, sizes) for values, index, sizes in groups.arrays]
    return omit_rows(replace(groups, arrays=arrays, batch=None), nan_policy)


def finite_sets(groups: Groups, sets: range) -> Array:
    """Those of these data sets of a batch that have only finite values."""
    parts = (array.values[sets.start : sets.stop] for array in groups.arrays)
    is_finite = np.all([np.isfinite(values).all(axis=(1, 2)) for values in parts], axis=0)
    return sets.start + np.flatnonzero(is_finite)


def _first_bad_rows(
    groups: Groups, test: Callable[[Array], Array]
) -> Iterator[tuple[int, int, Array]]:
    """Each array's first used row with a cell that passes `test`: group, row number, values."""
    for b, (values, index, sizes) in enumerate(groups.arrays):
        flags = _flagged_rows(values, test)
        if flags is None:
            continue
        places = np.flatnonzero(flags if index is None else flags[index])
        if len(places):
            rows = places if index is None else index[places]
            first = rows.argmin()
            group = b + int(sizes.cumsum().searchsorted(places[first], side="right"))
            offset = groups.first_rows[b] if groups.first_rows else 0
            yield group, offset + int(rows[first]), values[rows[first]]


def _not_finite(values: Array) -> Array:
    return ~np.isfinite(values)


def explain_nonfinite(groups: Groups, nan_policy: str) -> None:
    """Raise for an infinity, or under "raise" for a NaN, naming its place. Otherwise return."""
    try:
        locate_nonfinite(groups, nan_policy)
    except InputError as error:
        if groups.batch is not None:
            raise
        raise with_advice(error, groups, partial(group_values, groups)) from None


def with_advice(error: InputError, groups: Groups, take_rows: TakeRows) -> InputError:
    """The error for a missing value, with better advice where omitting rows would leave few."""
    place, ending = error.parts[: -len(OMIT)], error.parts[-len(OMIT) :]
    if ending[-1] != OMIT[-1] or not (advice := advise_on_gaps(groups, take_rows, "raise")):
        return error
    return InputError(place, advice, group=error.group, columns=error.columns)


def locate_nonfinite(groups: Groups, nan_policy: str) -> None:
    """As `explain_nonfinite`, for a part of the rows, which cannot tell how common gaps are."""
    if groups.batch is not None:
        for b in range(groups.batch):
            try:
                locate_nonfinite(batch_item(groups, b, "propagate"), nan_policy)
            except InputError as error:
                raise error.within(f"Data set {b}: ") from None
        return
    test: Callable[[Array], Array] = _not_finite if nan_policy == "raise" else np.isinf
    for group, row, cells in _first_bad_rows(groups, test):
        column = int(test(cells).argmax())
        place = f", {name_columns(groups, [column])}"
        if groups.labels[group] is not None:
            place += f", in {name_group(groups, group)}"
        value = "missing (NaN)"
        remedy: tuple = OMIT
        if not np.isnan(cells[column]):
            value = f"infinite ({cells[column]})"
            omit = Mention(nan_policy="omit")
            remedy = ("Correct it, or make it NaN and pass ", omit, " to drop the row.")
        raise InputError(
            (f"A value is {value} in ", Row(row), f"{place}. ", remedy),
            group=groups.labels[group],
            columns=column_labels(groups, [column]),
        )
