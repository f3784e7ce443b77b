"""The `clusters` argument: which rows may depend on each other."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from .._util.text import count, listing
from .._util.typing import Array
from .columns import is_name
from .groups import Groups
from .labels import as_labels, factorize_part, merge_parts
from .missing import refuse_unlabelled


def clusters_by_sample(clusters: Any, labels: Sequence[Hashable]) -> list[Any] | None:
    """What `clusters` says of each separate sample. None if it labels all their rows in order."""
    if clusters is None or is_name(clusters):
        return [clusters] * len(labels)
    if isinstance(clusters, Mapping):
        if set(clusters) != set(labels):
            raise ValueError(
                f"clusters has the keys {listing(list(clusters))}, but the groups are "
                f"{listing(labels)}. Give one sequence of labels for each group."
            )
        return [clusters[label] for label in labels]
    if isinstance(clusters, list | tuple) and len(clusters) == len(labels):
        return None if any(map(np.isscalar, clusters)) else list(clusters)
    return None


def check_length(found: int, n: int, owner: str) -> None:
    if found != n:
        raise ValueError(
            f"clusters has {count(found, 'label')} for the {count(n, 'row')} of {owner}. Give one "
            "label per row, or the name of one column."
        )


def add_clusters(
    groups: Groups, parts: list[tuple[Any, int, str]], given: Any, nan_policy: str
) -> None:
    """Each part is some labels, the number of rows that they are for, and whose rows those are."""
    coded = [factorize_part(as_labels(labels, "clusters")) for labels, _, _ in parts]
    for (codes, found), (_, n, owner) in zip(coded, parts, strict=True):
        check_length(len(codes), n, owner)
        if found.first_missing is not None:
            note_missing(groups, given, owner, found.first_missing, nan_policy)
    joined: Array = coded[0][0]
    if len(coded) > 1:
        _, numbers = merge_parts([found for _, found in coded])
        joined = np.concatenate([own[part[0]] for own, part in zip(numbers, coded, strict=True)])
    if (index := groups.blocks[0].index) is not None:
        joined = joined[index]
    groups.clusters = np.split(joined, groups.sizes.cumsum()[:-1])


def note_missing(groups: Groups, given: Any, owner: str, row: int, nan_policy: str) -> None:
    """This row has no cluster. Under "omit" it goes with the other incomplete rows."""
    if nan_policy == "raise":
        refuse_unlabelled(f"clusters for {owner}", given, row)
    groups.has_missing_labels |= nan_policy == "propagate"
