"""The paper's three families of elliptical densities, and sampling from them."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._util import checks
from .._util.limits import check_dimensions
from .._util.typing import Array, Seed
from .quantiles import log_beta_quantile, log_gamma_quantile


class Density(ABC):
    """A radial density f: x has density proportional to f(d), with d² = (x - θ)' Σ⁻¹ (x - θ)."""

    @abstractmethod
    def radial_log_quantile(self, u: Array, v: Array, k: int) -> Array:
        """The log of the quantile of d at `u` in dimension `k`. `v` is 1 - u, for accuracy."""

    @abstractmethod
    def kurtosis(self, k: int) -> float:
        """The paper's κ = k E[d⁴] / ((k + 2) E[d²]²) - 1; infinite without fourth moments."""

    @abstractmethod
    def _from_normals(self, normals: Array, rng: np.random.Generator) -> None:
        """Turn standard normal rows (..., k) into rows of this density, in place."""


@dataclass(frozen=True)
class Gaussian(Density):
    """The normal density, f(d) = exp(-d²/2). Its scatter matrix is its covariance.

    As ``score=``, it is the van der Waerden score.
    """

    def radial_log_quantile(self, u: Array, v: Array, k: int) -> Array:
        return (math.log(2) + log_gamma_quantile(k / 2, u, v)) / 2

    def kurtosis(self, k: int) -> float:
        return 0.0

    def _from_normals(self, normals: Array, rng: np.random.Generator) -> None:
        """They are Gaussian already."""


@dataclass(frozen=True)
class Student(Density):
    """The multivariate t density, f(d) = (1 + d²/ν)^(-(k + ν)/2).

    Its scatter matrix is the usual scale matrix: the covariance is ν / (ν - 2) times as large,
    where ν > 2. As ``score=``, it is the score that is optimal under this density.

    Parameters
    ----------
    nu : float
        The degrees of freedom, greater than 0. Smaller values give heavier tails.
    """

    nu: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "nu", checks.positive("nu", self.nu))

    def radial_log_quantile(self, u: Array, v: Array, k: int) -> Array:
        # d² = ν B / (1 - B), with B ~ Beta(k/2, ν/2) and so 1 - B ~ Beta(ν/2, k/2).
        log_b = log_beta_quantile(k / 2, self.nu / 2, u, v)
        large = log_b > -math.log(2)
        log_rest = np.array(np.log1p(-np.exp(np.where(large, -np.inf, log_b))))
        log_rest[large] = log_beta_quantile(
            self.nu / 2, k / 2, np.asarray(v)[large], np.asarray(u)[large]
        )
        return (math.log(self.nu) + log_b - log_rest) / 2

    def kurtosis(self, k: int) -> float:
        return 2 / (self.nu - 4) if self.nu > 4 else math.inf

    def _from_normals(self, normals: Array, rng: np.random.Generator) -> None:
        log_gamma = _log_gamma_draws(self.nu / 2, normals.shape[:-1], rng)
        normals *= np.exp((math.log(self.nu / 2) - log_gamma) / 2)[..., None]


@dataclass(frozen=True)
class PowerExponential(Density):
    """The power-exponential density, f(d) = exp(-d^(2η)/2).

    Its covariance is 2^(1/η) Γ((k + 2)/(2η)) / (k Γ(k/(2η))) times its scatter matrix.
    As ``score=``, it is the score that is optimal under this density.

    Parameters
    ----------
    eta : float
        Greater than 0. 1 is the Gaussian; smaller values give heavier tails, larger ones lighter.
    """

    eta: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "eta", checks.positive("eta", self.eta))

    def radial_log_quantile(self, u: Array, v: Array, k: int) -> Array:
        # d^(2η) / 2 ~ Gamma(k/(2η))
        return (math.log(2) + log_gamma_quantile(k / (2 * self.eta), u, v)) / (2 * self.eta)

    def kurtosis(self, k: int) -> float:
        a = k / (2 * self.eta)
        step = 1 / self.eta
        if a > 100:
            # At large k the difference below is O(1/k) and would drown in rounding. It equals
            # the trigamma function averaged over a triangle of half-width `step`.
            t, weights = special.roots_sh_legendre(16)
            trigamma = special.polygamma(1, a + step * np.array([t, 2 - t])).sum(axis=0)
            log_ratio = step**2 * (weights * t) @ trigamma
        else:
            log_ratio = math.lgamma(a + 2 * step) - 2 * math.lgamma(a + step) + math.lgamma(a)
        return float(special.expm1(log_ratio - math.log1p(2 / k)))

    def _from_normals(self, normals: Array, rng: np.random.Generator) -> None:
        log_gamma = _log_gamma_draws(normals.shape[-1] / (2 * self.eta), normals.shape[:-1], rng)
        distances = np.exp((math.log(2) + log_gamma) / (2 * self.eta))
        normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
        normals *= distances[..., None]


def _log_gamma_draws(a: float, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    if a >= 1:
        return np.log(rng.standard_gamma(a, shape))
    # Gamma(a) = Gamma(a + 1) U^(1/a), which underflows at small a unless kept as a log.
    return np.log(rng.standard_gamma(a + 1, shape)) - rng.standard_exponential(shape) / a


def check_density(density: Any) -> Density:
    if isinstance(density, Density):
        return density
    raise TypeError(
        f"density must be Gaussian(), Student(nu) or PowerExponential(eta), not {density!r}."
    )


def draw(
    density: Density, shape: tuple[int, ...], root: Array | None, rng: np.random.Generator
) -> Array:
    """Rows of `shape` (..., k), centred on 0, with scatter ``root @ root.T``."""
    rows = rng.standard_normal(shape)
    with np.errstate(over="ignore", invalid="ignore"):
        density._from_normals(rows, rng)
        if root is not None:
            rows = rows @ root.T
    if not np.isfinite(rows).all():
        raise ValueError(
            f"A draw from density={density!r} overflowed float64. Use lighter tails (a larger "
            "nu or eta) or a smaller scatter."
        )
    return rows


def sample(
    density: Density,
    n: int,
    k: int,
    location: ArrayLike | None = None,
    scatter: ArrayLike | None = None,
    rng: Seed = None,
) -> Array:
    """Draw rows from an elliptical distribution.

    Parameters
    ----------
    density : Gaussian, Student or PowerExponential
        The family, which sets how heavy the tails are.
    n, k : int
        Rows and columns.
    location : (k,) array, optional
        The centre; 0 by default.
    scatter : (k, k) array, optional
        Symmetric and positive definite; the identity by default. It is the covariance of a
        `Gaussian` and the usual scale matrix of a `Student`. Hallin and Paindaveine [2]_ instead
        scale every density to a median distance of 1; the constant factor changes no test.
    rng : int, numpy.random.Generator or None
        None draws fresh entropy.

    Returns
    -------
    (n, k) array
        Independent rows.

    See Also
    --------
    simulate_power : Runs a test on many such samples.

    References
    ----------
    .. [1] Fang, K.-T., Kotz, S. and Ng, K. W. (1990). Symmetric Multivariate and Related
       Distributions. Chapman and Hall.
    .. [2] Hallin, M. and Paindaveine, D. (2008). Optimal rank-based tests for homogeneity of
       scatter. Annals of Statistics 36, 1261-1298.

    Examples
    --------
    >>> import numpy as np
    >>> import fastscatter as fs
    >>> x = fs.sample(fs.Gaussian(), 100_000, 2, scatter=[[4, 1], [1, 2]], rng=0)
    >>> np.cov(x.T).round(1).tolist()
    [[4.0, 1.0], [1.0, 2.0]]
    """
    check_density(density)
    n = checks.integer("n", n, least=0)
    k = checks.integer("k", k)
    check_dimensions(1, k)
    centre = None if location is None else checks.finite_array("location", location, (k,))
    root = None if scatter is None else checks.cholesky("scatter", scatter, k)
    rows = draw(density, (n, k), root, checks.generator(rng))
    if centre is not None:
        rows += centre
    return rows
