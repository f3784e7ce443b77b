"""From cells to group labels, which are always text."""

import re
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from .._messages import CommandError, doubt, quoted
from .names import loose, tidy
from .numbers import NA_WORDS
from .sheet import Column, Request, Sheet


class Labels(NamedTuple):
    levels: list[str]
    codes: np.ndarray
    """Each row's position in `levels`; -1 where its label is missing."""

    def to_arrow(self) -> pa.DictionaryArray:
        return pa.DictionaryArray.from_arrays(self.codes, self.levels, mask=self.codes < 0)


def parse_labels(sheet: Sheet, j: int, column: Column, request: Request, groups: bool) -> Labels:
    cells = column.cells
    if pa.types.is_nested(cells.type):
        raise CommandError(f"column {quoted(sheet.title(j))} holds {cells.type}, not labels.")
    coded = cells.dictionary_encode().unify_dictionaries().combine_chunks()
    spelled = [_spell(value) for value in coded.dictionary.to_pylist()] + [""]
    raw = coded.indices.cast(pa.int32()).fill_null(len(spelled) - 1).to_numpy()
    counts = np.bincount(raw, minlength=len(spelled))

    sizes: dict[str, int] = defaultdict(int)
    for label, count in zip(spelled, counts.tolist(), strict=True):
        if count and label and label not in request.na_values:
            sizes[label] += count

    def place(label: str) -> str:
        return sheet.place(int(np.array([s == label for s in spelled])[raw].argmax()), j)

    for label in [label for label in sizes if label.lower() in NA_WORDS]:
        if request.keep_na_labels:
            break
        message = (
            f"{place(label)}: the label {quoted(label)} reads as missing (rows with it: "
            f"{sizes.pop(label):,}). If it names a group, pass --keep-na-labels."
        )
        if request.nan_policy == "raise":
            raise CommandError(f"{message} If not, leave such rows out with --nan-policy omit.")
        doubt(message)

    levels = sorted(sizes, key=_natural)
    if groups:
        _question({label: sizes[label] for label in levels}, place)
    code = {label: i for i, label in enumerate(levels)}
    return Labels(levels, np.array([code.get(s, -1) for s in spelled], dtype=np.int32)[raw])


def _question(sizes: dict[str, int], place: Callable[[str], str]) -> None:
    """Warn of labels that look like slips of the pen."""
    twins = defaultdict(list)
    for label in sorted(sizes, key=lambda label: -sizes[label]):
        twins[_outline(label)].append(label)
    for usual, rare, *_ in [found for found in twins.values() if len(found) > 1][:5]:
        doubt(
            f"{place(rare)}: the labels {quoted(rare)} (n = {sizes[rare]:,}) and {quoted(usual)} "
            f"(n = {sizes[usual]:,}) differ only in case, spacing or punctuation, and count as "
            "different groups. If they are one, correct the file."
        )
    lone = [label for label, *others in twins.values() if sizes[label] == 1 and not others]
    if 0 < 2 * len(lone) < len(twins):
        more = f", like {len(lone) - 1:,} more" if len(lone) > 1 else ""
        doubt(
            f"{place(lone[0])}: the label {quoted(lone[0])} makes a group of one row{more}. "
            "If it is a slip, correct the file."
        )


def cross(first: Labels, second: Labels) -> Labels:
    """One group for each combination that occurs."""
    known = (first.codes >= 0) & (second.codes >= 0)
    count = len(second.levels)
    joint = first.codes[known].astype(np.int64) * count + second.codes[known]
    codes = np.full(len(known), -1, dtype=np.int32)
    found, codes[known] = np.unique(joint, return_inverse=True)
    levels = [f"{first.levels[code // count]}:{second.levels[code % count]}" for code in found]
    if len(set(levels)) < len(levels):
        raise CommandError("two combinations of labels read the same once joined by a colon.")
    return Labels(levels, codes)


def _spell(value: object) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else repr(value).removesuffix(".0")
    if isinstance(value, bytes):
        return tidy(value.decode(errors="backslashreplace"))
    return "" if value is None else tidy(str(value))


def _natural(label: str) -> tuple[list[str | tuple[int, str]], str]:
    """A sort key under which "2" comes before "10"."""
    parts = re.split(r"0*([0-9]+)", label)
    return [(len(part), part) if i % 2 else part for i, part in enumerate(parts)], label


def _outline(label: str) -> str:
    # A point between digits is no punctuation: the doses 1.5 and 15 are not twins.
    return loose(re.sub(r"(?<![^\W\d])[._](?=\d)", "·", label))
