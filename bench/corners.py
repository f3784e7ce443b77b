"""Studies of `compare` on awkward designs: ``python -m bench.corners [STUDY ...]``."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import fastscatter as fs
from tests.generators import SERIES

from .designs import (
    LAWS,
    Design,
    at_two_levels,
    print_header,
    print_row,
    pvalues,
    rates,
    run_studies,
)
from .drawn_designs import log_uniform

_MANY_GROUPS = """
import resource, sys, time
import numpy as np
import fastscatter as fs
m = int(sys.argv[1])
x = np.random.default_rng(0).standard_normal((20 * m, 5))
row = np.arange(20 * m)
designs = {
    "plain": {},
    "a stratum for every two": {"strata": row // 40},
    "the same 20 subjects": {"clusters": row % 20},
}
start = time.perf_counter()
fs.compare(x, groups=row // 20, **designs[sys.argv[2]])
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def stratified(cells: list[int], law: str, in_last: float, in_all: float, kind: str) -> Design:
    """Two groups with these rows in each stratum. The strata differ in their spreads."""
    site = np.tile(np.arange(len(cells)).repeat(cells), 2)
    half = len(site) // 2
    is_second = np.arange(2 * half) >= half
    options = {
        "independent": {},
        "series": {"serial": True},
        "clusters": {"clusters": np.arange(2 * half) // 2},
        "pairs": {"clusters": np.arange(2 * half) % half},
    }[kind]
    factors = np.where(is_second, in_all * np.where(site == site[-1], in_last, 1.0), 1.0)

    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        x = SERIES["AR(0.8)" if kind == "series" else law](rng, (2 * half, 4))
        if "clusters" in options:
            x += LAWS[law](rng, x.shape)[options["clusters"]]
        return np.split(x * (factors * (1 + site % 3))[:, None], 2)

    name = f"{len(cells)} strata of {min(cells):,} to {max(cells):,} rows, {law}, {kind}"
    return Design(name, draw, {"strata": site} | options)


def strata(effort: float, _: Path | None) -> None:
    print_header("Design", "Level at 5% / 1%", "The smallest thrice as wide", "All a little wider")
    for cells, law, kind in [
        ([1500, 500], "t3", "independent"),
        ([5000, 100], "t3", "independent"),
        ([400, 30], "Gaussian", "independent"),
        ([2000, 600, 200, 60], "lognormal", "independent"),
        ([200] * 12, "t3", "independent"),
        ([200] * 40 + [100], "t3", "independent"),
        ([60] * 300, "Gaussian", "independent"),
        ([5000, 600], "Gaussian", "series"),
        ([3000] * 10, "Gaussian", "series"),
        ([2000, 150], "t3", "clusters"),
        ([200] * 40, "t3", "clusters"),
        ([1000, 100], "t3", "pairs"),
        ([100] * 40, "t3", "pairs"),
    ]:
        null = stratified(cells, law, 1, 1, kind)
        level = at_two_levels(pvalues(null, [fs.compare], int(1000 * effort))[0])
        changes = (3, 1), (1, 1 + 3 / np.sqrt(sum(cells)))
        changed = [stratified(cells, law, *change, kind) for change in changes]
        powers = [rates(design, [fs.compare], int(200 * effort))[0] for design in changed]
        print_row(null.name, level, *(f"{power:.2f}" for power in powers))


def _random_strata(seed: int, factor: float) -> tuple[str, bool, fs.Comparison, bool]:
    """One group of one stratum is so many times as wide.

    Gives the kind of rows, whether the result has a caveat, the result, and whether it names that
    stratum.
    """
    rng = np.random.default_rng(seed)
    kind = rng.choice(["independent", "independent", "covariate", "series", "clusters", "pairs"])
    law = LAWS[rng.choice(["Gaussian", "t3", "exponential", "lognormal"])]
    m, n_strata, k = rng.choice([2, 2, 2, 3, 6]), log_uniform(rng, 2, 100), log_uniform(rng, 1, 30)
    sizes = log_uniform(rng, *np.sort(log_uniform(rng, 10, 20_000 // n_strata, 2)), n_strata)
    cells = (sizes[:, None] * rng.uniform(1, rng.choice([1, 3]), (n_strata, m))).astype(int)
    site, group = np.divmod(np.arange(cells.size).repeat(cells.ravel()), m)
    position = np.concatenate([np.arange(n) for n in cells.ravel()])
    x, options = law(rng, (len(site), k)), {}
    if kind == "series":
        x, options = lfilter([1], [1, -rng.uniform(0, 0.7)], x, axis=0), {"serial": True}
    elif kind == "covariate":
        options = {"covariates": rng.standard_normal((len(x), 1))}
        x += options["covariates"]
    elif kind != "independent":
        subjects = position * 2 * m if kind == "pairs" else position // 2 * m + group
        clusters = np.unique(subjects * n_strata + site, return_inverse=True)[1]
        x, options = x + law(rng, x.shape)[clusters], {"clusters": clusters}
    x *= np.exp(rng.normal(0, rng.choice([0, 1]), (n_strata, k)))[site]
    wide = rng.integers(n_strata)
    x[(site == wide) & (group == 0)] *= factor
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fs.CalibrationWarning)
        result = fs.compare(x, groups=group, strata=site, rng=seed, workers=1, **options)
    notes = " ".join(result.notes)
    return kind, bool(caught) or "too few" in notes, result, f"stratum {wide}." in notes


def random_strata(effort: float, _: Path | None) -> None:
    """Each design is tested under a true null, and one in ten also with two gross differences."""
    seeds = range(int(10_000 * effort))
    null = [_random_strata(seed, 1) for seed in seeds]
    gross = [[_random_strata(seed, factor) for seed in seeds[::10]] for factor in (3, 1000)]
    header = "Rows", "Designs", "Level at 5% / 1% / 0.1%", "Thrice as wide", "1,000 times", "Named"
    print_header(*header)

    def region(kind: str, has_caveat: bool) -> str:
        return "With a note or a warning" if has_caveat else kind.capitalize()

    for name in sorted({region(*trial[:2]) for trial in null}):
        p = np.array([trial[2].pvalue for trial in null if region(*trial[:2]) == name])
        changed = [[trial for trial in trials if region(*trial[:2]) == name] for trials in gross]
        shares = [np.mean([trial[2].pvalue <= 0.05 for trial in trials]) for trials in changed]
        shares.append(np.mean([trial[3] for trial in changed[1]]))
        level = f"{at_two_levels(p)} / {(p <= 0.001).mean():.4f}"
        print_row(name, f"{len(p):,}", level, *(f"{share:.2f}" for share in shares))


def real_strata(effort: float, data: Path | None) -> None:
    """Flights in two random groups, within each airport and month."""
    if data is None:
        return
    flights = pd.read_parquet(data / "flights.parquet").dropna()
    flights["month"] = pd.to_datetime(flights["date"]).dt.month
    columns = ["dep_delay", "arr_delay", "air_time", "distance"]
    options = {"groups": "group", "strata": ["origin", "month"], "columns": columns}

    def pvalue(n: int, seed: int, factor: float) -> float:
        rng = np.random.default_rng(seed)
        table = flights.sample(n, random_state=rng).assign(group=rng.integers(2, size=n))
        is_changed = table.eval("origin == 'JFK' and month == 3 and group == 1")
        table["distance"] = table["distance"] * np.where(is_changed, factor, 1.0)
        return fs.compare(table, rng=seed, **options).pvalue

    print_header("Flights", "Level at 5% / 1%", "Kilometres in one cell")
    for n in 3600, 36_000:
        null = np.array([pvalue(n, seed, 1.0) for seed in range(int(1000 * effort))])
        changed = np.array([pvalue(n, seed, 1.609) for seed in range(int(100 * effort))])
        print_row(f"{n:,}", at_two_levels(null), f"{np.mean(changed <= 0.05):.2f}")


def stepped(n: int, k: int, law: str, step: float, factor: float) -> Design:
    """The first series steps at a random row, in one column or in all."""

    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        first, second = (SERIES[law](rng, (n, k)) for _ in range(2))
        first[rng.integers(n // 10, n - n // 10) :, : rng.choice([1, k])] += step
        return [first, factor * second]

    return Design(f"Two series of {n:,}, k = {k}, {law}", draw, {"serial": True})


def steps(effort: float, _: Path | None) -> None:
    sizes = 0, 2, 5, 10
    print_header("Level / power", *(f"A step of {step}" for step in sizes))
    for n, k, law, factor in [
        (300, 3, "Gaussian", 1.11),
        (2000, 4, "t3", 1.07),
        (2000, 30, "Gaussian", 1.014),
        (2000, 4, "AR(0.8)", 1.09),
    ]:
        cells = []
        for step in sizes:
            null, wider = (stepped(n, k, law, step, each) for each in (1, factor))
            level = rates(null, [fs.compare], int(500 * effort))[0]
            cells.append(f"{level:.3f} / {rates(wider, [fs.compare], int(200 * effort))[0]:.2f}")
        print_row(null.name, *cells)


def groups(_: float, __: Path | None) -> None:
    """Each in a process of its own, whose peak includes Python and the libraries."""
    print_header("Groups of 20 rows, k = 5", "Seconds", "Peak memory in MB")
    cases = [(m, "plain") for m in (1000, 10_000, 30_000)]
    cases += [(10_000, "a stratum for every two"), (10_000, "the same 20 subjects")]
    for m, design in cases:
        command = [sys.executable, "-c", _MANY_GROUPS, str(m), design]
        printed = subprocess.check_output(command, text=True)
        seconds, megabytes = map(float, printed.split())
        print_row(f"{m:,}, {design}", f"{seconds:.1f}", f"{megabytes:.0f}")


if __name__ == "__main__":
    run_studies(__doc__, strata, random_strata, real_strata, steps, groups)
