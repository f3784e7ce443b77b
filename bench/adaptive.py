"""Tests that adapt to the tails, by simulation: ``python -m bench.adaptive``.

First ``score="adaptive"`` against the fixed scores in the paper's design, then the level of
``kurtosis="separate"`` when groups share their covariance but not their tails.
"""

import argparse
from functools import partial

import numpy as np

import fastscatter as fs

from .paper import ALPHA, DENSITIES, SCORES, SIZES, STEPS, K, second_scatter


def rates_by_score(against: str, density: str, level: int, samples: int) -> dict[str, float]:
    """Rejection rates of the adaptive and the paper's fixed scores, on the same data sets."""
    scatters = [np.eye(K), second_scatter(against, density, level)]
    rate = partial(fs.simulate_power, fs.rank_test, scatters, SIZES, DENSITIES[density], samples)
    return {name: rate(score=score) for name, score in {"adaptive": "adaptive", **SCORES}.items()}


def levels_under_unequal_tails(n: int, samples: int) -> dict[str, float]:
    """Rejection rates on a Gaussian group of n against a t8 group of n / 4, both with covariance I.

    With equal sizes the pooled kurtosis is right on average, which would hide the difference.
    """
    tests = {
        "separate": partial(fs.pseudo_gaussian_test, kurtosis="separate"),
        "common": fs.pseudo_gaussian_test,
        "box_m": fs.box_m_test,
    }
    rng = np.random.default_rng(0)
    rejected = dict.fromkeys(tests, 0)
    for start in range(0, samples, 100):
        count = min(100, samples - start)
        light = fs.sample(fs.Gaussian(), count * n, K, rng=rng)
        heavy = fs.sample(fs.Student(8), count * (n // 4), K, scatter=np.eye(K) * 6 / 8, rng=rng)
        for name, test in tests.items():
            result = test(light.reshape(count, -1, K), heavy.reshape(count, -1, K))
            rejected[name] += int((result.pvalue <= ALPHA).sum())
    return {name: count / samples for name, count in rejected.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=5000, help="data sets per rate")
    samples = parser.parse_args().samples

    print(f"Rejection rates at {ALPHA:.0%} in {samples:,} samples of sizes {SIZES}, k = {K}")
    print(f"{'':20}" + "".join(f"{name:>12}" for name in ("adaptive", *SCORES, "behind best")))
    for density in STEPS["scale"]:
        for against, level in [("scale", 0), ("scale", 2), ("shape", 2)]:
            rates = rates_by_score(against, density, level, samples)
            figures = list(rates.values())
            if level:
                figures.append(max(rates[name] for name in SCORES) - rates["adaptive"])
            label = f"{density} {f'{against} l={level}' if level else 'null'}"
            print(f"{label:20}" + "".join(f"{figure:12.3f}" for figure in figures), flush=True)

    print("\nLevel on a Gaussian group against a t8 group of the same covariance")
    for n in (400, 4000, 20_000):
        levels = levels_under_unequal_tails(n, samples)
        figures_text = "".join(f"{name:>10} {level:.3f}" for name, level in levels.items())
        print(f"{f'{n:,} and {n // 4:,}':20}{figures_text}", flush=True)


if __name__ == "__main__":
    main()
