"""A small version of the level study, on the designs that are quick and where chi-square fails."""

from functools import partial

import pytest
from scipy import stats

import fastscatter as fs
from bench import level
from datasets import path_of

SAMPLES = 300
LOW, HIGH = stats.binom.interval(0.999, SAMPLES, 0.05)


def count_rejections(design, tests):
    return [round(rate * SAMPLES) for rate in level.rates(design.draw, tests, SAMPLES)[0]]


@pytest.mark.parametrize("name", ["exponential", "diabetes"])
def test_the_default_holds_its_level_where_chi_square_does_not(name):
    if name == "diabetes":
        design = level.shuffled(path_of(name))
    else:
        design = level.simulated([15] * 6, 5, name)
    chi_square, default = count_rejections(design, level.rank_tests())
    assert LOW <= default <= HIGH < chi_square


def test_the_pooled_location_holds_its_level_with_fewer_rows_than_columns():
    design = level.simulated([8, 30], 10, "Gaussian", "pooled")
    assert LOW <= count_rejections(design, level.rank_tests("pooled"))[1] <= HIGH


def test_the_advice_for_heavy_ties_holds_its_level():
    advised = partial(fs.pseudo_gaussian_test, method="permutation", n_resamples=39)
    assert LOW <= count_rejections(level.shuffled(path_of("addhealth")), [advised])[0] <= HIGH


def test_permuting_keeps_the_power_of_chi_square():
    chi_square, default = level.rank_tests()
    tests = [chi_square, partial(default, n_resamples=199)]
    found, _ = level.rates(level.alternative("scale", "t5", 2), tests, SAMPLES)
    assert found[0] > 0.5 and found[1] > found[0] - 0.05
