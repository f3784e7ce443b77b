"""Blocks as residuals from which everything is gone that the null hypothesis leaves free."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.rows.base import Rows
from .._util.typing import Array
from . import residuals
from .ranks import normal_scores


@dataclass(frozen=True)
class Reader:
    factors: Array
    """As from `residuals.column_factors`: (1, columns) or (blocks, columns)."""
    covariates: int
    hypothesis: str
    damping: float = residuals.LEAST_DAMPING
    """As in `residuals.location_weights`. The lighter the tails, the nearer a location is to the mean."""

    @property
    def k(self) -> int:
        return self.factors.shape[1] - self.covariates

    def select(self, blocks: Any) -> "Reader":
        """The reader for some of the blocks."""
        return self if len(self.factors) == 1 else replace(self, factors=self.factors[blocks])

    def __call__(self, segments: Array, part: slice) -> Array:
        """(blocks, k, rows) in float32, for the blocks at these positions."""
        factors = self.select(part).factors
        exact = self.hypothesis != "equal"
        return self.centre(residuals.deviations(segments, factors, self.covariates, exact))

    def read_all(self, blocks: Rows) -> Array:
        """The same for every block, in this process."""
        return np.concatenate(blocks.map_groups(self, residuals.CELLS))

    def centre(self, z: Array) -> Array:
        """Take from each block its location, and all else that the hypothesis leaves free."""
        if self.hypothesis == "equal":
            return residuals.centre(residuals.as_float32(z), self.damping)
        if self.hypothesis == "correlation":
            return normal_scores(z)
        return self._centred_and_rescaled(z)

    def _centred_and_rescaled(self, z: Array) -> Array:
        # First by plain means, which bring any units into range, and then robustly.
        z = np.clip(z, -1e150, 1e150, dtype=np.float64)
        z -= z.mean(axis=2, keepdims=True)
        self._rescale(z, np.abs(z).mean(axis=2))
        z = residuals.centre(z, self.damping)
        for _ in range(2):
            weights = residuals.location_weights(z, 1.0)
            self._rescale(z, np.sqrt((z * z) @ weights[..., None])[..., 0])
        return residuals.as_float32(z)

    def _rescale(self, z: Array, spreads: Array) -> None:
        """Divide each block by the root mean square of its columns' spreads (blocks, k)."""
        overall = np.sqrt((spreads * spreads).mean(axis=1, keepdims=True))
        z /= np.where(overall > 0, overall, 1)[..., None]
