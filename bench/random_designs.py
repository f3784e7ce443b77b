"""Level and blind spots on designs drawn at random: ``python -m bench.random_designs TEST``.

TEST is rank_test, wide_test or compare. Each design is tested once under a true null, and with
--gross once more with one group three times as wide.
"""

import argparse
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

import fastscatter as fs

from .designs import LAWS, at_two_levels, print_header, print_row

FAMILIES = ("Gaussian", "t3", "exponential", "lognormal")
DEPENDENCE = ("independent", "independent", "serial", "clustered")
MOST_WORK = 1e7  # rows × k × (k + 40)


class Design(NamedTuple):
    sizes: np.ndarray
    k: int
    law: str
    dependence: str

    def __str__(self) -> str:
        sizes = f"{len(self.sizes)} groups of {self.sizes.min():,} to {self.sizes.max():,}"
        return f"{sizes}, k = {self.k}, {self.law}, {self.dependence}"


class Trial(NamedTuple):
    design: Design
    result: Any
    warned: bool
    """Of a floor, of a group that is too small, or of a series that is too short."""
    widened: int
    """The rows of the group that was widened, or 0."""


def log_uniform(rng: np.random.Generator, low: float, high: float, size: Any = None) -> Any:
    return np.exp(rng.uniform(math.log(low), math.log(high + 1), size)).astype(int)


def draw_design(
    rng: np.random.Generator, rows_per_column: int, most_work: float, least_k: int = 1
) -> Design:
    """Sizes are log-uniform between two log-uniform bounds. Costly designs are skipped."""
    law, dependence = rng.choice(FAMILIES), rng.choice(DEPENDENCE)
    while True:
        m = log_uniform(rng, 2, rng.choice([4, 20, 200]))
        k = int(log_uniform(rng, least_k, 400))
        sizes = log_uniform(rng, *np.sort(log_uniform(rng, 5, 100_000, 2)), m)
        if rows_per_column * k <= sizes.sum() <= most_work / (k * (k + 40)):
            return Design(sizes, k, str(law), str(dependence))


def draw_data(design: Design, rng: np.random.Generator) -> tuple[list[np.ndarray], dict[str, Any]]:
    """Groups with correlated columns and their own locations, and the options that they need."""
    sizes, k, law = design.sizes, design.k, LAWS[design.law]
    groups, options = [law(rng, (n, k)) for n in sizes], {}
    if design.dependence == "serial":
        phi = rng.uniform(0, 0.6)
        longer = (np.vstack([law(rng, (20, k)), x]) for x in groups)
        groups = [lfilter([1], [1, -phi], x, axis=0)[20:] for x in longer]
        options["serial"] = True
    if design.dependence == "clustered":
        each = rng.integers(1, min(sizes.min() // 2, 30) + 1)
        ids = [np.arange(n) * (n // each) // n for n in sizes]
        groups = [x + law(rng, (c[-1] + 1, k))[c] for x, c in zip(groups, ids, strict=True)]
        options["clusters"] = [c + i * sizes.max() for i, c in enumerate(ids)]
    rho = rng.uniform(0, 0.7)
    return [lfilter([1], [1, -rho], x, axis=1) + i for i, x in enumerate(groups)], options


def trials(
    test: Callable[..., Any],
    seeds: range,
    gross: bool = False,
    most_work: float = MOST_WORK,
    least_k: int = 1,
) -> Iterator[Trial]:
    for seed in seeds:
        rng = np.random.default_rng([seed, gross])
        design = draw_design(rng, 10 if test is fs.rank_test else 0, most_work, least_k)
        groups, options = draw_data(design, rng)
        widened = rng.integers(len(groups))
        groups[widened] *= 3 if gross else 1
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = test(*groups, rng=seed, workers=1, **options)
        signs = ("no p-value", "can be too small")
        warned = any(sign in str(warning.message) for warning in caught for sign in signs)
        yield Trial(design, result, warned, int(design.sizes[widened]) * gross)


REGIONS: dict[str, Callable[[Design], bool]] = {
    "All": lambda d: True,
    "2 groups": lambda d: len(d.sizes) == 2,
    "3 to 20 groups": lambda d: 2 < len(d.sizes) <= 20,
    "21 to 200 groups": lambda d: len(d.sizes) > 20,
    "Smallest group under 30 rows": lambda d: d.sizes.min() < 30,
    "Smallest group from 300 rows": lambda d: d.sizes.min() >= 300,
    "Sizes over 10 times apart": lambda d: d.sizes.max() > 10 * d.sizes.min(),
    "k up to 4": lambda d: d.k <= 4,
    "k from 5 to 49": lambda d: 4 < d.k < 50,
    "k from 50": lambda d: d.k >= 50,
    **{law: (lambda d, law=law: d.law == law) for law in FAMILIES},
    **{kind.capitalize(): (lambda d, kind=kind: d.dependence == kind) for kind in DEPENDENCE},
}


def report_level(all_trials: list[Trial]) -> None:
    print_header("Region", "Designs", "Level at 5% / 1%")
    quiet = [trial for trial in all_trials if not trial.warned]
    regions = {name: [t for t in quiet if holds(t.design)] for name, holds in REGIONS.items()}
    regions["With a warning (not above)"] = [trial for trial in all_trials if trial.warned]
    for name, in_region in regions.items():
        if in_region:
            pvalues = np.array([trial.result.pvalue for trial in in_region])
            print_row(name, f"{len(in_region):,}", at_two_levels(pvalues))


def scale_pvalue(result: Any) -> float:
    return result.parts["scale"] if hasattr(result, "parts") else result.scale.pvalue


def report_gross(all_trials: list[Trial]) -> None:
    """The refit is left out where it is at its floor."""
    print_header("The wide group", "Designs", "Median p", "Nine in ten", "Worst", "Its design")
    quiet = [trial for trial in all_trials if not trial.warned]
    quiet = [t for t in quiet if t.result.pvalue_floor < 1e-5 or scale_pvalue(t.result) > 1e-3]
    for low, high in (30, 200), (200, 10**6):
        for name in "Gaussian", "other laws", "dependent rows":
            in_range = [t for t in quiet if low <= t.widened < high and _kind(t.design) == name]
            if in_range:
                p = np.array([scale_pvalue(trial.result) for trial in in_range])
                figures = (f"{value:.0e}" for value in np.quantile(p, [0.5, 0.9, 1.0]))
                worst = in_range[p.argmax()]
                where = f"{worst.widened:,} rows among {worst.design}"
                print_row(f"From {low} rows, {name}", str(len(in_range)), *figures, where)


def _kind(design: Design) -> str:
    if design.dependence != "independent":
        return "dependent rows"
    return "Gaussian" if design.law == "Gaussian" and len(design.sizes) <= 20 else "other laws"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("test", choices=["rank_test", "wide_test", "compare"])
    parser.add_argument("--designs", type=int, default=4000)
    parser.add_argument("--first", type=int, default=0, help="the first design's seed")
    parser.add_argument(
        "--work", type=float, default=MOST_WORK, help="the most rows × k × (k + 40)"
    )
    parser.add_argument("--least-k", type=int, default=1, help="the fewest columns")
    parser.add_argument("--gross", action="store_true", help="the scale part's p-value instead")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.designs)
    all_trials = list(
        trials(getattr(fs, options.test), seeds, options.gross, options.work, options.least_k)
    )
    (report_gross if options.gross else report_level)(all_trials)


if __name__ == "__main__":
    main()
