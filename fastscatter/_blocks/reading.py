"""Blocks as residuals from which everything is gone that the null hypothesis leaves free."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.rows.base import Rows
from .._util.typing import Array
from . import residuals
from .decoys import Decoys
from .ranks import add_noise_to_constants, normal_scores


@dataclass(frozen=True)
class Reader:
    factors: Array
    """As from `residuals.column_factors`: (1, columns) or (blocks, columns)."""
    covariates: int
    hypothesis: str
    damping: float = residuals.LEAST_DAMPING
    """As in `residuals.location_weights`. On light tails it brings a location near the mean."""
    ranks_columns: bool = False
    """Whether correlations are those of the columns' normal scores."""
    weighs_rows: bool = True
    """False where ties leave even those scores skewed, so that weights would correlate them."""
    hidden: Array | None = None
    """The values of each block that count as missing, laid out as by `residuals.packed_gaps`."""
    decoys: Decoys | None = None

    @property
    def k(self) -> int:
        return self.factors.shape[1] - self.covariates

    @property
    def reads_all_alike(self) -> bool:
        """Whether it also suits some of a block's rows, or blocks that it was not made for."""
        return self.hidden is None and self.decoys is None

    def select(self, blocks: Any) -> "Reader":
        """The reader for some of the blocks."""
        if len(self.factors) == 1 and self.reads_all_alike:
            return self
        return replace(
            self,
            factors=self.factors if len(self.factors) == 1 else self.factors[blocks],
            hidden=None if self.hidden is None else self.hidden[blocks],
            decoys=self.decoys and self.decoys.select(blocks),
        )

    def __call__(self, segments: Array, part: slice) -> Array:
        """(blocks, k, rows) in float32, for the blocks at these positions."""
        reader = self.select(part)
        z = self.centre(reader.deviations(segments, exact=self.hypothesis != "equal"))
        if self.ranks_columns:
            add_noise_to_constants(z, reader.factors[:, : self.k] > 0, part.start or 0)
        return z

    def deviations(self, segments: Array, exact: bool = True) -> Array:
        """As from `residuals.deviations`, for just the blocks that this reader is for."""
        covariates = self.covariates
        z, has_gaps = residuals.gathered(segments, self.factors, exact or covariates > 0)
        if self.hidden is not None:
            z[np.unpackbits(self.hidden, axis=2, count=z.shape[2]).view(bool)] = np.nan
        if self.decoys:
            z = self.decoys.added_to(z)
            covariates = z.shape[1] - self.k
        return residuals.completed(z, has_gaps or self.hidden is not None, covariates)

    def read_all(self, blocks: Rows) -> Array:
        """The same for every block, in this process."""
        return np.concatenate(blocks.map_groups(self, residuals.CELLS))

    def centre(self, z: Array) -> Array:
        """Take from each block its location, and all else that the hypothesis leaves free."""
        if self.hypothesis == "equal":
            return residuals.centre(residuals.as_float32(z), self.damping)
        if self.ranks_columns:
            return normal_scores(z)
        # First by plain means, which bring any units into range, and then robustly.
        z = np.clip(z, -1e150, 1e150, dtype=np.float64)
        z -= z.mean(axis=2, keepdims=True)
        self.rescale(z, np.abs(z).mean(axis=2))
        z = residuals.centre(z, self.damping)
        for _ in range(2):
            weights = residuals.location_weights(z, 1.0)
            self.rescale(z, np.sqrt((z * z) @ weights[..., None])[..., 0])
        return residuals.as_float32(z)

    def rescale(self, z: Array, spreads: Array) -> None:
        """Divide each block by its own spreads (blocks, k): column by column, or by their mean."""
        if self.hypothesis == "proportional":
            spreads = np.sqrt((spreads * spreads).mean(axis=1, keepdims=True))
        z /= np.where(spreads > 0, spreads, 1)[..., None]
