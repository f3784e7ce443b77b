"""`compare` on awkward designs: small strata, small groups, steps and many groups."""

import re
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastscatter as fs
from datasets import DATA
from generators import autoregressive


def gaussian(sizes, k, seed=0):
    rows = np.random.default_rng(seed).standard_normal((sum(sizes), k))
    return np.split(rows, np.cumsum(sizes)[:-1])


def rejections(test, samples):
    return np.mean([test(seed).pvalue <= 0.05 for seed in range(samples)])


def in_strata(cells, seed, factor=1.0, **options):
    """The second group is wider in the last stratum alone."""
    site = np.arange(len(cells)).repeat(cells)
    a, b = gaussian([len(site)] * 2, 3, seed)
    b[site == site[-1]] *= factor
    return fs.compare(a, b, strata=np.tile(site, 2), **options)


def named_stratum(result):
    return re.findall(r"most clearly in stratum (.*?)\. The", " ".join(result.notes))


def test_the_file_with_a_change_in_its_smaller_stratum():
    table = pd.read_csv(DATA / "failing" / "change_in_small_stratum.csv")
    result = fs.compare(table, groups="part", strata="site")
    assert result.pvalue < 1e-6 and "in stratum 's1'" in " ".join(str(result).split())
    assert result.distance_ratio[0] / result.distance_ratio[1] == pytest.approx(3, rel=0.1)
    # Only a third of the stratum's rows give the spread in a direction, so it varies with the cut.
    results = [fs.compare(table, groups="part", strata="site", rng=seed) for seed in range(15)]
    ratios = [np.divide(*each.direction_spread) for each in results]
    assert np.median(ratios) == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("factor", [3, 1e4])
@pytest.mark.parametrize(
    ("cells", "options"),
    [
        ([900, 600], {}),
        ([5000, 100], {}),
        ([3000, 700, 80], {}),
        ([3000, 200], {"serial": True}),
        ([2000, 200], {"clusters": np.arange(4400) // 2}),
        ([2000, 100], {"clusters": np.arange(4200) % 2100}),
    ],
    ids=["alike", "far smaller", "three", "series", "clusters", "pairs"],
)
def test_a_gross_difference_in_the_smallest_stratum_is_found(cells, options, factor):
    assert max(in_strata(cells, seed, factor, **options).pvalue for seed in range(4)) < 0.01


@pytest.mark.parametrize("factor", [3, 1e4, 1e-4])
@pytest.mark.parametrize(
    ("cells", "options"),
    [
        ([200] * 5 + [100], {}),
        ([200] * 40 + [100], {}),
        ([80] * 200, {}),
        ([200] * 40, {"serial": True}),
        ([200] * 40, {"clusters": np.arange(16_000) // 2}),
        ([100] * 40, {"clusters": np.arange(8000) % 4000}),
    ],
    ids=["six", "dozens", "hundreds", "series", "clusters", "pairs"],
)
def test_a_gross_difference_in_one_of_many_strata_is_found_and_named(cells, options, factor):
    for seed in range(2):
        result = in_strata(cells, seed, factor, **options)
        assert result.pvalue < 0.05 and named_stratum(result) == [str(len(cells) - 1)]
        logs = np.log([result.deviation_ratio[1] / result.deviation_ratio[0], factor])
        assert logs[0] == pytest.approx(logs[1], rel=0.25)


def test_many_strata_hold_the_level_although_the_most_varied_are_chosen():
    pvalues = np.array([in_strata([24] * 60, seed).pvalue for seed in range(150)])
    assert np.mean(pvalues <= 0.05) < 0.1 and 0.4 < pvalues.mean() < 0.6


@pytest.mark.parametrize(("factors", "n_named"), [([2, 1 / 2], 1), ([2, 2], 0)])
def test_opposite_differences_do_not_cancel_and_a_shared_one_names_no_stratum(factors, n_named):
    site = np.arange(8).repeat(200)
    for seed in range(3):
        a, b = gaussian([1600, 1600], 3, seed)
        result = fs.compare(a, b * np.array(factors)[site % 2, None], strata=np.tile(site, 2))
        assert result.pvalue < 1e-4 and len(named_stratum(result)) == n_named


def test_a_difference_that_all_strata_share_is_described_in_all():
    """With many columns, the smaller blocks of the single strata often show it best."""
    assert not any(
        named_stratum(fs.compare(a, 1.3 * b, strata=np.arange(400) // 100 % 2))
        for a, b in (gaussian([200, 200], 40, seed) for seed in range(5))
    )


@pytest.mark.parametrize("hypothesis", ["equal", "proportional", "correlation"])
def test_one_stratum_is_found_among_too_many_columns_for_a_matrix_in_each_block(hypothesis):
    site = np.arange(20).repeat(100)
    a, b = gaussian([2000, 2000], 90)
    b[site == 7] += 3 * b[site == 7, :1]
    result = fs.compare(a, b, strata=np.tile(site, 2), hypothesis=hypothesis)
    assert result.pvalue < 0.01 and named_stratum(result) == ["7"]
    assert "entry" in result.parts


def test_a_stratum_has_its_label_in_every_input_form():
    site = np.array(["north", "east", "south", "west"]).repeat(150)
    a, b = gaussian([600, 600], 3)
    b[site == "east"] *= 3
    x, both, groups = np.vstack([a, b]), np.tile(site, 2), np.arange(1200) // 600
    results = [
        fs.compare(a, b, strata=[site, site]),
        fs.compare(a, b[150:], strata=[site, site[150:]]),
        fs.compare(x[::-1], groups=groups[::-1], strata=both[::-1]),
        fs.compare(da.from_array(x, chunks=(500, 3)), groups=groups, strata=both),
        fs.compare(a[None], b[None], strata=both)[0],
    ]
    assert [named_stratum(result) for result in results] == [["'east'"]] * 5


@pytest.mark.parametrize(
    ("cells", "options", "blind"),
    [
        ([500, 500, 40], {}, None),
        ([500, 500, 12], {}, "In 1 of the 3 strata"),
        ([4] * 100, {}, "In 100 of the 100 strata"),
        ([500, 500], {"n_resamples": 99}, "In 2 of the 2 strata"),
    ],
)
def test_a_note_counts_the_strata_in_which_no_difference_could_be_found(cells, options, blind):
    notes = [note for note in in_strata(cells, 0, **options).notes if "too few" in note]
    assert [note.split(",")[0] for note in notes] == [blind] * bool(blind)


def test_a_series_too_short_for_its_covariates_is_refused_by_name():
    x = gaussian([103], 5)[0]
    with pytest.raises(fs.InputError, match="block of 7 rows"):
        fs.compare(x[:, :2], groups=np.arange(103) >= 100, covariates=x[:, 2:], serial=True)


@pytest.mark.parametrize(("cells", "k"), [([100, 35, 2000, 2000], 5), ([31, 44, 324, 390], 12)])
def test_one_gross_column_is_found_in_a_stratum_of_few_rows(cells, k):
    def result(seed):
        x = gaussian([sum(cells)], k, seed)[0]
        x[: cells[0], 0] *= 1000
        labels = np.repeat([0, 1, 0, 1], cells), np.repeat([0, 0, 1, 1], cells)
        return fs.compare(x, groups=labels[0], strata=labels[1])

    assert rejections(result, 20) >= 0.7


def test_a_group_that_only_a_small_stratum_holds_is_compared_with_clusters_too():
    cells = [400, 400, 80, 1500, 1500]
    group, site = np.repeat([0, 1, 2, 0, 1], cells), np.repeat([0, 0, 0, 1, 1], cells)
    number = np.concatenate([np.arange(n) // 5 for n in cells])
    subject = site * 10**5 + number + (number % 3 == 0) * (group + 1) * 10**4
    x = gaussian([len(group)], 3)[0] * np.where(group == 2, 5, 1)[:, None]
    result = fs.compare(x, groups=group, strata=site, clusters=subject)
    assert result.pvalue < 1e-4 and result.distance_ratio[2] > 3


def test_a_batch_has_the_notes_that_all_its_data_sets_have():
    a, b = (x.reshape(2, 1600, 3) for x in gaussian([3200, 3200], 3))
    b[0, :100] *= 5
    batch = fs.compare(a, b, strata=np.tile(np.arange(1600) < 100, 2))
    assert len(batch[0].notes) == 2 and batch.notes == batch[1].notes == batch[0].notes[:1]


def test_small_strata_hold_the_level_and_are_not_described_by_chance():
    results = [in_strata([1000, 200, 50], seed, n_resamples=199) for seed in range(200)]
    assert 0.015 < np.mean([result.pvalue <= 0.05 for result in results]) < 0.09
    assert not any(named_stratum(result) for result in results if result.pvalue > 0.05)
    # One note says that there are strata, and one that 199 draws are too few for single ones.
    assert all(len(result.notes) == 2 for result in results if result.pvalue > 0.05)


def test_strata_at_different_places_and_of_different_shapes_cost_little_power():
    def result(seed):
        a, b = gaussian([800, 800], 3, seed)
        for group in a, b:
            group[:400, 1] += 3 * group[:400, 0] + 50
        b[:, 2] *= 1.25
        return fs.compare(a, b, strata=np.arange(1600) // 400 % 2, n_resamples=199)

    assert rejections(result, 20) > 0.8


@pytest.mark.parametrize("strata", [None, np.arange(1600) % 2], ids=["plain", "in strata"])
def test_precise_pairs_are_not_drowned_by_single_subjects(strata):
    subjects = np.r_[np.arange(800), np.arange(400), np.arange(800, 1200)]

    def result(seed):
        common, noise = gaussian([1200, 1600], 3, seed)
        a, b = np.split(common[subjects] + 0.05 * noise, 2)
        return fs.compare(a, 1.02 * b, clusters=subjects, strata=strata, n_resamples=199)

    assert rejections(result, 20) > 0.8


@pytest.mark.parametrize("seed", range(6))
def test_a_small_group_beside_large_ones_is_described_by_its_own_column(seed):
    *large, small = gaussian([200, 200, 15], 6, seed)
    small[:, 4] *= 6
    result = fs.compare(*large, small)
    assert (result.method, result.entry) == ("permutation", (4, 4))
    assert np.abs(result.direction).argmax() == 4 and result.direction_spread.argmax() == 2
    assert result.distance_ratio.argmax() == result.deviation_ratio.argmax() == 2
    assert np.isfinite([result.distance_ratio, result.deviation_ratio]).all()


def test_the_refit_of_unequal_groups_is_not_corrected_for_tiers():
    *large, small = gaussian([200, 200, 15], 6)
    result = fs.compare(*large, 6 * small, n_resamples=199)
    assert result.pvalue == result.pvalue_floor == pytest.approx(1 / 200)


def test_each_part_is_described_by_the_tier_in_which_it_shows():
    a, b, small = gaussian([4000, 4000, 100], 20)
    small[:, 4] *= 3
    result = fs.compare(a, 1.05 * b, small)
    assert min(result.parts, key=result.parts.get) == "scale" and result.parts["entry"] < 0.01
    assert result.entry == (4, 4) and np.abs(result.direction).argmax() == 4


def test_too_few_resamples_are_blamed_in_several_tiers_too():
    groups = gaussian([3000, 3000, 60], 2)
    for test in fs.compare, fs.rank_test:
        with pytest.warns(fs.DataWarning) as caught:
            test(*groups, n_resamples=49)
        assert caught[-1].message.remedies[0].options == {"n_resamples": 9999}


@pytest.mark.filterwarnings("ignore:With so few rows")
@pytest.mark.parametrize(("n", "k"), [(6, 12), (8, 16)])
def test_the_refit_holds_the_level_with_more_columns_than_rows(n, k):
    assert rejections(lambda s: fs.compare(*gaussian([n, n], k, s), n_resamples=99), 300) < 0.09


def test_row_scores_choose_an_arrays_columns_as_the_call_did():
    a, b = gaussian([3000, 3000], 3)
    b[:, 0] *= 2
    chosen = [2, 0, 1]
    results = [
        lambda x, y, **options: fs.compare(x, y, **options),
        lambda x, y, **options: fs.Monitor(x, 100, **options).update(y[:100])[0],
        lambda x, y, **options: fs.change_points(np.vstack([x, y]), **options).comparisons[0],
    ]
    for result in results:
        expected = result(a[:, chosen], b[:, chosen]).row_scores(b[:, chosen])
        assert_allclose(result(a, b, columns=chosen).row_scores(b), expected, rtol=1e-4)


def test_row_scores_take_columns_that_are_already_chosen():
    a, b = gaussian([500, 500], 3)
    b[:, 0] *= 2
    of_two = fs.compare(a, b, columns=[1, 0])
    assert_allclose(of_two.row_scores(b[:, [1, 0]]), of_two.row_scores(b))
    first, second = (pd.DataFrame(x)[[2, 0, 1]] for x in (a, b))
    by_name = fs.compare(first, second)
    assert_allclose(by_name.row_scores(second.to_numpy()), by_name.row_scores(second))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("step", [[2, 2, 2], [5, 0, 0], [10, 10, -10], [0, 1e9, 0]])
class TestAStepInLocation:
    @pytest.mark.parametrize("phi", [0, 0.6])
    def test_costs_compare_no_power(self, step, phi):
        def result(seed):
            a, b = autoregressive(phi, (2, 2000, 3), seed)
            a[300 + 71 * seed :] += step
            return fs.compare(a, (1.08 + phi / 20) * b, serial=True, n_resamples=199)

        assert rejections(result, 20) >= 0.85

    def test_leaves_the_description_as_it_would_be(self, step):
        a, b = gaussian([2000, 2000], 3)
        b[:, 1] *= 1.5
        plain = fs.compare(a, b, serial=True)
        for row in range(1020, 1200, 60):  # one of these blocks is held out
            stepped = fs.compare(a + np.outer(np.arange(2000) >= row, step), b, serial=True)
            for field in ("direction_spread_interval", "distance_ratio", "deviation_ratio"):
                assert_allclose(getattr(stepped, field), getattr(plain, field), rtol=0.02)

    def test_is_found_on_dask_and_within_strata(self, step):
        x = gaussian([4000], 3)[0] + np.outer(np.arange(4000) >= 3333, step)
        options = {"groups": np.arange(4000) // 2000, "strata": np.arange(4000) // 1000 % 2}
        forms = x, da.from_array(x, chunks=(900, 3))
        local, on_dask = (fs.compare(form, serial=True, **options) for form in forms)
        assert_allclose([local.deviation_ratio, on_dask.deviation_ratio], 1, atol=0.02)

    def test_leaves_a_monitor_as_it_would_be(self, step):
        reference, stream = gaussian([20_000, 10_000], 3)
        moved = reference + np.outer(np.arange(20_000) >= 7777, step)
        plain, stepped = (fs.Monitor(x, 500).update(1.12 * stream) for x in (reference, moved))
        logs = np.log([[window.pvalue for window in windows] for windows in (plain, stepped)])
        assert logs[1].mean() == pytest.approx(logs[0].mean(), rel=0.15)


@pytest.mark.parametrize("row", [0, 1, -1])
def test_a_wild_row_does_not_keep_jumps_in_a_series(row):
    def result(seed):
        x = gaussian([2000], 3, seed)[0]
        x[1200:] += 10 * (np.arange(800) // 57 % 2)[:, None]
        x[row] = 9.97e36
        return fs.change_points(x)

    assert rejections(result, 10) <= 0.3


@pytest.mark.filterwarnings("ignore::fastscatter.CalibrationWarning")
@pytest.mark.parametrize("test", [fs.compare, fs.wide_test])
def test_a_wild_value_in_a_tied_series_overflows_nothing(test):
    a, b = (np.round(x / 3) for x in gaussian([60, 60], 3))
    b[-1] = 1e160
    assert test(a, b, serial=True).pvalue > 0.01


def test_short_series_lose_no_spread_to_jumps_that_are_not_there():
    def log_ratio(seed):
        result = fs.compare(*gaussian([40, 40], 1, seed), serial=True, n_resamples=199)
        return np.log(result.direction_spread[0] / result.direction_spread[1])

    # The held-out third has some twelve degrees of freedom in each group, which give about 0.35.
    assert np.std([log_ratio(seed) for seed in range(150)]) < 0.48


@pytest.mark.parametrize(
    "design",
    [
        lambda row: {},
        lambda row: {"strata": row // 40},
        lambda row: {"clusters": row % 20},
        lambda row: {"clusters": row % 20 + row // 40 * 20},
    ],
    ids=["plain", "a stratum for every two", "the same subjects", "subjects for every two"],
)
def test_memory_grows_in_proportion_to_the_groups(design):
    def peak(m):
        x, row = gaussian([20 * m], 5)[0], np.arange(20 * m)
        tracemalloc.start()
        fs.compare(x, groups=row // 20, n_resamples=9, workers=1, **design(row))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(30)  # loads the kernels
    assert peak(4000) < min(5 * peak(1000), 100e6)
