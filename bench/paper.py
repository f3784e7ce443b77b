"""Reproduce Tables 1, 2 and 3 of Hallin & Paindaveine (2008): ``python -m bench.paper``.

Prints our figures beside the paper's, and exits with status 1 if any disagree.
"""

import argparse
import csv
import math
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import fastscatter as fs

DATA = Path(__file__).parent / "data"
SIZES, K, ALPHA, PAPER_SAMPLES = (100, 100), 2, 0.05, 2500
LARGE_K = 10**6  # stands in for the k = ∞ rows

DENSITIES: dict[str, Any] = {
    "gaussian": fs.Gaussian(),
    **{f"t{nu}": fs.Student(nu) for nu in (0.5, 2, 5, 8, 12)},
    **{f"e{eta}": fs.PowerExponential(eta) for eta in (2, 3, 5)},
}
SCORES: dict[str, Any] = {
    "vdw": "vdw",
    "student5": fs.Student(5),
    "student2": fs.Student(2),
    "student0.5": fs.Student(0.5),
    "spearman": "spearman",
}
# Section 7: the steps s² and v of the alternatives, and the critical values it simulated.
STEPS = {
    "scale": {"gaussian": 0.30, "t5": 0.44, "t2": 0.56, "t0.5": 1.50},
    "shape": {"gaussian": 0.18, "t5": 0.20, "t2": 0.21, "t0.5": 0.22},
}
CRITICAL_VALUES = dict(zip(SCORES, (7.2117, 7.6351, 7.7473, 7.7636, 7.6773), strict=True))
CRITICAL_SAMPLES = 100_000


class Cell(NamedTuple):
    """One figure of a table. NaN stands for "not defined"."""

    row: str
    column: str
    ours: float
    paper: float
    tolerance: float

    @property
    def agrees(self) -> bool:
        if math.isnan(self.paper):
            return math.isnan(self.ours)
        return abs(self.ours - self.paper) <= self.tolerance


def read(name: str) -> list[dict[str, str]]:
    with (DATA / name).open(newline="") as file:
        return list(csv.DictReader(file))


def second_scatter(against: str, density: str, level: int) -> np.ndarray:
    """The second group's scatter at the paper's ℓ = `level`. The first group's is I."""
    step = level * STEPS[against][density]
    return np.diag([1 + step, 1 + step] if against == "scale" else [1 - step, 1 + step])


def table1() -> Iterator[Cell]:
    for row in read("table1.csv"):
        score, k, against = row.pop("score"), row.pop("k"), row.pop("against")
        dimension, tolerance = (LARGE_K, 0.01) if k == "inf" else (int(k), 0.001)
        for density, paper in row.items():
            ours = fs.are(score, DENSITIES[density], dimension, against)
            yield Cell(f"{score} k={k} {against}", density, ours, float(paper), tolerance)


def efficiency_columns() -> Iterator[Cell]:
    for row in read("tables2_3_are.csv"):
        against, density, test = row["against"], row["density"], row["test"]
        for versus in ("pseudo-gaussian", "vdw"):
            paper = float(row["versus_" + versus.replace("-", "_")].replace("ND", "nan"))
            ours = _efficiency(test, DENSITIES[density], against, versus)
            yield Cell(f"{against} {density} {test}", f"vs {versus}", ours, paper, 0.001)


def _efficiency(test: str, density: Any, against: str, versus: str) -> float:
    # The three Gaussian tests are valid only at the Gaussian, where they match the pseudo-Gaussian.
    if test in ("lrt", "mlrt", "gaussian") and density != fs.Gaussian():
        return math.nan
    try:
        return fs.are(SCORES.get(test, "pseudo-gaussian"), density, K, against, versus)
    except ValueError:
        return math.nan


def critical_values() -> Iterator[Cell]:
    # Two estimates of a quantile: the chi-square(3) density at it is about 0.0224.
    tolerance = 4 * math.sqrt(2 * ALPHA * (1 - ALPHA) / CRITICAL_SAMPLES) / 0.0224
    for name, score in SCORES.items():
        ours = fs.critical_value(SIZES, K, ALPHA, score, n_resamples=CRITICAL_SAMPLES)
        yield Cell(name, "95% quantile", ours, CRITICAL_VALUES[name], tolerance)


def rejection_rates(
    rows: Iterable[dict[str, str]], critical: dict[str, float], samples: int, seed: int = 0
) -> tuple[list[Cell], list[Cell]]:
    """The rates with chi-square and with simulated critical values, for rows of tables2_3.csv."""
    tests: dict[str, Callable[..., Any]] = {
        "lrt": partial(fs.likelihood_ratio_test, modified=False),
        "mlrt": fs.likelihood_ratio_test,
        "gaussian": fs.gaussian_test,
        "pseudo_gaussian": fs.pseudo_gaussian_test,
    }
    for name, score in SCORES.items():
        tests[name] = partial(fs.rank_test, score=score, method="asymptotic")
    # As in the paper, every test and alternative under a density sees the same spherical rows.
    rng = np.random.default_rng(seed)
    noise = {
        density: [
            fs.sample(DENSITIES[density], samples * n, K, rng=rng).reshape(samples, n, K)
            for n in SIZES
        ]
        for density in STEPS["scale"]
    }
    plain, simulated = [], []
    for row in rows:
        against, density, test, level = row["against"], row["density"], row["test"], int(row["l"])
        first, second = noise[density]
        result = tests[test](first, second @ np.sqrt(second_scatter(against, density, level)))
        cell = partial(_rate_cell, f"{against} {density} {test}", f"l={level}")
        plain.append(cell(result.pvalue <= ALPHA, float(row["rate"])))
        if test in SCORES:
            paper = float(row["rate_simulated_critical_value"])
            simulated.append(cell(result.statistic > critical[test], paper))
    return plain, simulated


def _rate_cell(row: str, column: str, rejected: np.ndarray, paper: float) -> Cell:
    """The tolerance is four standard errors of the difference between two proportions."""
    pooled = (rejected.sum() + paper * PAPER_SAMPLES) / (len(rejected) + PAPER_SAMPLES)
    error = math.sqrt(pooled * (1 - pooled) * (1 / len(rejected) + 1 / PAPER_SAMPLES))
    return Cell(row, column, float(rejected.mean()), paper, 4 * error)


def show(title: str, cells: list[Cell], digits: int) -> str:
    """Print a table, and return its line of the summary."""
    print(f"\n{title}: ours (the paper's); * marks a disagreement")
    rows = [list(row) for _, row in groupby(cells, key=lambda cell: cell.row)]
    width = max(2 * digits + 10, *(len(cell.column) + 2 for cell in rows[0]))
    print(" " * 32 + "".join(cell.column.ljust(width) for cell in rows[0]).rstrip())
    for row in rows:
        texts = (
            f"{c.ours:.{digits}f} ({c.paper:.{digits}f}){'' if c.agrees else '*'}" for c in row
        )
        line = "".join(text.replace("nan", "ND").ljust(width) for text in texts)
        print(row[0].row.ljust(32) + line.rstrip())
    worst = max((c for c in cells if c.ours != c.paper and c.ours >= 0), key=_share_of_tolerance)
    return (
        f"{title}: {sum(cell.agrees for cell in cells)} of {len(cells)} agree. Furthest: "
        f"{worst.row}, {worst.column}, {worst.ours:.4f} ({worst.paper:.4f}), "
        f"{_share_of_tolerance(worst):.2f} of its tolerance."
    )


def _share_of_tolerance(cell: Cell) -> float:
    return abs(cell.ours - cell.paper) / cell.tolerance


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=PAPER_SAMPLES, help="data sets per rate")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    start = time.perf_counter()
    quantiles = list(critical_values())
    critical = {cell.row: cell.ours for cell in quantiles}
    plain, simulated = rejection_rates(
        read("tables2_3.csv"), critical, options.samples, options.seed
    )
    tables = [
        ("Table 1", list(table1()), 3),
        ("Tables 2 and 3, efficiencies", list(efficiency_columns()), 3),
        ("Section 7, critical values", quantiles, 4),
        ("Tables 2 and 3, chi-square critical value", plain, 4),
        ("Tables 2 and 3, simulated critical values", simulated, 4),
    ]
    summary = [show(*table) for table in tables]
    print("", *summary, f"Took {time.perf_counter() - start:.0f} s.", sep="\n")
    return int(not all(cell.agrees for _, cells, _ in tables for cell in cells))


if __name__ == "__main__":
    raise SystemExit(main())
