"""What the estimators and tests ask of the data, wherever its rows live."""

from abc import ABC, abstractmethod

from .._input.groups import Groups
from .._statistics.scores.functions import Score
from .._util.typing import Array


class Distances(ABC):
    """The distance of every row from its group's location. It stays where the rows are."""

    @abstractmethod
    def order_statistics(self, wanted: Array) -> Array:
        """The distances at the given positions, from 0, in sorted order."""

    @abstractmethod
    def scored_sums(self, score: Score, tie: float, wanted: Array) -> tuple[Array, Array, int]:
        """The groups' sums of K U U', the order statistics, and the rows in long runs of ties.

        It may be called once.
        """


class Rows(ABC):
    """The rows of m groups. Places, sums and settings are described in the kernels' layout."""

    groups: Groups
    """The user's data, for labels and messages. Thinning and selecting do not change it."""
    sizes: Array
    k: int
    n: int
    workers: int | None
    segments: Array | None = None
    """Where the rows are in this process, so that a kernel can run a whole fit on them."""

    @abstractmethod
    def start(self, settings: Array, places: Array) -> None:
        """Fill in the starting places. For k = 1 they are the exact medians."""

    @abstractmethod
    def select(self, chosen: Array) -> "Rows":
        """Some of the groups."""

    @abstractmethod
    def thinned(self, steps: Array) -> "Rows":
        """About one in steps[i] of the rows of group i."""

    @abstractmethod
    def sweep(self, places: Array, whiteners: Array) -> Array:
        """The sums of one pass of a fit, under one whitener for all groups or one for each.

        Their dtype is the precision of the arithmetic.
        """

    @abstractmethod
    def moments(self, places: Array, whiteners: Array) -> Array:
        """Each group's Σ z, Σ z z' and Σ ‖z‖⁴ of the residuals z under its own whitener.

        The kernel is `moments.moment_pieces`. Sums over parts of a group merge by plain addition,
        and a NaN or infinite value shows as a sum that is not finite. The caller overwrites them.
        """

    @abstractmethod
    def distances(self, places: Array, whitener: Array) -> Distances | None:
        """None if a residual is NaN or infinite."""

    @abstractmethod
    def residuals(self, places: Array, whitener: Array, limit: int, seed: int) -> Array:
        """The whitened residuals (n, k), or a random sample of about `limit` of them."""

    @abstractmethod
    def explain_nonfinite(self, nan_policy: str) -> None:
        """Raise for an infinity, or under "raise" for a NaN, naming its place."""

    @abstractmethod
    def excerpt(self, i: int, limit: int) -> Array:
        """At most `limit` rows of group `i`, spread over it, as float64: for a diagnosis."""
