"""Permutation, Monte Carlo and automatic p-values."""

import itertools

import numpy as np
import pytest
from scipy import stats

import fastscatter as fs
from datasets import load_groups
from internals.switches import set_limits


def draw(sizes, k, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.lognormal(size=(n, k)) + 5 * i for i, n in enumerate(sizes)]


@pytest.mark.parametrize("options", [{}, {"location": "pooled"}, {"shape": np.eye(3) + 1}])
def test_the_null_is_that_of_refitting_permuted_residuals(options):
    groups = draw((12, 25), 3)
    result = fs.rank_test(*groups, method="permutation", n_resamples=3000, **options)
    residuals = np.concatenate([x - at for x, at in zip(groups, result.fit.locations, strict=True)])
    rng = np.random.default_rng(1)
    permuted = residuals[rng.permuted(np.tile(np.arange(37), (3000, 1)), axis=1)]
    again = fs.rank_test(permuted[:, :12], permuted[:, 12:], method="asymptotic", **options)
    assert stats.ks_2samp(result.null_distribution, again.statistic).pvalue > 0.001


@pytest.mark.filterwarnings("ignore:With so few rows:fastscatter.DataWarning")
@pytest.mark.filterwarnings("ignore:8 rows are too few:fastscatter.DataWarning")
def test_known_locations_give_the_exact_permutation_law():
    x, origin = np.concatenate(draw((4, 4), 2)) - 3, np.zeros((2, 2))
    exact = np.array(
        [
            fs.rank_test(
                x[list(c)], np.delete(x, c, 0), location=origin, method="asymptotic"
            ).statistic
            for c in itertools.combinations(range(8), 4)
        ]
    )
    result = fs.rank_test(x[:4], x[4:], location=origin, method="permutation")
    assert np.abs(result.null_distribution[:, None] - exact).min(axis=1).max() < 1e-8
    # The observed split and its mirror image tie with the statistic only up to rounding.
    share = np.mean(exact >= exact[0] - 1e-9)
    assert abs(result.pvalue - share) < 4 * np.sqrt(share * (1 - share) / 9999)


@pytest.mark.parametrize("method", ["permutation", "monte-carlo"])
def test_pvalues_intervals_and_seeds(method):
    groups = draw((40, 50), 2)
    result = fs.rank_test(*groups, method=method, n_resamples=999)
    b = int((result.null_distribution >= result.statistic).sum())
    assert (result.method, result.n_resamples, result.pvalue) == (method, 999, (b + 1) / 1000)
    assert result.pvalue_interval == pytest.approx(tuple(stats.binomtest(b, 999).proportion_ci()))
    for part in (result.scale, result.shape):
        assert part.pvalue_interval[0] < part.pvalue < part.pvalue_interval[1]
        assert part.pvalue != part.pvalue_asymptotic
    for workers in (1, 5):
        again = fs.rank_test(*groups, method=method, n_resamples=999, workers=workers)
        assert np.array_equal(again.null_distribution, result.null_distribution)
    other = fs.rank_test(*groups, method=method, n_resamples=999, rng=np.random.default_rng(9))
    assert not np.array_equal(other.null_distribution, result.null_distribution)


def test_auto_stops_early_and_not_by_the_clock():
    groups = fs.sample(fs.Student(3), 200, 2, rng=0).reshape(2, 100, 2)
    first, second = (fs.rank_test(*groups, workers=workers) for workers in (1, 3))
    assert first.method == "permutation" and first.n_resamples < 9999
    assert np.array_equal(first.null_distribution, second.null_distribution)
    assert fs.rank_test(*groups, n_resamples=777).n_resamples == 777


def test_auto_spends_its_budget_on_a_small_pvalue():
    result = fs.rank_test(*load_groups("iris"))
    assert result.pvalue == 1 / 10_000
    assert "floor" in repr(result)


def test_a_clear_difference_gets_the_floor_from_few_refits(monkeypatch):
    set_limits(monkeypatch, least_trusted_rows=500)
    a, b = np.random.default_rng(0).standard_normal((2, 300, 10))
    first, second = (fs.rank_test(a, 2 * b, workers=workers) for workers in (1, 3))
    assert first.pvalue == first.scale.pvalue == 1 / 10_000
    assert first.n_resamples == len(first.null_distribution) < 3000
    assert np.array_equal(first.null_distribution, second.null_distribution)
    # The shapes are alike, and that part keeps a p-value from its own count.
    reached = first.shape.pvalue * (first.n_resamples + 1) - 1
    assert reached == pytest.approx(round(reached)) and round(reached) >= 40
    assert fs.rank_test(a[:, :2], 2 * b[:, :2], n_resamples=999).n_resamples == 999


def test_a_second_look_stops_on_a_difference_that_the_first_left_open(monkeypatch):
    set_limits(monkeypatch, least_trusted_rows=500)
    a, b = fs.sample(fs.Student(3), 600, 10, rng=0).reshape(2, 300, 10)
    result = fs.rank_test(2 * a, b)
    assert 999 <= result.n_resamples < 3000
    assert result.pvalue == fs.rank_test(2 * a, b, n_resamples=9999).pvalue == 1 / 10_000


@pytest.mark.parametrize(("sizes", "k"), [((150_000, 100_000), 4), ((300, 900), 150)])
def test_auto_takes_blocks_where_refits_would_be_slow(sizes, k):
    assert fs.rank_test(*draw(sizes, k)).method == "block-permutation"


def test_unconverged_resamples_are_kept_and_reported():
    with pytest.warns(fs.ConvergenceWarning) as caught:
        result = fs.rank_test(*draw((30, 30), 3), method="permutation", n_resamples=50, max_iter=3)
    assert result.n_unconverged == len(result.null_distribution) == 50
    assert any("50 of 50 resamples" in str(warning.message) for warning in caught)


def test_progress_goes_to_standard_error(capsys):
    fs.rank_test(*draw((30, 30), 2), method="permutation", n_resamples=321, progress=True)
    out, err = capsys.readouterr()
    assert out == "" and "321" in err
