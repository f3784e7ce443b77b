"""How well `differences` holds its word: ``python -m bench.differences [study ...]``.

``errors`` gives the coverage of the intervals and the family-wise error, on data whose true spreads
and correlations are known. ``dependent`` does so for clusters and series. ``speed`` gives its
processor time on one thread.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

import fastscatter as fs

from . import markdown

# Each turns correlated Gaussian rows into rows whose sin(πτ/2) is still that correlation.
LAWS = {
    "Gaussian": lambda rng, z: z,
    "t3": lambda rng, z: z / np.sqrt(rng.chisquare(3, (len(z), 1)) / 3),
    "lognormal": lambda rng, z: np.exp(z),
}
Noise = Callable[[np.random.Generator, list[int], int], tuple[np.ndarray, dict[str, Any]]]


def independent(rng, sizes, k):
    return rng.standard_normal((sum(sizes), k)), {}


def series(phi, rng, sizes, k):
    steps = np.sqrt(1 - phi**2) * rng.standard_normal((sum(sizes) + 200, k))
    return signal.lfilter([1], [1, -phi], steps, axis=0)[200:], {"serial": True}


def subjects(crossed, rng, sizes, k):
    """Five rows of each subject in a group, which share 70% of their variance."""
    codes = np.concatenate([np.arange(n) for n in sizes]) if crossed else np.arange(sum(sizes))
    codes //= 5
    own = rng.standard_normal((codes.max() + 1, k))[codes]
    return np.sqrt(0.7) * own + np.sqrt(0.3) * rng.standard_normal(own.shape), {"clusters": codes}


class Design(NamedTuple):
    name: str
    sizes: list[int]
    k: int
    noise: Noise = independent


DESIGNS = {
    "errors": [
        Design("100 and 100, k = 4", [100, 100], 4),
        Design("100 and 1,000, k = 4", [100, 1000], 4),
        Design("5 groups of 100, k = 10", [100] * 5, 10),
        Design("100 and 100, k = 30", [100, 100], 30),
        Design("2,000 and 2,000, k = 4", [2000, 2000], 4),
        Design("15 and 60, k = 4", [15, 60], 4),
        Design("50 groups of 20, k = 4", [20] * 50, 4),
    ],
    "dependent": [
        Design("Two series of 300, φ = 0.5", [300, 300], 4, partial(series, 0.5)),
        Design("Two series of 2,000, φ = 0.9", [2000, 2000], 4, partial(series, 0.9)),
        Design("30 and 100 subjects", [150, 500], 4, partial(subjects, False)),
        Design("100 subjects, each in 3 groups", [500] * 3, 4, partial(subjects, True)),
    ],
}


def rates(design: Design, law: str, samples: int, seed: int = 0) -> list[float]:
    """The coverage for scales, spreads and correlations, and the family-wise error.

    Columns j and l have the correlation 0.6^|j - l|. In the first group, the first column is three
    times as wide and the last has the opposite sign. Any other rejection is an error.
    """
    rng, sizes, k = np.random.default_rng(seed), design.sizes, design.k
    m, labels = len(sizes), np.arange(len(sizes)).repeat(sizes)
    common = 0.6 ** np.abs(np.subtract.outer(range(k), range(k)))
    widths, signs = np.ones((2, m, k))
    widths[0, 0], signs[0, -1] = 3, -1
    spread = widths / np.exp(np.average(np.log(widths), axis=0, weights=sizes))
    scale = np.exp(np.log(spread).mean(axis=1))
    correlation = common * signs[:, :, None] * signs[:, None, :]
    pairs, root, found = np.triu_indices(k, 1), np.linalg.cholesky(common), []

    def covers(ends, truth):
        return (ends[..., 0] <= truth) & (truth <= ends[..., 1])

    for _ in range(samples):
        noise, options = design.noise(rng, sizes, k)
        x = LAWS[law](rng, noise @ root.T * signs[labels]) * widths[labels]
        d = fs.differences(x, groups=labels, workers=1, **options)
        found.append(
            [
                covers(d.scale_interval, scale).mean(),
                covers(d.spread_interval, spread).mean(),
                covers(d.correlation_interval, correlation)[:, *pairs].mean(),
                min(d.spread_pvalue[1:].min(), d.correlation_pvalue[:-1, :-1].min()) <= 0.05,
            ]
        )
    return np.mean(found, axis=0).tolist()


def speed() -> None:
    def best(call):
        times = []
        for _ in range(4):
            start = time.process_time()
            call()
            times.append(time.process_time() - start)
        return min(times)

    print(markdown.header("Rows × columns", "`differences`", "Rank statistics"))
    for n, k in (1_000, 10), (1_000_000, 10), (2_000, 200), (20_000, 200):
        groups = fs.sample(fs.Student(3), n, k, rng=0).reshape(2, -1, k)
        own = best(partial(fs.differences, *groups, workers=1))
        rank = best(partial(fs.rank_test, *groups, method="asymptotic", workers=1))
        print(markdown.row(f"{n:,} × {k}", markdown.duration(own), f"{own / rank:.1f}"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=[*DESIGNS, "speed"])
    parser.add_argument("--samples", type=int, default=2000)
    args = parser.parse_args()
    for study in args.studies:
        if study == "speed":
            speed()
            continue
        print(markdown.header("Design", "Law", "Scale", "Spread", "Correlation", "Any false find"))
        for design in DESIGNS[study]:
            for law in LAWS:
                print(markdown.row(design.name, law, *rates(design, law, args.samples)), flush=True)


if __name__ == "__main__":
    main()
