"""How often each method rejects at 5%: ``python -m bench.level [level] [ties] [power]``.

``level`` draws true nulls on which the chi-square p-value fails. ``ties`` shuffles the labels of
heavily tied ratings. ``power`` compares the default with the chi-square p-value on the paper's
alternatives. Two designs need files that may not be redistributed; give their folder as --data.
"""

import argparse
import csv
import math
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fastscatter as fs

from . import markdown
from .paper import ALPHA, DENSITIES, SIZES, STEPS, K, second_scatter

Draw = Callable[[np.random.Generator], list[np.ndarray]]
LAWS = {
    "Gaussian": lambda rng, shape: rng.standard_normal(shape),
    "exponential": lambda rng, shape: rng.standard_exponential(shape),
    "lognormal": lambda rng, shape: rng.lognormal(size=shape),
    "Cauchy": lambda rng, shape: fs.sample(fs.Student(1), *shape, rng=rng),
}


class Design(NamedTuple):
    name: str
    draw: Draw
    location: str = "group"


def simulated(sizes: list[int], k: int, law: str, location: str = "group") -> Design:
    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        return [LAWS[law](rng, (n, k)) + i for i, n in enumerate(sizes)]

    many = len(sizes) > 2
    groups = f"{len(sizes)} groups of {sizes[0]}" if many else f"{sizes[0]:,} and {sizes[1]:,}"
    rule = ', `location="pooled"`' * (location == "pooled")
    return Design(f"{groups}, k = {k}, {law}{rule}", draw, location)


def shuffled(path: Path) -> Design:
    """A file's rows, dealt at random to groups of the sizes in its last column."""
    with path.open(newline="") as file:
        rows = list(csv.reader(file))[1:]
    values = np.array([row[:-1] for row in rows], dtype=float)
    cuts = np.cumsum(list(Counter(row[-1] for row in rows).values()))[:-1]
    return Design(f"`{path.name}`, shuffled", lambda rng: np.split(rng.permutation(values), cuts))


DESIGNS = [
    simulated([100, 100], 2, "Gaussian"),
    simulated([20] * 10, 10, "Gaussian"),
    simulated([20] * 10, 10, "exponential"),
    simulated([10] * 20, 3, "Cauchy"),
    simulated([40, 40], 30, "Cauchy"),
    simulated([15, 100], 10, "Cauchy"),
    simulated([500, 500], 4, "lognormal"),
    simulated([25_000, 25_000], 4, "lognormal"),
    simulated([200_000, 50_000], 4, "lognormal"),
    simulated([20, 60], 30, "Gaussian", "pooled"),
    simulated([20, 60], 30, "exponential", "pooled"),
]


def rates(
    draw: Draw, tests: list[Callable[..., fs.TestResult]], samples: int
) -> tuple[list[float], Counter[str]]:
    """The rejection rate of each test on the same data sets, and the last test's methods."""

    def run(seed: int) -> tuple[list[bool], str]:
        groups = draw(np.random.default_rng([seed, 1]))
        try:
            results = [test(*groups, rng=seed, workers=1) for test in tests]
        except fs.DegenerateDataError:
            return [False] * len(tests), "refused"
        return [result.pvalue <= ALPHA for result in results], results[-1].method

    with ThreadPoolExecutor() as pool:
        rejected, methods = zip(*pool.map(run, range(samples)), strict=True)
    return np.mean(rejected, axis=0).tolist(), Counter(methods)


def rank_tests(location: str = "group") -> list[Callable[..., fs.TestResult]]:
    """With the chi-square p-value, and with the default."""
    test = partial(fs.rank_test, location=location)
    return [partial(test, method="asymptotic"), test]


def print_row(*cells: object) -> None:
    print(markdown.row(*cells), flush=True)


def print_header(*cells: str) -> None:
    print("\n" + markdown.header(*cells))


def level(samples: int, data: Path | None) -> None:
    print_header("Design", "Chi-square", "Default", "Its method")
    for design in DESIGNS + ([shuffled(data / "diabetes.csv")] if data else []):
        found, methods = rates(design.draw, rank_tests(design.location), samples)
        refused = methods.pop("refused", 0)
        print_row(design.name, *found, ", ".join(methods) + f"; {refused} refused" * (refused > 0))


def ties(samples: int, data: Path | None) -> None:
    def ratings(rng: np.random.Generator) -> list[np.ndarray]:
        return [np.round(rng.standard_normal((n, 2))) for n in (200, 300)]

    designs = [Design("200 and 300, k = 2, Gaussian rounded to integers", ratings)]
    tests = [rank_tests()[0]]
    for test in (fs.rank_test, fs.pseudo_gaussian_test):
        tests.append(partial(test, method="permutation", n_resamples=199))
    print_header("Design", "Rank, chi-square", "Rank, permutation", "Pseudo-Gaussian, permutation")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*tied", fs.CalibrationWarning)
        for design in designs + ([shuffled(data / "addhealth.csv")] if data else []):
            print_row(design.name, *rates(design.draw, tests, samples)[0])


def alternative(against: str, density: str, level: int) -> Draw:
    scatters = np.eye(K), second_scatter(against, density, level)
    return lambda rng: [
        fs.sample(DENSITIES[density], n, K, scatter=scatter, rng=rng)
        for n, scatter in zip(SIZES, scatters, strict=True)
    ]


def power(samples: int, _: Path | None) -> None:
    print_header("Alternative, ℓ = 2", "Chi-square", "Default")
    for against, densities in STEPS.items():
        for density in densities:
            found, _ = rates(alternative(against, density, 2), rank_tests(), samples)
            print_row(f"{against}, {density}", *found)


def main() -> None:
    studies = {"level": level, "ties": ties, "power": power}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help="by default, all three")
    parser.add_argument("--samples", type=int, default=1000, help="data sets per rate")
    parser.add_argument("--data", type=Path, help="the folder of diabetes.csv and addhealth.csv")
    options = parser.parse_args()
    if unknown := set(options.studies) - set(studies):
        parser.error(f"unknown study {unknown.pop()!r}")
    # A few resamples of small or tied groups have no fit. That is part of what is measured.
    warnings.simplefilter("ignore", fs.ConvergenceWarning)
    error = math.sqrt(ALPHA * (1 - ALPHA) / options.samples)
    print(f"{options.samples:,} samples for each rate: a standard error of {error:.3f} at 5%.")
    for name in options.studies or studies:
        studies[name](options.samples, options.data)


if __name__ == "__main__":
    main()
