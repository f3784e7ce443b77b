"""Random data that several test files need. The studies in bench/ draw from here too."""

from functools import partial

import numpy as np
from scipy import special
from scipy.signal import lfilter

import fastscatter as fs

LAWS = {
    "Gaussian": lambda rng, shape: rng.standard_normal(shape),
    "t3": lambda rng, shape: fs.sample(fs.Student(3), *shape, rng=rng),
    "exponential": lambda rng, shape: rng.standard_exponential(shape),
    "lognormal": lambda rng, shape: rng.lognormal(size=shape),
    "Cauchy": lambda rng, shape: fs.sample(fs.Student(1), *shape, rng=rng),
}


def _with_atom(u, share, rest):
    """0 for this share of the u, and else the quantile function `rest`."""
    return np.where(u < share, 0.0, rest(np.maximum(u - share, 0.0) / (1 - share)))


def _two_modes(u, a):
    share = 0.5 - 0.3 * a
    within = np.where(u < share, u / share, (u - share) / (1 - share))
    return special.ndtri(within.clip(1e-12, 1 - 1e-12)) + (7 - 3 * a) * (u >= share)


def _counts(u, a):
    return special.pdtr(np.arange(40), 0.1 * 50**a).searchsorted(u).astype(float)


# The quantile function of each kind of column, at u. It is the more awkward, the nearer a is to 0.
COLUMNS = {
    "Gaussian": lambda u, a: special.ndtri(u),
    "bounded": lambda u, a: np.sin(np.pi / 2 * u) ** 2 if a > 0.5 else special.expit(20 * u - 10),
    "two modes": _two_modes,
    "skewed": lambda u, a: -np.log1p(-u) if a > 0.6 else np.exp((1.4 - a) * special.ndtri(u)),
    "heavy": lambda u, a: (1 - u) ** (0.6 * a - 0.8) - u ** (0.6 * a - 0.8),
    "zero-inflated": lambda u, a: _with_atom(u, 0.85 - 0.6 * a, lambda v: -np.log1p(-v)),
    "flags": lambda u, a: 1.0 * (u > 1 - 0.03 * 16**a),
    "counts": _counts,
    "spikes": lambda u, a: special.ndtri(u) + 50 * (u > 0.995 - 0.03 * a),
}
CORRELATION = 0.75  # of any two Gaussian columns, where they are correlated


def autoregressive(phi, shape, seed=0):
    """Stationary Gaussian series of unit variance. The shape ends in (rows, columns)."""
    shocks = np.random.default_rng(seed).standard_normal(shape)
    shocks[..., 1:, :] *= np.sqrt(1 - phi**2)
    return lfilter([1], [1, -phi], shocks, axis=-2)


def like_groups(
    kind: str, sizes: tuple, k: int, correlated: bool, rng: np.random.Generator
) -> list:
    """Groups of one distribution, with their own locations."""
    n = sum(sizes)
    z = rng.standard_normal((n, k))
    if correlated:
        z = np.sqrt(1 - CORRELATION) * z + np.sqrt(CORRELATION) * rng.standard_normal((n, 1))
    x = {
        "Gaussian": lambda: z,
        "t3": lambda: z / np.sqrt(rng.chisquare(3, (n, 1)) / 3),
        "Cauchy": lambda: z / rng.standard_normal((n, 1)),
        "lognormal": lambda: np.exp(z),
        "sparse": lambda: 1.0 * (z > 1.9),
        "counts": lambda: 1.0 * rng.poisson(np.exp(z)),
        "ratings": lambda: np.clip(np.round(1.2 * z), -2, 2),
    }[kind]()
    return [group + i for i, group in enumerate(np.split(x, np.cumsum(sizes)[:-1]))]


def shares(rng: np.random.Generator, decimals: tuple = (1, 2), parts: int = 5) -> list:
    """Percentages of one distribution, rounded differently in each group."""
    return [np.round(100 * rng.dirichlet(np.full(parts, 3.0), 40), places) for places in decimals]


def garch_columns(alpha, beta, rng, shape):
    """Each column has its own volatility. The rows must be a multiple of 100."""
    (n, k), burn_in = shape, 300
    z = rng.standard_normal((n + burn_in, k))
    # h' = ω + a h with a = α z² + β, solved 100 steps at a time.
    growth, variances, h = alpha * z**2 + beta, [], np.ones(k)
    for run in np.split(growth, len(z) // 100):
        product = run.cumprod(axis=0)
        after = product * (h + ((1 - alpha - beta) / product).cumsum(axis=0))
        variances, h = [*variances, h[None], after[:-1]], after[-1]
    return (z * np.sqrt(np.vstack(variances)))[burn_in:]


def _autoregressive(phi: float, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    shocks = rng.standard_normal((shape[0] + 300, shape[1]))
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], shocks, axis=0)[300:]


def _garch(a: float, b: float, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    n, k = shape
    return garch_columns(a, b, rng, (n, k + k % 2))[:, :k]


def _one_volatility(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    """Columns of returns that mostly follow one market."""
    return _garch(0.1, 0.85, rng, (shape[0], 1)) + 0.7 * _garch(0.1, 0.85, rng, shape)


SERIES = {
    "Gaussian": LAWS["Gaussian"],
    "t3": LAWS["t3"],
    "lognormal": LAWS["lognormal"],
    "tied": lambda rng, shape: rng.poisson(1.0, shape).astype(float),
    "AR(0.8)": partial(_autoregressive, 0.8),
    "AR(0.98)": partial(_autoregressive, 0.98),
    "t3 with a trend": lambda rng, shape: LAWS["t3"](rng, shape) + np.c_[: shape[0]] / 100,
    "GARCH(0.1, 0.85)": partial(_garch, 0.1, 0.85),
    "GARCH(0.05, 0.9)": partial(_garch, 0.05, 0.9),
    "GARCH(0.08, 0.9)": partial(_garch, 0.08, 0.9),
    "GARCH with a market": _one_volatility,
}


def series(
    law: str, n: int, k: int, seed: int, changes: int = 0, jumps: int = 0, strength: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Rows, and the positions of their changes.

    Every other stretch departs from the identity, in turn by one correlation of 0.6, by one
    column 1.6 times as wide, and by all columns 1.3 times as wide, or by `strength` times as much.
    """
    rng = np.random.default_rng([seed, n, k, changes, *law.encode()])
    x = SERIES[law](rng, (n, k))
    even = (np.arange(1, changes + 1) + rng.uniform(-0.2, 0.2, changes)) / (changes + 1)
    positions = (even * n).astype(np.int64)
    rho = min(0.6 * strength, 0.95)
    for i, rows in enumerate(np.split(x, positions)[1::2], seed):
        if i % 3 == 0:
            rows[:, 1] = rho * rows[:, 0] + np.sqrt(1 - rho**2) * rows[:, 1]
        elif i % 3 == 1:
            rows[:, -1] *= 1.6**strength
        else:
            rows *= 1.3**strength
    for row in rng.integers(1, n, jumps):  # from half a standard deviation to fifty
        x[row:] += rng.standard_normal(k) * 0.5 * 100 ** rng.random()
    return x, positions
