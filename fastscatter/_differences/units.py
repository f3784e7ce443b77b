"""The parts of the data that are independent of one another: rows, clusters or stretches of time.

An estimate's error is, to first order, a sum of one influence value from each row. The values of a
unit are added up, and the squares of those sums estimate the variance.
"""

import numpy as np

from .._util.typing import Array

_EACH_ROW = np.empty(0, np.int32)


class Units:
    """The independent units, from a code for each row of each group. None makes each row one.

    Attributes
    ----------
    codes : list of int32 arrays
        From 0 to the group's `widths`. Empty for independent rows, whose influence values have
        one sum: the root of the sum of their squares.
    shared : bool
        Whether some unit has rows in several groups. The codes are then the same in all.
    df : (m,) array
        The degrees of freedom of each group's variances.
    """

    def __init__(self, sizes: Array, codes: list[Array] | None = None) -> None:
        self.sizes = sizes
        self.shared = False
        self.are_rows = codes is None
        self.codes = [_EACH_ROW] * len(sizes)
        self.widths = [1] * len(sizes)
        self._factors: list[Array | float] = [1.0] * len(sizes)
        self.df = sizes - 1.0
        self.total_df = float(self.df.sum())
        if codes is None:
            return
        numbered = [np.unique(group_codes, return_inverse=True) for group_codes in codes]
        names = np.unique(np.concatenate([unit_names for unit_names, _ in numbered]))
        self.shared = len(names) < sum(len(unit_names) for unit_names, _ in numbered)
        for i, (unit_names, positions) in enumerate(numbered):
            if self.shared:
                unit_names, positions = names, names.searchsorted(unit_names)[positions]
            self.codes[i] = positions.astype(np.int32)
            self.widths[i] = len(unit_names)
            shares = np.bincount(positions, minlength=len(unit_names)) / sizes[i]
            # A large unit draws the estimate towards itself, which hides part of its influence.
            self._factors[i] = 1 / np.sqrt(np.maximum(1 - shares, 1e-9))
            self.df[i] = max(1 / (shares @ shares) - 1, 1.0)
        self.total_df = min(float(self.df.sum()), len(names) - 1.0)

    def add_up(self, i: int, influences: Array) -> Array:
        """The sums of the influence values of group i's rows."""
        if len(self.codes[i]):
            return np.bincount(self.codes[i], influences, self.widths[i])
        return np.sqrt([np.einsum("i,i", influences, influences)])

    def covariances(self, sums: list[Array]) -> Array:
        """From each group's sums for p figures: (p, m) variances, or (p, m, m) if `shared`."""
        scaled = [unit_sums * factor for unit_sums, factor in zip(sums, self._factors, strict=True)]
        if self.shared:
            together = np.stack(scaled, axis=1)
            return together @ together.swapaxes(1, 2)
        return np.column_stack([(unit_sums * unit_sums).sum(axis=1) for unit_sums in scaled])


def stretches(sizes: Array) -> list[Array]:
    """Each row's stretch of time. Stretches grow in both number and length with the group."""
    counts = np.maximum(np.rint(1.5 * np.cbrt(sizes)), 2).astype(np.int64)
    firsts = counts.cumsum() - counts
    return [
        first + np.arange(n) * c // n for first, c, n in zip(firsts, counts, sizes, strict=True)
    ]
