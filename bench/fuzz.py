"""Awkward data sets by the thousand: ``python -m bench.fuzz``.

Each must give a finite answer that survives an affine map, or one of the package's own errors.
Each remedy that a refusal or a data warning names must give an answer.
"""

import argparse
import collections
import time
import warnings
from typing import NamedTuple

import numpy as np

import fastscatter as fs

TAILS = ("gaussian", "cauchy", "t0.5", "lognormal", "uniform")
FLAWS = (
    "none",
    "rounded",
    "ratings",
    "repeated rows",
    "mirrored",
    "outlier",
    "near-singular",
    "dependent",
    "constant",
    "constant in one group",
)
DTYPES = ("float64", "float32", "int32", ">f8")
TESTS = {
    "rank": ("rank_test", {"method": "asymptotic"}),
    "rank, by group": ("rank_test", {"method": "asymptotic", "location": "group"}),
    "rank, pooled": ("rank_test", {"method": "asymptotic", "location": "pooled"}),
    "rank, adaptive": ("rank_test", {"method": "asymptotic", "score": "adaptive"}),
    "rank, permuted": ("rank_test", {"method": "permutation", "n_resamples": 5}),
    "rank, default": ("rank_test", {"n_resamples": 5}),
    "rank, blocks": ("rank_test", {"method": "block-permutation"}),
    "rank, serial": ("rank_test", {"serial": True, "combine": "fisher"}),
    "proportional": ("rank_test", {"hypothesis": "proportional", "method": "block-permutation"}),
    "correlation": ("rank_test", {"hypothesis": "correlation", "method": "block-permutation"}),
    "pseudo-Gaussian": ("pseudo_gaussian_test", {}),
    "pseudo-Gaussian, blocks": ("pseudo_gaussian_test", {"method": "block-permutation"}),
    "Box's M": ("box_m_test", {}),
    "wide": ("wide_test", {"n_resamples": 5}),
}


class Recipe(NamedTuple):
    sizes: tuple[int, ...]
    k: int
    tail: str
    flaw: str
    dtype: str
    exponent: int  # all values are multiplied by 2 to this power
    test: str
    seed: int


def make(recipe: Recipe) -> list[np.ndarray]:
    rng, k = np.random.default_rng(recipe.seed), recipe.k
    n = sum(recipe.sizes)
    x = {
        "gaussian": lambda: rng.normal(size=(n, k)),
        "cauchy": lambda: fs.sample(fs.Student(1), n, k, rng=rng),
        "t0.5": lambda: fs.sample(fs.Student(0.5), n, k, rng=rng),
        "lognormal": lambda: rng.lognormal(size=(n, k)),
        "uniform": lambda: rng.uniform(size=(n, k)),
    }[recipe.tail]()
    match recipe.flaw:
        case "rounded":
            x = np.round(x, 1)
        case "ratings":
            x = np.clip(np.round(2 * x), -3, 3)
        case "repeated rows":
            x = x[rng.integers(n // 2 + 1, size=n) % n]
        case "mirrored":
            x[1::2] = -x[: n - n % 2 : 2]
        case "outlier":
            x[rng.integers(n)] *= 10.0 ** rng.integers(3, 200)
        case "near-singular":
            x[:, -1] = x[:, 0] + x[:, -1] * 10.0 ** -rng.integers(3, 16)
        case "dependent":
            x[:, -1] = 1 - x[:, :-1].sum(axis=1)
        case "constant":
            x[:, -1] = 0.1
        case "constant in one group":
            x[: recipe.sizes[0], -1] = 0.1
    if recipe.dtype == "int32":
        x = np.clip(x * 1000, -2e9, 2e9)
    elif recipe.dtype == "float32":
        x = np.clip(x, -1e38, 1e38)
    else:
        x = np.ldexp(np.clip(x, -1e150, 1e150), recipe.exponent)
    return np.split(x.astype(recipe.dtype), np.cumsum(recipe.sizes)[:-1])


def transform(groups: list[np.ndarray], recipe: Recipe) -> list[np.ndarray]:
    """Reorder everything and change the units, which loses no bits. Where the data can bear the
    rounding, mix the columns too."""
    rng, k = np.random.default_rng(recipe.seed + 1), recipe.k
    mixing = rng.permutation(np.diag(rng.choice([-1, 1], k) * 2.0 ** rng.integers(-20, 20, k)))
    bears = recipe.flaw in ("none", "repeated rows", "mirrored") and recipe.tail != "t0.5"
    if bears and recipe.test != "correlation":
        mixing = np.linalg.qr(rng.normal(size=(k, k)))[0] @ mixing
    return [rng.permutation(x).astype(float) @ mixing for x in reversed(groups)]


def run(name: str, groups: list[np.ndarray], options: dict) -> tuple[fs.TestResult | None, list]:
    """The result, or None after a refusal; and the remedies of that, or of the data warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", fs.DataWarning)
        for category in (fs.ConvergenceWarning, fs.CalibrationWarning):
            warnings.simplefilter("ignore", category)
        try:
            result = getattr(fs, name)(*groups, **options)
        except fs.DegenerateDataError as error:
            return None, list(error.remedies)
    if name == "compare":  # a remedy, whose result has no statistic and no fit
        assert 0 <= result.pvalue <= 1
        return result, []
    figures = [result.statistic, result.pvalue, *result.fit.locations.flat]
    figures += [] if result.fit.shape is None else list(result.fit.shape.flat)
    assert np.isfinite(figures).all() and result.statistic >= 0 and 0 <= result.pvalue <= 1
    return result, [remedy for warning in caught for remedy in warning.message.remedies]


def call_of(recipe: Recipe) -> tuple[str, dict]:
    name, options = TESTS[recipe.test]
    if recipe.k == 1 and "hypothesis" in options:  # one column has no weaker one
        options = options | {"hypothesis": "equal"}
    return name, options


def attempt(recipe: Recipe, groups: list[np.ndarray]) -> fs.TestResult | None:
    """The result, or None for one of the package's errors. Any other outcome raises."""
    name, options = call_of(recipe)
    return run(name, groups, options)[0]


def follow_advice(recipe: Recipe) -> tuple[bool, list[bool]]:
    """Whether the data were answered, and whether each remedy that they drew gives an answer."""
    (name, options), groups = call_of(recipe), make(recipe)
    result, remedies = run(name, groups, options)
    calls = [
        (remedy.test, remedy.options | {"n_resamples": 5})
        if remedy.test
        else (name, options | remedy.options)
        for remedy in remedies
    ]
    answered = [run(test, groups, advised)[0] is not None for test, advised in calls]
    return result is not None, answered


def outcome(recipe: Recipe) -> str:
    groups = make(recipe)
    first, second = attempt(recipe, groups), attempt(recipe, transform(groups, recipe))
    if any(result is not None and not result.fit.converged for result in (first, second)):
        return "unconverged, with a warning"
    if first is None or second is None:
        return "refused" if first is second else "refused in one frame only"
    if first.fit.shape is None:
        return "answered by the wide test"  # which is invariant to less
    if (first.df, first.location) != (second.df, second.location):
        return "repaired in one frame only"
    # Rounding in the input is magnified by the scatter's condition number.
    spread = np.sqrt(np.diag(first.fit.shape))
    least = np.linalg.eigvalsh(first.fit.shape / np.outer(spread, spread))[0]
    tolerance = 1e-6 + 1e-12 / np.sqrt(least) if least > 1e-15 else 1e-2
    gap = abs(first.statistic - second.statistic)
    return "invariant" if gap <= tolerance * max(first.statistic, 1) else "not invariant"


def random_recipe(seed: int) -> Recipe:
    rng = np.random.default_rng([seed, 1])
    k = int(rng.choice([1, 2, 2, 3, 3, 4, 5, 8, 13, 30]))
    most = int(rng.choice([2 * k + 4, 5 * k + 20, 300, 20_000 // k], p=[0.2, 0.4, 0.38, 0.02]))
    sizes = rng.integers(most // 4, most, rng.integers(2, 6), endpoint=True)
    words = (str(rng.choice(options)) for options in (TAILS, FLAWS, DTYPES))
    exponent, test = int(rng.choice([0, 0, -500, 500])), str(rng.choice(list(TESTS)))
    return Recipe(tuple(sizes.tolist()), k, *words, exponent, test, seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=20_000)
    parser.add_argument("--show", metavar="OUTCOME", help="print the recipes with this outcome")
    args = parser.parse_args()
    fs.precompile()
    counts: collections.Counter[str] = collections.Counter()
    advice: collections.Counter[bool] = collections.Counter()
    slowest = 0.0
    for seed in range(args.sets):
        recipe, began = random_recipe(seed), time.perf_counter()
        try:
            verdict = outcome(recipe)
            advice.update(follow_advice(recipe)[1])
        except Exception as error:
            verdict = "foreign exception, or NaN"
            print(recipe, repr(error))
        slowest = max(slowest, time.perf_counter() - began)
        counts[verdict] += 1
        if args.show and args.show in verdict:
            print(verdict, recipe)
    counts.setdefault("foreign exception, or NaN", 0)
    print("| Outcome | Data sets | Share |\n|---|--:|--:|")
    for verdict, count in counts.most_common():
        print(f"| {verdict} | {count:,} | {count / args.sets:.2%} |")
    print(f"\nOf {advice.total():,} remedies that were followed, {advice[False]:,} failed.")
    print(f"The slowest data set took {slowest:.1f} s.")


if __name__ == "__main__":
    main()
