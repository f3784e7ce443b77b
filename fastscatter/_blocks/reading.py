"""Blocks as residuals from which everything is gone that the null hypothesis leaves free."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.rows.base import Rows
from .._util.typing import Array
from . import residuals
from .decoys import Decoys
from .filling import filled
from .ranks import add_noise_to_constants, normal_scores


@dataclass(frozen=True)
class Reader:
    factors: Array
    """As from `residuals.column_factors`: (sets, 1, columns) or (1, blocks, columns)."""
    covariates: int
    hypothesis: str
    dampings: Array | None = None
    """(sets,), as for `residuals.centre`. On light tails they bring a location near the mean."""
    ranks_columns: bool = False
    """Whether correlations are those of the columns' normal scores."""
    weighs_rows: bool = True
    """False where ties leave even those scores skewed, so that weights would correlate them."""
    hidden: Array | None = None
    """The values of each block that count as missing, laid out as by `residuals.packed_gaps`."""
    decoys: Decoys | None = None

    @property
    def k(self) -> int:
        return self.factors.shape[2] - self.covariates

    @property
    def varies(self) -> Array:
        """(sets, k): flags the columns that have a spread in some block."""
        return self.factors[..., : self.k].max(axis=1) > 0

    @property
    def reads_all_alike(self) -> bool:
        """Whether it also suits some of a block's rows, or blocks that it was not made for."""
        return self.hidden is None and self.decoys is None

    def select(self, blocks: Any) -> "Reader":
        """The reader for some of the blocks of each data set."""
        is_shared = self.factors.shape[1] == 1
        if is_shared and self.reads_all_alike:
            return self
        return replace(
            self,
            factors=self.factors if is_shared else self.factors[:, blocks],
            hidden=None if self.hidden is None else self.hidden[blocks],
            decoys=self.decoys and self.decoys.select(blocks),
        )

    def __call__(self, segments: Array, part: slice) -> Array:
        """(blocks, k, rows) in float32, for the blocks at these positions."""
        reader = self.select(part)
        z = self.centre(reader.deviations(segments, exact=self.hypothesis != "equal"))
        if self.ranks_columns:
            add_noise_to_constants(z, reader.factors[0, :, : self.k] > 0, part.start or 0)
        return z

    def deviations(self, segments: Array, exact: bool = True) -> Array:
        """For just the blocks that this reader is for: the rows less a point among them, times the
        factors, with gaps filled and without the covariates, each of which costs a block one row.

        They are float32 unless they must be `exact`.
        """
        covariates = self.covariates
        limit = residuals.EXACT_LIMIT if exact or covariates else residuals.FARTHEST
        z, has_gaps = residuals.gathered(segments, self.factors, limit)
        if self.hidden is not None:
            z[np.unpackbits(self.hidden, axis=2, count=z.shape[2]).view(bool)] = np.nan
            has_gaps = True
        if self.decoys:
            z = self.decoys.added_to(z)
            covariates = z.shape[1] - self.k
        if has_gaps:
            z = filled(z, covariates)
        return residuals.without_covariates(z, covariates, exact) if covariates else z

    def read_all(self, blocks: Rows) -> Array:
        """The same for every block, in this process."""
        return residuals.joined(blocks.map_groups(self, residuals.CELLS))

    def centre(self, z: Array) -> Array:
        """Take from each block its location, and all else that the hypothesis leaves free.

        It may overwrite z.
        """
        if self.hypothesis == "equal":
            return residuals.centre(residuals.as_float32(z), self.dampings)
        if self.ranks_columns:
            return normal_scores(z)
        return residuals.rescaled(z, self.dampings, by_column=self.hypothesis == "correlation")
