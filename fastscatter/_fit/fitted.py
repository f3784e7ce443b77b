"""The record that every fit returns."""

from dataclasses import dataclass

import numpy as np

from fastscatter_kernels import layout, triangular

from .._data.rows.base import Rows
from .._parallel.blas import blas_held_for
from .._util.errors import InputError
from .._util.typing import Array


@dataclass(slots=True)
class Fitted:
    """Locations and a common shape, for each data set of a stack. A failure sets its status."""

    reports: Array  # (sets, REPORT_FIELDS)
    places: Array  # (sets × m, ...): the locations, in the kernels' layout
    whiteners: Array  # (sets, k, k) lower triangular: whitened coordinates = whitener @ data
    roots: Array  # their inverses
    shapes: Array  # (sets, k, k), with determinant 1
    locations: Array  # (sets, m, k)

    @classmethod
    def zeros(cls, sets: int, m: int, k: int) -> "Fitted":
        return cls(
            reports=np.zeros((sets, layout.REPORT_FIELDS)),
            places=layout.new_places(sets * m, k),
            whiteners=np.zeros((sets, k, k)),
            roots=np.zeros((sets, k, k)),
            shapes=np.zeros((sets, k, k)),
            locations=np.zeros((sets, m, k)),
        )

    @property
    def failed(self) -> Array:
        return self.reports[:, layout.STATUS] > layout.EXHAUSTED

    @property
    def all_failed(self) -> bool:
        # The first status alone nearly always settles it, and is far quicker to read.
        return self.reports.item(layout.STATUS) > layout.EXHAUSTED and bool(self.failed.all())

    def working_scales(self) -> Array:
        """Undo what `describe` did to each SCALE. The scales are never 0, and 1 after a failure."""
        with np.errstate(all="ignore"):
            sizes = np.exp(np.log(self.whiteners.diagonal(axis1=1, axis2=2)).mean(axis=1))
            scales = self.reports[:, layout.SCALE] * sizes
        return np.where((scales > 0) & (scales < np.inf), scales, 1.0)

    def describe(self) -> None:
        """Fill in roots, shapes and locations, and turn each SCALE into the data's units."""
        results = self.roots, self.shapes, self.locations, self.reports
        with blas_held_for(self.roots.shape[1]):
            triangular.describe_fits(self.whiteners, self.places, results)


def propagates_nan(rows: Rows, nan_policy: str) -> bool:
    """Whether a NaN in the rows makes the result NaN. Raises for any other non-finite value."""
    rows.explain_nonfinite(nan_policy)
    if nan_policy == "propagate":
        try:
            rows.explain_nonfinite("raise")
        except InputError:
            return True
    return False
