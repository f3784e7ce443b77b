"""The rank tests of proportional scatter and of equal correlations, in plain NumPy."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._util.typing import Array
from ._rank import (
    Result,
    _as_rows,
    _fit_group,
    _fit_shape,
    _Group,
    _mid_ranks,
    _score,
    _topped_up,
    _whiten,
)


def proportionality_test(*samples: ArrayLike, score: Any = "vdw") -> Result:
    """Test that the groups' scatter matrices are multiples of one matrix.

    It is the shape part of the rank test, with the distances ranked within each group.

    Parameters
    ----------
    *samples : (n_i, k) arrays
        One per group; 1-D means k = 1.
    score : str, PowerScore, density or callable
        As for `rank_test`.

    Returns
    -------
    Result
        The statistic and its chi-square p-value.

    See Also
    --------
    fastscatter.rank_test : Its ``hypothesis="proportional"`` is the compiled form.

    References
    ----------
    .. [1] Hallin, M. and Paindaveine, D. (2008). Optimal rank-based tests for homogeneity of
       scatter. Annals of Statistics 36, 1261-1298. The test adapts equation (5.5).
    """
    groups = [_fit_group(_as_rows(x), 1e-10, 10_000) for x in samples]
    directions, rho = map(np.concatenate, zip(*(g[3:] for g in groups), strict=True))
    root = _fit_shape(directions, rho, 1e-10, 10_000)
    S = [_scored_signs(group, root, score) for group in groups]
    return _beyond(S, [np.eye(len(root))], groups, score)


def correlation_test(*samples: ArrayLike, score: Any = "vdw") -> Result:
    """Test that the groups' scatter matrices differ only in each column's spread.

    The columns of each group are divided by their spreads, and what an error in those spreads could
    explain is left out of the statistic.

    Parameters
    ----------
    *samples : (n_i, k) arrays
        One per group; 1-D means k = 1.
    score : str, PowerScore, density or callable
        As for `rank_test`.

    Returns
    -------
    Result
        The statistic and its chi-square p-value.

    See Also
    --------
    fastscatter.rank_test : Its ``hypothesis="correlation"`` is the compiled form.

    References
    ----------
    .. [1] Hallin, M. and Paindaveine, D. (2008). Optimal rank-based tests for homogeneity of
       scatter. Annals of Statistics 36, 1261-1298. The test adapts equation (5.5).
    """
    groups = [_fit_group(_as_rows(x), 1e-10, 10_000) for x in samples]
    spreads = [np.linalg.norm(group.root, axis=1) for group in groups]
    correlations = [
        g.root @ g.root.T / np.outer(s, s) for g, s in zip(groups, spreads, strict=True)
    ]
    R = np.average(correlations, axis=0, weights=[len(group.rho) for group in groups])
    root = np.linalg.cholesky(R)
    S = [_scored_signs(g, s[:, None] * root, score) for g, s in zip(groups, spreads, strict=True)]
    inverse = np.linalg.inv(root)
    rescalings = [inverse @ (E @ R + R @ E) @ inverse.T for E in map(np.diag, np.eye(len(R)))]
    return _beyond(S, rescalings, groups, score)


def _scored_signs(group: _Group, root: Array, score: Any) -> Array:
    """The mean of K(R/(n_i + 1)) U U', with ranks R within the group."""
    n, k = group.residuals.shape
    whitened, lengths = _whiten(group.directions, root)
    U = whitened * (group.rho / lengths)[:, None]
    scores = _score(score, k)[0](_mid_ranks(_whiten(group.residuals, root)[1]) / (n + 1))
    return _topped_up((U.T * scores) @ U / n, scores.mean())


def _beyond(S: list[Array], free: list[Array], groups: list[_Group], score: Any) -> Result:
    """The between-group sum of (5.5), over what the `free` matrices leave of each S."""
    sizes, k = np.array([len(group.rho) for group in groups]), len(S[0])
    D = (S - np.average(S, axis=0, weights=sizes)).reshape(len(S), -1)
    basis = np.reshape(free, (len(free), -1))
    D -= D @ np.linalg.pinv(basis) @ basis
    Q = float(sizes @ (D**2).sum(axis=1) * k * (k + 2) / (2 * _score(score, k)[1]))
    df = (len(S) - 1) * (k * (k + 1) // 2 - len(free))
    return Result(Q, df, float(special.chdtrc(df, Q)), 0.0, Q)
