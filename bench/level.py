"""How often true nulls are rejected: ``python -m bench.level [small] [large] [ties] [drift]``.

Two designs need files that may not be redistributed; give their folder as --data.
"""

from functools import partial
from pathlib import Path

import numpy as np

import fastscatter as fs

from .designs import (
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

CHI_SQUARE = partial(fs.rank_test, method="asymptotic")
BLOCKS = partial(fs.rank_test, method="block-permutation")
FAMILIES = ("Gaussian", "t3", "exponential", "lognormal")
SMALL = [
    (simulated([100, 100], 2, "Gaussian"), 3000),
    (simulated([20] * 10, 10, "Gaussian"), 600),
    (simulated([20] * 10, 10, "exponential"), 2000),
    (simulated([10] * 20, 3, "Cauchy"), 600),
    (simulated([40, 40], 30, "Cauchy"), 600),
    (simulated([15, 100], 10, "Cauchy"), 600),
    (simulated([500, 500], 4, "lognormal"), 4000),
    (simulated([25_000, 25_000], 4, "lognormal"), 1500),
    (simulated([200_000, 50_000], 4, "lognormal"), 600),
    (simulated([20, 60], 30, "Gaussian", location="pooled"), 600),
    (simulated([20, 60], 30, "exponential", location="pooled"), 600),
]
LARGE = [
    ([20] * 500, 3, 1500),
    ([100] * 1000, 5, 800),
    ([500] * 10, 64, 300),
    ([300, 3000], 100, 300),
    ([100_000, 30], 3, 600),
    (np.geomspace(5, 500, 200).round().astype(int).tolist(), 3, 400),
    ([10_000, 10_000], 384, 25),
]


def small(effort: float, data: Path | None) -> None:
    print_header("Design", "Samples", "Chi-square", "Default", "Share by blocks")
    for design, samples in SMALL + ([(shuffled(data / "diabetes.csv"), 4000)] if data else []):
        p, methods = pvalues(design, [CHI_SQUARE, fs.rank_test], int(samples * effort))
        blocks = f"{methods['block-permutation'] / methods.total():.0%}"
        blocks += f"; {methods['refused']} refused" * (methods["refused"] > 0)
        print_row(design.name, f"{methods.total():,}", *map(at_two_levels, p), blocks)


def in_order(design: Design) -> Design:
    """The first group's rows are sorted by their first column, and the second's by their last."""

    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        return [x[x[:, -i].argsort()] for i, x in enumerate(design.draw(rng))]

    return design._replace(draw=draw)


def large(effort: float, _: Path | None) -> None:
    print_header("Design", "Samples each", *FAMILIES, "All four")
    for sizes, k, samples in [([1000, 3000], 3, 2000), *LARGE]:
        designs, name = [simulated(sizes, k, law) for law in FAMILIES], name_of(sizes, k)
        if sizes == [1000, 3000]:
            designs, name = [*map(in_order, designs)], f"{name}, sorted by a column"
        p = np.array([pvalues(d, [fs.rank_test], int(samples * effort))[0] for d in designs])
        print_row(name, f"{p.shape[-1]:,}", *map(at_two_levels, (*p, p)))


def ratings(sizes: list[int]) -> Design:
    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        shares = [0.55, 0.25, 0.1, 0.06, 0.04]
        return [rng.choice(5, (n, 3), p=shares) + i for i, n in enumerate(sizes)]

    return Design(f"{name_of(sizes, 3)}, skewed ratings", draw)


def counts(sizes: list[int]) -> Design:
    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        return [rng.poisson(rng.gamma(2, 1, (n, 1)), (n, 3)) + i for i, n in enumerate(sizes)]

    return Design(f"{name_of(sizes, 3)}, overdispersed counts", draw)


def ties(effort: float, data: Path | None) -> None:
    designs = [kind(sizes) for kind in (ratings, counts) for sizes in ([60, 150], [500, 2000])]
    designs += [shuffled(data / "addhealth.csv")] if data else []
    tests = [CHI_SQUARE, partial(fs.pseudo_gaussian_test, method="block-permutation"), fs.rank_test]
    print_header("Design", "Chi-square", "Pseudo-Gaussian by blocks", "Default", "Refused")
    for design in [*designs, simulated([60, 900], 3, "lognormal"), simulated([30] * 40, 3, "t3")]:
        p, methods = pvalues(design, tests, int(3000 * effort))
        print_row(design.name, *map(at_two_levels, p), str(methods["refused"]))


def drift(effort: float, _: Path | None) -> None:
    """With 19 resamples a test at 5% is as exact as with more."""
    refit = partial(fs.rank_test, method="permutation", n_resamples=19)
    print_header("Groups of 20, k = 3", "Refit, t3", "Refit, lognormal")
    for m, samples in (2, 3000), (20, 1000), (200, 200):
        designs = (simulated([20] * m, 3, law) for law in ("t3", "lognormal"))
        levels = [rates(design, [refit], int(samples * effort))[0] for design in designs]
        print_row(f"{m} ({int(samples * effort):,} samples)", *levels)


if __name__ == "__main__":
    run_studies(__doc__, small, large, ties, drift)
