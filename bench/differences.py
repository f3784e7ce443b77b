"""How well `differences` holds its word: ``python -m bench.differences [study ...]``.

``errors`` gives the coverage of the intervals and the family-wise error, on data whose true spreads
and correlations are known. ``dependent`` does so for clusters and series. ``hard`` does so for like
groups that are tiny, unbalanced or unlike in their dependence, and ``random`` for designs drawn at
random. ``power`` gives the chance of a true find, ``tails`` that of the summary's line on tails,
and ``speed`` the processor time, for which OPENBLAS_NUM_THREADS should be 1.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import signal, stats

import fastscatter as fs

from . import markdown

# Each turns correlated Gaussian rows into rows whose sin(πτ/2) is still that correlation.
LAWS = {
    "Gaussian": lambda rng, z: z,
    "t3": lambda rng, z: z / np.sqrt(rng.chisquare(3, (len(z), 1)) / 3),
    "lognormal": lambda rng, z: np.exp(z),
}
# These change Kendall's tau, or have no variance.
HARD_LAWS = LAWS | {
    "Cauchy": lambda rng, z: z / np.abs(rng.standard_normal((len(z), 1))),
    "ratings": lambda rng, z: np.clip(np.rint(z + 0.7), -2, 2),
    "rare": lambda rng, z: (z > 1.3) * 1.0,
}
GOLUB = Path(__file__).parents[2] / "shared" / "data" / "golub.csv"
Noise = Callable[[np.random.Generator, list[int], int], tuple[np.ndarray, dict[str, Any]]]


def independent(rng, sizes, k):
    return rng.standard_normal((sum(sizes), k)), {}


def series(phi, rng, sizes, k):
    steps = np.sqrt(1 - phi**2) * rng.standard_normal((sum(sizes) + 200, k))
    return signal.lfilter([1], [1, -phi], steps, axis=0)[200:], {"serial": True}


def subjects(crossed, rng, sizes, k):
    """Five rows of each subject in a group, which share 70% of their variance."""
    codes = np.concatenate([np.arange(n) for n in sizes]) if crossed else np.arange(sum(sizes))
    codes //= 5
    effects = rng.standard_normal((codes.max() + 1, k))[codes]
    noise = rng.standard_normal(effects.shape)
    return np.sqrt(0.7) * effects + np.sqrt(0.3) * noise, {"clusters": codes}


def unlike_series(phis, rng, sizes, k):
    parts = [series(phi, rng, [n], k)[0] for phi, n in zip(phis, sizes, strict=True)]
    return np.concatenate(parts), {"serial": True}


def unlike_clusters(lengths, rng, sizes, k):
    """Each group has clusters of its own length, whose rows share half of their variance."""
    firsts = np.cumsum(sizes) - sizes
    each = zip(firsts, sizes, lengths, strict=True)
    codes = np.concatenate([first + np.arange(n) // length for first, n, length in each])
    effects = rng.standard_normal((codes.max() + 1, k))[codes]
    return (effects + rng.standard_normal(effects.shape)) / np.sqrt(2), {"clusters": codes}


class Design(NamedTuple):
    name: str
    sizes: list[int]
    k: int
    noise: Noise = independent


DESIGNS = {
    "errors": [
        Design("100 and 100, k = 4", [100, 100], 4),
        Design("100 and 1,000, k = 4", [100, 1000], 4),
        Design("5 groups of 100, k = 10", [100] * 5, 10),
        Design("100 and 100, k = 30", [100, 100], 30),
        Design("2,000 and 2,000, k = 4", [2000, 2000], 4),
        Design("15 and 60, k = 4", [15, 60], 4),
        Design("50 groups of 20, k = 4", [20] * 50, 4),
    ],
    "dependent": [
        Design("Two series of 300, φ = 0.5", [300, 300], 4, partial(series, 0.5)),
        Design("Two series of 2,000, φ = 0.9", [2000, 2000], 4, partial(series, 0.9)),
        Design("30 and 100 subjects", [150, 500], 4, partial(subjects, False)),
        Design("100 subjects, each in 3 groups", [500] * 3, 4, partial(subjects, True)),
    ],
}
HARD = [
    Design("10 and 100, k = 30", [10, 100], 30),
    Design("15 and 60, k = 150", [15, 60], 150),
    Design("6 and 6, k = 30", [6, 6], 30),
    Design("5 and 1,000, k = 10", [5, 1000], 10),
    Design("30 and 1,000, k = 10", [30, 1000], 10),
    Design("20 clusters of 50, 200 of 5", [1000, 1000], 4, partial(unlike_clusters, [50, 5])),
    Design("20 clusters of 50, 1,000 of 1", [1000, 1000], 4, partial(unlike_clusters, [50, 1])),
    Design("5 clusters of 20, 100 of 2", [100, 200], 10, partial(unlike_clusters, [20, 2])),
    Design("6 subjects, each in 2 groups", [30, 30], 10, partial(subjects, True)),
    Design("1,000 at φ = 0.8, 20,000 at 0", [1000, 20_000], 4, partial(unlike_series, [0.8, 0])),
]


def covers(ends, truth):
    """The share of the intervals that hold the truth, among those that exist."""
    exists = ~np.isnan(ends[..., 0])
    held = (ends[..., 0] <= truth) & (truth <= ends[..., 1])
    return held[exists].mean() if exists.any() else np.nan


def rates(design: Design, law: str, samples: int, seed: int = 0) -> list[float]:
    """The coverage for scales, spreads and correlations, and the family-wise error.

    Columns j and l have the correlation 0.6^|j - l|. In the first group, the first column is three
    times as wide and the last has the opposite sign. Any other rejection is an error.
    """
    rng, sizes, k = np.random.default_rng(seed), design.sizes, design.k
    m, labels = len(sizes), np.arange(len(sizes)).repeat(sizes)
    common = 0.6 ** np.abs(np.subtract.outer(range(k), range(k)))
    widths, signs = np.ones((2, m, k))
    widths[0, 0], signs[0, -1] = 3, -1
    spread = widths / np.exp(np.average(np.log(widths), axis=0, weights=sizes))
    scale = np.exp(np.log(spread).mean(axis=1))
    correlation = common * signs[:, :, None] * signs[:, None, :]
    pairs, root, outcomes = np.triu_indices(k, 1), np.linalg.cholesky(common), []

    for _ in range(samples):
        noise, options = design.noise(rng, sizes, k)
        x = LAWS[law](rng, noise @ root.T * signs[labels]) * widths[labels]
        d = fs.differences(x, groups=labels, workers=1, **options)
        outcomes.append(
            [
                covers(d.scale_interval, scale),
                covers(d.spread_interval, spread),
                covers(d.correlation_interval[:, *pairs], correlation[:, *pairs]),
                min(d.spread_pvalue[1:].min(), d.correlation_pvalue[:-1, :-1].min()) <= 0.05,
            ]
        )
    return np.mean(outcomes, axis=0).tolist()


def draw(design: Design, law: str, correlation: float, rng: np.random.Generator):
    """Like groups, in which any two columns come from Gaussian ones with that correlation."""
    k = design.k
    noise, options = design.noise(rng, design.sizes, k)
    root = np.linalg.cholesky(correlation + (1 - correlation) * np.eye(k))
    labels = np.arange(len(design.sizes)).repeat(design.sizes)
    return HARD_LAWS[law](rng, noise @ root.T), {"groups": labels, "workers": 1, **options}


def quietly(*samples, **options) -> fs.Differences:
    """Constant columns and short series draw warnings. Such samples count like any other."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.DataWarning)
        warnings.simplefilter("ignore", fs.CalibrationWarning)
        return fs.differences(*samples, **options)


@cache
def true_correlation(law: str, correlation: float) -> float:
    if law in (*LAWS, "Cauchy") or not correlation:
        return correlation
    x = draw(Design("", [1_000_000], 2), law, correlation, np.random.default_rng(0))[0]
    return np.sin(np.pi / 2 * stats.kendalltau(*x.T).statistic)


def null_outcome(d: fs.Differences, correlation: float) -> list[float]:
    """The three coverages, whether anything was found, and whether tails were said to differ."""
    pairs = np.triu_indices(len(d.spread_pvalue), 1)
    return [
        covers(d.scale_interval, 1.0),
        covers(d.spread_interval, 1.0),
        covers(d.correlation_interval[:, *pairs], correlation),
        (d.spread_pvalue <= 0.05).any() or (d.correlation_pvalue <= 0.05).any(),
        d._unlike_tails is not None,
    ]


def null_rates(
    design: Design, law: str, samples: int, correlation: float = 0.0, seed: int = 0
) -> list[float]:
    rng, outcomes = np.random.default_rng(seed), []
    for _ in range(samples):
        x, options = draw(design, law, correlation, rng)
        outcomes.append(null_outcome(quietly(x, **options), true_correlation(law, correlation)))
    return np.nanmean(outcomes, axis=0).tolist()


def shuffled_rates(path: Path, k: int, samples: int) -> list[float]:
    """On k columns at random of a real table, whose true correlations are unknown."""
    table = np.loadtxt(path, str, delimiter=",", skiprows=1)
    labels, values = table[:, 0], table[:, 1:].astype(float)
    rng, outcomes = np.random.default_rng(0), []
    for _ in range(samples):
        x = values[:, rng.choice(values.shape[1], k, replace=False)]
        outcomes.append(null_outcome(quietly(x, groups=rng.permutation(labels), workers=1), 0.0))
    rates = np.mean(outcomes, axis=0)
    rates[2] = np.nan
    return rates.tolist()


def random_design(rng: np.random.Generator) -> Design:
    """2 to 10 groups of 5 to 3,000 rows, k from 1 to 40, and any kind of dependence."""

    def log_uniform(low, high, size=None):
        return np.exp(rng.uniform(np.log(low), np.log(high + 1), size)).astype(int)

    m, k = int(rng.choice([2, 2, 3, 5, 10])), int(log_uniform(1, 40))
    kind = str(rng.choice(["independent", "independent", "clusters", "paired", "series"]))
    if kind == "clusters":
        lengths = log_uniform(1, 30, m)
        sizes = np.maximum(lengths * log_uniform(3, 100, m), 5)
        return Design(kind, sizes.tolist(), k, partial(unlike_clusters, lengths))
    if kind == "paired":
        return Design(kind, (5 * log_uniform(3, 100, m)).tolist(), k, partial(subjects, True))
    if kind == "series":
        phis = rng.uniform(0, 0.8, m)
        return Design(kind, log_uniform(100, 2000, m).tolist(), k, partial(unlike_series, phis))
    return Design(kind, log_uniform(5, 2000, m).tolist(), k)


def random_rates(samples: int, seed: int = 0) -> dict[str, list[float]]:
    """One sample of each of many designs. For each region: its count, and `null_outcome`'s mean."""
    rng, regions = np.random.default_rng(seed), {}
    for _ in range(samples):
        design = random_design(rng)
        law = str(rng.choice(list(HARD_LAWS)))
        correlation = float(rng.choice([0.0, 0.5, 0.95]))
        x, options = draw(design, law, correlation, rng)
        outcome = null_outcome(quietly(x, **options), true_correlation(law, correlation))
        size = "a group under 20 rows" if min(design.sizes) < 20 else "all from 20 rows"
        columns = "k over 10" if design.k > 10 else "k up to 10"
        for region in ("all", design.name, law, size, columns, f"correlation {correlation}"):
            regions.setdefault(region, []).append(outcome)
    return {
        name: [len(outcomes), *np.nanmean(outcomes, axis=0)]
        for name, outcomes in sorted(regions.items())
    }


def power(n: int, law: str, samples: int) -> list[float]:
    """The chances to find one wider column and one raised correlation, in two groups of n, k = 4.

    Both differences shrink as 1/√n, so that the power stays in the middle.
    """
    rng, rejected = np.random.default_rng(0), []
    width, correlation = np.exp(4 / np.sqrt(n)), np.tanh(4.5 / np.sqrt(n))
    for _ in range(samples):
        a, b = rng.standard_normal((2, n, 4))
        b[:, 3] = correlation * b[:, 2] + np.sqrt(1 - correlation**2) * b[:, 3]
        d = quietly(LAWS[law](rng, a), LAWS[law](rng, b) * [width, 1, 1, 1], workers=1)
        rejected.append([d.spread_pvalue[0] <= 0.05, d.correlation_pvalue[2, 3] <= 0.05])
    return np.mean(rejected, axis=0).tolist()


def tail_rates(n: int, samples: int) -> list[float]:
    """How often tails are said to differ: for Gaussian against t5, and for t5 against twice t5."""
    rng, says_tails = np.random.default_rng(0), []
    for _ in range(samples):
        gaussian, *others = rng.standard_normal((3, n, 4))
        a, b = others / np.sqrt(rng.chisquare(5, (2, n, 1)) / 3)  # of unit covariance
        summaries = (str(quietly(*pair, workers=1)) for pair in ([gaussian, a], [a, 2 * b]))
        says_tails.append(["The tails differ" in " ".join(text.split()) for text in summaries])
    return np.mean(says_tails, axis=0).tolist()


def speed() -> None:
    def best(call):
        times = []
        for _ in range(4):
            start = time.process_time()
            call()
            times.append(time.process_time() - start)
        return min(times)

    print(markdown.header("Rows × columns", "`differences`", "Rank statistics"))
    for n, k in (1_000, 10), (1_000_000, 10), (2_000, 200), (20_000, 200):
        groups = fs.sample(fs.Student(3), n, k, rng=0).reshape(2, -1, k)
        seconds = best(partial(fs.differences, *groups, workers=1))
        rank = best(partial(fs.rank_test, *groups, method="asymptotic", workers=1))
        print(markdown.row(f"{n:,} × {k}", markdown.duration(seconds), f"{seconds / rank:.1f}"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    studies = [*DESIGNS, "hard", "random", "power", "tails", "speed"]
    parser.add_argument("studies", nargs="*", default=studies)
    parser.add_argument("--samples", type=int, default=300)
    args = parser.parse_args()
    for study in args.studies:
        if study == "speed":
            speed()
            continue
        for line in lines_of(study, args.samples):
            print(line, flush=True)


def lines_of(study: str, samples: int) -> Iterator[str]:
    figures = "Scale", "Spread", "Correlation", "Any false find"
    if study == "hard":
        yield markdown.header("Design", "Law", *figures, "Tails")
        for design, law in product(HARD, HARD_LAWS):
            yield markdown.row(design.name, law, *null_rates(design, law, samples))
        if GOLUB.exists():
            yield markdown.row("27 and 11, k = 150", "golub", *shuffled_rates(GOLUB, 150, samples))
    elif study == "random":
        yield markdown.header("Region", "Designs", *figures, "Tails")
        for region, summary in random_rates(10 * samples).items():
            yield markdown.row(region, *summary)
    elif study == "power":
        yield markdown.header("Rows in a group", "Law", "Spread", "Correlation")
        for n, law in product((20, 100, 2000), ("Gaussian", "t3")):
            yield markdown.row(n, law, *power(n, law, samples))
    elif study == "tails":
        yield markdown.header("Rows in a group", "Gaussian and t5", "t5 and twice t5")
        for n in 200, 600, 2000:
            yield markdown.row(n, *tail_rates(n, samples))
    else:
        yield markdown.header("Design", "Law", *figures)
        for design, law in product(DESIGNS[study], LAWS):
            yield markdown.row(design.name, law, *rates(design, law, samples))


if __name__ == "__main__":
    main()
