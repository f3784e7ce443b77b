"""Block permutation, against its plain twin, plain permutations and invariances."""

import json
import math
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastscatter as fs
from datasets import DATA
from generators import autoregressive
from internals.switches import set_limits

by_blocks = partial(fs.rank_test, method="block-permutation")
gaussian_blocks = partial(fs.pseudo_gaussian_test, method="block-permutation")
both_tests = pytest.mark.parametrize("test", [by_blocks, gaussian_blocks], ids=["rank", "gaussian"])


def groups_of(sizes, k, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.gamma(3, size=(n, k)) + i for i, n in enumerate(sizes)]


def figures(result):
    blocks = result.blocks
    return [blocks.statistic, blocks.scale_statistic, result.pvalue, result.scale.pvalue]


@pytest.mark.parametrize(("test", "score"), [(by_blocks, "vdw"), (gaussian_blocks, None)])
@pytest.mark.parametrize(
    ("sizes", "k", "size"),
    [((300, 413, 200), 3, 10), ((100, 93), 1, 5), ((400, 500), 12, 50), ((30_000, 20_000), 2, 500)],
)
def test_agrees_with_the_twin_on_the_same_blocks(test, score, sizes, k, size):
    groups = groups_of(sizes, k)
    result = test(*groups, block_size=size, serial=True)
    twin = fs.reference.block_test(*groups, block_size=size, serial=True, score=score)
    assert_allclose(figures(result)[:2], [twin.statistic, twin.scale_statistic], rtol=1e-6)
    assert result.pvalue == pytest.approx(twin.pvalue, abs=0.05)
    assert_array_equal(result.blocks.left_over, np.array(sizes) % size)
    assert result.statistic == test(*groups, method="asymptotic").statistic


@pytest.mark.parametrize("sizes", [(20,) * 260, (150, 6000)], ids=["closed form", "drawn"])
def test_a_small_pvalue_is_that_of_plain_permutations_and_has_no_floor(sizes):
    groups = groups_of(sizes, 3)
    for factor in np.linspace(1, 2, 101):
        wide = [x * factor ** (i % 2 == 0) for i, x in enumerate(groups)]
        if (result := by_blocks(*wide)).pvalue < 1e-3:
            break
    assert result.blocks.counts.sum() >= 200 and result.blocks.closed_form == (len(sizes) > 2)
    assert 1 / 1.5 < result.pvalue / by_blocks(*wide, n_resamples=200_000).pvalue < 1.5
    assert 0 < by_blocks(*(x * 3 ** (i % 2 == 0) for i, x in enumerate(groups))).pvalue < 1e-8


@pytest.mark.parametrize("each", [2, 5, 17])
@pytest.mark.filterwarnings("ignore:With so few rows:fastscatter.DataWarning")
def test_few_blocks_claim_no_more_than_their_permutations(each):
    a, b = groups_of([10 * each] * 2, 2)
    assert by_blocks(a, 100 * b, block_size=10).pvalue >= 2 / math.comb(2 * each, each) * (1 - 1e-9)


@both_tests
def test_is_invariant_to_affine_maps_and_shifts(test):
    groups, mixing = groups_of((500, 700), 3), np.random.default_rng(1).normal(size=(3, 3))
    moved = [x @ mixing * 1e100 + 1e103 * i for i, x in enumerate(groups)]
    assert_allclose(figures(test(*moved)), figures(test(*groups)), rtol=1e-6)


def test_wild_rows_do_not_cost_the_power():
    a, b = groups_of((1000, 1000), 2)
    a[::50], b[7] = 1e7 * a[::50], 1e200
    assert by_blocks(a, 1.5 * b).pvalue < 1e-5


@both_tests
@pytest.mark.parametrize(
    ("sizes", "k"), [((700, 500, 610), 3), ((40_000, 50_000), 2), ((900, 800), 40)]
)
def test_every_input_form_and_any_workers_give_the_same(test, sizes, k, tmp_path):
    da = pytest.importorskip("dask.array")
    groups = groups_of(sizes, k)
    labels = np.random.default_rng(0).permutation(np.arange(len(sizes)).repeat(sizes))
    table = np.lib.format.open_memmap(tmp_path / "rows.npy", "w+", float, (len(labels), k))
    table[labels.argsort(kind="stable")] = np.vstack(groups)
    expected = figures(test(*groups, workers=1))
    assert figures(test(*groups, workers=3)) == expected
    lazy = da.from_array(np.array(table), chunks=(len(table) // 5, k))
    for form in (table, pd.DataFrame(np.array(table)), lazy):
        assert_allclose(figures(test(form, groups=labels)), expected, rtol=1e-6)
    batch = test(*(np.stack([x[::-1], x]) for x in groups))
    assert_allclose([batch.blocks[1].statistic, batch.pvalue[1]], expected[::2], rtol=1e-6)
    assert_allclose(fs.pairwise_test(*groups, test=test).pvalue[0], test(*groups[:2]).pvalue)


@both_tests
@pytest.mark.parametrize("k", [2, 5])
def test_reading_a_large_map_in_stripes_changes_nothing(test, k, monkeypatch):
    groups = groups_of((20_000, 30_011), k)
    expected = figures(test(*groups))
    set_limits(monkeypatch, stripe_cells=10_000)
    assert_allclose(figures(test(*groups)), expected, rtol=1e-9)


def test_float32_features_at_high_k_agree_with_the_twin():
    groups = groups_of((1600, 1600), 260)
    result = gaussian_blocks(*groups, block_size=100, serial=True)
    twin = fs.reference.block_test(*groups, block_size=100, serial=True, score=None, n_resamples=1)
    assert result.blocks.statistic == pytest.approx(twin.statistic, rel=1e-6)


def large_groups(law, sizes=(200_000, 70_000, 900), k=3):
    rng = np.random.default_rng(0)
    return [law(rng, (n, k)) @ np.triu(np.ones((k, k))) + i for i, n in enumerate(sizes)]


@pytest.mark.parametrize("score", ["vdw", "wilcoxon"])
@pytest.mark.parametrize(("sizes", "k"), [((150_000, 110_000), 3), ((9000, 8000), 140)])
def test_large_data_agree_with_the_twin_to_three_digits(sizes, k, score):
    groups = groups_of(sizes, k)
    groups[0] *= 1.02
    options = {"block_size": 500, "serial": True, "score": score}
    twin = fs.reference.block_test(*groups, n_resamples=1, **options)
    statistics = figures(by_blocks(*groups, **options))[:2]
    assert_allclose(statistics, [twin.statistic, twin.scale_statistic], rtol=1e-3)


@pytest.mark.parametrize(
    "law",
    [
        lambda rng, shape: rng.standard_cauchy(shape),
        lambda rng, shape: rng.lognormal(size=shape) * 1e150,
        lambda rng, shape: rng.integers(1, 6, shape).astype(float),
    ],
    ids=["Cauchy", "huge", "ratings"],
)
def test_large_data_give_the_pvalue_of_their_memory_map(law, tmp_path):
    groups = large_groups(law)
    for i, x in enumerate(groups):
        np.save(tmp_path / f"{i}.npy", x)
    maps = [np.load(tmp_path / f"{i}.npy", mmap_mode="r") for i in range(len(groups))]
    result = by_blocks(*groups, workers=1)
    assert result.pvalue == pytest.approx(by_blocks(*maps).pvalue, abs=0.01)
    assert figures(by_blocks(*groups, workers=3)) == figures(result)
    assert by_blocks(groups[0] * 1.05, *groups[1:]).pvalue < 1e-4


def test_wild_rows_in_large_data_neither_make_nor_hide_a_difference():
    def law(rng, shape):
        return rng.normal(size=shape) * np.where(rng.random((shape[0], 1)) < 1e-3, 1e30, 1)

    groups = large_groups(law)
    assert by_blocks(*groups).pvalue > 0.01
    assert by_blocks(groups[0] * 1.02, *groups[1:]).pvalue < 1e-4


def test_released_programs_find_draws_and_intervals_after_a_default_call():
    groups = groups_of((1500, 2000), 3)
    for result in (fs.rank_test(*groups), pickle.loads(pickle.dumps(fs.rank_test(*groups)))):
        assert result.method == "block-permutation" and result.blocks.closed_form
        assert len(result.null_distribution) == result.n_resamples == 9999
        share = (result.null_distribution >= result.blocks.statistic).mean()
        assert share == pytest.approx(result.pvalue, abs=0.02)
        for part in (result, result.scale, result.shape):
            low, high = part.pvalue_interval
            assert low <= part.pvalue <= high < low + 0.04
        assert json.loads(json.dumps(result.to_dict()))["blocks"]["size"] == result.blocks.size
    fixed = fs.rank_test(*groups, n_resamples=199)
    assert fixed.pvalue == (1 + (fixed.null_distribution >= fixed.blocks.statistic).sum()) / 200


def test_a_batch_keeps_its_draws_beside_a_failure():
    a, b = np.random.default_rng(0).normal(size=(2, 3, 600, 2))
    a[1, 5, 0] = np.inf
    with pytest.warns(fs.DataWarning, match="Data set 1"):
        result = fs.rank_test(a, b)
    assert [len(draws) for draws in result.null_distribution] == [9999, 0, 9999]
    assert np.isnan(result.pvalue_interval).any(axis=1).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("sizes", "change", "method"),
    [
        ((60, 80), None, "permutation"),
        ((60, 80), np.exp, "block-permutation"),
        ((60, 80), np.round, "block-permutation"),
        ((20,) * 21, None, "block-permutation"),
        ((500, 500), None, "block-permutation"),
    ],
)
def test_auto_refits_only_a_few_small_groups_without_ties_or_skew(sizes, change, method):
    groups = [fs.sample(fs.Gaussian(), n, 2, rng=i) for i, n in enumerate(sizes)]
    assert fs.rank_test(*map(change or np.asarray, groups)).method == method  # and does not warn


@pytest.mark.parametrize("test", [fs.rank_test, fs.pseudo_gaussian_test])
def test_the_warning_on_a_series_gives_a_remedy_that_silences_it(test):
    groups = autoregressive(0.6, (2, 3000, 3))
    with pytest.warns(fs.CalibrationWarning, match="serial=True.*clusters") as caught:
        test(*groups)
    assert test(*groups, **caught[0].message.remedies[0].options).blocks.kind == "consecutive"
    test(*(x[x[:, 1].argsort()] for x in groups))  # sorted rows are no series


def test_a_short_series_and_a_long_form_warn():
    short = autoregressive(0.9, (2, 150, 3))
    with pytest.warns(fs.CalibrationWarning, match="has 150 rows: it needs about"):
        fs.rank_test(*short, serial=True)
    table = pd.read_csv(DATA / "failing" / "long_form.csv")
    with pytest.warns(fs.CalibrationWarning, match="clusters"):
        fs.rank_test(table, groups="group")
    assert fs.rank_test(table, groups="group", clusters="subject").blocks.kind == "clusters"


def test_clusters_are_kept_whole_on_dask_too():
    dd = pytest.importorskip("dask.dataframe")
    who = np.arange(160).repeat(1 + np.arange(160) % 6)
    noise, effects = groups_of((len(who), 160), 3)
    table = pd.DataFrame(noise + effects[who], columns=[*"xyz"]).assign(g=who // 80, who=who)
    table = table.sample(frac=1, random_state=0).reset_index(drop=True)
    results = [by_blocks(x, groups="g", clusters="who") for x in (table, dd.from_pandas(table, 4))]
    assert_allclose(*map(figures, results), rtol=1e-6)


def test_pairing_finds_what_independent_rows_would_miss():
    rng = np.random.default_rng(0)
    subjects, who = 4 * rng.normal(size=(200, 3)), [np.arange(200)] * 2
    before, after = (subjects + rng.normal(size=(200, 3)) for _ in range(2))
    paired = fs.rank_test(before, 1.12 * after, clusters=who)
    assert paired.blocks.kind == "paired"
    assert paired.pvalue < 0.01 < 0.1 < fs.rank_test(before, 1.12 * after).pvalue


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"block_size": 41}, "must fill a block of 41 rows, but group 0 has 40"),
        ({"block_size": 1}, "block_size must be at least 2"),
        ({"serial": True, "method": "permutation"}, 'serial needs blocks.*"block-permutation"'),
        ({"serial": True, "clusters": np.arange(90)}, "not both"),
        ({"clusters": np.repeat([0, 1, 2], [40, 25, 25])}, "2 whole clusters, but group 0 has 1"),
    ],
)
def test_bad_designs_are_named(options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.rank_test(*groups_of((40, 50), 2), **options)
