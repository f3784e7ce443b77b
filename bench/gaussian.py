"""The level of the Gaussian family under each method: ``python -m bench.gaussian``."""

import argparse
import warnings
from functools import partial

import numpy as np

import fastscatter as fs

TESTS = {
    "pseudo-Gaussian": fs.pseudo_gaussian_test,
    "Schott": fs.schott_test,
    "Box's M": fs.box_m_test,
}
METHODS = ("asymptotic", "permutation", "bootstrap")
DESIGNS = {
    "100 and 100, k = 2, Gaussian": ([100, 100], 2, fs.Gaussian()),
    "100 and 100, k = 2, t5": ([100, 100], 2, fs.Student(5)),
    "10 groups of 20, k = 10, Gaussian": ([20] * 10, 10, fs.Gaussian()),
    "15 and 100, k = 10, t5": ([15, 100], 10, fs.Student(5)),
    "20 groups of 10, k = 3, t3": ([10] * 20, 3, fs.Student(3)),
}
RESAMPLES = 39  # few, but 5% is still an attainable p-value


def levels(samples: int) -> None:
    # Bootstrap resamples of small groups can be singular. That is part of what is measured.
    warnings.simplefilter("ignore", fs.ConvergenceWarning)
    print(f"Rejections of a true null at 5%, in {samples:,} samples: {' / '.join(METHODS)}\n")
    print(f"| Design | {' | '.join(TESTS)} |\n{'|---' * (len(TESTS) + 1)}|")
    for name, (sizes, k, density) in DESIGNS.items():
        design = ([np.eye(k)] * len(sizes), sizes, density, samples)
        cells = []
        for test in TESTS.values():
            tests = (partial(test, method=method, n_resamples=RESAMPLES) for method in METHODS)
            cells.append(" / ".join(f"{fs.simulate_power(t, *design):.3f}" for t in tests))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000, help="data sets per rate")
    levels(parser.parse_args().samples)


if __name__ == "__main__":
    main()
