"""The data sets of the tests. Those we may not redistribute are looked for beside the checkout."""

import csv
from pathlib import Path

import numpy as np
import pytest

DATA = Path(__file__).parent / "data"
SHARED = Path(__file__).parents[2] / "shared" / "data"


def path_of(name):
    for folder in (DATA, SHARED):
        if (folder / f"{name}.csv").exists():
            return folder / f"{name}.csv"
    pytest.skip(f"{name}.csv may not be redistributed and is not in ../shared/data")


def load(name):
    """The complete rows as (values, labels)."""
    with path_of(name).open(newline="") as file:
        rows = [row for row in list(csv.reader(file))[1:] if "NA" not in row]
    return np.array([row[:-1] for row in rows], dtype=float), np.array([row[-1] for row in rows])


def load_groups(name):
    values, labels = load(name)
    return [values[labels == label] for label in np.unique(labels)]


def expected(name):
    """Outside values for a data set; tests/data/README.md gives their sources."""
    with path_of("expected").open(newline="") as file:
        row = next(row for row in csv.DictReader(file) if row["data"] == name)
    return {key: float(value) for key, value in row.items() if key != "data"}
