"""``python -m bench.locations``: the rank test's blocks about the groups' own locations.

The default takes them for groups of some hundreds of rows, unless the sample shows skew or ties.
Rates are among the samples that take them. The others are not refitted here, which saves time.
"""

from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import optimize, stats

import fastscatter as fs

from . import drawn_designs
from .designs import LAWS, name_of, print_header, print_row, run_studies

_KINDS = "Gaussian", "bounded", "heavy"  # the others are too skewed or tied to take them
_FEWEST = 200  # samples that take the blocks, for a rate to count
_RERUN = 3  # designs with the highest rates get four times the samples, and fresh ones


def pvalues(groups: list[np.ndarray]) -> np.ndarray:
    """Of the data sets of a batch that take the blocks, and NaN for the others."""
    with patch("fastscatter._engine.batch._fill_one_by_one"):
        result = fs.rank_test(*groups)
    size = min(result.sizes) // 40
    takes_them = [bool(blocks) and blocks.size == size for blocks in result.blocks or [None]]
    return np.where(takes_them, result.pvalue, np.nan)


def drawn(seed: int, samples: int, stream: int) -> tuple[str, list[np.ndarray]]:
    """Columns without ties. In every other design they are bent, to a slight skew."""
    fixed, rng = np.random.default_rng(seed), np.random.default_rng([seed, stream])
    sizes = (fixed.choice([150, 150, 250]) * fixed.uniform(1, 2, fixed.choice([2, 2, 3, 4]))) // 1
    k = fixed.choice([4, 4, 5, 7, 10])
    kinds = fixed.choice(fixed.choice(_KINDS, fixed.choice([1, 3]), replace=False), k)
    copula, bend = fixed.choice(["Gaussian", "t4"]), seed % 2 * fixed.uniform(0.03, 0.15)
    design = drawn_designs.Design(seed, sizes.astype(int), tuple(kinds), copula, "independent", ())
    sets = [drawn_designs.draw_data(design, rng)[0] for _ in range(samples)]
    groups = [np.array(x) - 1.37 * i for i, x in enumerate(zip(*sets, strict=True))]
    centre = np.median(groups[0], axis=(0, 1))
    bent = [x + bend * np.abs(x - centre) + i for i, x in enumerate(groups)]
    return f"{design}, bent by {bend:.2f}", bent


def real(folder: Path, samples: int) -> Iterator[tuple[str, list[np.ndarray]]]:
    rng = np.random.default_rng(0)
    skab = pd.read_parquet(folder / "skab.parquet").select_dtypes("float").dropna()
    tables = {
        "SKAB": skab.to_numpy()[:9000, :4],
        "embeddings": next(iter(np.load(folder / "embeddings.npz").values()))[:, :6],
        "Tennessee Eastman": next(iter(np.load(folder / "tennessee.npz").values()))[:, :5],
    }
    for name, rows in tables.items():
        chosen = np.array([rng.choice(len(rows), 400, replace=False) for _ in range(samples)])
        yield f"{name}, random halves of 400 rows", np.split(rows[chosen], 2, axis=1)


def _print_level(name: str, p: np.ndarray) -> None:
    taken = p[~np.isnan(p)]
    rates = (f"{(taken <= alpha).mean():.4f}" if len(taken) else "" for alpha in (0.05, 0.001))
    print_row(name, f"{len(taken):,} of {len(p):,}", *rates)


def level(effort: float, folder: Path | None) -> None:
    print_header("True null", "Samples that take them", "At 5%", "At 0.1%")
    samples = int(1000 * effort)
    by_seed = [pvalues(drawn(seed, samples, 1)[1]) for seed in range(30)]
    _print_level("15 designs", np.concatenate(by_seed[::2]))
    _print_level("15 bent designs", np.concatenate(by_seed[1::2]))
    rates = [np.sum(p <= 0.05) / max(np.isfinite(p).sum(), _FEWEST) for p in by_seed]
    for seed in np.argsort(rates)[::-1][:_RERUN].tolist():
        name, groups = drawn(seed, 4 * samples, 2)
        _print_level(f"Design {name}", pvalues(groups))
    for name, groups in real(folder, 2 * samples) if folder else ():
        _print_level(name, pvalues(groups))


def corners(effort: float, _: Path | None) -> None:
    print_header("True null", "Samples that take them", "At 5%", "At 0.1%")
    rng, samples = np.random.default_rng(0), int(4000 * effort)
    laws = {
        "Gamma(10)": lambda shape: rng.gamma(10, size=shape),
        "Gamma(30)": lambda shape: rng.gamma(30, size=shape),
        "two modes": lambda shape: rng.normal(size=shape) + 6 * rng.integers(2, size=shape),
        "Cauchy": lambda shape: rng.normal(size=shape) / rng.normal(size=(*shape[:2], 1)),
    }
    for sizes, k in ((150, 150), 4), ((150, 300), 10):
        for law, draw in laws.items():
            groups = [draw((samples, n, k)) for n in sizes]
            _print_level(f"{name_of(sizes, k)}, {law}", pvalues(groups))


def differing(
    sizes: tuple[int, int], k: int, law: str, part: str, samples: int
) -> list[np.ndarray]:
    """By so much that the power is near a half, where a loss shows most."""
    rng, df = np.random.default_rng([*sizes, k]), k * (k + 1) // 2
    limit = stats.chi2.isf(0.05, df)
    noncentrality = optimize.brentq(lambda x: stats.ncx2.sf(limit, df, x) - 0.6, 0, 500)
    size = np.sqrt(noncentrality * (1 / sizes[0] + 1 / sizes[1]) / (2 * k))
    logs = (-1.0) ** np.arange(k) if part == "shape" else np.sqrt(1 + (law == "t3") * (k + 2) / 3)
    a, b = (LAWS[law](rng, (samples * n, k)).reshape(samples, n, k) for n in sizes)
    return [a, b * np.exp(size * logs)]


def power(effort: float, _: Path | None) -> None:
    print_header("Design", "Difference", "The blocks", "The refit")
    for sizes, k in ((200, 200), 4), ((150, 300), 4), ((300, 150), 8):
        for law, part in ("Gaussian", "scale"), ("t3", "scale"), ("t3", "shape"):
            groups = differing(sizes, k, law, part, int(300 * effort))
            p = pvalues(groups)
            taken = [x[np.isfinite(p)] for x in groups]
            refit = fs.rank_test(*taken, method="permutation", n_resamples=199).pvalue
            rates = (f"{(each <= 0.05).mean():.3f}" for each in (p[np.isfinite(p)], refit))
            print_row(f"{name_of(sizes, k)}, {law}", part, *rates)


if __name__ == "__main__":
    run_studies(__doc__, level, corners, power)
