"""The level under the weaker hypotheses, and of Fisher's rule: ``python -m bench.weaker``."""

from functools import partial
from pathlib import Path

import numpy as np

import fastscatter as fs

from .designs import LAWS, Design, name_of, print_header, print_row, rates, run_studies, simulated

FAMILIES = ("Gaussian", "t3", "lognormal")
SIZES = [([40, 80], 1500), ([40] * 30, 1000), ([600, 2000], 2000), ([100_000] * 2, 300)]
_MIXING = np.array([[1, 0.7, 0.3], [0, 0.7, -0.4], [0, 0, 0.9]])


def unequal(hypothesis: str, sizes: list[int], law: str) -> Design:
    """Correlated columns. Every other group is 1,000 times as wide, or its columns 1, 5 and 0.2."""
    factor = 1000.0 if hypothesis == "proportional" else np.array([1, 5, 0.2])

    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        return [
            LAWS[law](rng, (n, 3)) @ _MIXING * factor ** (i % 2) + i for i, n in enumerate(sizes)
        ]

    return Design(f"{hypothesis} {sizes} {law}", draw, {"hypothesis": hypothesis})


def hypotheses(effort: float, _: Path | None) -> None:
    tests = [partial(fs.rank_test, method="asymptotic"), fs.rank_test]
    for hypothesis in ("proportional", "correlation"):
        print_header(f'`"{hypothesis}"`: chi-square / default', "Samples", *FAMILIES)
        for sizes, samples in SIZES:
            count = int(samples * effort)
            levels = [rates(unequal(hypothesis, sizes, law), tests, count) for law in FAMILIES]
            print_row(name_of(sizes, 3), f"{count:,}", *(f"{a:.3f} / {b:.3f}" for a, b in levels))


def fisher(effort: float, _: Path | None) -> None:
    test = partial(fs.rank_test, combine="fisher")
    print_header('`combine="fisher"`', *FAMILIES)
    for sizes in [20, 50], [500, 1500], [30] * 40:
        levels = [rates(simulated(sizes, 3, law), [test], int(1500 * effort)) for law in FAMILIES]
        print_row(name_of(sizes, 3), *(rate for (rate,) in levels))


if __name__ == "__main__":
    run_studies(__doc__, hypotheses, fisher)
