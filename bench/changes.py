"""Studies of change_points: ``python -m bench.changes [level] [power] [peers] [speed] [stocks]``.

The last three need the ``bench`` extra. Times are CPU times, so set OPENBLAS_NUM_THREADS=1.
"""

import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fastscatter as fs
from tests.generators import SERIES, series

from .designs import print_header, print_row, run_studies
from .markdown import duration

Finder = Callable[[np.ndarray], Sequence[int]]
NEAR = 0.025  # of the series: how far a change may be from a true one, to count as found


class Score(NamedTuple):
    false: int
    distances: list[int]
    """Of each true change that was found."""


def score(positions: Sequence[int], truth: np.ndarray, n: int) -> Score:
    gaps = np.abs(np.subtract.outer(truth, np.asarray(positions, np.int64)))
    nearest = gaps.min(axis=1, initial=n)
    distances = nearest[nearest <= NEAR * n].tolist()
    return Score(len(positions) - len(distances), distances)


def by_fastscatter(x: np.ndarray) -> Sequence[int]:
    return fs.change_points(x, workers=1).positions.tolist()


def by_ruptures(x: np.ndarray) -> Sequence[int]:
    """Binary segmentation, its quickest search with this cost, and BIC for a mean and a matrix."""
    import ruptures

    n, k = x.shape
    search = ruptures.Binseg(model="normal", min_size=max(3 * k, 30), jump=5)
    return search.fit(x).predict(pen=(k * (k + 3) / 2 + 1) * np.log(n))[:-1]


def by_changeforest(x: np.ndarray) -> Sequence[int]:
    from changeforest import Control, changeforest

    return changeforest(x, "random_forest", "bs", Control(random_forest_n_jobs=1)).split_points()


FINDERS = {"fastscatter": by_fastscatter, "ruptures": by_ruptures, "changeforest": by_changeforest}


def false_rate(law: str, n: int, k: int, jumps: int, samples: int) -> float:
    each = (series(law, n, k, seed, jumps=jumps)[0] for seed in range(samples))
    results = [fs.change_points(x, rng=seed, workers=1) for seed, x in enumerate(each)]
    return float(np.mean([len(result.positions) > 0 for result in results]))


def level(effort: float, _: Path | None) -> None:
    print_header("Rows", "n", "k", "Series", "No jumps", "Five jumps in location")
    designs = [(law, 4000, 5, 300) for law in SERIES if law != "Gaussian"]
    designs += [("t3", 200, 3, 400), ("AR(0.8)", 1000, 5, 300), ("AR(0.8)", 4000, 20, 100)]
    designs += [("GARCH(0.1, 0.85)", 1000, 5, 300)]
    designs += [("tied", 2000, 5, 1000)]
    for law, n, k, samples in designs:
        samples = int(samples * effort)
        rates = (false_rate(law, n, k, jumps, samples) for jumps in (0, 5))
        print_row(law, f"{n:,}", k, samples, *rates)


def accuracy(
    law: str, n: int, k: int, changes: int, jumps: int, strength: float, samples: int
) -> tuple[float, float, float, float, float]:
    """Changes found, series with a change too many, median distance, coverage and median width.

    Each reported change answers for the true one that is nearest, however far that is.
    """
    hits, extra, distances, covered, widths = 0, 0, [], [], []
    for seed in range(samples):
        x, truth = series(law, n, k, seed, changes, jumps, strength)
        result = fs.change_points(x, rng=seed, workers=1)
        nearest = truth[np.abs(result.positions[:, None] - truth).argmin(axis=1)]
        hits += len(set(nearest))
        extra += len(nearest) > len(set(nearest))
        low, high = result.intervals.T
        distances += np.abs(result.positions - nearest).tolist()
        covered += ((low <= nearest) & (nearest <= high)).tolist()
        widths += (high - low).tolist()
    middle, width = np.median([distances, widths], axis=1)
    return hits / samples / changes, extra / samples, middle, np.mean(covered), width


def power(effort: float, _: Path | None) -> None:
    titles = "Found", "A change too many", "Distance", "Coverage", "Width"
    print_header("Rows", "k", "Changes", "Strength", "Jumps", "Series", *titles)
    designs = [("t3", 5, 1, strength, jumps, 150) for strength in (0.4, 1) for jumps in (0, 5)]
    designs += [("t3", 5, 5, 1, jumps, 50) for jumps in (0, 5)]
    designs += [(law, 5, 1, 1, 0, 100) for law in ("lognormal", "tied", "AR(0.8)")]
    designs += [("GARCH(0.1, 0.85)", 5, 1, 1, 0, 100), ("AR(0.8)", 5, 5, 2, 0, 40)]
    designs += [("Gaussian", 5, 1, 4, 0, 100), ("t3", 50, 1, 0.6, 0, 30)]
    for law, k, changes, strength, jumps, samples in designs:
        samples = int(samples * effort)
        hits, extra, distance, coverage, width = accuracy(
            law, 4000, k, changes, jumps, strength, samples
        )
        figures = hits, extra, f"{distance:.0f}", coverage, f"{width:.0f}"
        print_row(law, k, changes, f"{strength:g}", jumps, samples, *figures)


def tally(
    finder: Finder, law: str, n: int, k: int, changes: int, samples: int, strength: float = 1.0
) -> Score:
    """The scores of so many series, added up."""
    each = (series(law, n, k, seed, changes, 0, strength) for seed in range(samples))
    scores = [score(finder(x), truth, n) for x, truth in each]
    distances = [distance for scored in scores for distance in scored.distances]
    return Score(sum(scored.false for scored in scores), distances)


def peers(effort: float, _: Path | None) -> None:
    print_header("Rows", "k", "Changes", "Series", *FINDERS)
    for law in ("Gaussian", "t3"):
        for k, samples in ((5, int(9 * effort)), (50, int(3 * effort))):
            for changes in (0, 1, 5):
                cells = []
                for finder in FINDERS.values():
                    false, distances = tally(finder, law, 3000, k, changes, samples)
                    distance = f"{np.median(distances):.0f}" if distances else "-"
                    cells.append(f"{false} / {len(distances)} / {distance}")
                print_row(law, k, changes, samples, *cells)


def _seconds(call: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def speed(_: float, __: Path | None) -> None:
    print_header("Series", "Changes", "Found", "change_points", "Beside", "Its time", "Ratio")
    for n, k in ((10**4, 20), (10**4, 10), (10**5, 10), (10**6, 10)):
        for changes in (0, 1, 5):
            x = series("Gaussian", n, k, 0, changes, strength=1.5)[0]
            n_changes, seconds = len(by_fastscatter(x)), _seconds(partial(by_fastscatter, x))
            if k == 20:
                name, other = "ruptures", _seconds(partial(by_ruptures, x), 1)
            else:
                halves = np.split(series("Gaussian", n, k, 0)[0], 2)
                name, other = "rank_test", _seconds(partial(fs.rank_test, *halves, workers=1))
            times = duration(seconds), name, duration(other), f"{seconds / other:.2g}"
            print_row(f"{n:,} × {k}", changes, n_changes, *times)


def stocks(_: float, __: Path | None) -> None:
    from skfolio.datasets import load_sp500_dataset

    returns = np.log(load_sp500_dataset()).diff().dropna()
    print(f"\n{len(returns):,} days of {returns.shape[1]} stocks")
    print_header("Search", "Changes", "Months")
    searches: dict[str, Callable[[], Sequence[int]]] = {
        "ruptures": lambda: by_ruptures(returns.to_numpy())
    }
    for options in ({}, {"serial": False}, {"serial": False, "min_size": 750}):
        name = ", ".join(f"`{key}={value}`" for key, value in options.items()) or "The defaults"
        searches[name] = lambda options=options: fs.change_points(returns, **options).positions
    for name, search in searches.items():
        months = returns.index[search()].strftime("%Y-%m")
        print_row(name, len(months), ", ".join(months))
    rng = np.random.default_rng(0)
    shuffled = [by_fastscatter(rng.permutation(returns.to_numpy())) for _ in range(40)]
    print(f"\n{sum(map(bool, shuffled))} of 40 shuffles of the days have a change.")


if __name__ == "__main__":
    run_studies(__doc__, level, power, peers, speed, stocks)
