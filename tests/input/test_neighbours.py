"""Rows whose sizes depend on their neighbours' draw the warning that names serial=True."""

import warnings

import numpy as np
import pandas as pd
import pytest

import fastscatter as fs
from datasets import DATA

RETURNS = pd.read_csv(DATA / "failing" / "dated_garch_returns.csv")


@pytest.mark.parametrize("call", [fs.rank_test, fs.pseudo_gaussian_test, fs.differences])
def test_volatility_that_clusters_is_named_and_the_remedy_works(call):
    with pytest.warns(fs.CalibrationWarning, match="volatility clusters") as caught:
        call(RETURNS, groups="group")
    options = caught[0].message.remedies[0].options
    assert options["serial"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The dependence between rows calls for blocks")
        call(RETURNS, groups="group", **options)  # any other CalibrationWarning is an error


def test_the_same_rows_in_random_order_draw_none(recwarn):
    for seed in range(20):
        shuffled = RETURNS.sample(frac=1, random_state=seed)
        fs.rank_test(shuffled, groups="group", method="asymptotic")
    assert not recwarn.list


def test_a_column_that_starts_constant_hides_nothing():
    late = np.where(np.arange(len(RETURNS)) % 750 < 520, 0.0, np.sin(np.arange(len(RETURNS))))
    with pytest.warns(fs.CalibrationWarning, match="volatility clusters"):
        fs.pseudo_gaussian_test(RETURNS.assign(late=late), groups="group")
