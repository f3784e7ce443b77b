"""The p-values of `rank_test` and its kin: choice of method, corrections, floors and stops."""

import math
import re
import warnings
from functools import partial

import numpy as np
import pytest

import fastscatter as fs
from generators import like_groups

SEED = 0
by_blocks = partial(fs.rank_test, method="block-permutation")


def gaussian(sizes, k, sample=0):
    return like_groups("Gaussian", sizes, k, False, np.random.default_rng([SEED, sample]))


def widened_until(test, groups, largest_pvalue):
    """The groups, with the first widened just enough for a p-value below the given one."""
    first, *others = groups
    for factor in np.geomspace(1, 2, 200):
        widened = [factor * first, *others]
        if test(*widened).pvalue < largest_pvalue:
            return widened
    raise AssertionError("Twice the spread was not enough.")


def test_two_tiers_share_the_level_so_neither_reaches_the_floor_of_its_resamples():
    a, b, small = gaussian((3000, 3000, 200), 3)
    result = by_blocks(3 * a, b, small, n_resamples=199)
    assert len(result.blocks.tiers) == 2
    assert 1.1 / 200 < result.pvalue_floor < 2 / 200
    assert result.pvalue == pytest.approx(result.pvalue_floor)


def test_a_tiny_group_beside_two_larger_ones_gets_blocks_in_tiers():
    result = fs.rank_test(*gaussian((250, 250, 8), 2))
    assert result.method == "block-permutation"
    assert len(result.blocks.tiers) == 2


def test_small_symmetric_groups_are_refitted_despite_the_skew_of_chance():
    samples = [gaussian((10, 10), 3, sample) for sample in range(60)]
    methods = [fs.rank_test(*groups, n_resamples=199).method for groups in samples]
    assert methods.count("permutation") >= 58


def test_few_blocks_get_drawn_permutations():
    samples = [gaussian((500, 500), 6, sample) for sample in range(5)]
    results = [by_blocks(*groups, block_size=50) for groups in samples]
    assert not any(result.blocks.closed_form for result in results)


@pytest.mark.parametrize("test", [fs.rank_test, fs.wide_test])
@pytest.mark.filterwarnings("ignore::fastscatter.DataWarning")
def test_the_refit_of_few_rows_has_the_floor_of_their_splits(test):
    a, b = gaussian((5, 5), 2)
    result = test(a, 100 * b, method="permutation")
    assert result.pvalue_floor == pytest.approx(2 / math.comb(10, 5))
    assert result.pvalue >= result.pvalue_floor


@pytest.mark.parametrize("test", [fs.rank_test, fs.wide_test])
def test_the_refit_stops_early_only_by_default_and_once_its_pvalue_is_precise(test):
    groups = gaussian((30, 30), 3)
    stopped = test(*groups)
    reached = stopped.pvalue * (stopped.n_resamples + 1)
    assert stopped.method == "permutation"
    assert reached >= 30
    assert test(*groups, n_resamples=4999).n_resamples == 4999


def test_the_wide_tests_closed_form_allows_for_its_two_parts():
    test = partial(fs.wide_test, serial=True, block_size=30)
    groups = widened_until(test, gaussian((1500, 1500), 10), 0.05)
    result = test(*groups)
    drawn = test(*groups, n_resamples=49_999)
    assert result.blocks.closed_form
    assert 1 / 1.6 < result.pvalue / drawn.pvalue < 1.6


def test_fishers_closed_form_allows_for_parts_that_move_together():
    rng = np.random.default_rng(SEED)
    a, b = rng.standard_normal((2, 4000, 2))
    for x in (a, b):  # a subject's spread in one column moves both its scale and its shape
        x[:, 0] *= rng.choice([0.5, 2], 200).repeat(20)
    subjects = np.arange(400).repeat(20)
    test = partial(fs.rank_test, combine="fisher", clusters=subjects, block_size=4)
    a[:, 0] *= np.sqrt(b[:, 0].var() / a[:, 0].var()) * 1.2
    result = test(a, b)
    drawn = test(a, b, n_resamples=49_999)
    assert result.blocks.closed_form
    assert 1e-4 < drawn.pvalue < 0.1
    assert 1 / 2 < result.pvalue / drawn.pvalue < 2


def test_resamples_without_an_estimate_count_against_the_difference():
    failures = []
    for sample in range(20):
        a, b = gaussian((6, 20), 4, sample)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = fs.rank_test(5 * a, b, method="permutation", n_resamples=99)
        messages = " ".join(str(warning.message) for warning in caught)
        counts = re.findall(r"On (\d+) no estimate exists", messages)
        failures.append(sum(map(int, counts)))
        assert result.pvalue >= failures[-1] / 100
    assert max(failures) > 10
