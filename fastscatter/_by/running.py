"""The comparison of each segment: one by one, or where they are many, in stacks of like size."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, pairwise, zip_longest
from typing import NamedTuple

import numpy as np

from .._compare.building import blank, fields_of_groups
from .._compare.running import Compared, Options, compare_rows, compare_stack, sets_in_a_stack
from .._data.input.groups import Groups, InputArray
from .._data.rows.local import LocalRows, Stack
from .._parallel.blas import single_threaded_blas
from .._parallel.schedule import run_tasks
from .._parallel.second_compiler import helping_compare
from .._report.verdicts import LEVEL
from .._util.errors import DataWarning, InputError
from .._util.text import count, listing
from .._util.typing import Array
from .gross import with_gross_differences
from .segments import LEAST_GROUP_ROWS, Segments

FEW_SEGMENTS = 100  # up to so many are compared one by one, which takes about a second
_MOST_STACKED_ROWS = 5000  # of a segment. With more, a call of its own adds little to its time
# A stacked group keeps three binary digits of its size, and so 92% of its rows on average.
_DIGITS = 3
_MOST_IN_TASK = 256  # segments, so that the progress bar moves


class Outcome(NamedTuple):
    compared: Compared
    reason: str = ""
    """Why the segment was not tested."""


def compare_segments(segments: Segments, options: Options, are_many: bool) -> list[Outcome]:
    resampling, table = options.resampling, segments.table
    is_plain = options.design.has_exchangeable_rows(table)
    sizes = _stacked_sizes(segments) * (are_many and is_plain)
    order = np.lexsort(sizes.T)
    shared = segments, sizes, order, options._replace(resampling=resampling.on_threads(1))
    with single_threaded_blas(), helping_compare():
        tasks = list(_tasks(sizes[order]))
        done = dict(chain.from_iterable(run_tasks(_run, shared, tasks, **resampling.where)))
    if is_plain and options.hypothesis == "equal":
        tested = {
            i: outcome.compared.comparison for i, outcome in done.items() if not outcome.reason
        }
        for i, comparison in with_gross_differences(segments, tested, options.tolerance).items():
            done[i] = Outcome(Compared(comparison, done[i].compared.warnings))
    return [_unless_blind(done[i]) for i in range(len(done))]


def _stacked_sizes(segments: Segments) -> Array:
    """(segments, m): the rows that each group gives to a stack. None where a segment goes alone."""
    sizes = segments.sizes * (segments.sizes >= LEAST_GROUP_ROWS)
    suits = (sizes.sum(axis=1) <= _MOST_STACKED_ROWS) & (np.count_nonzero(sizes, axis=1) > 1)
    suits &= ~segments.gaps.left.any(axis=1)
    dropped_digits = np.maximum(np.frexp(sizes)[1] - _DIGITS, 0)
    return (sizes >> dropped_digits << dropped_digits) * suits[:, None]


def _tasks(sizes: Array) -> Iterator[range]:
    """Ranges of sorted segments that have the same stacked sizes, or single ones that have none."""
    edges = np.flatnonzero(np.diff(sizes, axis=0, prepend=-1, append=-1).any(axis=1))
    for start, stop in pairwise(edges.tolist()):
        step = _MOST_IN_TASK if sizes[start].any() else 1
        yield from (range(first, min(first + step, stop)) for first in range(start, stop, step))


def _run(shared: tuple[Segments, Array, Array, Options], task: range) -> list[tuple[int, Outcome]]:
    segments, sizes, order, options = shared
    chosen = order[task.start : task.stop]
    each, like = [segments.groups(i) for i in chosen.tolist()], sizes[chosen[0]]
    stacked: list[Compared | None] = []
    step = like.any() and sets_in_a_stack(replace(each[0], sizes=like[like > 0]), options)
    for first in range(0, len(each), step) if step else ():
        stack = _stack(segments, chosen[first : first + step], like, each[0])
        stacked += compare_stack(stack, options)
    outcomes = [
        _with_all_rows(compared, groups, options) if compared else _alone(groups, options)
        for groups, compared in zip_longest(each, stacked)
    ]
    return list(zip(chosen.tolist(), map(_with_lost_groups, outcomes), strict=True))


def _stack(segments: Segments, chosen: Array, sizes: Array, like: Groups) -> Stack:
    arrays = [
        InputArray(segments.spaced(chosen, g, sizes[g]), None, sizes[g : g + 1])
        for g in np.flatnonzero(sizes).tolist()
    ]
    groups = replace(like, arrays=arrays, sizes=sizes[sizes > 0], batch=len(chosen), gaps=None)
    return Stack.of_batch(groups, np.arange(len(chosen)))


def _with_all_rows(compared: Compared, groups: Groups, options: Options) -> Outcome:
    """A stack has only some of a segment's rows, and knows nothing of those that it dropped."""
    fields = fields_of_groups(groups, options.hypothesis)
    if groups.gaps:
        fields["missing"] = groups.gaps.shares
    return Outcome(compared._replace(comparison=replace(compared.comparison, **fields)))


def _alone(groups: Groups, options: Options) -> Outcome:
    if len(groups.sizes) < 2:
        lacking = groups.groups_left_out
        noun = "group" if len(lacking) == 1 else "groups"
        reason = f"Fewer than {LEAST_GROUP_ROWS} rows in {noun} {listing(lacking, 4)}."
    elif groups.has_gaps and options.nan_policy == "propagate":
        reason = "Some values are missing."
    else:
        try:
            return Outcome(compare_rows(LocalRows(groups, 1), options))
        except InputError as error:
            reason = str(error)
    comparison = replace(blank(groups, options.hypothesis, options.tolerance), notes=(reason,))
    return Outcome(Compared(comparison, []), reason)


def _with_lost_groups(outcome: Outcome) -> Outcome:
    comparison, warnings = outcome.compared
    if outcome.reason or not (lost := comparison.groups_left_out):
        return outcome
    groups = count(len(lost), "group")
    message = f"Left out {groups} with fewer than {LEAST_GROUP_ROWS} rows: {listing(lost)}."
    return Outcome(Compared(comparison, [DataWarning(message, group=lost[0]), *warnings]))


def _unless_blind(outcome: Outcome) -> Outcome:
    if (floor := outcome.compared.comparison.pvalue_floor) > LEVEL:
        return outcome._replace(reason=f"Too small to tell: no p-value can be below {floor:.2g}.")
    return outcome
