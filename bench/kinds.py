"""Chosen designs on awkward columns: ``python -m bench.kinds [STUDY ...]``.

activations.npz and flights.parquet are read from the folder given as --data.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fastscatter as fs
from tests.generators import LAWS, autoregressive

from .designs import Design, at_two_levels, name_of, print_header, print_row, pvalues, run_studies

Law = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]
KINDS: dict[str, Law] = LAWS | {
    "t4": lambda rng, shape: fs.sample(fs.Student(4), *shape, rng=rng),
    "Beta(0.3, 0.3)": lambda rng, shape: rng.beta(0.3, 0.3, shape),
    "two modes": lambda rng, shape: rng.normal(6 * (rng.random(shape) < 0.5)),
    "two subpopulations": lambda rng, shape: rng.normal(
        3 * rng.integers(2, size=(shape[0], 1)), 1, shape
    ),
    "zero-inflated": lambda rng, shape: rng.lognormal(size=shape) * (rng.random(shape) < 0.3),
    "5% flags": lambda rng, shape: 1.0 * (rng.random(shape) < 0.05),
    "15% flags": lambda rng, shape: 1.0 * (rng.random(shape) < 0.15),
    "sparse counts": lambda rng, shape: 1.0 * rng.poisson(0.1, shape),
    "counts": lambda rng, shape: 1.0 * rng.poisson(0.4, shape),
    "AR(0.6)": lambda rng, shape: autoregressive(0.6, shape, rng),
}


def of_laws(sizes: list[int], k: int, *laws: str, **options: Any) -> Design:
    """The groups take the laws in turn, and have their own locations."""

    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        return [KINDS[laws[i % len(laws)]](rng, (n, k)) + 1.37 * i for i, n in enumerate(sizes)]

    given = "".join(f", `{name}={value!r}`" for name, value in options.items()).replace("'", '"')
    return Design(f"{name_of(sizes, k)}, {' against '.join(laws)}{given}", draw, options)


def edited(design: Design, words: str, edit: Callable[..., Any], **options: Any) -> Design:
    """``edit(i, x, rng)`` gives the rows of group i in place of x."""

    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        return [edit(i, x, rng) for i, x in enumerate(design.draw(rng))]

    return Design(f"{design.name}: {words}", draw, (design.options or {}) | options)


def widened(design: Design, group: int, factor: float, columns: int | None = 1) -> Design:
    def edit(i: int, x: np.ndarray, _: Any) -> np.ndarray:
        x[:, :columns] *= factor if i == group else 1
        return x

    return edited(design, f"one {'column' if columns else 'group'} {factor:g} times as wide", edit)


def with_covariate(design: Design, k: int, slope: float = 0.0) -> Design:
    def edit(i: int, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        flags = 1.0 * (rng.random((len(x), 1)) < (0.05, 0.5, 0.2)[i % 3])
        return np.hstack([x + slope * flags, flags])

    words = f"{'a relevant' if slope else 'an irrelevant'} flag, of 5% to 50%, as covariate"
    return edited(design, words, edit, covariates=[k])


def with_gaps(design: Design, *rates: float, pattern: str = "at random") -> Design:
    def edit(i: int, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        (n, k), rate = x.shape, rates[i % len(rates)]
        is_lost = {
            "at random": lambda: rng.random((n, k)) < rate,
            "in half the columns at once": lambda: (
                (rng.random((n, 1)) < rate) & (np.arange(k) % 2 == 0)
            ),
            "in runs of 50": lambda: (rng.random((n // 50 + 1, k)) < rate).repeat(50, axis=0)[:n],
        }[pattern]()
        return np.where(is_lost, np.nan, x)

    words = f"{' and '.join(f'{rate:.0%}' for rate in rates)} missing {pattern}"
    return edited(design, words, edit, nan_policy="pairwise")


def correlated(design: Design, rho: float = 0.7, first_pair: float | None = None) -> Design:
    """All columns correlate alike, but for the first two in the last of two groups."""

    def edit(i: int, x: np.ndarray, _: Any) -> np.ndarray:
        matrix = rho + (1 - rho) * np.eye(x.shape[1])
        if i and first_pair is not None:
            matrix[0, 1] = matrix[1, 0] = first_pair
        return x @ np.linalg.cholesky(matrix).T

    changed = "" if first_pair is None else f", one of them changed to {first_pair}"
    return edited(design, f"correlations of {rho}{changed}", edit)


def neighbour_column(data: Path) -> Design:
    with np.load(data / "activations.npz") as file:
        rows = file["rows"].astype(float)

    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        a, b = np.split(rng.permutation(rows), 2)
        j = rng.integers(rows.shape[1] - 1)
        b[:, j] = b[:, j + 1] * b[:, j].std() / b[:, j + 1].std()
        return [a, b]

    return Design("`activations.npz` in halves: one column replaced by its neighbour", draw)


def real_halves(name: str, rows: np.ndarray, n: int, **options: Any) -> Design:
    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        return np.split(rows[rng.choice(len(rows), 2 * n, replace=False)], 2)

    return Design(f"`{name}`, two samples of {n:,} rows", draw, options)


def _print_rates(title: str, cases: list[tuple[Design, Any, int]], effort: float) -> None:
    print_header(title, "Test", "Samples", "Rejected at 5% / 1%", "Least p-value")
    for design, test, samples in cases:
        p = pvalues(design, [test], int(samples * effort))[0]
        name = getattr(test, "__name__", None) or test.keywords["method"]
        print_row(design.name, f"`{name}`", f"{p.size:,}", at_two_levels(p), f"{p.min():.0e}")


def level(effort: float, _: Path | None) -> None:
    both = fs.compare, fs.rank_test
    small = [([60, 60], 1, "Beta(0.3, 0.3)"), ([60, 60], 1, "two modes")]
    small += [([8, 8], 1, "exponential"), ([10, 100], 1, "lognormal")]
    cases = [(of_laws(*case), test, 2000) for case in small for test in both]
    cases.append((of_laws([26, 26], 47, "exponential"), fs.compare, 1000))
    cases.append((of_laws([30, 30], 50, "two subpopulations"), fs.wide_test, 2000))
    cases.append((of_laws([600, 600], 80, "AR(0.6)", serial=True), fs.wide_test, 1000))
    unlike = [([n, n], "Gaussian", "lognormal", "correlation") for n in (3000, 20_000)]
    unlike.append(([300, 30], "5% flags", "15% flags", "correlation"))
    unlike.append(([1000, 100], "Gaussian", "t3", "proportional"))
    for sizes, *laws, hypothesis in unlike:
        cases.append((of_laws(sizes, 5, *laws, hypothesis=hypothesis), fs.compare, 800))
    _print_rates("True null", cases, effort)


def covariates(effort: float, _: Path | None) -> None:
    designs = [
        with_covariate(of_laws([1000, 1000], 3, "lognormal"), 3),
        with_covariate(of_laws([1000, 1000], 3, "zero-inflated"), 3),
        with_covariate(of_laws([5000, 5000], 3, "zero-inflated"), 3, slope=2),
        with_covariate(of_laws([500] * 6, 3, "zero-inflated"), 3),
    ]
    _print_rates("True null", [(design, fs.compare, 800) for design in designs], effort)


def kurtosis(effort: float, _: Path | None) -> None:
    """Groups whose tails may differ: the chi-square p-value beside the bootstrap's."""
    separate = partial(fs.pseudo_gaussian_test, kurtosis="separate")
    tests = [
        partial(separate, method="asymptotic"),
        partial(separate, method="bootstrap", n_resamples=199),
    ]
    t8 = partial(fs.sample, fs.Student(8))
    unlike = Design(
        "400 and 100, k = 3, Gaussian against t8 of the same covariance",
        lambda rng: [rng.standard_normal((400, 3)), t8(100, 3, rng=rng) * np.sqrt(0.75)],
    )
    designs = (
        of_laws([300, 300], 4, "sparse counts"),
        of_laws([2000, 200], 4, "sparse counts"),
        unlike,
    )
    _print_rates("True null", [(d, test, 1500) for d in designs for test in tests], effort)


def gaps(effort: float, data: Path | None) -> None:
    plain = of_laws([1000, 1000], 20, "t4")
    large = correlated(of_laws([5000, 5000], 4, "lognormal"))
    designs = [
        with_gaps(plain, 0.15),
        with_gaps(plain, 0.02, 0.3),
        with_gaps(large, 0, 0.5),
        with_gaps(large, 0, 0.3, pattern="in half the columns at once"),
        with_gaps(
            of_laws([3000, 3000], 4, "AR(0.6)", serial=True), 0, 0.3, pattern="in runs of 50"
        ),
        with_gaps(of_laws([40] * 30, 3, "two modes"), 0.05, 0.3),
    ]
    if data:
        flights = pd.read_parquet(data / "flights.parquet").select_dtypes("number").to_numpy(float)
        designs.append(with_gaps(real_halves("flights.parquet", flights, 5000), 0, 0.3))
    _print_rates("True null", [(design, fs.compare, 500) for design in designs], effort)
    wider = widened(plain, 1, 1.2)
    designs = [wider, with_gaps(wider, 0.15), with_gaps(wider, 0.02, 0.3)]
    _print_rates("Difference", [(design, fs.compare, 200) for design in designs], effort)


def hidden(effort: float, data: Path | None) -> None:
    """One column or one group among many."""
    wide = of_laws([30, 30], 5000, "Gaussian")
    cases = [(widened(wide, 1, factor), fs.compare, 200) for factor in (30, 5)]
    if data:
        with np.load(data / "activations.npz") as file:
            cases.append((real_halves("activations.npz", file["rows"], 4000), fs.compare, 200))
        cases.append((neighbour_column(data), fs.compare, 100))
    _print_rates("Difference, if any", cases, effort)
    print_header("Difference", "Samples", "Found", "That group named", "Another named")
    for factor in 1.0, 1.5:
        design, samples = (
            widened(of_laws([30] * 200, 3, "Gaussian"), 7, factor, None),
            int(300 * effort),
        )
        print_row(design.name, str(samples), *named_groups(design, 7, samples))


def _results(design: Design, samples: int) -> list[fs.Comparison]:
    draws = (design.draw(np.random.default_rng([seed, 4])) for seed in range(samples))
    return [fs.compare(*groups, rng=seed) for seed, groups in enumerate(draws)]


def named_groups(design: Design, group: int, samples: int) -> list[float]:
    results = _results(design, samples)
    named = np.array([result.group_pvalues <= 0.05 for result in results])
    found = np.mean([result.pvalue <= 0.05 for result in results])
    return [found, named[:, group].mean(), np.delete(named, group, axis=1).any(axis=1).mean()]


def part_rates(design: Design, samples: int) -> dict[str, float]:
    results = _results(design, samples)
    return {name: np.mean([r.parts[name] <= 0.05 for r in results]) for name in results[0].parts}


def parts(effort: float, _: Path | None) -> None:
    """How often each part is significant, under a change of one kind."""
    print_header("Difference", "scale", "tails", "shape", "direction", "entry")
    for sizes, law in ([100, 100], "Gaussian"), ([2000, 2000], "t3"), ([5000, 500], "lognormal"):
        design = of_laws(sizes, 5, law)
        for each in widened(correlated(design), 1, 1.5, None), correlated(design, first_pair=0.35):
            print_row(
                each.name, *(f"{rate:.2f}" for rate in part_rates(each, int(300 * effort)).values())
            )


def coverage(design: Design, deviations: tuple[float, float], samples: int) -> tuple[float, ...]:
    """Of the second group's spread over the first's: the typical distance's median, the median and
    the largest along the direction, and how often the interval holds. Columns are independent."""
    results = _results(design, samples)
    distances = [np.divide(*result.distance_ratio[::-1]) for result in results]
    ratios = np.array([np.divide(*result.direction_spread[::-1]) for result in results])
    true = (deviations[1] / deviations[0]) ** (results[0].sizes[0] / results[0].sizes.sum())
    low, high = np.array([result.direction_spread_interval[1] for result in results]).T
    covered = ((low <= true) & (true <= high))[~np.isnan(low)].mean()
    return np.nanmedian(distances), np.nanmedian(ratios), np.nanmax(ratios), covered


def ratios(effort: float, _: Path | None) -> None:
    print_header("Design", "True ratio", "Typical distance", "Direction", "Largest", "Covered")
    variances = {"5% flags": 0.0475, "15% flags": 0.1275, "sparse counts": 0.1, "counts": 0.4}
    for n, *laws in [
        (3000, "5% flags", "15% flags"),
        (300, "5% flags", "15% flags"),
        (3000, "5% flags", "5% flags"),
        (3000, "sparse counts", "counts"),
        (100, "sparse counts", "counts"),
    ]:
        design, deviations = of_laws([n, n], 3, *laws), np.sqrt([variances[law] for law in laws])
        figures = coverage(design, tuple(deviations), int(600 * effort))
        print_row(design.name, *(f"{x:.2f}" for x in (deviations[1] / deviations[0], *figures)))


if __name__ == "__main__":
    run_studies(__doc__, level, covariates, kurtosis, gaps, hidden, parts, ratios)
