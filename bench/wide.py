"""Studies of the wide test: ``python -m bench.wide {level,hard,power,speed}``."""

import argparse
import time

import numpy as np
from scipy import special

import fastscatter as fs
from tests.generators import like_groups

from . import peers

DESIGNS = (((50, 50), 400), ((15, 60), 3000), ((12,) * 5, 100))
HARD = (
    ((12,) * 5, 100, "sparse"),
    ((15, 60), 400, "counts"),
    ((15, 60), 400, "ratings"),
    ((15, 60), 400, "Cauchy"),
    ((4, 4, 6), 50, "Gaussian"),
    ((4, 4, 6), 50, "lognormal"),
    ((3, 30), 50, "t3"),
    ((5, 40), 50, "t3"),
    ((10, 30), 3, "lognormal"),
    ((8,) * 20, 30, "lognormal"),
    ((8,) * 50, 30, "lognormal"),
    ((100, 400), 10, "lognormal"),
)
ALTERNATIVES = {
    "moving average, 0.3": lambda x: (x + 0.3 * np.roll(x, 1, axis=1)) / np.sqrt(1.09),
    "a weak common factor": lambda x: x + 2.5 * x.mean(axis=1, keepdims=True),
    "a tenth of the columns twice as wide": lambda x: x * (1 + (np.arange(x.shape[1]) % 10 == 0)),
    "all columns 2% wider": lambda x: 1.02 * x,
}


def li_chen(x: np.ndarray, y: np.ndarray) -> float:
    """The p-value of Li & Chen (2012), by their normal approximation."""
    return special.ndtr(-peers.li_chen(x, y))


def rates(make, samples: int, n_resamples: int = 99, **options) -> tuple[np.ndarray, set]:
    """Rejections at 5%, by the whole test, its two parts and Li & Chen's. And the methods used."""
    rng, pvalues, methods = np.random.default_rng(0), [], set()
    for seed in range(samples):
        groups = make(rng)
        result = fs.wide_test(*groups, n_resamples=n_resamples, rng=seed, workers=1, **options)
        other = li_chen(*groups) if len(groups) == 2 and result.sizes.min() > 3 else np.nan
        pvalues.append([result.pvalue, result.scale.pvalue, result.shape.pvalue, other])
        methods.add(result.method)
    return np.where(np.isnan(pvalues), np.nan, np.less_equal(pvalues, 0.05)).mean(axis=0), methods


def _row(*cells: object) -> None:
    texts = (
        f"{cell:.3f}".replace("nan", "") if isinstance(cell, float) else cell for cell in cells
    )
    print("|", " | ".join(map(str, texts)), "|", flush=True)


def _name(sizes: tuple, k: int) -> str:
    rows = f"{len(sizes)} × {sizes[0]}" if len(set(sizes)) == 1 else ", ".join(map(str, sizes))
    return f"{rows}; k = {k:,}"


def level(cases: list, samples: int) -> None:
    _row("Groups", "Data", "Columns", "Whole", "Scale", "Shape", "Li & Chen", "Method")
    for sizes, k, kind in cases:
        for correlated in (False, True):
            case = kind, sizes, k, correlated
            levels, methods = rates(lambda rng, case=case: like_groups(*case, rng), samples)
            columns = "correlated" if correlated else "independent"
            _row(_name(sizes, k), kind, columns, *levels, ", ".join(sorted(methods)))


def power(samples: int) -> None:
    _row("Groups", "The second group has", "Wide test", "Li & Chen", "Ratio")
    cases = [((50, 50), 400, name) for name in ALTERNATIVES]
    for sizes, k, name in [*cases, ((15, 60), 400, "moving average, 0.3")]:

        def make(rng: np.random.Generator, sizes=sizes, k=k, name=name) -> list:
            x, y = (rng.standard_normal((n, k)) for n in sizes)
            return [x, ALTERNATIVES[name](y)]

        powers, _ = rates(make, samples, 399)
        _row(_name(sizes, k), name, powers[0], powers[3], powers[0] / powers[3])


def speed() -> None:
    def seconds(test, *groups: np.ndarray, repeats: int = 3, **options: int) -> float:
        times = []
        for _ in range(repeats):
            began = time.perf_counter()
            test(*groups, n_resamples=9999, **options)
            times.append(time.perf_counter() - began)
        return min(times)

    rng = np.random.default_rng(0)
    _row("Groups", "Seconds")
    for n, k in ((50, 20_000), (50, 200_000), (50, 1_000_000), (50_000, 20), (500_000, 20)):
        groups = rng.standard_normal((2, n, k))
        _row(_name((n, n), k), seconds(fs.wide_test, *groups, repeats=1 + 4 * (n * k < 2e6)))
        if k == 20_000:
            _row("the same on one thread", seconds(fs.wide_test, *groups, workers=1))
            _row("the same in NumPy", seconds(fs.reference.wide_test, *groups, repeats=1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("level", "hard", "power", "speed"))
    parser.add_argument("--samples", type=int, default=2000)
    args = parser.parse_args()
    if args.study == "speed":
        speed()
    elif args.study == "power":
        power(args.samples)
    else:
        usual = [(*design, kind) for design in DESIGNS for kind in ("Gaussian", "t3", "lognormal")]
        level(usual if args.study == "level" else list(HARD), args.samples)


if __name__ == "__main__":
    main()
