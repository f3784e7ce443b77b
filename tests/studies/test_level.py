"""Small versions of the level studies, on designs that are quick and where chi-square fails."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import fastscatter as fs
from bench import dependent, level, power, weaker
from bench.designs import rates, shuffled, simulated
from datasets import path_of

SAMPLES = 530
# A true level of 5% fails once in 500 times, and one of 10% nine times in ten.
LOW, HIGH = np.array(stats.binom.interval(0.998, SAMPLES, 0.05)) / SAMPLES
pytestmark = pytest.mark.filterwarnings("ignore::fastscatter.CalibrationWarning")
DESIGNS = {
    "few skewed groups": lambda: simulated([15] * 6, 5, "exponential"),
    "many skewed groups": lambda: simulated([20] * 60, 3, "lognormal"),
    "unbalanced and sorted": lambda: level.in_order(simulated([30, 1200], 8, "lognormal")),
    "ratings": lambda: level.ratings([500, 2000]),
    "diabetes": lambda: shuffled(path_of("diabetes")),
    "addhealth": lambda: shuffled(path_of("addhealth")),
}


def test_the_bounds_would_catch_a_doubled_level():
    assert stats.binom.sf(HIGH * SAMPLES, SAMPLES, 0.10) > 0.9


@pytest.mark.parametrize("name", DESIGNS)
def test_the_default_holds_its_level_where_chi_square_does_not(name):
    chi_square, default = rates(DESIGNS[name](), [level.CHI_SQUARE, fs.rank_test], SAMPLES)
    assert LOW <= default <= HIGH < chi_square


def test_the_pooled_location_holds_its_level_with_fewer_rows_than_columns():
    design = simulated([8, 30], 10, "Gaussian", location="pooled")
    assert LOW <= rates(design, [partial(fs.rank_test, n_resamples=39)], SAMPLES)[0] <= HIGH


def test_pseudo_gaussian_blocks_hold_their_level():
    test = partial(fs.pseudo_gaussian_test, method="block-permutation")
    assert LOW <= rates(simulated([60, 600], 3, "lognormal"), [test], SAMPLES)[0] <= HIGH


def test_a_series_needs_and_gets_consecutive_blocks():
    tests = [level.CHI_SQUARE, partial(fs.rank_test, serial=True)]
    naive, serial = rates(dependent.autoregressive(0.7, n=1200), tests, SAMPLES)
    assert LOW <= serial <= HIGH < naive


@pytest.mark.parametrize("paired", [False, True])
def test_clusters_hold_the_level(paired):
    rows = [1 + np.arange(60) % 5, 2 + np.arange(60) % 7]
    design, labels = dependent.subjects("subjects", rows, paired, "lognormal")
    assert LOW <= rates(design, [partial(fs.rank_test, clusters=labels)], SAMPLES)[0] <= HIGH


@pytest.mark.parametrize("hypothesis", ["proportional", "correlation"])
@pytest.mark.parametrize(("sizes", "law"), [([40, 60], "t3"), ([500, 700], "lognormal")])
def test_weaker_hypotheses_hold_their_level_whatever_the_spreads(hypothesis, sizes, law):
    test = partial(fs.rank_test, n_resamples=39)
    assert LOW <= rates(weaker.unequal(hypothesis, sizes, law), [test], SAMPLES)[0] <= HIGH


def test_fishers_rule_holds_its_level_and_finds_a_wider_group_more_often():
    tests = [fs.rank_test, partial(fs.rank_test, combine="fisher")]
    assert LOW <= rates(simulated([500, 600], 4, "lognormal"), tests[1:], SAMPLES)[0] <= HIGH
    q, fisher = rates(power.changed([500, 500], 6, "t3", power.CHANGES[0], 1.3), tests, SAMPLES)
    assert fisher > q + 0.15


@pytest.mark.parametrize(("n", "factor", "resamples"), [(100, 2.2, 99), (600, 1.4, None)])
def test_the_default_keeps_the_power_of_chi_square(n, factor, resamples):
    design = power.changed([n, n], 2, "t3", power.CHANGES[1], factor)
    tests = [level.CHI_SQUARE, partial(fs.rank_test, n_resamples=resamples)]
    chi_square, default = rates(design, tests, 1000)
    assert chi_square > 0.5 and default > chi_square - 0.05
