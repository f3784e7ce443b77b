"""Data for the studies of level and power, and the rejection rates on them."""

import argparse
import csv
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import fastscatter as fs
from tests.generators import LAWS

from . import markdown

Draw = Callable[[np.random.Generator], list[np.ndarray]]
Test = Callable[..., fs.TestResult]


class Design(NamedTuple):
    name: str
    draw: Draw
    options: dict[str, Any] | None = None


def name_of(sizes: Sequence[int], k: int) -> str:
    low, high = min(sizes), max(sizes)
    if len(sizes) == 2:
        return f"{sizes[0]:,} and {sizes[1]:,}, k = {k}"
    return f"{len(sizes):,} groups of {low:,}{f' to {high:,}' * (high > low)}, k = {k}"


def simulated(sizes: Sequence[int], k: int, law: str, **options: Any) -> Design:
    """A true null, with each group at its own location."""

    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        rows = np.split(LAWS[law](rng, (sum(sizes), k)), np.cumsum(sizes)[:-1])
        return [x + i for i, x in enumerate(rows)]

    given = "".join(f', `{name}="{value}"`' for name, value in options.items())
    return Design(f"{name_of(sizes, k)}, {law}{given}", draw, options)


def shuffled(path: Path) -> Design:
    """A file's rows, shuffled among groups of the sizes in its column "group", or its last."""
    with path.open(newline="") as file:
        header, *rows = csv.reader(file)
    position = header.index("group") if "group" in header else -1
    labels = [row.pop(position) for row in rows]
    values = np.array(rows, dtype=float)
    cuts = np.cumsum(list(Counter(labels).values()))[:-1]
    return Design(f"`{path.name}`, shuffled", lambda rng: np.split(rng.permutation(values), cuts))


def pvalues(
    design: Design, tests: list[Test], samples: int, stream: int = 1
) -> tuple[np.ndarray, Counter[str]]:
    """(tests, samples) on the same data sets, and the last test's methods. A refusal gives 1."""

    def run(seed: int) -> tuple[list[float], str]:
        groups = design.draw(np.random.default_rng([seed, stream, *design.name.encode()]))
        try:
            results = [t(*groups, rng=seed, workers=1, **design.options or {}) for t in tests]
        except fs.DegenerateDataError:
            return [1.0] * len(tests), "refused"
        return [result.pvalue for result in results], results[-1].method

    with ThreadPoolExecutor(2) as pool:
        p, methods = zip(*pool.map(run, range(samples)), strict=True)
    return np.array(p).T, Counter(methods)


def rates(design: Design, tests: list[Test], samples: int) -> list[float]:
    """How often each test rejects at 5%."""
    return (pvalues(design, tests, samples)[0] <= 0.05).mean(axis=1).tolist()


def at_two_levels(p: np.ndarray) -> str:
    return f"{(p <= 0.05).mean():.3f} / {(p <= 0.01).mean():.3f}"


def print_row(*cells: object) -> None:
    print(markdown.row(*cells), flush=True)


def print_header(*cells: str) -> None:
    print("\n" + markdown.header(*cells))


def run_studies(description: str | None, *studies: Callable[[float, Path | None], None]) -> None:
    named = {study.__name__: study for study in studies}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("studies", nargs="*", help=f"from {', '.join(named)}; by default, all")
    parser.add_argument("--effort", type=float, default=1.0, help="multiplies the samples")
    parser.add_argument("--data", type=Path, help="the folder of diabetes.csv and addhealth.csv")
    options = parser.parse_args()
    if unknown := set(options.studies) - set(named):
        parser.error(f"unknown study {unknown.pop()!r}")
    # What the package warns of is part of what is measured.
    warnings.simplefilter("ignore", UserWarning)
    for name in options.studies or named:
        named[name](options.effort, options.data)
