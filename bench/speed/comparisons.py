"""What is timed against what. Both sides of a comparison run one after the other."""

from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pingouin
import polars as pl
from pyriemann.geometry.covariance import covariance_mest
from scipy.linalg import eigvalsh
from statsmodels.robust.covariance import cov_tyler

import fastscatter as fs

from ..changes import by_changeforest, by_ruptures
from ..peers import cai_liu_xia, frechet
from .null_baseline import numpy_null_distribution
from .workload import IRIS, SHAPES, correlated_t3, name_of, two_groups

rank_test = partial(fs.rank_test, method="asymptotic")
Sides = dict[str, Callable[[], Any]]


class Comparison(NamedTuple):
    table: str
    name: str
    prepare: Callable[[], Sides]
    """The calls: "ours" and the baselines, of which the fastest counts."""
    shares: tuple[float, float] = (1, 1)
    """The times of ours and of the baselines are multiplied by these."""
    gap: Callable[[Any, Any], float] | None = None
    """The disagreement of two results, which must be below 1e-6."""


def statistic_gap(ours: Any, theirs: Any) -> float:
    return abs(ours.statistic / theirs.statistic - 1)


def shape_gap(ours: np.ndarray, theirs: np.ndarray) -> float:
    return float(np.log(eigvalsh(ours, theirs)).std())


def against_reference(n: int, k: int) -> Sides:
    groups = two_groups(n, k)
    return {"ours": lambda: rank_test(*groups), "numpy": lambda: fs.reference.rank_test(*groups)}


def against_tyler_peers(n: int, k: int) -> Sides:
    x = correlated_t3(n, k)
    transposed, tol = x.T.copy(), 1e-9 if n < 1000 else 1e-7  # no tighter than ours
    options = {"tol": tol, "n_iter_max": 1000, "assume_centered": True}
    return {
        "ours": lambda: fs.tyler(x).shape,
        "statsmodels": lambda: cov_tyler(x, maxiter=1000, eps=tol).cov,
        "pyriemann": lambda: covariance_mest(transposed, "tyl", **options),
    }


def batch() -> Sides:
    a, b = correlated_t3(2 * 10**6, 2).reshape(2, 10_000, 100, 2)
    return {
        "ours": lambda: rank_test(a, b),
        "numpy": lambda: [fs.reference.rank_test(a[i], b[i]) for i in range(100)],
    }


def permutation(groups: list[np.ndarray]) -> Sides:
    locations, rng = rank_test(*groups).fit.locations, np.random.default_rng(0)
    pool = np.concatenate([x - at for x, at in zip(groups, locations, strict=True)])
    cuts = np.cumsum([len(x) for x in groups])[:-1]
    resamples = [np.split(rng.permutation(pool), cuts) for _ in range(100)]
    return {
        "ours": lambda: fs.rank_test(*groups, method="permutation"),
        "numpy": lambda: [fs.reference.rank_test(*resample, tol=1e-7) for resample in resamples],
    }


def iris() -> list[np.ndarray]:
    return np.split(np.loadtxt(IRIS, delimiter=",", skiprows=1, usecols=range(4)), 3)


def null(sizes: tuple[int, int], k: int, draws: int) -> Sides:
    return {
        "ours": lambda: fs.null_distribution(sizes, k, n_resamples=draws),
        "numpy": lambda: numpy_null_distribution(sizes, k, draws, 0),
    }


def numpy_box_m(*groups: np.ndarray) -> float:
    """The statistic, without its correction."""
    degrees = np.array([len(x) - 1 for x in groups])
    covariances = np.array([np.cov(x.T) for x in groups])
    pooled = np.tensordot(degrees / degrees.sum(), covariances, 1)
    logs = np.linalg.slogdet([pooled, *covariances]).logabsdet
    return degrees @ (logs[0] - logs[1:])


def against_numpy_box_m(test: Callable[..., Any], n: int, k: int) -> Sides:
    groups = two_groups(n, k)
    return {"ours": lambda: test(*groups), "numpy": lambda: numpy_box_m(*groups)}


def against_plain_compare(n_covariates: int = 0, **options: Any) -> Sides:
    x, labels = correlated_t3(10**6, 10), np.arange(10**6) // 500_000
    if n_covariates:
        options["covariates"] = np.random.default_rng(1).normal(size=(10**6, n_covariates))
    plain = partial(fs.compare, x, groups=labels)
    return {"ours": partial(plain, **options), "plain": plain}


def against_chi_square_batch(test: Callable[..., Any]) -> Sides:
    groups = correlated_t3(400_000, 4).reshape(2, 1000, 200, 4)
    return {"ours": lambda: test(*groups), "chi-square": lambda: rank_test(*groups)}


def window_against_halves() -> Sides:
    halves = two_groups(1000, 10)
    return {"ours": window_of(50_000, 10), "chi-square": lambda: rank_test(*halves)}


def against_pingouin(test: Callable[..., Any], form: str) -> Sides:
    columns, labels = [f"x{j}" for j in range(10)], np.arange(10**6) // 500_000
    frame = pd.DataFrame(correlated_t3(10**6, 10), columns=columns)
    text = np.array(["control", "treated"])[np.random.default_rng(1).permutation(labels)]
    frame["group"] = labels if form == "sorted" else text
    ours = pl.from_pandas(frame) if form == "polars" else frame
    box_m = np.errstate(all="ignore")(pingouin.box_m)  # its determinants overflow at this n
    return {
        "ours": lambda: test(ours, groups="group"),
        "pingouin": lambda: box_m(frame, columns, "group"),
    }


def against_easy(case: str) -> Sides:
    n, k, rng = 10**6, 10, np.random.default_rng(1)
    x = correlated_t3(n, k)
    easy = np.split(x, 2)
    if case == "First call at a new n":
        lengths = count(1)
        ours = lambda: rank_test(easy[0], easy[1][next(lengths) :])  # noqa: E731
    elif "labels" in case:
        ours = partial(rank_test, x, groups=rng.integers(1000 if "1,000" in case else 2, size=n))
    else:
        groups = {
            "Skewed (lognormal)": lambda: np.split(rng.lognormal(size=(n, k)), 2),
            "Fortran order": lambda: map(np.asfortranarray, easy),
            "float32": lambda: np.split(x.astype(np.float32), 2),
            "1,000 groups": lambda: np.split(x, 1000),
            "Ten times the rows": lambda: two_groups(10 * n, k),
        }[case]()
        ours = partial(rank_test, *groups)
    return {"ours": ours, "easy": lambda: rank_test(*easy)}


def against_a_seen_n() -> Sides:
    """No table of scores is kept for the first size by the time that it comes round again."""
    x, turns = correlated_t3(600, 2), count()

    def new() -> Any:
        n = 50 + next(turns) % 301  # 200 on average
        return rank_test(x[: n // 2], x[n // 2 : n])

    return {"ours": new, "easy": lambda: rank_test(x[:100], x[100:200])}


def against_one_worker(test: Callable[..., Any], n: int, k: int) -> Sides:
    groups = two_groups(n, k)
    return {"ours": lambda: test(*groups, workers=2), "one": lambda: test(*groups, workers=1)}


def against_one_product(test: Callable[..., Any], n: int, k: int) -> Sides:
    x = correlated_t3(n, k)
    return {"ours": lambda: test(*np.split(x, 2)), "product": lambda: x.T @ x}


def against_default(test: Callable[..., Any], n: int, k: int) -> Sides:
    groups = two_groups(n, k)
    return {"ours": lambda: test(*groups), "rank": lambda: fs.rank_test(*groups)}


def compare_against_wide() -> Sides:
    groups = np.split(np.random.default_rng(0).standard_t(3, (100, 20_000)), 2)
    return {"ours": lambda: fs.compare(*groups), "wide": lambda: fs.wide_test(*groups)}


def compare_against_peers(n: int, k: int) -> Sides:
    groups = two_groups(n, k)
    peers = {"CLX": lambda: cai_liu_xia(*groups), "Fréchet": lambda: frechet(*groups)}
    return {"ours": lambda: fs.compare(*groups)} | peers


def window_of(reference_rows: int, k: int) -> Callable[[], Any]:
    monitor, window = fs.Monitor(correlated_t3(reference_rows, k)), correlated_t3(1000, k, seed=1)
    return lambda: monitor.update(window)


def monitor_against_frechet(k: int) -> Sides:
    """The peer keeps the reference's root, and gives no p-value."""
    root = np.linalg.cholesky(np.cov(correlated_t3(50_000, k).T))
    window = correlated_t3(1000, k, seed=1)

    def distance() -> float:
        covariance = np.cov(window.T)
        shared = np.sqrt(np.abs(np.linalg.eigvalsh(root.T @ covariance @ root))).sum()
        return (root * root).sum() + covariance.trace() - 2 * shared

    return {"ours": window_of(50_000, k), "Fréchet": distance}


def changes_against_peers() -> Sides:
    x = correlated_t3(10_000, 20)
    x[5000:, 0] *= 1.5
    peers = {"ruptures": lambda: by_ruptures(x), "changeforest": lambda: by_changeforest(x)}
    return {"ours": lambda: fs.change_points(x)} | peers


def ten_times(call_on: Callable[[int], Callable[[], Any]]) -> Sides:
    return {"ours": call_on(10**6), "fewer": call_on(10**5)}


def default_call(n: int, k: int, m: int, factor: float = 1.0, sets: tuple[int, ...] = ()) -> Sides:
    x = correlated_t3(n * int(np.prod(sets)), k).reshape(*sets, n, k)
    groups = np.split(x, m, axis=-2)
    groups[0] *= factor
    return {"ours": lambda: fs.rank_test(*groups), "chi-square": lambda: rank_test(*groups)}


def _by_shape(table: str, prepare: Any, gap: Any) -> list[Comparison]:
    return [
        Comparison(table, name_of(*shape), partial(prepare, *shape), gap=gap) for shape in SHAPES
    ]


def _many(name: str, prepare: Callable[[], Sides], ours: int, theirs: int) -> Comparison:
    return Comparison("many", name, prepare, (1 / ours, 1 / theirs))


_DEFAULTS = {
    "1,000,000 × 10, two groups": (10**6, 10, 2),
    "The same, one group twice as wide": (10**6, 10, 2, 2.0),
    "The same in 100 groups": (10**6, 10, 100),
    "The same in 1,000 groups": (10**6, 10, 1000),
    "50,000 × 200": (50_000, 200, 2),
    "20,000 × 768": (20_000, 768, 2),
    "300 + 300 × 10, one group twice as wide": (600, 10, 2, 2.0),
    "1,000 data sets of 500 + 500 × 4": (1000, 4, 2, 1.0, (1000,)),
    "The same, one group wider by half": (1000, 4, 2, 1.5, (1000,)),
}
_HARDER = (
    "First call at a new n",
    "Skewed (lognormal)",
    "Shuffled labels",
    "Fortran order",
    "float32",
    "1,000 groups",
    "1,000 groups, shuffled labels",
    "Ten times the rows",
)
_FRAMES = {
    "`box_m_test`, pandas, sorted integer labels": (fs.box_m_test, "sorted"),
    "Chi-square `rank_test`, pandas, shuffled text labels": (rank_test, "pandas"),
    "Chi-square `rank_test`, Polars, shuffled text labels": (rank_test, "polars"),
}
_THREADED = {
    "`rank_test`, 1,000,000 × 10": (rank_test, 10**6, 10),
    "`rank_test`, 50,000 × 200": (rank_test, 50_000, 200),
    "Permutation, 200 × 2": (partial(fs.rank_test, method="permutation"), 200, 2),
}
_WIDE_SHAPES = [(50_000, 200), (20_000, 384), (20_000, 768)]
_HIGH_K = [
    ("`compare`", fs.compare, [(100_000, 384), (20_000, 384), (20_000, 768)]),
    ("`rank_test`", fs.rank_test, [*_WIDE_SHAPES, (10_000, 1536)]),
    ("`rank_test`, chi-square", rank_test, _WIDE_SHAPES),
]
_PEERS = {
    "`compare`, 1,000,000 × 10; Box's M by `numpy.cov`": partial(
        against_numpy_box_m, fs.compare, 10**6, 10
    ),
    "`compare` on a frame of 1,000,000 × 10; pingouin's Box's M": partial(
        against_pingouin, fs.compare, "pandas"
    ),
    "`rank_test` on the same; pingouin's Box's M": partial(
        against_pingouin, fs.rank_test, "pandas"
    ),
    "`compare`, 20,000 × 384; Cai, Liu & Xia or Fréchet": partial(
        compare_against_peers, 20_000, 384
    ),
    "`Monitor`, a window of 1,000 × 10; Fréchet": partial(monitor_against_frechet, 10),
    "`Monitor`, a window of 1,000 × 384; Fréchet": partial(monitor_against_frechet, 384),
    "`change_points`, 10,000 × 20; ruptures or changeforest": changes_against_peers,
}
_CALLS = {
    "`compare`; `rank_test`, 1,000,000 × 10": partial(against_default, fs.compare, 10**6, 10),
    "`wide_test`; `rank_test`, 1,000,000 × 10": partial(against_default, fs.wide_test, 10**6, 10),
    "`wide_test`; `rank_test`, 200,000 × 50": partial(against_default, fs.wide_test, 200_000, 50),
    "`compare`; `wide_test`, 100 × 20,000": compare_against_wide,
}
_OPTIONS = {
    '`hypothesis="correlation"`, 1,000,000 × 10; plain `compare`': partial(
        against_plain_compare, hypothesis="correlation"
    ),
    "Three covariates; plain `compare`": partial(against_plain_compare, 3),
    "`compare`, 1,000 data sets of 200 + 200 × 4; the chi-square batch": partial(
        against_chi_square_batch, fs.compare
    ),
    "`rank_test` on the same; the chi-square batch": partial(
        against_chi_square_batch, fs.rank_test
    ),
    "A window of 1,000 × 10; a chi-square test of its halves": window_against_halves,
}
_GROWTH = {
    "`compare`": lambda n: partial(fs.compare, *two_groups(n, 10)),
    "`change_points`": lambda n: partial(fs.change_points, correlated_t3(n, 10)),
    "A window of `Monitor`, with that reference": lambda n: window_of(n, 10),
}
COMPARISONS = [
    *_by_shape("rank", against_reference, statistic_gap),
    *(
        Comparison("default", name, partial(default_call, *args))
        for name, args in _DEFAULTS.items()
    ),
    *(
        Comparison("wide", f"{name}, {name_of(*shape)}", partial(against_one_product, test, *shape))
        for name, test, shapes in _HIGH_K
        for shape in shapes
    ),
    *(Comparison("peers", name, prepare) for name, prepare in _PEERS.items()),
    *(Comparison("calls", name, prepare) for name, prepare in _CALLS.items()),
    *(Comparison("options", name, prepare) for name, prepare in _OPTIONS.items()),
    *(Comparison("growth", name, partial(ten_times, call_at)) for name, call_at in _GROWTH.items()),
    *_by_shape("tyler", against_tyler_peers, shape_gap),
    _many("A batch of 10,000 tests of 200 × 2", batch, 10_000, 100),
    _many("Permutation, 200 × 2", lambda: permutation(two_groups(200, 2)), 9999, 100),
    _many("Permutation, iris", lambda: permutation(iris()), 9999, 100),
    _many("`null_distribution`, 200 × 2", partial(null, (100, 100), 2, 50_000), 50_000, 50_000),
    _many("`null_distribution`, 1,000 × 10", partial(null, (500, 500), 10, 2000), 2000, 2000),
    *(
        Comparison(
            "box",
            f"`box_m_test` on arrays, {name_of(*shape)}",
            partial(against_numpy_box_m, fs.box_m_test, *shape),
        )
        for shape in ((10**6, 10), (10_000, 1536))
    ),
    *(Comparison("box", name, partial(against_pingouin, *args)) for name, args in _FRAMES.items()),
    *(Comparison("harder", case, partial(against_easy, case)) for case in _HARDER),
    Comparison("harder", "First call at a new n, 200 × 2", against_a_seen_n),
    *(
        Comparison("workers", name, partial(against_one_worker, *args))
        for name, args in _THREADED.items()
    ),
]
