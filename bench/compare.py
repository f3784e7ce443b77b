"""``python -m bench.compare [power] [small] [level] [real] [intervals] [rows]``.

The embeddings, golub.csv and GO54.csv may not be redistributed; give their folder as --data.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import fastscatter as fs

from .designs import (
    LAWS,
    Design,
    at_two_levels,
    name_of,
    print_header,
    print_row,
    pvalues,
    rates,
    run_studies,
    shuffled,
    simulated,
)
from .peers import PEERS
from .power import CHANGES, RULES, changed

Change = Callable[[np.ndarray, np.random.Generator], np.ndarray]
ROOT = np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(np.arange(64), np.arange(64))))


def stretched(x: np.ndarray, direction: np.ndarray, factor: float) -> np.ndarray:
    direction = direction / np.linalg.norm(direction)
    return x + (factor - 1) * np.outer(x @ direction, direction)


def one_correlation(x: np.ndarray, _: np.random.Generator) -> np.ndarray:
    """The first and the last column, which were all but uncorrelated."""
    target = ROOT @ ROOT.T
    target[0, -1] = target[-1, 0] = 0.2
    return x @ np.linalg.cholesky(target).T


def everywhere(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    noise = rng.standard_normal((64, 64))
    return x @ (np.eye(64) + 0.0036 * (noise + noise.T)) @ ROOT.T


AT_64: dict[str, Change] = {
    "all columns 5% wider": lambda x, _: 1.05 * x @ ROOT.T,
    "one column 16% wider": lambda x, _: stretched(x @ ROOT.T, np.eye(64)[20], 1.16),
    "one correlation from 0 to 0.2": one_correlation,
    "one direction 36% wider": lambda x, rng: stretched(x, rng.standard_normal(64), 1.36) @ ROOT.T,
    "small changes everywhere": everywhere,
}
AT_200: dict[str, Change] = {
    "one column twice as wide": lambda x, _: stretched(x, np.eye(200)[0], 2.0),
    "ten columns' sum 2.2 times as wide": lambda x, _: stretched(x, np.arange(200) < 10, 2.2),
}


def family(n: int, root: np.ndarray, law: str, changes: dict[str, Change]) -> list[Design]:
    """The true null, and then each alternative."""

    def draw(change: Change, rng: np.random.Generator) -> list[np.ndarray]:
        a, b = (LAWS[law](rng, (n, len(root))) for _ in range(2))
        return [a @ root.T, change(b, rng)]

    every = {"no change": lambda x, _: x @ root.T} | changes
    head = f"{name_of([n, n], len(root))}, {law}"
    return [Design(f"{head}: {name}", partial(draw, change)) for name, change in every.items()]


def all_correlations(second: float) -> Design:
    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        common, specific = rng.standard_normal((2, 100, 1)), rng.standard_normal((2, 100, 15))
        rho = np.array([0.3, second])[:, None, None]
        return list(np.sqrt(rho) * common + np.sqrt(1 - rho) * specific)

    name = f"100 and 100, k = 15: all correlations from 0.3 to {second}"
    return Design(name, draw, {"hypothesis": "correlation"})


def embeddings(data: Path, share: float) -> Design:
    """The foreign rows come last."""
    with np.load(data / "embeddings.npz") as file:
        glosses, summaries = file["glosses"], file["summaries"]
    foreign = round(500 * share)

    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        mixed = rng.permutation(glosses)
        return [
            mixed[:2000],
            np.vstack([mixed[2000 : 2500 - foreign], rng.permutation(summaries)[:foreign]]),
        ]

    return Design(f"Embeddings, 2,000 and 500, k = 384: {share:.0%} foreign rows", draw)


def peer_statistics(design: Design, samples: int) -> np.ndarray:
    data = (design.draw(np.random.default_rng([seed, 2])) for seed in range(samples))
    return np.array([[peer(*groups) for peer in PEERS.values()] for groups in data])


def power(effort: float, data: Path | None) -> None:
    """Each peer rejects past its own simulated 5% point."""
    families = [(family(2000, ROOT, "t3", AT_64), 100)]
    families += [(family(100, np.eye(200), law, AT_200), 200) for law in ("Gaussian", "t3")]
    families.append(([all_correlations(0.3), all_correlations(0.5)], 400))
    if data:
        families.append(([embeddings(data, share) for share in (0, 0.02, 0.05)], 60))
    print_header("Design", "Samples", "`compare`", "`rank_test`", "`wide_test`", *PEERS)
    for (null, *alternatives), samples in families:
        samples = int(samples * effort)
        limits = np.quantile(peer_statistics(null, 2 * samples), 0.95, axis=0)
        for design in alternatives:
            cells = []
            for test in fs.compare, fs.rank_test, fs.wide_test:
                is_wide = test is fs.rank_test and (
                    "k = 200" in design.name or "384" in design.name
                )
                skipped = is_wide or (test is fs.wide_test and design.options)
                cells.append("" if skipped else f"{rates(design, [test], samples)[0]:.2f}")
            peer_rates = (peer_statistics(design, samples) > limits).mean(axis=0)
            print_row(design.name, str(samples), *cells, *(f"{rate:.2f}" for rate in peer_rates))


def small(effort: float, _: Path | None) -> None:
    """The designs of ``bench.power rules``, with 399 resamples for the rank test."""
    rank_test = partial(fs.rank_test, n_resamples=399)
    print_header("`compare` / `rank_test`", *CHANGES)
    for n, k, law, factors in RULES:
        designs = [changed([n, n], k, law, *case) for case in zip(CHANGES, factors, strict=True)]
        samples = int((1000 if n < 100 else 300) * effort)
        powers = [rates(design, [fs.compare, rank_test], samples) for design in designs]
        name = f"{name_of([n, n], k)}, {law} ({samples:,} samples)"
        print_row(name, *("{:.2f} / {:.2f}".format(*pair) for pair in powers))


def second_factor(law: str) -> Design:
    """Cells of 400, 100, 100 and 400 rows. The other factor triples one column."""
    site = np.repeat([0, 1, 0, 1], [400, 100, 100, 400])

    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        return np.split(LAWS[law](rng, (1000, 3)) * np.where(site[:, None], [3, 1, 1], 1), 2)

    return Design(f"Unbalanced strata, {law}", draw, {"strata": site})


def covariate(law: str) -> Design:
    """The last column is a covariate, which is three times as wide in the smaller group."""

    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        age = np.r_[rng.standard_normal(400), 3 * rng.standard_exponential(80)][:, None]
        return np.split(np.hstack([LAWS[law](rng, (480, 3)) + 2 * age, age]), [400])

    return Design(f"400 and 80 with a covariate, {law}", draw, {"covariates": [3]})


def level(effort: float, _: Path | None) -> None:
    designs = [(simulated([20, 20], 4, law), 2000) for law in ("Gaussian", "t3", "lognormal")]
    designs += [
        (kind(law), 700) for kind in (second_factor, covariate) for law in ("t3", "lognormal")
    ]
    _print_levels(designs, effort)


def real(effort: float, data: Path | None) -> None:
    if data:
        designs = [(shuffled(data / name), 1000) for name in ("GO54.csv", "golub.csv")]
        _print_levels([*designs, (embeddings(data, 0), 300)], effort)


def _print_levels(designs: list[tuple[Design, int]], effort: float) -> None:
    print_header("True null", "Samples", "Level at 5% / 1%")
    for design, samples in designs:
        p = pvalues(design, [fs.compare], int(samples * effort))[0]
        print_row(design.name, f"{p.size:,}", at_two_levels(p))


def intervals(effort: float, _: Path | None) -> None:
    """How often the second group's interval holds its true spread in the chosen direction."""
    print_header("Design", "No change", "One column 30% wider", "Twice as wide")
    for sizes, k, law in [
        ((30, 30), 4, "Gaussian"),
        ((200, 300), 10, "t3"),
        ((100, 2000), 5, "lognormal"),
        ((1000, 1000), 40, "t3"),
    ]:
        cells, samples = [], int(600 * effort)
        for factor in 1.0, 1.3, 2.0:
            spreads, covered = np.r_[factor, np.ones(k - 1)], 0
            for seed in range(samples):
                a, b = simulated(sizes, k, law).draw(np.random.default_rng([seed, 3]))
                result = fs.compare(a, b * spreads, n_resamples=99, rng=seed, workers=1)
                ratio = _true_ratio(result.direction, spreads, law)
                low, high = result.direction_spread_interval[1]
                covered += low <= ratio ** (sizes[0] / sum(sizes)) <= high
            cells.append(covered / samples)
        print_row(f"{name_of(sizes, k)}, {law}", *cells)


def _true_ratio(direction: np.ndarray, spreads: np.ndarray, law: str) -> float:
    """Of skewed columns, by the mean distance between two projections in a large sample."""
    if law != "lognormal":
        return np.linalg.norm(direction * spreads) / np.linalg.norm(direction)
    x = LAWS[law](np.random.default_rng(0), (4000, len(spreads)))
    first, second = (np.diff(group @ direction) for group in (x, x * spreads))
    return stats.trim_mean(np.abs(second), 0.1) / stats.trim_mean(np.abs(first), 0.1)


def rows(effort: float, data: Path | None) -> None:
    """The chance that a foreign row outscores another of its group."""
    print_header("Design", "Mean AUC", "Lowest")
    for design in [embeddings(data, 0.05)] if data else []:
        areas = []
        for seed in range(int(20 * effort)):
            a, b = design.draw(np.random.default_rng(seed))
            scores = fs.compare(a, b, rng=seed).row_scores(b)
            areas.append(stats.mannwhitneyu(scores[-25:], scores[:-25]).statistic / (25 * 475))
        print_row(design.name, float(np.mean(areas)), float(np.min(areas)))


if __name__ == "__main__":
    run_studies(__doc__, power, small, level, real, intervals, rows)
