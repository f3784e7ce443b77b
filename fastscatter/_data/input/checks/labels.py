"""Labels that were probably meant to be one."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterator

from ...._util.errors import DataWarning, Row
from ...._util.text import told_apart
from ..groups import Groups

# Enough to show what is wrong with the labels, without burying other warnings.
_MOST_WARNINGS = 5
# A point between digits is no punctuation: the doses 1.5 and 15 are not twins.
_SEPARATORS = re.compile(r"[\s\u200b\ufeff]+|(?<=[^\W\d])[._]|[._](?!\d)")


def label_warnings(
    groups: Groups, first_row: Callable[[int], int] | None = None
) -> Iterator[DataWarning]:
    """`first_row` finds the first row of a group, where the rows are at hand."""
    labels, sizes = groups.labels, groups.sizes.tolist()
    if not any(isinstance(label, str | tuple) for label in labels):
        return
    twins: dict[Hashable, list[int]] = {}
    for i, label in enumerate(labels):
        twins.setdefault(_outline(label), []).append(i)
    clashes = [members for members in twins.values() if len(members) > 1]
    for lookalikes in clashes[:_MOST_WARNINGS]:
        usual, rare, *_ = sorted(lookalikes, key=lambda i: -sizes[i])
        first, second = told_apart([labels[usual], labels[rare]], 160, quote=True)
        yield DataWarning(
            f"The labels {first} (n = {sizes[usual]:,}) and {second} "
            f"(n = {sizes[rare]:,}) differ only in case, spacing, punctuation or type, and count "
            "as different groups. If they are one, correct the labels",
            (", starting in ", Row(first_row(rare))) if first_row else (),
            ".",
            group=labels[rare],
        )


def _outline(label: Hashable) -> Hashable:
    if isinstance(label, tuple):
        return tuple(map(_outline, label))
    if not isinstance(label, str | int):
        return label
    return _SEPARATORS.sub("", unicodedata.normalize("NFKC", str(label)).casefold())
