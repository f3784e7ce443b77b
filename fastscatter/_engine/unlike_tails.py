"""Whether groups clearly differ in their tails, which a rank test takes for their scale."""

import numpy as np
from scipy import special

from .._data.rows.base import Rows

# A group needs 20 far values. The other limits bound the cost of this check.
_LEAST_ROWS, _MOST_ROWS, _MOST_GROUPS, _MOST_COLUMNS = 200, 2000, 8, 12
_FAR_SHARE = 0.1  # of the values. Fewer would show the tails better, but need more rows
_INFLATION = 1.6  # of the variance of a share, since each group's spreads are estimated
_CLEAR_PVALUE, _CLEAR_RATIO = 1e-3, 1.3  # the note needs strong evidence, and a gap that matters


def heaviest_and_lightest(rows: Rows) -> tuple[int, int] | None:
    """The positions of those two among the largest groups, or None if tails are alike.

    Each column of each group is measured in its own median deviation, so no difference in scatter
    counts. The groups are then compared in their shares of far values.
    """
    groups = np.argsort(-rows.sizes, kind="stable")[:_MOST_GROUPS]
    groups = groups[rows.sizes[groups] >= _LEAST_ROWS].tolist()
    if len(groups) < 2:
        return None
    step = -(-rows.k // _MOST_COLUMNS)
    lengths = []
    is_continuous = True
    for i in groups:
        x = rows.excerpt(i, _MOST_ROWS)[:, ::step].T / 2  # the gaps cannot overflow
        ordered = np.sort(x)
        is_continuous &= (np.diff(ordered) > 0).mean(axis=1) > 0.5
        deviations = np.abs(x - ordered[:, [x.shape[1] // 2]])
        typical = np.sort(deviations)[:, [x.shape[1] // 2]]
        lengths.append(np.minimum(deviations, 1e3 * typical) / np.maximum(typical, 1e-300))
    if not np.any(is_continuous):
        return None

    sizes = np.array([group_lengths.shape[1] for group_lengths in lengths])
    pooled = np.hstack(lengths)[is_continuous]
    limits = np.sort(pooled)[:, [int((1 - _FAR_SHARE) * sizes.sum())]]
    far = (pooled > limits).mean(axis=0)
    shares = np.add.reduceat(far, sizes.cumsum() - sizes) / sizes
    chi_square = sizes @ (shares - far.mean()) ** 2 / (_INFLATION * far.var() + 1e-300)
    is_clear = special.chdtrc(len(groups) - 1, chi_square) < _CLEAR_PVALUE
    if not is_clear or shares.max() < _CLEAR_RATIO * shares.min():
        return None
    return groups[shares.argmax()], groups[shares.argmin()]
