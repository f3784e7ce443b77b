"""``python -m bench.constants``: how level and power depend on the tuned constants.

Each constant is set to a lower and to a higher value, on a design in which it matters. All values
see the same data sets.
"""

from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

import fastscatter as fs

from .corners import stratified
from .designs import LAWS, Design, print_header, print_row, rates, run_studies

Change = Callable[[np.ndarray], np.ndarray]


class Case(NamedTuple):
    name: str
    null: Design
    changed: Design
    test: Callable[..., Any] = fs.compare


def case(name: str, sizes: list[int], k: int, law: str, change: Change, **options: Any) -> Case:
    """The columns correlate as 0.7 to the power of their distance. The last group is changed."""
    root = np.linalg.cholesky(0.7 ** np.abs(np.subtract.outer(np.arange(k), np.arange(k))))

    def design(of_last: Change) -> Design:
        def draw(rng: np.random.Generator) -> list[np.ndarray]:
            *others, last = (LAWS[law](rng, (n, k)) for n in sizes)
            return [x @ root.T for x in (*others, of_last(last))]

        return Design(name, draw, options)

    return Case(name, design(lambda x: x), design(change))


def far_rows(count: int, factor: float) -> Change:
    return lambda x: np.where(np.arange(len(x))[:, None] % (len(x) // count) == 0, factor * x, x)


def last_wider(factor: float) -> Change:
    return lambda x: np.column_stack([x[:, :-1], factor * x[:, -1]])


def window_test(reference: np.ndarray, window: np.ndarray, **options: Any) -> fs.Comparison:
    return fs.Monitor(reference, len(window), serial=False, **options).update(window)[0]


ONCE = {"n_resamples": 199}
SHAPE = case("200 and 200, k = 40: shape", [200, 200], 40, "t3", last_wider(1.6), **ONCE)
SKEWED = case("600 and 600, k = 4: skewed", [600, 600], 4, "lognormal", last_wider(1.3), **ONCE)
TAILS = case("1,000 and 1,000, k = 5: far rows", [1000] * 2, 5, "Gaussian", far_rows(20, 2), **ONCE)
CUTS = case("300 and 300, k = 3: scale", [300, 300], 3, "t3", lambda x: 1.17 * x)
TIERS = case("2,000, 2,000 and 60: the last", [2000, 2000, 60], 3, "t3", lambda x: 1.4 * x, **ONCE)
WINDOW = case("A window of 500, k = 10: far rows", [5000, 500], 10, "Gaussian", far_rows(5, 2.5))
WINDOW = WINDOW._replace(test=window_test)
STRATA = Case(
    "Strata of 1,500 and 100: all wider",
    *(stratified([1500, 100], "t3", 1, factor, "independent") for factor in (1, 1.07)),
)
CONSTANTS = [
    ("_blocks.scoring._SHRINKAGE_ODDS", 2, 50, SHAPE),
    ("_blocks.scoring._QUANTILES", 5, 65, SHAPE),
    ("_blocks.scoring._TAIL_ROWS", 30, 200, TAILS),
    ("_blocks.scoring._MOST_TAIL_SCORE", 1.0, 5.0, TAILS),
    ("_blocks.scoring._FAR_QUANTILE", 0.75, 0.97, TAILS),
    ("_blocks.residuals._CLIP", 2.5, 10.0, SKEWED),
    ("_blocks.plan._SHARE_POWER", 0.0, 0.5, TIERS),
    ("_blocks.plan.LEVEL_SHARE", 0.02, 0.3, STRATA),
    ("_inference.pooling.CUTS", 1, 16, CUTS),
    ("_inference.pooling._MOST_NOISE", 0.1, 0.9, CUTS),
    ("_inference.pooling._RARE_NOISE", 1.0, 3.0, CUTS),
    ("_monitor.baseline._TAIL_POWER", 1.0, 2.0, WINDOW),
]


def constants(effort: float, _: Path | None) -> None:
    print_header("Constant", "Design", "Lower: level / power", "As it is", "Higher")
    as_it_is: dict[str, str] = {}

    def figures(case: Case) -> str:
        level = rates(case.null, [case.test], int(600 * effort))[0]
        return f"{level:.3f} / {rates(case.changed, [case.test], int(300 * effort))[0]:.2f}"

    for name, lower, higher, of_constant in CONSTANTS:
        path = f"fastscatter.{name}"
        if of_constant.name not in as_it_is:
            as_it_is[of_constant.name] = figures(of_constant)
        cells = []
        for value in lower, higher:
            with patch(path, value):
                cells.append(f"{value:g}: {figures(of_constant)}")
        cells.insert(1, f"{resolve_name(path):g}: {as_it_is[of_constant.name]}")
        print_row(f"`{name.rpartition('.')[2].lstrip('_')}`", of_constant.name, *cells)


if __name__ == "__main__":
    run_studies(__doc__, constants)
