"""Small versions of the studies of refits, tiny groups and random designs, and a baseline."""

import numpy as np
import pytest
from scipy import stats

import fastscatter as fs
from bench import random_designs, refit, small_groups
from bench.speed.null_baseline import numpy_null_distribution


@pytest.mark.parametrize(("sizes", "k"), [((8, 60), 1), ((30, 30), 2)])
def test_what_counts_as_out_of_reach_lies_below_the_floor(sizes, k):
    figures = refit.tails(sizes, k, "lognormal", {}, draws=10_000, floor=1e-3)
    can_stop, mean = min(figures[::3]), max(figures[1::3])  # over the sizes of pilot
    assert can_stop > 0.9 and mean < 0.1


@pytest.mark.filterwarnings("error::fastscatter.DataWarning")
def test_six_rows_hold_the_level():
    refused, pooled, level, _ = small_groups.rates("Gaussian", (6, 6), 4, 150)
    assert refused == 0 and pooled > 0.5 and level < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 150)


@pytest.mark.parametrize("test", [fs.rank_test, fs.compare])
def test_a_slice_of_the_random_designs(test):
    null = list(random_designs.trials(test, range(240), most_work=1e5))
    assert 0.01 < np.mean([trial.result.pvalue <= 0.05 for trial in null]) < 0.095
    for trial in random_designs.trials(test, range(25), gross=True, most_work=1e6):
        if trial.widened >= 200 and trial.design.sizes.min() >= 30 and not trial.warned:
            assert random_designs.scale_pvalue(trial.result) < 0.05, trial.design


@pytest.mark.parametrize(("sizes", "k"), [((4, 6), 2), ((10, 5, 20), 7)])
def test_law_matches_numpy_with_its_own_generator(sizes, k):
    ours = fs.null_distribution(sizes, k, n_resamples=50_000)
    assert stats.ks_2samp(ours, numpy_null_distribution(sizes, k, 50_000, 0)).pvalue > 1e-4
