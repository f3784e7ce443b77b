"""A list of looks as the kernel reads it, and the way from their p-values to those of the parts."""

from functools import lru_cache

import numpy as np

from fastscatter_kernels.statistics import looks as kernel

from .._blocks.features import Layout
from .._report.verdicts import LEVEL
from .._util.typing import Array
from . import parts
from .parts import Look

Arms = tuple[Array, Array, Array]
"""As for `kernel.look_at_draws`."""


class Table:
    """The looks of one part, and the twins among them, must follow each other."""

    def __init__(self, looks: list[Look], places: dict[str, slice]) -> None:
        self.looks = looks
        starts = np.array([places[look.feature].start for look in looks])
        widths = np.array([places[look.feature].stop for look in looks]) - starts
        statistics, is_single = np.array([(look.statistic, look.is_single) for look in looks]).T
        kept = widths * (statistics >= kernel.LARGEST) * (1 - is_single)
        self.rows = np.column_stack([statistics, starts, widths, is_single, kept.cumsum() - kept])
        self.singles = np.flatnonzero(is_single)
        self._n_kept = int(kept.sum())
        self.shares = shares_of([look.weight for look in looks])

        keys = [(look.part, look.feature) for look in looks]
        self._first_of_key = {key: keys.index(key) for key in keys}
        names = [look.part for look in looks]
        self._first_of_part = {name: names.index(name) for name in names}
        self._key_starts = np.array(list(self._first_of_key.values()))
        self._part_starts = np.array(list(self._first_of_part.values()))
        self._parts = np.array([list(self._first_of_part).index(name) for name in names])
        numbers = {key: i for i, key in enumerate(self._first_of_key)}
        self._checks = np.array([numbers.get((look.part, look.check), -1) for look in looks])
        self._least_failed = np.where(self._checks < 0, np.inf, LEVEL)

    def of_draws(
        self, features: Array, weights: Array, sets: Array, members: Array, arms: Arms
    ) -> Array:
        """The values (chosen sets, looks, draws), where `members` lists each draw's blocks."""
        values = np.empty((len(sets), len(self.looks), len(members)))
        n_kept = self._n_kept if len(arms[1]) > 1 else 0
        scratch = kernel.new_scratch(features.shape[2], len(members), len(self.looks), n_kept)
        kernel.look_at_draws(features, weights, sets, members, arms, self.rows, scratch, values)
        return values

    def of_contrasts(self, contrasts: Array, weights: Array, units: Array | None = None) -> Array:
        """The values (sets, looks, draws) of contrasts (sets, draws, arms, width).

        `units` are what a single arm's value is multiplied by.
        """
        sets, n_draws, n_arms, width = contrasts.shape
        features = np.ascontiguousarray(contrasts, np.float32).reshape(sets, -1, width)
        members, edges, ones = _in_order(n_draws, n_arms)
        arms = edges, ones, ones if units is None else units
        return self.of_draws(features, weights, np.arange(sets), members, arms)

    def by_look(self, pvalues: Array) -> Array:
        """(sets, keys): of a look over all arms and its twin at single ones, the lesser."""
        return np.minimum.reduceat(pvalues, self._key_starts, axis=1)

    def by_part(self, adjusted: Array, by_look: Array) -> dict[str, Array]:
        """A part's p-value is the least of its looks', each raised to that of a check that fails.

        The p-value of the whole needs no check. It goes to the part with the least, or if none is
        then significant, to that of the strongest look.
        """
        checks = by_look.take(self._checks, axis=1)
        checked = np.maximum(adjusted, checks * (checks > self._least_failed))
        pvalues = np.minimum.reduceat(checked, self._part_starts, axis=1)
        every, leading = np.arange(len(pvalues)), pvalues.argmin(axis=1)
        strongest = adjusted.argmin(axis=1)
        leading = np.where(pvalues[every, leading] > LEVEL, self._parts[strongest], leading)
        pvalues[every, leading] = adjusted[every, strongest]
        return dict(zip(self._first_of_part, pvalues.T, strict=True))

    @property
    def keys(self) -> list[tuple[str, str]]:
        """The part and the feature of each column of `by_look`."""
        return list(self._first_of_key)


def table_for(layout: Layout, hypothesis: str, n_arms: int) -> Table:
    """Of the looks that apply. Two arms need none at single arms."""
    return _table_for(layout, hypothesis, n_arms > 2, *parts.PARTS.items())


@lru_cache(maxsize=64)
def _table_for(layout: Layout, hypothesis: str, has_many_arms: bool, *_: tuple) -> Table:
    looks = parts.looks_for(layout.places, hypothesis)
    return Table(parts.with_single_arms(looks) if has_many_arms else looks, layout.places)


def shares_of(weights: list[float]) -> Array:
    """A look of weight 0, which is only a check, gets a share that still has a logarithm."""
    return np.maximum(np.array(weights) / sum(weights), 1e-300)


@lru_cache(maxsize=16)
def _in_order(n_draws: int, n_arms: int) -> tuple[Array, Array, Array]:
    members = np.arange(n_draws * n_arms).reshape(n_draws, n_arms)
    return members, np.arange(n_arms + 1), np.ones(n_arms)
