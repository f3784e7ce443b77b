"""The rank test in plain NumPy and SciPy: the place to read the method.

Numbers in brackets are equations of Hallin & Paindaveine (2008), *Optimal rank-based tests for
homogeneity of scatter*, Ann. Statist. 36(3).

A row that lies on its group's location has no direction of its own. It gets the sign that balances
those of the other rows, a vector U of length ρ ≤ 1, and U U' is topped up with (1 - ρ²) I/k.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._rank_scores.densities import Gaussian, PowerExponential, Student
from .._rank_scores.functions import PowerScore
from .._util.errors import ConvergenceWarning, warn
from .._util.typing import Array


class Result(NamedTuple):
    """The outcome of a test in plain NumPy.

    Attributes
    ----------
    statistic, df, pvalue
        The statistic, its degrees of freedom and its p-value.
    scale_statistic, shape_statistic : float
        Its two parts. In the rank test they add up to it.
    """

    statistic: float
    df: int
    pvalue: float
    scale_statistic: float
    shape_statistic: float


class Estimate(NamedTuple):
    """An estimate in plain NumPy.

    Attributes
    ----------
    location : (k,) array
    shape : (k, k) array
        With determinant 1.
    scale : float
        The median distance under them.
    """

    location: Array
    shape: Array
    scale: float


class _Group(NamedTuple):
    location: Array  # (k,)
    root: Array  # (k, k), the Cholesky factor of the shape
    residuals: Array  # (n, k)
    directions: Array  # (n, k): the residuals, except for rows on the location
    rho: Array  # (n,): the length of each sign; 1, except for rows on the location


def rank_test(
    *samples: ArrayLike, score: Any = "vdw", tol: float = 1e-9, max_iter: int = 10_000
) -> Result:
    """Test that the groups share one scatter matrix.

    Parameters
    ----------
    *samples : (n_i, k) arrays
        One per group; 1-D means k = 1.
    score : "vdw", "wilcoxon", "spearman", PowerScore, a density or a function of u
        The weight of each rank u in (0, 1).
    tol : float
        A fit stops once its estimating equations hold to this accuracy.
    max_iter : int
        The limit on each fit's iterations.

    Returns
    -------
    Result
        The statistic Q, its parts and its chi-square p-value.

    See Also
    --------
    fastscatter.rank_test : The compiled test, which gives the same statistic.

    References
    ----------
    .. [1] Hallin, M. and Paindaveine, D. (2008). Optimal rank-based tests for homogeneity of
       scatter. Annals of Statistics 36, 1261-1298. Equation (5.5).

    Examples
    --------
    >>> import fastscatter as fs
    >>> a, b = fs.sample(fs.Student(3), 200, 2, rng=0).reshape(2, 100, 2)
    >>> result = fs.reference.rank_test(a, 3 * b)
    >>> result.df, result.pvalue < 0.001
    (3, True)
    """
    if len(samples) < 2:
        raise ValueError(f"rank_test needs at least two groups, but it got {len(samples)}.")
    groups = [_fit_group(_as_rows(x), tol, max_iter) for x in samples]
    residuals = np.concatenate([group.residuals for group in groups])
    directions = np.concatenate([group.directions for group in groups])
    rho = np.concatenate([group.rho for group in groups])
    sizes = np.array([len(group.rho) for group in groups])
    m, (n, k) = len(groups), residuals.shape
    K, J = _score(score, k)

    # Signs and ranks under the pooled shape
    root = _fit_shape(directions, rho, tol, max_iter)
    whitened, lengths = _whiten(directions, root)
    signs = whitened * (rho / lengths)[:, None]
    scores = K(_mid_ranks(_whiten(residuals, root)[1]) / (n + 1))

    # The signed-rank scatter matrices (1.3)
    cuts = np.cumsum(sizes)[:-1]
    parts = zip(np.split(signs, cuts), np.split(scores, cuts), strict=True)
    S = np.array([_topped_up((U.T * w) @ U / len(w), w.mean()) for U, w in parts])

    # (5.5), summed about the weighted mean rather than over pairs
    D = S - np.average(S, axis=0, weights=sizes)
    traces = np.trace(D, axis1=1, axis2=2)
    traceless = D - traces[:, None, None] * np.eye(k) / k
    scale = float(sizes @ traces**2 / (J - k**2))
    shape = float(sizes @ (traceless**2).sum(axis=(1, 2)) * k * (k + 2) / (2 * J))
    df = (m - 1) * k * (k + 1) // 2
    return Result(scale + shape, df, float(special.chdtrc(df, scale + shape)), scale, shape)


def tyler(
    x: ArrayLike, location: ArrayLike | None = None, *, tol: float = 1e-9, max_iter: int = 10_000
) -> Estimate:
    """Tyler's shape about a known location.

    Parameters
    ----------
    x : (n, k) array
        The rows.
    location : (k,) array, optional
        0 by default.
    tol : float
        The fit stops once its estimating equations hold to this accuracy.
    max_iter : int
        The limit on its iterations.

    Returns
    -------
    Estimate
        The location, the shape with determinant 1, and the median distance under them.

    See Also
    --------
    fastscatter.tyler : The compiled estimator.

    References
    ----------
    .. [1] Tyler, D. E. (1987). A distribution-free M-estimator of multivariate scatter. Annals of
       Statistics 15, 234-251.
    """
    rows = _as_rows(x)
    centre = np.zeros(rows.shape[1]) + (0.0 if location is None else np.asarray(location))
    residuals = rows - centre
    directions = residuals[residuals.any(axis=1)]
    root = _fit_shape(directions, np.ones(len(directions)), tol, max_iter)
    return _estimate(centre, root, residuals)


def hettmansperger_randles(x: ArrayLike, *, tol: float = 1e-9, max_iter: int = 10_000) -> Estimate:
    """The location and shape at which the signs of `x` have mean 0 and second moment I/k.

    Parameters
    ----------
    x : (n, k) array
        The rows.
    tol : float
        The fit stops once its estimating equations hold to this accuracy.
    max_iter : int
        The limit on its iterations.

    Returns
    -------
    Estimate
        The location, the shape with determinant 1, and the median distance under them.

    See Also
    --------
    fastscatter.hettmansperger_randles : The compiled estimator.

    References
    ----------
    .. [1] Hettmansperger, T. P. and Randles, R. H. (2002). A practical affine equivariant
       multivariate median. Biometrika 89, 851-860.
    """
    group = _fit_group(_as_rows(x), tol, max_iter)
    return _estimate(group.location, group.root, group.residuals)


def _fit_group(x: Array, tol: float, max_iter: int) -> _Group:
    """Alternate Weiszfeld's step for the location with Tyler's for the shape."""
    n, k = x.shape
    origin = np.median(x, axis=0)
    x = x - origin
    if k == 1:
        theta = np.median(x, axis=0)  # what rounding left, so that the two middle values tie
        return _Group(origin + theta, np.eye(1), x - theta, np.ones((n, 1)), np.ones(n))

    theta, root = np.zeros(k), _first_root(x)
    for _ in range(max_iter):
        z, d = _whiten(x - theta, root)
        # Weiszfeld's step is the mean weighted by 1/d, which crawls or divides by zero near a row.
        # So leave out the c copies of the nearest row; `pull` is the others' pull away from it.
        j = d.argmin()
        copies = np.flatnonzero(d <= d[j] * (1 + 1e-9))
        copies = copies[(x[copies] == x[j]).all(axis=1)]
        d[copies] = np.inf
        weights = 1 / d
        pull = weights @ z - weights.sum() * z[j]
        # The row holds back up to c of it. If that is all of it, the location is the row itself:
        # the subgradient condition. Otherwise, at the solution, -held is the row's ordinary sign.
        strength = np.linalg.norm(pull) / len(copies)
        held = pull / (len(copies) * max(strength, 1))
        theta = x[j] + root @ pull * (1 - 1 / max(strength, 1)) / weights.sum()
        direction = -root @ held

        signs = z * weights[:, None]
        signs[copies] = -held
        root, gap = _tyler_step(root, signs)
        if max(gap, np.linalg.norm(np.ones(n) @ signs) / n) < tol:
            break
    else:
        warn(ConvergenceWarning(f"A group's fit did not converge in max_iter={max_iter} steps."))

    residuals = x - theta
    directions, rho = residuals.copy(), np.ones(n)
    directions[copies] = direction if direction.any() else 1.0  # any will do when ρ = 0
    rho[copies] = min(strength, 1)
    return _Group(origin + theta, root, residuals, directions, rho)


def _fit_shape(directions: Array, rho: Array, tol: float, max_iter: int) -> Array:
    """The Cholesky factor of Tyler's shape."""
    root = _first_root(directions)
    for _ in range(max_iter):
        z, d = _whiten(directions, root)
        root, gap = _tyler_step(root, z * (rho / d)[:, None])
        if gap < tol:
            return root
    warn(ConvergenceWarning(f"Tyler's shape did not converge in max_iter={max_iter} steps."))
    return root


def _tyler_step(root: Array, signs: Array) -> tuple[Array, float]:
    """The next Cholesky factor, and how far the signs' second moment is from I/k."""
    n, k = signs.shape
    moment = k * _topped_up(signs.T @ signs / n, 1.0)
    step = np.linalg.cholesky(moment)
    return _unit_determinant(root @ step), float(np.linalg.norm(moment - np.eye(k)))


def _topped_up(moment: Array, trace: float) -> Array:
    """Spread evenly what signs shorter than 1 leave missing from a second moment's trace."""
    k = len(moment)
    return moment + (trace - np.trace(moment)) * np.eye(k) / k


def _first_root(residuals: Array) -> Array:
    """A start that takes out the columns' units."""
    return _unit_determinant(np.diag(np.abs(residuals).mean(axis=0)))


def _unit_determinant(root: Array) -> Array:
    return root / np.exp(np.log(np.diag(root)).mean())


def _whiten(residuals: Array, root: Array) -> tuple[Array, Array]:
    """The rows in the frame where the shape is I, and their lengths there (1.2)."""
    z = residuals @ np.linalg.inv(root).T
    return z, np.sqrt(np.einsum("ij,ij->i", z, z))


def _mid_ranks(distances: Array) -> Array:
    """Ranks from 1 to n. Runs of distances that differ only by rounding share their mean rank."""
    n = len(distances)
    order = np.argsort(distances)
    ordered = distances[order]
    apart = np.diff(ordered) > min(1e-10, 1e-3 / n) * ordered[1:]
    edges = np.flatnonzero(np.concatenate([[True], apart, [True]]))
    ranks = np.empty(n)
    ranks[order] = np.repeat((edges[:-1] + edges[1:] + 1) / 2, np.diff(edges))
    return ranks


def _score(score: Any, k: int) -> tuple[Callable[[Array], Array], float]:
    """The score function K, which integrates to k, and the integral J of its square."""
    match score:
        case "vdw" | Gaussian():
            return _score(PowerExponential(1), k)
        case "wilcoxon":
            return _score(PowerScore(1), k)
        case "spearman":
            return _score(PowerScore(2), k)
        case PowerScore(a):
            return lambda u: k * (a + 1) * u**a, (k * (a + 1)) ** 2 / (2 * a + 1)
        case PowerExponential(eta):
            return lambda u: 2 * eta * special.gammaincinv(k / (2 * eta), u), k * (k + 2 * eta)
        case Student(nu):
            J = k * (k + 2) * (k + nu) / (k + nu + 2)
            return lambda u: (k + nu) * special.betaincinv(k / 2, nu / 2, u), J
    if not callable(score):
        raise ValueError(
            f"score={score!r} is not valid. Use 'vdw', 'wilcoxon', 'spearman', PowerScore(a), a "
            "density or a function of u on (0, 1)."
        )
    from scipy.integrate import quad

    factor = k / quad(score, 0, 1, epsabs=0, epsrel=1e-10, limit=1000)[0]
    J = factor**2 * quad(lambda u: score(u) ** 2, 0, 1, epsabs=0, epsrel=1e-10, limit=1000)[0]
    return lambda u: factor * np.vectorize(score, otypes=[float])(u), J


def _as_rows(x: ArrayLike) -> Array:
    rows = np.asarray(x, dtype=np.float64)
    return rows[:, None] if rows.ndim == 1 else rows


def _estimate(location: Array, root: Array, residuals: Array) -> Estimate:
    return Estimate(location, root @ root.T, float(np.median(_whiten(residuals, root)[1])))
