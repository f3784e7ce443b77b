"""Score functions K on (0, 1), with an integral of k (Hallin and Paindaveine 2008, §2.3)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, TypeAlias

import numpy as np

from .._util import checks
from .._util.typing import Array
from .densities import Density, Gaussian, PowerExponential, Student
from .quadrature import integrate
from .quantiles import beta_quantile, gamma_quantile, log_probability


class Score(ABC):
    """What the engine needs of a score."""

    smooth: ClassVar[bool] = True
    """Analytic inside (0, 1) and hashable by value, so it may be interpolated and cached."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def values(self, u: Array, v: Array, k: int) -> Array:
        """K at `u`. `v` is 1 - u, given separately for accuracy in the upper tail."""

    @abstractmethod
    def variance(self, k: int) -> float:
        """The paper's L, the variance of K(U)."""

    def moments(self, k: int) -> tuple[float, float]:
        """The paper's J and L = J - k²."""
        variance = self.variance(k)
        return k * k + variance, variance

    def weights(self, k: int) -> tuple[float, float]:
        """The weights of one row in the scale and the shape part of the paper's equation (5.5)."""
        square, variance = self.moments(k)
        return 1 / variance, k * (k + 2) / (2 * square)


ScoreLike: TypeAlias = str | Score | Density | Callable[[Any], Any]


@dataclass(frozen=True)
class PowerScore(Score):
    """The score K(u) = k (a + 1) u^a.

    Parameters
    ----------
    a : float
        Greater than 0. 1 is the Wilcoxon score and 2 the Spearman score; larger values put more
        weight on the outermost rows.
    """

    a: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "a", checks.positive("a", self.a))

    @property
    def name(self) -> str:
        """What a result calls this score."""
        return {1.0: "Wilcoxon", 2.0: "Spearman"}.get(self.a) or f"PowerScore({self.a:g})"

    def values(self, u: Array, v: Array, k: int) -> Array:
        return k * (self.a + 1) * np.exp(self.a * log_probability(u, v))

    def variance(self, k: int) -> float:
        return k * k * self.a * (self.a / (2 * self.a + 1))


@dataclass(frozen=True)
class _PowerExponentialScore(Score):
    eta: float

    @property
    def name(self) -> str:
        return "van der Waerden" if self.eta == 1 else f"PowerExponential({self.eta:g})"

    def values(self, u: Array, v: Array, k: int) -> Array:
        return 2 * self.eta * gamma_quantile(k / (2 * self.eta), u, v)

    def variance(self, k: int) -> float:
        return 2 * k * self.eta


@dataclass(frozen=True)
class _StudentScore(Score):
    nu: float

    @property
    def name(self) -> str:
        return f"Student({self.nu:g})"

    def values(self, u: Array, v: Array, k: int) -> Array:
        # The paper's F form, without its overflow at small ν.
        return (k + self.nu) * beta_quantile(k / 2, self.nu / 2, u, v)

    def variance(self, k: int) -> float:
        return 2 * k * (self.nu / (k + self.nu + 2))


class _CustomScore(Score):
    """The user's function of u, divided by its integral."""

    smooth = False

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function
        probe = self._evaluate(np.arange(1, 1000) / 1000)
        # Centred and of unit size, the function's square neither cancels nor overflows.
        size = float(np.abs(probe).max()) or 1.0
        centre = float(np.median(probe / size))
        with np.errstate(over="ignore"):
            offset = integrate(lambda u, v: self._evaluate(u) / size - centre, least=1e-10)
            mean = centre + offset
            variance = integrate(lambda u, v: (self._evaluate(u) / size - mean) ** 2, least=1e-20)
        if math.isnan(variance):
            raise ValueError(
                f"score={self._label} is not square-integrable on (0, 1), or too rough to "
                "integrate. Use a function that grows more slowly than 1/sqrt(u) and 1/sqrt(1 - u)."
            )
        if math.sqrt(variance) <= 1e-12 * abs(mean):
            raise ValueError(
                f"score={self._label} is constant on (0, 1), so it ignores the ranks. Use a "
                "function that varies, such as lambda u: u**2."
            )
        if abs(mean) <= 1e-7 * math.sqrt(variance):
            raise ValueError(
                f"score={self._label} integrates to 0 on (0, 1), so it cannot be rescaled to "
                "integrate to k. Square it, or add a constant."
            )
        self._integral = mean * size
        self._relative_variance = variance / mean**2

    @property
    def _label(self) -> str:
        return str(getattr(self._function, "__name__", type(self._function).__name__))

    @property
    def name(self) -> str:
        return f"custom ({self._label})"

    def values(self, u: Array, v: Array, k: int) -> Array:
        u = np.asarray(u, dtype=np.float64)
        return k * (self._evaluate(u.ravel()).reshape(u.shape) / self._integral)

    def variance(self, k: int) -> float:
        return k * k * self._relative_variance

    def _evaluate(self, u: Array) -> Array:
        with np.errstate(all="ignore"):
            try:
                values = np.asarray(self._function(u.copy()))
            except Exception:  # a scalar-only function can fail on an array in any way
                values = None
            if values is None or values.shape != u.shape or values.dtype == object:
                values = np.array([self._evaluate_one(point) for point in u.tolist()])
        if values.dtype.kind not in "biuf":
            raise TypeError(f"score={self._label} must return real numbers, not {values.dtype}.")
        values = values.astype(np.float64)
        if not np.isfinite(values).all():
            bad = np.flatnonzero(~np.isfinite(values))[0]
            raise ValueError(
                f"score={self._label} must be finite for 0 < u < 1, but at u = {u[bad]:.12g} it "
                f"is {values[bad]}."
            )
        return values

    def _evaluate_one(self, u: float) -> float:
        try:
            return float(self._function(u))
        except (ArithmeticError, TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(
                f"score={self._label} must take one argument, 0 < u < 1, and return a finite real "
                f"number, but at u = {u:.12g} it gave {type(error).__name__}: {error}."
            ) from error


_NAMED: dict[str, Score] = {
    "vdw": _PowerExponentialScore(1.0),
    "wilcoxon": PowerScore(1),
    "spearman": PowerScore(2),
}


@lru_cache(maxsize=256)
def _optimal_score(density: Density) -> Score:
    if isinstance(density, Student):
        return _StudentScore(density.nu)
    if isinstance(density, PowerExponential):
        return _PowerExponentialScore(density.eta)
    return _NAMED["vdw"]


def resolve_score(score: Any, argument: str = "score", also: str = "adaptive") -> Score:
    """The `Score` that an argument stands for. `also` is a name that the caller handles itself."""
    if isinstance(score, str):
        if score in _NAMED:
            return _NAMED[score]
        if score == "adaptive":
            raise ValueError(
                f"{argument}='adaptive' chooses a score from the data, so it works only in "
                "rank_test. Pass a fixed score here, such as 'vdw' or Student(5)."
            )
    elif type(score) in (Student, Gaussian, PowerExponential):
        return _optimal_score(score)
    elif isinstance(score, Score):
        return score
    elif callable(score) and not isinstance(score, type):
        return _CustomScore(score)
    kind = ValueError if isinstance(score, str) else TypeError
    raise kind(
        f"{argument}={score!r} is not valid. Use 'vdw', 'wilcoxon', 'spearman', {also!r}, "
        "PowerScore(a), Gaussian(), Student(nu), PowerExponential(eta) or a function on (0, 1)."
    )
