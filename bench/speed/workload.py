"""The data that the speed benchmarks share."""

from pathlib import Path

import numpy as np

import fastscatter as fs

ROOT = Path(__file__).parents[2]
IRIS = ROOT / "tests" / "data" / "iris.csv"
SHAPES = [(200, 2), (10**6, 3), (10**6, 10), (200_000, 50), (50_000, 200)]


def correlated_t3(n: int, k: int, seed: int = 0) -> np.ndarray:
    """Student rows with 3 degrees of freedom and a correlation of 0.5 between all columns."""
    return fs.sample(fs.Student(3), n, k, scatter=(np.eye(k) + 1) / 2, rng=seed)


def two_groups(n: int, k: int) -> list[np.ndarray]:
    return np.split(correlated_t3(n, k), [n // 2])


def name_of(n: int, k: int) -> str:
    return f"{n:,} × {k}"
