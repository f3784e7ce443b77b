"""The level on dependent rows: ``python -m bench.dependent [series] [clusters]``."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import fastscatter as fs
from tests.generators import garch_columns

from .designs import LAWS, Design, print_header, print_row, rates, run_studies

_BURN_IN = 300


def autoregressive(phi: float, law: str = "Gaussian", n: int = 5000, k: int = 3) -> Design:
    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        shocks = [LAWS[law](rng, (n + _BURN_IN, k)) for _ in range(2)]
        return [lfilter([1], [1, -phi], x, axis=0)[_BURN_IN:] + i for i, x in enumerate(shocks)]

    return Design(f"AR(1), φ = {phi}, k = {k}, {law}", draw)


def garch(alpha: float, beta: float, n: int = 5000, k: int = 3) -> Design:
    """Each column has its own volatility."""

    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        return np.hsplit(garch_columns(alpha, beta, rng, (n, 2 * k)), 2)

    return Design(f"GARCH(1, 1), α = {alpha}, β = {beta}, k = {k}", draw)


def series(effort: float, _: Path | None) -> None:
    designs = [autoregressive(phi) for phi in (0.0, 0.5, 0.9)]
    designs += [autoregressive(0.9, law) for law in ("t3", "lognormal")]
    designs += [autoregressive(0.9, k=10), garch(0.1, 0.85), garch(0.08, 0.9)]
    print_header("Two series of 5,000 rows", "As if independent", "`serial=True`")
    for design in designs:
        tests = [partial(fs.rank_test, method="asymptotic"), partial(fs.rank_test, serial=True)]
        print_row(design.name, *rates(design, tests, int(1500 * effort)))


def subjects(name: str, rows: list[np.ndarray], paired: bool, law: str) -> tuple[Design, list]:
    """Subject j of group i has rows[i][j] rows, which share half of their variance."""
    firsts = np.cumsum([0, *map(len, rows)]) * (not paired)
    labels = [
        first + np.arange(len(lengths)).repeat(lengths)
        for first, lengths in zip(firsts, rows, strict=False)
    ]

    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        effects = LAWS[law](rng, (max(ids.max() for ids in labels) + 1, 3))
        return [effects[ids] + LAWS[law](rng, (len(ids), 3)) + i for i, ids in enumerate(labels)]

    return Design(f"{name}, {law}", draw), labels


def clusters(effort: float, _: Path | None) -> None:
    spread = lambda count, low, high: low + np.arange(count) % (high - low + 1)  # noqa: E731
    plans = [
        ("100 subjects a group, 5 rows each", [np.full(100, 5)] * 2, False),
        ("30 and 120 subjects, 1 to 12 rows", [spread(30, 1, 12), spread(120, 1, 12)], False),
        (
            "200 subjects of 2 to 4 rows, 60 of 5 to 20",
            [spread(200, 2, 4), spread(60, 5, 20)],
            False,
        ),
        ("200 subjects, one row in both groups", [np.ones(200, int)] * 2, True),
        (
            "40 subjects, 1 to 4 rows in all 3 groups",
            [np.roll(spread(40, 1, 4), i) for i in range(3)],
            True,
        ),
    ]
    print_header("Design, k = 3", "As if independent", "`clusters=`")
    for plan in plans:
        for law in ("t3", "lognormal"):
            design, labels = subjects(*plan, law)
            tests = [
                partial(fs.rank_test, method="asymptotic"),
                partial(fs.rank_test, clusters=labels),
            ]
            print_row(design.name, *rates(design, tests, int(2000 * effort)))


if __name__ == "__main__":
    run_studies(__doc__, series, clusters)
