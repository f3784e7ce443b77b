"""The rank test's default p-value on large random designs: ``python -m bench.large_blocks``.

Rows in memory take the blocks' path in float32, and the same rows in a memory map the exact one.
"""

import argparse
import mmap
import warnings

import numpy as np

import fastscatter as fs

from .designs import LAWS, at_two_levels, print_header, print_row

_LAWS = {name: LAWS[name] for name in ("Gaussian", "t3", "lognormal")} | {
    "Cauchy": lambda rng, shape: rng.standard_cauchy(shape),
    "ratings": lambda rng, shape: rng.binomial(4, 0.3, shape).astype(float),
}


def draw_groups(law: str, rng: np.random.Generator) -> list[np.ndarray]:
    """2 to 50 groups of 20 rows or more, up to 1,000 times apart, with 300,000 rows in all."""
    m, k = int(np.exp(rng.uniform(np.log(2), np.log(51)))), rng.integers(1, 13)
    shares = np.exp(rng.uniform(0, rng.uniform(0, np.log(1000)), m))
    sizes = np.maximum(300_000 * np.sort(shares)[::-1] / shares.sum(), 20).astype(int)
    mixing = np.triu(np.ones((k, k)))
    return [_LAWS[law](rng, (n, k)) @ mixing + i for i, n in enumerate(sizes)]


def mapped(x: np.ndarray) -> np.ndarray:
    copy = np.frombuffer(mmap.mmap(-1, x.nbytes)).reshape(x.shape)
    copy[:] = x
    return copy


def pvalues(law: str, seed: int) -> list[float]:
    """In memory and mapped: under the null hypothesis, and with one column of one group wider."""
    groups = draw_groups(law, np.random.default_rng(seed))
    wider = [groups[0], groups[1].copy(), *groups[2:]]
    wider[1][:, 0] *= 1 + 5 / np.sqrt(len(wider[1]))
    forms = groups, map(mapped, groups), wider, map(mapped, wider)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.DataWarning)
        return [fs.rank_test(*form, rng=seed, workers=1).pvalue for form in forms]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=200, help="for each law")
    designs = parser.parse_args().designs
    print_header("Law", "Level at 5% / 1%", "Mapped", "Power", "Mapped", "Largest gap in p")
    for i, law in enumerate(_LAWS):
        p = np.array([pvalues(law, i * designs + seed) for seed in range(designs)]).T
        powers = (f"{np.mean(under_change <= 0.05):.2f}" for under_change in p[2:])
        gap = np.abs(p[::2] - p[1::2]).max()
        print_row(law, at_two_levels(p[0]), at_two_levels(p[1]), *powers, f"{gap:.4f}")


if __name__ == "__main__":
    main()
