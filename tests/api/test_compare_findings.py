"""What `compare` says of single groups, and what it warns of in columns and covariates."""

import numpy as np
import pytest

import fastscatter as fs
from generators import autoregressive


def gaussian(sizes, k=3, seed=0):
    rows = np.random.default_rng(seed).standard_normal((sum(sizes), k))
    return np.split(rows, np.cumsum(sizes)[:-1])


@pytest.mark.parametrize(
    ("sizes", "options"),
    [
        ([40] * 8, {}),
        ([300] * 12, {}),
        ([3000, 2000, 60, 50], {}),
        ([5000, 4000, 3000, 2000, 30], {}),
        ([400] * 8, {"serial": True}),
        ([400] * 8, {"strata": np.arange(3200) % 4}),
    ],
    ids=["refit", "blocks", "tiers", "a tier of one", "series", "strata"],
)
@pytest.mark.parametrize("change", [[2.2, 2.2, 2.2], [3, 1, 1 / 3]], ids=["scale", "shape"])
def test_the_group_that_differs_is_named(sizes, options, change):
    groups = gaussian(sizes)
    groups[-1] *= change
    result = fs.compare(*groups, **options)
    *others, last = result.group_pvalues
    assert result.pvalue <= last < 0.01 and np.median(others) > 0.05 and last < min(others)
    assert f"Apart: {len(sizes) - 1} (p" in " ".join(str(result).split())


def test_a_group_is_named_where_it_differs_in_one_stratum():
    groups, site = gaussian([2000] * 4), np.arange(2000) // 200
    groups[2][site == 3] *= 4
    assert fs.compare(*groups, strata=[site] * 4).group_pvalues.argmin() == 2


def test_like_groups_are_seldom_named():
    results = [fs.compare(*gaussian([200] * 6, 2, seed), n_resamples=99) for seed in range(150)]
    assert 0 < np.mean([result.group_pvalues.min() <= 0.05 for result in results]) < 0.09


@pytest.mark.parametrize("factors", [[1, 3], [3, 1], [1, 1 / 3], [3, 3, 1], [1.1] * 6 + [0.2]])
def test_the_direction_and_the_entry_are_those_of_the_largest_change(factors):
    a, b = gaussian([2000, 2000], len(factors))
    changes = np.abs(np.log(factors))
    results = [fs.compare(a, b * factors), *fs.Monitor(a, 200, 0.01).update(b[:200] * factors)]
    for result in results:
        assert abs(np.diff(np.log(result.direction_spread))) == pytest.approx(
            changes.max(), rel=0.3
        )
        assert changes[result.entry[0]] == changes.max()


def test_wild_rows_in_every_block_do_not_hide_a_correlation():
    a, b = gaussian([20_000, 20_000])
    b[:, 0] += 0.1 * b[:, 1]
    a[::40] *= 1e5
    b[::40] *= 1e5
    result = fs.compare(a, b)
    assert result.pvalue < 1e-6 and result.entry == (0, 1)


def test_two_groups_share_the_p_value():
    a, b = gaussian([500, 50])
    result = fs.compare(a, 1.3 * b)
    assert result.group_pvalues.tolist() == [result.pvalue] * 2


@pytest.mark.parametrize("n", [30, 3000])
def test_a_constant_column_is_named(n):
    a, b = gaussian([n, n])
    a[:, 1], b[:, 1] = 5, 7
    with pytest.warns(fs.DataWarning, match="Column 1 is constant within every group") as caught:
        assert fs.compare(a, b * [3, 1, 1]).entry == (0, 0)
    assert caught[0].message.columns == (1,)


def test_a_group_without_spread_gets_no_ratio():
    a, _ = gaussian([300, 300], 1)
    result = fs.compare(1.0 * (a > 1), np.zeros((300, 1)))
    assert result.pvalue < 1e-3 and np.isnan(result.distance_ratio).all()
    assert "not known" in str(result) and "nan" not in str(result)


@pytest.mark.parametrize("is_flag", [True, False])
def test_a_covariate_that_moves_the_spread_is_named_and_strata_mend_it(is_flag):
    def result(seed, as_strata=False, shift=1.0):
        rng, labels = np.random.default_rng(seed), np.arange(4000) // 2000
        age = rng.normal(shift * labels)
        age = 1.0 * (age > 0.5) if is_flag else age
        x = rng.standard_normal((4000, 3)) * np.exp(0.3 * age)[:, None] + age[:, None]
        ranges = np.quantile(age, np.linspace(0, 1, 21)[1:-1]).searchsorted(age)
        return fs.compare(x, groups=labels, covariates=age, strata=ranges if as_strata else None)

    with pytest.warns(fs.CalibrationWarning, match="moves the spread.*strata"):
        assert result(0).pvalue < 0.01
    assert np.median([result(seed, as_strata=True).pvalue for seed in range(5)]) > 0.1
    result(0, shift=0.0)  # the same law in both groups draws no warning


def test_the_rank_test_of_correlations_warns_of_unlike_skews():
    a, b = gaussian([3000, 3000], 4)
    with pytest.warns(fs.CalibrationWarning, match='skew.*compare with hypothesis="correlation"'):
        fs.rank_test(a, np.exp(b), hypothesis="correlation")
    assert fs.compare(a, np.exp(b), hypothesis="correlation").pvalue > 0.01
    fs.rank_test(np.exp(a), 3 * np.exp(b), hypothesis="correlation")


def test_skewed_columns_are_compared_by_the_correlations_of_their_ranks():
    root = np.linalg.cholesky(0.7 + 0.3 * np.eye(3))
    a, b = (x @ root.T for x in gaussian([8000, 8000]))
    assert fs.compare(a, np.exp(2 * b), hypothesis="correlation").pvalue > 0.01
    b[:, 0] += 0.5 * gaussian([8000], 1, seed=1)[0][:, 0]
    assert fs.compare(a, np.exp(2 * b), hypothesis="correlation").pvalue < 1e-4


def test_series_too_short_for_long_blocks_get_gaps_between_them():
    a, b = autoregressive(0.6, (2, 600, 80))
    blocks = fs.wide_test(a, b, serial=True).blocks
    assert blocks.counts.tolist() == [10, 10] and 45 <= blocks.size <= 57
