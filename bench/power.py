"""Power: ``python -m bench.power [rules] [blocks] [seeds] [growth] [tails]``."""

from functools import partial
from pathlib import Path

import numpy as np

import fastscatter as fs

from .designs import (
    LAWS,
    Design,
    name_of,
    print_header,
    print_row,
    pvalues,
    rates,
    run_studies,
    simulated,
)
from .level import BLOCKS

CHANGES = ("All columns wider", "One column wider", "Shape only")
RULES = [
    (20, 4, "Gaussian", (2, 5, 3)),
    (100, 10, "Gaussian", (1.3, 2.5, 1.75)),
    (100, 10, "t3", (1.3, 2.5, 1.75)),
    (2000, 4, "Gaussian", (1.08, 1.15, 1.1)),
]


def changed(sizes: list[int], k: int, law: str, change: str, factor: float) -> Design:
    """In every other group, the variances that change are multiplied, or divided, by `factor`."""
    powers = {
        CHANGES[0]: np.ones(k),
        CHANGES[1]: np.eye(k)[0],
        CHANGES[2]: np.eye(k)[0] - np.eye(k)[1],
    }
    spreads = factor ** (powers[change] / 2)

    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        return [LAWS[law](rng, (n, k)) * spreads ** (i % 2) for i, n in enumerate(sizes)]

    return Design(f"{name_of(sizes, k)}, {law}, {change.lower()}", draw)


def rules(effort: float, _: Path | None) -> None:
    """Each test rejects past its own simulated 5% point, so that Box's M is judged at its level."""
    tests = [partial(fs.rank_test, method="asymptotic", combine=rule) for rule in ("sum", "fisher")]
    tests.append(fs.box_m_test)
    print_header("Q / Fisher / Box's M", "Factors", *CHANGES)
    for n, k, law, factors in RULES:
        null = pvalues(simulated([n, n], k, law), tests, int(6000 * effort))[0]
        limits, cells = np.quantile(null, 0.05, axis=1, keepdims=True), []
        for change, factor in zip(CHANGES, factors, strict=True):
            p = pvalues(changed([n, n], k, law, change, factor), tests, int(3000 * effort))[0]
            cells.append(" / ".join(f"{rate:.2f}" for rate in (p < limits).mean(axis=1)))
        print_row(f"{name_of([n, n], k)}, {law}", ", ".join(map(str, factors)), *cells)


def blocks(effort: float, _: Path | None) -> None:
    """The refit's power with unlimited resamples is that of Q past its own simulated 5% point."""
    chi_square = partial(fs.rank_test, method="asymptotic")
    print_header("Alternative", "Refit", "Blocks")
    for sizes, k, law, change, factor, samples in [
        ([100, 100], 2, "t3", CHANGES[1], 2.0, 2000),
        ([400, 400], 4, "t3", CHANGES[1], 1.4, 2000),
        ([500, 500], 4, "Gaussian", CHANGES[2], 1.22, 3000),
        ([500, 500], 4, "t3", CHANGES[0], 1.35, 3000),
        ([500, 500], 30, "t3", CHANGES[1], 2.0, 1000),
        ([500, 5000], 4, "lognormal", CHANGES[1], 1.3, 1500),
        ([2000, 2000], 4, "t3", CHANGES[1], 1.17, 2000),
        ([400] * 30, 3, "t3", CHANGES[1], 1.16, 1500),
    ]:
        design, count = changed(sizes, k, law, change, factor), int(samples * effort)
        null = pvalues(simulated(sizes, k, law), [chi_square], 2 * count)[0]
        p = pvalues(design, [chi_square, BLOCKS], count)[0]
        print_row(design.name, *(p <= [[np.quantile(null, 0.05)], [0.05]]).mean(1))


def seeds(effort: float, _: Path | None) -> None:
    """How often two seeds disagree at 5%, with one cut and with the default's pooled cuts."""
    print_header("Design, one column wider", "Power", "One cut", "Default")
    for sizes, law, factor in [
        ([100] * 2, "lognormal", 2.3),
        ([500] * 2, "lognormal", 1.5),
        ([30] * 20, "lognormal", 2.4),
        ([2500] * 2, "t3", 1.17),
    ]:
        design, p = changed(sizes, 3, law, CHANGES[1], factor), []
        for sample in range(int(1000 * effort)):
            groups = design.draw(np.random.default_rng(sample))
            tests = [partial(BLOCKS, n_resamples=count) for count in (4999, None)]
            p.append([[t(*groups, rng=2 * sample + i).pvalue for i in (0, 1)] for t in tests])
        rejected = np.array(p) <= 0.05
        disagreements = (rejected[..., 0] != rejected[..., 1]).mean(axis=0)
        print_row(f"{name_of(sizes, 3)}, {law}", rejected[:, 1].mean(), *disagreements)


def growth(effort: float, _: Path | None) -> None:
    """The power as one group grows, and beside a further group of 10 rows."""
    print_header(
        "Design, t3, one column wider",
        "Alone",
        "First group 10 times as large",
        "100 times",
        "Beside 10 rows",
    )
    for n, k, factor in (60, 3, 2.2), (1200, 3, 1.25):
        cells = []
        for sizes in [n, n], [10 * n, n], [100 * n, n], [n, n, 10]:
            samples = int((400 if sum(sizes) * k < 2e5 else 100) * effort)
            design = changed(sizes, k, "t3", CHANGES[1], factor)
            cells.append(f"{rates(design, [fs.rank_test], samples)[0]:.2f}")
        print_row(name_of([n, n], k), *cells)


def tails(effort: float, _: Path | None) -> None:
    """Widen a group until the p-value is about 1e-4, and compare it with plain permutations."""
    titles = "Blocks", "Same cut", "Closed form", "Default p-value", "Plain permutation"
    print_header("Design", "Test", *titles)
    for sizes, k in ([20_000] * 2, 4), ([100] * 60, 5), ([100, 10_000], 3), ([3000] * 2, 4):
        for name, law in ("rank", "lognormal"), ("pseudo_gaussian", "exponential"):
            test = partial(getattr(fs, f"{name}_test"), method="block-permutation")
            groups, low, high = simulated(sizes, k, law).draw(np.random.default_rng(0)), 1.0, 8.0
            for _step in range(16):
                wide = [x * ((low + high) / 2) ** (i % 2 == 0) for i, x in enumerate(groups)]
                result = test(*wide)
                if 0.8e-4 < result.pvalue < 1.25e-4:
                    break
                low, high = (
                    ((low + high) / 2, high) if result.pvalue > 1e-4 else (low, (low + high) / 2)
                )
            plain = test(*wide, n_resamples=int(2e6 * effort))
            # The default may pool several cuts, where a given number of resamples takes one.
            same_cut = np.isclose(result.blocks.statistic, plain.blocks.statistic)
            facts = ["yes" if fact else "no" for fact in (same_cut, result.blocks.closed_form)]
            both = f"{result.pvalue:.1e}", f"{plain.pvalue:.1e}"
            count = str(result.blocks.counts.sum())
            print_row(f"{name_of(sizes, k)}, {law}", name, count, *facts, *both)


if __name__ == "__main__":
    run_studies(__doc__, rules, blocks, seeds, growth, tails)
