"""What a named test supplies to the engine."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from fastscatter_kernels import layout

from .._input.groups import Groups
from .._rows.base import Rows
from .._util.typing import Array

if TYPE_CHECKING:
    from .._nulls.base import Plan


class Caution(NamedTuple):
    """A warning that is still to be given."""

    message: str
    category: type[Warning]


@dataclass(slots=True)
class Measurement:
    """A statistic and its by-products. Every array has a first axis of data sets."""

    reports: Array  # (sets, REPORT_FIELDS)
    places: Array  # (sets, m, ...): the locations
    whiteners: Array  # (sets, k, k) lower triangular: working coordinates = whitener @ data
    roots: Array  # their inverses
    shapes: Array  # (sets, k, k), with determinant 1
    matrices: Array  # (sets, m, k, k), in working coordinates
    weights: Array | None = None  # (sets, 2, m), as in GroupMatrices
    details: dict[str, Any] = field(default_factory=dict)
    """Further fields of the result: a list or an array over data sets for each."""

    @classmethod
    def zeros(cls, sets: int, m: int, k: int) -> "Measurement":
        square = (sets, k, k)
        return cls(
            np.zeros((sets, layout.REPORT_FIELDS)),
            np.zeros((sets, m, layout.PLACE_ROWS, layout.padded(k))),
            np.zeros(square),
            np.zeros(square),
            np.zeros(square),
            np.zeros((sets, m, k, k)),
        )

    def arrays(self) -> tuple[Array, ...]:
        return self.reports, self.places, self.whiteners, self.roots, self.shapes, self.matrices


class Statistic(ABC):
    """A test statistic with its options. It pickles, and threads may share it."""

    title: str
    of_signs = False
    """The matrices are rank-score matrices, not covariances."""
    has_parts = True

    @abstractmethod
    def check(self, groups: Groups) -> None:
        """Raise if the groups are too small for this test."""

    @abstractmethod
    def measure(self, rows: Rows) -> Measurement:
        """One data set of any size, on `rows.workers` threads. Failure is a status."""

    @abstractmethod
    def measure_sets(self, segments: Array, k: int) -> Measurement:
        """Many small data sets of one design, (sets, m, fields), on the calling thread."""

    @abstractmethod
    def blank(self, sets: int, m: int, k: int) -> Measurement:
        """A measurement of zeros, with every field that a real one has."""

    @abstractmethod
    def for_residuals(self, measured: Measurement) -> "Statistic":
        """The statistic to compute on resamples of this data set's whitened residuals."""

    @abstractmethod
    def cost(self, sizes: Array, k: int) -> float:
        """The work of `measure_sets` on one data set, in the units of `_cost`."""

    @abstractmethod
    def explain(self, rows: Rows, measured: Measurement) -> str:
        """Why finite data gave a status worse than EXHAUSTED."""

    def cautions(self, reports: Array, groups: Groups) -> list[Caution]:
        """Doubts about the data sets with these reports."""
        return []

    def canceller(self, cost: float) -> Any:
        """A function that cuts short running calls of `measure_sets`, if they could be long."""
        return None

    def tail(self, statistic: Any, df: int, sizes: Array, k: int) -> tuple[Any, float | None]:
        """The asymptotic p-value, and the denominator's degrees of freedom if its law is F."""
        return special.chdtrc(df, statistic), None

    def simulate(self, measured: Measurement, rows: Rows, count: int, plan: "Plan") -> Array:
        """The scale and shape parts of `count` draws from a distribution-free null."""
        raise NotImplementedError(f"{self.title} has no distribution-free null.")
