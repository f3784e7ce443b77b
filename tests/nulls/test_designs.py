"""Unequal groups, few clusters, incomplete pairs: a gross difference shows, or draws a warning."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest

import fastscatter as fs
from datasets import DATA

BLOCKS = {"method": "block-permutation"}


def gaussian(sizes, k, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.standard_normal((n, k)) + i for i, n in enumerate(sizes)]


def subjects(count, rows, k, seed):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((count * rows, k)) + rng.standard_normal((count, k)).repeat(rows, 0)


@pytest.mark.parametrize("test", [fs.rank_test, fs.wide_test, fs.compare])
@pytest.mark.parametrize(
    ("sizes", "k", "most"),
    [
        ((30, 20_000), 3, 1e-4),
        ((30, 1000), 60, 1e-4),
        ((30, 5, 300, 9000), 5, 1e-4),
        ((200, 30_000), 1, 1e-8),
        ((200, 2500), 100, 1e-8),
        ((200, 8, 200, 9000), 12, 1e-8),
    ],
)
@pytest.mark.filterwarnings("ignore:.*too small to be found different")
def test_a_group_three_times_as_wide_is_found_beside_any_others(test, sizes, k, most):
    first, *others = gaussian(sizes, k)
    result = test(3 * first, *others)
    assert result.pvalue_floor <= result.pvalue < most
    assert (result.parts["scale"] if test is fs.compare else result.scale.pvalue) < most


@pytest.mark.parametrize("test", [fs.rank_test, fs.wide_test, fs.compare])
def test_a_tiny_further_group_costs_the_others_little(test):
    a, b, tiny = gaussian((4000, 4000, 10), 8)
    b[:, 0] *= 1.1
    two, three = test(a, b), test(a, b, tiny)
    assert two.pvalue < 0.01 and three.pvalue < 1.3 * two.pvalue
    assert test(a, a[::-1], 5 * tiny).pvalue < 1e-3


def test_the_blocks_of_several_tiers_are_listed_and_leave_few_rows_out():
    result = fs.rank_test(*gaussian((4000, 4000, 10), 8))
    (large, counts), (small, _) = result.blocks.tiers
    assert small <= 5 < 20 < large and counts[2] == 0
    assert result.blocks.left_over.sum() < 2 * large and "2 tiers" in str(result)


@pytest.mark.parametrize("test", [fs.rank_test, fs.wide_test, fs.compare])
@pytest.mark.parametrize(("count", "paired"), [(5, False), (9, False), (13, False), (7, True)])
@pytest.mark.filterwarnings("ignore:With so few clusters")
def test_few_clusters_show_a_threefold_spread(test, count, paired):
    ids = np.arange(count).repeat(12)
    a, b = subjects(count, 12, 3, 0), subjects(count, 12, 3, 1)
    result = test(a, 3 * b, clusters=[ids, ids if paired else ids + count])
    assert result.pvalue <= 0.05
    if count <= 9:
        exact = 2 / 2**count if paired else 2 / math.comb(2 * count, count)
        assert result.pvalue_floor == pytest.approx(exact)


@pytest.mark.parametrize("test", [fs.rank_test, fs.wide_test, fs.compare])
def test_a_design_that_cannot_reject_says_so(test):
    a, b = subjects(3, 10, 3, 0), subjects(3, 10, 3, 1)
    with pytest.warns(fs.DataWarning, match="no p-value can be below 0.1. Only more clusters"):
        result = test(a, 1000 * b, clusters=np.arange(6).repeat(10))
    assert result.pvalue_floor == pytest.approx(0.1)
    assert "design is too small" in str(result) and "no difference" not in str(result)


@pytest.mark.parametrize("test", [fs.rank_test, fs.wide_test, fs.compare])
def test_too_few_resamples_draw_a_warning_whose_remedy_works(test):
    a, b = gaussian((40, 40), 2)
    with pytest.warns(fs.DataWarning, match="With 9 resamples") as caught:
        assert "resamples are too few" in str(test(a, 5 * b, n_resamples=9))
    assert test(a, 5 * b, **caught[0].message.remedies[0].options).pvalue_floor == 1e-4


def test_floors_of_the_other_methods_and_of_a_batch():
    a, b = gaussian((40, 40), 2)
    assert fs.rank_test(a, b, method="asymptotic").pvalue_floor == 0
    assert fs.rank_test(a, b).pvalue_floor == 1e-4  # although it stops early
    assert fs.rank_test(a, b, method="monte-carlo", n_resamples=999).pvalue_floor == 1e-3
    batch = fs.rank_test(np.stack([a, b]), np.stack([b, a]), block_size=8, **BLOCKS)
    assert batch.pvalue_floor == pytest.approx([2 / math.comb(10, 5)] * 2)


def test_a_group_too_small_to_be_found_is_named():
    with pytest.warns(fs.DataWarning, match="group 2 is too small to be found different"):
        fs.rank_test(*gaussian((60, 60, 2), 2), **BLOCKS)


def test_the_files_of_few_donors_and_of_one_dropout():
    donors = pd.read_csv(DATA / "failing" / "nine_donors_sd_x10.csv")
    result = fs.rank_test(donors, groups="group", clusters="donor")
    assert result.pvalue < 1e-3 and "scatter within them" in " ".join(str(result).split())
    pairs = pd.read_csv(DATA / "failing" / "paired_one_dropout.csv")
    result = fs.rank_test(pairs, groups="group", clusters="subject")
    assert result.blocks.kind == "paired" and result.blocks.left_over.sum() < 12
    assert "lack a partner" in " ".join(str(result).split())


MIXTURES = {
    "dropouts": [np.arange(60), np.arange(15, 80)],
    "controls": [np.arange(40), np.arange(40), 100 + np.arange(40)],
    "any visits": [np.flatnonzero(came) for came in np.random.default_rng(0).random((4, 50)) < 0.7],
}


@pytest.mark.parametrize("name", MIXTURES)
def test_mixtures_of_paired_and_nested_subjects_hold_the_level_and_find_a_difference(name):
    ids = MIXTURES[name]

    def pvalue(seed, factor):
        rng = np.random.default_rng(seed)
        effects = rng.lognormal(size=(140, 2))
        *others, last = (effects[who] + rng.lognormal(size=(len(who), 2)) for who in ids)
        return fs.rank_test(*others, factor * last, clusters=ids, n_resamples=199, rng=seed).pvalue

    assert 0.02 < np.mean([pvalue(seed, 1) <= 0.05 for seed in range(400)]) < 0.08
    assert np.mean([pvalue(seed, 3) <= 0.05 for seed in range(20)]) > 0.8


def test_pooled_cuts_depend_less_on_the_seed_than_one():
    a, b = gaussian((300, 300), 3)
    b[:, 0] *= 1.2
    pooled = [fs.rank_test(a, b, rng=seed, **BLOCKS) for seed in range(40)]
    single = [fs.rank_test(a, b, rng=seed, n_resamples=4999, **BLOCKS) for seed in range(40)]
    assert {result.blocks.n_cuts for result in pooled} == {8}
    spreads = [np.std(np.log([result.pvalue for result in runs])) for runs in (pooled, single)]
    assert spreads[0] < 0.6 * spreads[1]


def test_a_batch_pools_cuts_as_each_data_set_alone_does():
    a, b = np.random.default_rng(0).normal(size=(2, 12, 500, 3))
    batch = fs.rank_test(a, 1.05 * b)
    assert {blocks.n_cuts for blocks in batch.blocks} == {1, 8}
    alone = [fs.rank_test(x, 1.05 * y).pvalue for x, y in zip(a, b, strict=True)]
    assert batch.pvalue == pytest.approx(alone, rel=1e-6)


def test_chance_in_the_summary_allows_for_clusters():
    def chance(**options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fs.CalibrationWarning)
            text = " ".join(str(fs.rank_test(a, b, **options)).split())
        return float(text.split("chance alone gives about ")[1].split("%")[0])

    rng = np.random.default_rng(0)
    a, b = 0.2 * rng.normal(size=(2, 3000, 3)) + rng.normal(size=(2, 60, 3)).repeat(50, axis=1)
    one_row_each = 100 * math.sqrt(5 * (2 / 60 - 2 / 120) / 3) / 2
    assert chance(clusters=np.arange(120).repeat(50)) == pytest.approx(one_row_each, rel=0.3)


@pytest.mark.parametrize("score", ["vdw", lambda u: u - 0.1], ids=["vdw", "partly negative"])
def test_high_k_blocks_in_float32_agree_with_the_passes(score):
    """These rows are enough work for float32 in memory. Dask always makes passes in float64."""
    da = pytest.importorskip("dask.array")
    units = np.geomspace(1e-6, 1e6, 200)
    a, b = gaussian((3700, 3900), 200)
    groups = [1.01 * a * units, b * units]
    blocks = fs.rank_test(*groups, score=score, n_resamples=99).blocks
    expected = fs.rank_test(*map(da.from_array, groups), score=score, n_resamples=99).blocks
    assert blocks.statistic == pytest.approx(expected.statistic, rel=1e-5)
    assert blocks.scale_statistic == pytest.approx(expected.scale_statistic, rel=1e-3)
