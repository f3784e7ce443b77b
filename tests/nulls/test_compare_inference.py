"""The p-value of `compare`: its choice of method, its corrections, and its level."""

import numpy as np
import pytest
from scipy import stats

import fastscatter as fs
from generators import autoregressive, like_groups
from internals.switches import wrap_step

SEED = 0


def gaussian(sizes, k, sample=0):
    return like_groups("Gaussian", sizes, k, False, np.random.default_rng([SEED, sample]))


def widened_until(groups, largest_pvalue, **options):
    """The groups, with the first widened just enough for a p-value below the given one."""
    first, *others = groups
    for factor in np.geomspace(1, 2, 100):
        widened = [factor * first, *others]
        if fs.compare(*widened, **options).pvalue < largest_pvalue:
            return widened
    raise AssertionError("Twice the spread was not enough.")


def test_two_tiers_share_the_level_so_neither_reaches_the_floor_of_its_resamples():
    a, b, small = gaussian((3000, 3000, 200), 3)
    one_tier = fs.compare(3 * a, b, n_resamples=199)
    two_tiers = fs.compare(3 * a, b, small, n_resamples=199)
    assert one_tier.pvalue == pytest.approx(1 / 200)
    assert 1.1 / 200 < two_tiers.pvalue_floor < 2 / 200
    assert two_tiers.pvalue == pytest.approx(two_tiers.pvalue_floor)


def mean_deviation(values):
    return np.abs(values - np.median(values)).mean()


def test_pooled_cuts_temper_a_lucky_cut_and_depend_less_on_the_seed():
    groups = widened_until(gaussian((300, 300), 2), 0.02)
    pooled = [fs.compare(*groups, rng=seed).pvalue for seed in range(32)]
    single = [fs.compare(*groups, rng=seed, n_resamples=999).pvalue for seed in range(32)]
    pooled_deviates = stats.norm.isf(pooled)
    single_deviates = stats.norm.isf(single)
    # A seed's single cut is among its pooled ones, so without pooling the two would agree.
    assert mean_deviation(pooled_deviates) < 0.85 * mean_deviation(single_deviates)
    assert np.sum(pooled_deviates < single_deviates - 0.05) >= 3
    assert np.sum(pooled_deviates > single_deviates + 0.05) >= 3


@pytest.mark.parametrize(
    ("kind", "sizes", "method"),
    [
        ("Gaussian", (30, 40), "permutation"),
        ("Gaussian", (300, 400), "block-permutation"),
        ("lognormal", (60, 80), "block-permutation"),
        ("ratings", (60, 80), "block-permutation"),
    ],
)
def test_only_small_groups_without_skew_or_ties_are_refitted(kind, sizes, method):
    rng = np.random.default_rng(SEED)
    samples = [like_groups(kind, sizes, 2, False, rng) for _ in range(20)]
    methods = [fs.compare(*groups, n_resamples=199).method for groups in samples]
    assert methods.count(method) >= 16


@pytest.mark.parametrize(("sizes", "k"), [((7, 60), 8), ((8,) * 6, 12)])
def test_the_refit_of_small_groups_holds_the_level(sizes, k):
    samples = [gaussian(sizes, k, sample) for sample in range(200)]
    pvalues = np.array([fs.compare(*groups, n_resamples=99).pvalue for groups in samples])
    assert np.mean(pvalues <= 0.05) < 0.11
    assert 0.4 < pvalues.mean() < 0.65


def test_a_series_too_short_for_its_dependence_draws_a_warning():
    a, b = autoregressive(0.9, (2, 150, 3), SEED)
    with pytest.warns(fs.CalibrationWarning, match="has 150 rows: it needs about"):
        fs.compare(a, b, serial=True)


@pytest.mark.parametrize("strata", [None, np.arange(2400) // 600 % 2], ids=["plain", "in strata"])
@pytest.mark.filterwarnings("ignore::fastscatter.CalibrationWarning")
def test_series_hold_the_level(strata):
    samples = autoregressive(0.9, (100, 2, 1200, 3), SEED)
    options = {"serial": True, "strata": strata, "n_resamples": 99}
    pvalues = np.array([fs.compare(a, b, **options).pvalue for a, b in samples])
    assert np.mean(pvalues <= 0.05) < 0.16


def test_a_group_too_small_to_be_found_different_is_named():
    with pytest.warns(fs.DataWarning, match="group 2 is too small to be found different"):
        fs.compare(*gaussian((60, 60, 2), 2))


def test_a_pvalue_near_the_level_rests_on_more_draws_than_a_large_one():
    a, b = gaussian((600, 600), 3)
    borderline = fs.compare(*widened_until([a, b], 0.05, serial=True), serial=True)
    alike = fs.compare(a, a, serial=True)
    assert alike.n_resamples < 999 <= borderline.n_resamples


def test_a_pvalue_beyond_the_draws_is_no_smaller_than_many_more_draws_give():
    ratios = []
    for sample in range(10):
        groups = widened_until(gaussian((600, 600), 2, sample), 5e-4, serial=True)
        extrapolated = fs.compare(*groups, serial=True).pvalue
        counted = fs.compare(*groups, serial=True, n_resamples=19_999).pvalue
        ratios.append(extrapolated / counted)
    assert stats.gmean(ratios) > 0.6


def test_small_strata_take_little_of_the_level():
    a, b = gaussian((5100, 5100), 3)
    is_small = np.arange(5100) >= 5000
    options = {"strata": np.tile(is_small, 2), "n_resamples": 199}
    everywhere = fs.compare(a, 3 * b, **options)
    in_small = fs.compare(a, np.where(is_small[:, None], 3 * b, b), **options)
    assert 1 / 200 < everywhere.pvalue < 1.25 / 200
    assert in_small.pvalue > 5 / 200


@pytest.mark.parametrize(("cells", "factor"), [((900, 400), 3), ((900, 700), 2)])
def test_a_stratum_keeps_its_weight_although_the_groups_differ_grossly_in_it(cells, factor):
    site = np.arange(2).repeat(cells)
    for sample in range(4):
        a, b = gaussian((len(site), len(site)), 3, sample)
        b[site == 1] *= factor
        assert fs.compare(a, b, strata=np.tile(site, 2)).pvalue < 1e-4


def test_a_direction_is_found_among_strongly_correlated_columns():
    correlations = 0.9 ** np.abs(np.subtract.outer(range(6), range(6)))
    root = np.linalg.cholesky(correlations)
    a, b = gaussian((4000, 4000), 6)
    b[:, 3] *= 1.5
    result = fs.compare(a @ root.T, b @ root.T)
    of_sources = result.direction @ root
    assert abs(of_sources[3]) > 0.9 * np.linalg.norm(of_sources)
    assert result.direction_spread[1] / result.direction_spread[0] == pytest.approx(1.5, rel=0.15)


@pytest.mark.parametrize("factor", [0.001, 2])
def test_the_whole_is_pooled_by_itself_and_is_the_least_of_the_parts(monkeypatch, factor):
    """Pooling each part alone would give a least p-value that holds no level."""
    groups = widened_until(gaussian((300, 300), 3), 0.02)
    expected = fs.compare(*groups)

    def with_other_parts(step, by_cut):
        pvalues = step(by_cut)
        pvalues[:, 1:] *= factor
        return pvalues

    wrap_step(monkeypatch, "pooled_pvalues", with_other_parts)
    result = fs.compare(*groups)
    assert result.parts != expected.parts
    assert result.pvalue == min(result.parts.values()) == expected.pvalue
