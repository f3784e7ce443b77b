"""The default rank test on very small groups: ``python -m bench.small_groups``."""

import argparse
import warnings

import numpy as np

import fastscatter as fs
from bench.markdown import header, row
from tests.generators import like_groups

DESIGNS = (((6, 6), 4), ((5, 5, 5), 4), ((5, 30), 4))


def rates(kind: str, sizes: tuple, k: int, samples: int, spread: float = 1.0) -> list[float]:
    """The shares refused, pooled, rejected at 5%, and rejected by the wide test."""
    rng, outcomes = np.random.default_rng(0), np.zeros((samples, 4))
    for seed in range(samples):
        first, *others = like_groups(kind, sizes, k, False, rng)
        options = {"n_resamples": 39, "rng": seed, "workers": 1}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            outcomes[seed, 3] = fs.wide_test(spread * first, *others, **options).pvalue <= 0.05
            try:
                result = fs.rank_test(spread * first, *others, **options)
                outcomes[seed, 1:3] = result.location == "pooled", result.pvalue <= 0.05
            except fs.DegenerateDataError:
                outcomes[seed, 0] = 1
    return outcomes.mean(axis=0).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    samples = parser.parse_args().samples
    kinds = ("Gaussian", "t3", "lognormal")
    print(header("Groups", "Refused", "Pooled", *kinds, "Power", "Power of `wide_test`"))
    for sizes, k in DESIGNS:
        levels = [rates(kind, sizes, k, samples) for kind in kinds]
        power = rates("Gaussian", sizes, k, samples // 4, spread=5.0)
        name = f"{', '.join(map(str, sizes))}; k = {k}"
        print(row(name, *levels[0][:2], *(shares[2] for shares in levels), *power[2:]), flush=True)


if __name__ == "__main__":
    main()
