"""Whether the refit's stop on a clear difference is safe: ``python -m bench.refit``.

The first table cuts many refits into pilots. Each pilot names a value beyond which the test would
stop and report its floor, and all the refits show how much of the tail really lies there. The
second compares default calls with calls that draw every refit.
"""

import argparse
import warnings

import numpy as np

import fastscatter as fs
from fastscatter._inference.tails import PILOTS, tail_bound

from . import markdown
from .differences import LAWS

# With one column the statistic is the scale part, and under "proportional" the shape part.
DESIGNS = [
    ((8, 60), 1, {}),
    ((200, 200), 1, {}),
    ((5, 200), 2, {}),
    ((10, 10), 3, {}),
    ((50, 50), 4, {}),
    ((10,) * 8, 2, {}),
    ((15, 100), 2, {"hypothesis": "proportional"}),
    ((20, 40), 3, {"hypothesis": "correlation"}),
    ((15, 100), 2, {"combine": "fisher"}),
]


def sample(sizes: tuple, k: int, law: str, rng: np.random.Generator) -> list[np.ndarray]:
    return [LAWS[law](rng, rng.standard_normal((n, k))) for n in sizes]


def tails(sizes: tuple, k: int, law: str, options: dict, draws: int, floor: float) -> list[float]:
    """For each size of pilot: the share that allow a stop, and their mean and largest tail."""
    groups = sample(sizes, k, law, np.random.default_rng(0))
    result = fs.rank_test(*groups, method="permutation", n_resamples=draws, workers=1, **options)
    null = result.null_distribution
    figures = []
    for size in PILOTS:
        bounds = tail_bound(null[: draws // size * size].reshape(-1, size).T, floor)
        usable = np.isfinite(bounds)
        beyond = (null > bounds[usable, None]).mean(axis=1) / floor
        figures += [usable.mean(), *((beyond.mean(), beyond.max()) if usable.any() else (0, 0))]
    return figures


def against_all_draws(width: float, samples: int) -> list[float]:
    """Rejections at 5% by both calls, early floors, and early floors that all draws would raise."""
    rng, outcomes = np.random.default_rng(0), []
    for seed in range(samples):
        a, b = sample((50, 50), 2, "t3", rng)
        default = fs.rank_test(a, width * b, rng=seed, workers=1)
        if default.method != "permutation":
            continue
        full = fs.rank_test(a, width * b, n_resamples=9999, rng=seed, workers=1)
        early = default.pvalue * (default.n_resamples + 1) < 1 - 1e-9
        raised = early and full.pvalue > default.pvalue
        outcomes.append([default.pvalue <= 0.05, full.pvalue <= 0.05, early, raised])
    return np.mean(outcomes, axis=0).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200_000)
    parser.add_argument("--samples", type=int, default=40)
    args = parser.parse_args()
    warnings.simplefilter("ignore", fs.ConvergenceWarning)
    titles = "Can stop", "Mean tail over 0.0001", "Largest"
    columns = [f"{title}, {size} draws" for size in PILOTS for title in titles]
    print(markdown.header("Design", "Law", *columns))
    for sizes, k, options in DESIGNS:
        name = " ".join([f"{sizes}, k = {k}", *options.values()])
        for law in ("t3", "lognormal"):
            print(markdown.row(name, law, *tails(sizes, k, law, options, args.draws, 1e-4)))
    print(markdown.header("Width", "Default rejects", "All draws reject", "Early floor", "Wrongly"))
    for width in 1.0, 1.5, 4.0, 8.0:
        print(markdown.row(f"{width:g}", *against_all_draws(width, args.samples)), flush=True)


if __name__ == "__main__":
    main()
