"""The rank test's default on some hundreds of symmetric rows: blocks about group locations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastscatter as fs


def groups_of(sizes, k, seed=0):
    rows = fs.sample(fs.Student(4), sum(sizes), k, rng=seed)
    return [x + 3 * i for i, x in enumerate(np.split(rows, np.cumsum(sizes)[:-1]))]


def takes_them(result):
    return result.blocks is not None and result.blocks.size == min(result.sizes) // 40


@pytest.mark.parametrize(
    ("sizes", "k", "options", "expected"),
    [
        ((200, 200), 4, {}, True),
        ((150, 300, 200), 5, {"score": "adaptive", "combine": "fisher"}, True),
        ((149, 200), 4, {}, False),
        ((150, 301), 4, {}, False),
        ((200, 200), 3, {}, False),
        ((200, 200), 4, {"hypothesis": "proportional"}, False),
        ((200, 200), 4, {"method": "block-permutation"}, False),
    ],
)
def test_the_designs_that_take_them(sizes, k, options, expected):
    assert takes_them(fs.rank_test(*groups_of(sizes, k), **options)) == expected


@pytest.mark.parametrize("change", [lambda x: x + 0.5 * np.abs(x), np.sign], ids=["skew", "ties"])
def test_skew_and_ties_rule_them_out(change):
    a, b = fs.sample(fs.Gaussian(), 800, 4, rng=0).reshape(2, 400, 4)
    assert takes_them(fs.rank_test(a, b))
    assert not takes_them(fs.rank_test(change(a), change(b)))


@pytest.mark.parametrize("factor", [1.0, 1.1, 1.15])
def test_the_pvalue_is_near_that_of_the_refit(factor):
    a, b = groups_of((200, 240), 4)
    result = fs.rank_test(a, factor * b)
    refit = fs.rank_test(a, factor * b, method="permutation", n_resamples=3999)
    assert takes_them(result)
    assert result.pvalue == pytest.approx(refit.pvalue, rel=0.3)


@pytest.mark.parametrize("sets", [[0, 1, 2, 3, 4], [1], [2]], ids=str)
def test_each_data_set_of_a_batch_gets_the_null_that_it_would_get_alone(sets):
    a, b = fs.sample(fs.Student(4), 2000, 4, rng=0).reshape(2, 5, 200, 4)
    a[1], b[1] = a[1] + 0.3 * np.abs(a[1]), b[1] + 0.3 * np.abs(b[1])
    a[2, 0, 0] = np.nan
    b[3] *= 1.15
    batch = fs.rank_test(a[sets], b[sets], nan_policy="omit")
    alone = [fs.rank_test(a[i], b[i], nan_policy="omit") for i in sets]
    assert [takes_them(result) for result in alone] == [i != 1 for i in sets]
    assert_allclose(batch.pvalue, [result.pvalue for result in alone], rtol=1e-6)
    assert np.atleast_1d(batch.method).tolist() == [result.method for result in alone]
