"""From cells to group labels, which are always text."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from .._messages import CommandError, quoted, warn
from .names import tidy
from .numbers import NA_WORDS
from .sheet import Column, Request, Sheet


class Labels(NamedTuple):
    levels: list[str]
    codes: np.ndarray
    """Each row's position in `levels`; -1 where its label is missing."""

    def to_arrow(self) -> pa.DictionaryArray:
        return pa.DictionaryArray.from_arrays(self.codes, self.levels, mask=self.codes < 0)


def source_labels(column: Column) -> Labels:
    """The names of files or sheets, in the order in which they were given."""
    coded = column.cells.chunk(0)
    return Labels(coded.dictionary.to_pylist(), coded.indices.to_numpy())


def parse_labels(sheet: Sheet, j: int, column: Column, request: Request) -> Labels:
    cells = column.cells
    if pa.types.is_nested(cells.type):
        raise CommandError(f"column {quoted(sheet.title(j))} holds {cells.type}, not labels.")
    coded = cells.dictionary_encode().unify_dictionaries().combine_chunks()
    spelled = [*map(_spell, _exact(coded.dictionary).to_pylist()), ""]
    raw = coded.indices.cast(pa.int32()).fill_null(len(spelled) - 1).to_numpy()
    if "" in spelled[:-1] or cells.null_count:
        raw = _fill_down(sheet, j, raw, np.array(list(map(bool, spelled)))[raw], request)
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
        warn(message)

    levels = sorted(sizes, key=_natural)
    code = {label: i for i, label in enumerate(levels)}
    return Labels(levels, np.array([code.get(s, -1) for s in spelled], dtype=np.int32)[raw])


def _fill_down(
    sheet: Sheet, j: int, raw: np.ndarray, written: np.ndarray, request: Request
) -> np.ndarray:
    """Sheets often give a label only on the first row of its group."""
    if request.fill_labels:
        return raw[np.maximum.accumulate(np.arange(len(raw)) * written)]
    labelled = int(written.sum())
    if written[0] and 1 < labelled <= len(raw) / 2 and not (written[1:] & written[:-1]).any():
        message = (
            f"{sheet.place(1, j)}: the label is empty, as in {len(raw) - labelled:,} of "
            f"{len(raw):,} rows. If each label also covers the rows below it, pass --fill-labels."
        )
        if request.nan_policy == "raise" or len(np.unique(raw[written])) == labelled:
            raise CommandError(message)
        warn(message)
    return raw


def cross(first: Labels, second: Labels) -> Labels:
    """One group for each combination that occurs."""
    known = (first.codes >= 0) & (second.codes >= 0)
    count = len(second.levels)
    joint = first.codes[known].astype(np.int64) * count + second.codes[known]
    codes = np.full(len(known), -1, dtype=np.int32)
    combined, codes[known] = np.unique(joint, return_inverse=True)
    levels = [f"{first.levels[code // count]}:{second.levels[code % count]}" for code in combined]
    if len(set(levels)) < len(levels):
        raise CommandError("two combinations of labels read the same once joined by a colon.")
    return Labels(levels, codes)


def _exact(values: pa.Array) -> pa.Array:
    """Times as text if they have nanoseconds, which Python's would lose."""
    if getattr(values.type, "unit", "") != "ns":
        return values
    finer = values.cast(pa.int64()).fill_null(0).to_numpy() % 1000
    return values.cast(pa.string()) if finer.any() else values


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
