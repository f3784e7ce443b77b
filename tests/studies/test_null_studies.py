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


@pytest.mark.parametrize("test", ["rank_test", "wide_test", "compare"])
def test_a_slice_of_the_random_designs(test):
    def quiet_pvalues(designs, is_false):
        pvalues = [random_designs.sample_pvalues(test, is_false, range(1), d) for d in designs]
        return np.concatenate(pvalues)[~np.isnan(pvalues).ravel()]

    null = quiet_pvalues(random_designs.designs_for(test, range(280), 1e5), False)
    assert len(null) > 190 and 0.01 < np.mean(null <= 0.05) < 0.095
    designs = filter(
        random_designs.can_be_widened, random_designs.designs_for(test, range(70), 5e5)
    )
    false = quiet_pvalues(designs, True)
    assert len(false) > 15 and np.mean(false <= 0.05) > 0.7


@pytest.mark.parametrize(("sizes", "k"), [((4, 6), 2), ((10, 5, 20), 7)])
def test_law_matches_numpy_with_its_own_generator(sizes, k):
    ours = fs.null_distribution(sizes, k, n_resamples=50_000)
    assert stats.ks_2samp(ours, numpy_null_distribution(sizes, k, 50_000, 0)).pvalue > 1e-4
