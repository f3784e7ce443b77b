"""How often each check of the input warns on clean data: ``python -m bench.checks``.

It prints the table, and then each warning that was drawn.
"""

import argparse
import contextlib
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import fastscatter as fs
from bench.markdown import table

SHARED = Path(__file__).parents[2] / "shared" / "data"
CHECKS = {
    "A row id": ("like a row id",),
    "A year, date or time": ("like a year", "like a date", "like a time"),
    "Long form": ("long form",),
    "A sampling weight": ("sampling weight",),
    "Export columns": ("survey tool",),
    "Rounding noise": ("rounding noise",),
    "Repeated rows": ("Rows are repeated",),
    "A code for a missing value": ("stands for a missing value",),
    "Totals": ("Totals are no",),
    "Neighbours, by their signs": ("signs correlate",),
    "Neighbours, by their sizes": ("volatility clusters",),
}
Case = tuple[str, pd.DataFrame, np.ndarray]


def shared() -> Iterator[Case]:
    for path in sorted(SHARED.glob("*.csv")):
        if path.stem != "expected":
            frame = pd.read_csv(path).dropna()
            labels = frame.pop("group" if "group" in frame else frame.columns[-1])
            yield path.stem, frame, labels.to_numpy()
    if (SHARED / "embeddings.npz").exists():
        parts = list(np.load(SHARED / "embeddings.npz").values())
        yield "embeddings", pd.DataFrame(np.vstack(parts)), np.repeat([0, 1], [*map(len, parts)])


def scikit_learn() -> Iterator[Case]:
    from sklearn import datasets

    for name in ("iris", "wine", "breast_cancer", "digits"):
        yield name, *getattr(datasets, f"load_{name}")(return_X_y=True, as_frame=True)
    for name in ("diabetes", "linnerud"):
        yield in_halves(name, getattr(datasets, f"load_{name}")(as_frame=True).frame)


def statsmodels() -> Iterator[Case]:
    from statsmodels import datasets

    for name, module in sorted(vars(datasets).items()):
        if hasattr(module, "load_pandas"):
            yield in_halves(name, module.load_pandas().data.dropna())


def in_halves(name: str, frame: pd.DataFrame) -> Case:
    return name, frame, np.arange(len(frame)) * 2 // len(frame)


def simulated(samples: int) -> Iterator[Case]:
    """Independent rows, in 2 to 5 groups of 10 to 1,000, with 1 to 80 columns."""
    rng = np.random.default_rng(0)
    for _ in range(samples):
        m, n, k = rng.integers(2, 6), int(10 ** rng.uniform(1, 3)), int(81 ** rng.random())
        shared_part = rng.normal(size=(m * n, 1)) * rng.choice([0, 1, 3])
        z = (rng.normal(size=(m * n, k)) + shared_part) / np.sqrt(1 + shared_part.var())
        kinds = {
            "Gaussian": z,
            "t3": z / np.sqrt(rng.chisquare(3, (m * n, 1)) / 3),
            "lognormal": np.exp(z),
            "rounded": z.round(rng.integers(1, 3)),
            "float16": z.astype(np.float16).astype(np.float32),
            "mixed units": z * 10 ** rng.uniform(-8, 8, k),
            "ratings": np.clip((3 + z).round(), 1, 5),
            "counts": rng.poisson(np.exp(z - 1)),
            "log counts": np.log1p(rng.poisson(np.exp(z))),
            "binary": (z > 0).astype(int),
        }
        name = rng.choice(list(kinds))
        yield f"{name}, {m} × {n} × {k}", pd.DataFrame(kinds[name]), np.arange(m).repeat(n)


def messages(frame: pd.DataFrame, labels: np.ndarray) -> list[str]:
    """Where the test refuses, only the checks of the input have run."""
    with warnings.catch_warnings(record=True) as caught, contextlib.suppress(ValueError):
        warnings.simplefilter("always")
        fs.pseudo_gaussian_test(frame, groups=labels, method="asymptotic")
    return [str(warning.message) for warning in caught]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=5000)
    sources = {
        "Shared": shared(),
        "scikit-learn": scikit_learn(),
        "statsmodels": statsmodels(),
        "Simulated": simulated(parser.parse_args().samples),
    }
    counts: Counter = Counter()
    details = []
    for source, cases in sources.items():
        for name, frame, labels in cases:
            counts[source] += 1
            drawn = messages(frame, labels)
            for check, words in CHECKS.items():
                matching = [text for text in drawn if any(word in text for word in words)]
                counts[source, check] += bool(matching)
                details += [f"{source}, {name}: {text[:110]}" for text in matching]
    titles = ["Check", *(f"{source} ({counts[source]:,})" for source in sources)]
    rows = ([check, *(counts[source, check] for source in sources)] for check in CHECKS)
    print(table(titles, rows))
    print("", *details, sep="\n")


if __name__ == "__main__":
    main()
