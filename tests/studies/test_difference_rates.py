"""Small versions of ``python -m bench.differences``."""

import pytest

from bench.differences import (
    DESIGNS,
    HARD,
    LAWS,
    null_rates,
    power,
    random_rates,
    rates,
    shuffled_rates,
    tail_rates,
)
from datasets import path_of


@pytest.mark.parametrize("law", LAWS)
def test_coverage_and_family_wise_error(law):
    *coverage, error = rates(DESIGNS["errors"][0], law, 600)
    assert all(0.92 < share < 0.98 for share in coverage) and error < 0.08


@pytest.mark.parametrize("design", [0, 2, 3])
def test_dependent_rows_keep_both(design):
    *coverage, error = rates(DESIGNS["dependent"][design], "t3", 250)
    assert all(0.90 < share < 0.99 for share in coverage) and error < 0.095


@pytest.mark.parametrize("design", [0, 5, 6], ids=lambda i: HARD[i].name)
def test_unlike_sizes_and_unlike_clusters_make_no_false_finds(design):
    *coverage, error, tails = null_rates(HARD[design], "Gaussian", 150)
    assert min(coverage) > 0.91 and error < 0.095 and tails < 0.03


def test_shuffled_genes_make_no_false_finds():
    scale, spread, _, error, _ = shuffled_rates(path_of("golub"), 100, 30)
    assert min(scale, spread) > 0.91 and error < 0.15


def test_random_designs_make_no_false_finds():
    _, *coverage, error, tails = random_rates(120)["all"]
    assert min(coverage) > 0.93 and error < 0.095 and tails < 0.03


def test_large_groups_keep_their_power():
    # With known variances, and at the level 0.005, these would be about 0.68 and 0.59.
    spread, correlation = power(1000, "Gaussian", 200)
    assert spread > 0.58 and correlation > 0.49


def test_tails_are_said_to_differ_where_they_do_and_not_where_scales_do():
    unlike, scaled = tail_rates(1000, 30)
    assert unlike > 0.9 and scaled == 0
