"""The interface of a test statistic, and the record of its value on some data."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from .._blocks.sizes import Room
from .._data.input.groups import Groups
from .._data.rows.base import Rows
from .._fit.fitted import Fitted
from .._util.errors import DegenerateDataError, PackageWarning
from .._util.typing import Array


@lru_cache(maxsize=64)
def _as_floats(degrees: tuple[int, ...]) -> Array:
    return np.array([degrees], np.float64)


@dataclass(slots=True)
class Measurement:
    """A statistic and its by-products. Every array has a first axis of data sets."""

    fitted: Fitted
    values: Array  # (sets, 3): the statistic, its scale part and its shape part
    matrices: Array  # (sets, m, k, k), in whitened coordinates
    weights: Any = None  # (sets, 2, m), as in GroupMatrices, or None
    details: dict[str, Any] = field(default_factory=dict)
    """Further fields of the result: a list or an array over data sets for each."""
    spreads: Any = None  # (sets, m), as in GroupMatrices, or None
    group_whiteners: Any = None  # (sets × m, k, k), where the groups' spreads may differ

    @property
    def whiteners(self) -> Array:
        """Those that make the residuals alike in all groups: a common one, or one for each."""
        return self.fitted.whiteners if self.group_whiteners is None else self.group_whiteners

    def some_sets(self, sets: Array) -> "Measurement":
        """The fits, whiteners and details of some data sets, which is all that blocks need."""
        count = len(self.fitted.reports)

        def rows_of(array: Array) -> Array:
            return array.reshape(count, -1)[sets].reshape(-1, *array.shape[1:])

        fitted = Fitted(*(rows_of(getattr(self.fitted, name)) for name in Fitted.__slots__))
        details = {name: np.asarray(by_set)[sets] for name, by_set in self.details.items()}
        group_whiteners = None if self.group_whiteners is None else rows_of(self.group_whiteners)
        return replace(self, fitted=fitted, details=details, group_whiteners=group_whiteners)


class Statistic(ABC):
    """A test statistic with its options. It pickles, and threads may share it."""

    title: str
    hypothesis = "equal"
    combine = "sum"
    takes_blocks = False
    """Whether it has `block_features`."""
    takes_stacks = True
    """Whether `measure` takes many data sets at once."""
    of_signs = False
    """The matrices are rank-score matrices, not covariances."""

    @property
    def fits_shape(self) -> bool:
        """Whether it estimates a k × k matrix, and inverts it."""
        return True

    @property
    def known_locations(self) -> Array | None:
        return None

    def fallback(self) -> "Statistic | None":
        """The statistic to try automatically where this one's fit does not exist."""
        return None

    def on_columns(self, kept: Array) -> "Statistic":
        """The same statistic for some of the columns."""
        return self

    def no_fit(self, sets: int, m: int, k: int) -> Fitted:
        """A fit of zeros, for `blank`."""
        return Fitted.zeros(sets, m, k)

    def is_slow(self, cost: float) -> bool:
        """Whether a call that usually has this cost can run so long that it must heed Ctrl-C."""
        return False

    def degrees(self, m: int, k: int) -> tuple[int, int, int]:
        """The degrees of freedom of the three values. A part with none does not exist."""
        df = (m - 1) * k * (k + 1) // 2
        return df, m - 1, df - (m - 1)

    def tails(self, values: Array, sizes: Array, k: int) -> Array:
        """The asymptotic p-values."""
        return special.chdtrc(_as_floats(self.degrees(len(sizes), k)), values)

    def df_denominator(self, sizes: Array, k: int) -> float | None:
        """The second degrees of freedom, where the asymptotic distribution is F."""
        return None

    def warnings(self, reports: Array, groups: Groups, method: str) -> list[PackageWarning]:
        """The warnings for data sets with these fits, whose p-values come from `method`."""
        return []

    def warnings_of_rows(self, rows: Rows) -> list[PackageWarning]:
        """The warnings that take a look at the rows of one data set."""
        return []

    def pool(self, rows: Rows, measured: Measurement) -> Array:
        """The residuals that a resample draws from."""
        return rows.residuals(measured.fitted.places, measured.whiteners)

    def aligned(self, pool: Array, sizes: Array) -> Array:
        """The `pool`, scaled to a typical size of 1, with its groups laid on each other."""
        return pool

    def room(self, rows: Rows, measured: Measurement) -> Room:
        """How many blocks `block_features` can afford."""
        return Room.for_features(rows.k * (rows.k + 1) // 2 + 1, rows.n)

    def block_rule(self, measured: Measurement) -> str:
        """How the blocks' scale and shape parts are combined."""
        return self.combine

    def adopt_blocks(self, measured: Measurement, blocks: list[Any]) -> None:
        """Take the blocks' statistic as the value, for a test that has no other."""
        return None

    def block_features(self, blocks: Rows, counts: Array, measured: Measurement) -> Array:
        """The features (sets, blocks, width) of groups that have `counts` blocks.

        The first feature makes the scale part, and the others the shape part.
        Apart from the shape and the scale of `measured`, nothing may depend on a block's group.
        """
        raise NotImplementedError(f"{self.title} has no block form.")

    @abstractmethod
    def check(self, groups: Groups) -> None:
        """Raise if the groups are too small for this test."""

    @abstractmethod
    def measure(self, rows: Rows) -> Measurement:
        """The statistic of one data set, or of a stack. A failed fit sets its status."""

    @abstractmethod
    def blank(self, fitted: Fitted, m: int) -> Measurement:
        """A measurement of zeros, with every field that a real one has."""

    def for_residuals(self, measured: Measurement) -> "Statistic":
        """The statistic to compute on resamples of this data set's whitened residuals."""
        raise NotImplementedError(f"{self.title} has no whitened residuals.")

    @abstractmethod
    def cost(self, sizes: Array, k: int) -> float:
        """The work of measuring one data set, in the units of `costs`."""

    @abstractmethod
    def explain(self, rows: Rows, fitted: Fitted) -> DegenerateDataError:
        """The error that says why the fit failed on finite data."""
