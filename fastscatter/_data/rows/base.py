"""What the estimators and tests ask of the data, wherever its rows live."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from fastscatter_kernels.layout import SCALE

from ..._util.typing import Array
from ..input.groups import Groups
from .cut import Cut

_MOST_CELLS = 1 << 19

AddPieces = Callable[[Array, Array, Array], None]
"""``add(segments, groups, sums)`` adds some rows of each of these groups to its row of the sums."""


class RankScorer(Protocol):
    """What turns the mid-ranks of one data set into scores."""

    def table(self) -> Array:
        """The score of every possible mid-rank R, at index 2R - 2."""

    def apply(self, ranks: Array) -> None:
        """Replace ranks by their scores. Threads may call it at once."""


class Distances(ABC):
    """The distance of every row from its group's location. It stays where the rows are."""

    n: int
    places: Array
    in_float32 = False
    """Whether `scored_sums` may use float32 for all but the traces."""

    @abstractmethod
    def order_statistics(self, wanted: Array) -> Array:
        """Each data set's distances at the given positions, from 0, in sorted order."""

    @abstractmethod
    def typical(self) -> Array:
        """(sets, m): a robust size of each group's distances. Call it before `scored_sums`."""

    @abstractmethod
    def separate(self) -> None:
        """From now on, order the distances group by group: see `within`."""

    def find_medians(self, reports: Array) -> None:
        """Give each report the median as its SCALE."""
        middle = self.order_statistics(np.array([(self.n - 1) // 2, self.n // 2]))
        reports[:, SCALE] = [(low + high) / 2 for low, high in middle.tolist()]

    @abstractmethod
    def scored_sums(self, scorers: Sequence[RankScorer], reports: Array) -> Array:
        """The groups' sums of K U U', under one scorer for all data sets or one for each.

        The reports give the TIE, and get TIED_ROWS and the median as SCALE. Call it once.
        """

    def scored_chunks(self, scorers: Sequence[RankScorer], reports: Array) -> Iterator[Array]:
        """The same, a chunk of groups at a time, where all at once would fill the memory."""
        yield self.scored_sums(scorers, reports)


class Rows(ABC):
    """The rows of m groups, in one data set or in several of the same design.

    Places and sums have an entry for each group of each data set. The kernels' layout describes
    them, and the settings and reports.
    """

    groups: Groups
    """The user's data, for labels and messages. Thinning and selecting do not change it."""
    sizes: Array
    k: int
    n: int
    sets = 1
    workers: int | None
    segments: Any = None
    """Where the rows are in this process, so that a kernel can run a whole fit. Else None."""
    is_stack = False
    """Whether one thread handles all these rows, with one compiled call for each step."""
    is_read_in_order = False
    """Whether single rows are costly to fetch, so that `add_by_group` beats `map_groups`."""
    gathers_groups = True
    """Whether `map_groups` needs only little memory, however many the rows."""

    def some_sets(self, sets: Array) -> "Rows":
        """Some of the data sets of a stack."""
        raise NotImplementedError("These rows are one data set.")

    def as_stack_below(self, work: float) -> "Rows":
        """The same rows as a `Stack`, if a pass over them is less than this work."""
        return self

    def packed(self, by_rows: bool = False) -> "Rows":
        """A copy in C order and by group, if that is worth its time and its memory.

        It serves many passes in order, or else one that fetches single rows, `by_rows`.
        """
        return self

    def chunks_of_groups(self, most: int | None = None) -> list[slice]:
        """Slices of at most `most` groups. By default, so few that their sums stay small."""
        m = len(self.sizes)
        most = most or max(_MOST_CELLS // (self.k + 4) ** 2, 4)
        return [slice(first, min(first + most, m)) for first in range(0, m, most)]

    @abstractmethod
    def start(self, settings: Array, places: Array) -> None:
        """Fill in the starting places. For k = 1 they are the exact medians."""

    @abstractmethod
    def select(self, chosen: Any) -> "Rows":
        """Some of the groups."""

    @abstractmethod
    def thinned(self, steps: Array) -> "Rows":
        """About one in steps[i] of the rows of group i."""

    @abstractmethod
    def sweep(self, places: Array, whiteners: Array) -> Array:
        """The sums of one pass of a fit. Each whitener serves an equal share of the groups.

        Their dtype is the precision of the arithmetic.
        """

    @abstractmethod
    def moments(self, places: Array, whiteners: Array) -> Array:
        """Each group's Σ z, Σ z z' and Σ ‖z‖⁴ of the whitened residuals z. NaN propagates."""

    @abstractmethod
    def distances(self, places: Array, whiteners: Array, reports: Array) -> Distances:
        """The rows' distances. A NaN or infinite one sets its report's status to NON_FINITE."""

    @abstractmethod
    def residuals(self, places: Array, whiteners: Array) -> Array:
        """The whitened residuals (n, k), group after group, in this process."""

    @abstractmethod
    def head(self, limit: int) -> "Rows":
        """The first `limit` rows of each group, in this process."""

    @abstractmethod
    def taken(self, positions: Array) -> "Rows":
        """The rows at these sorted positions among those of all groups, in this process."""

    def add_by_group(self, add: AddPieces, shape: tuple[int, int]) -> Array:
        """Float32 sums with a row for each group, from one pass over the rows in order."""
        raise NotImplementedError("These rows are at hand in any order.")

    @abstractmethod
    def in_blocks(self, cut: Cut) -> "Rows":
        """The same rows, with the blocks as groups."""

    @abstractmethod
    def map_groups(self, function: Callable[[Array, slice], Any], cells: int) -> list[Any]:
        """``function(segments, positions)`` for chunks of groups with about `cells` values each.

        It is called in parallel, in a process that holds all rows of those groups.
        """

    @abstractmethod
    def centred_distances(self, whiteners: Array, scales: Array) -> Distances:
        """The distances from each block's own centre. `scales` has a typical one for each."""

    @abstractmethod
    def explain_nonfinite(self, nan_policy: str) -> None:
        """Raise for an infinity, or under "raise" for a NaN, naming its row and column."""

    @abstractmethod
    def excerpt(self, i: int, limit: int) -> Array:
        """At most `limit` rows of group `i`, spread over it, as float64: for a diagnosis."""
