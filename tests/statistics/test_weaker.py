"""Proportional scatter, equal correlations and Fisher's rule, against their twins and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fastscatter as fs

TWINS = {
    "proportional": fs.reference.proportionality_test,
    "correlation": fs.reference.correlation_test,
}
either = pytest.mark.parametrize("hypothesis", TWINS)


def groups_of(sizes, k, seed=0):
    mixing = np.eye(k) + 0.4 * np.random.default_rng(seed).normal(size=(k, k))
    return [fs.sample(fs.Student(3), n, k, rng=[seed, i]) @ mixing + i for i, n in enumerate(sizes)]


@either
@pytest.mark.parametrize(
    ("sizes", "k"), [((40, 81, 55), 3), ((900, 800), 12), ((30_000, 20_001), 2)]
)
def test_agrees_with_the_twin_whatever_the_spreads_and_the_input_form(hypothesis, sizes, k):
    da = pytest.importorskip("dask.array")
    groups, rng = groups_of(sizes, k), np.random.default_rng(1)
    twin, plain = TWINS[hypothesis](*groups), fs.rank_test(*groups, hypothesis=hypothesis)
    width = k if hypothesis == "correlation" else 1
    spread = [x * 10 ** rng.uniform(142, 158, width) for x in groups]
    lazy = [da.from_array(x, chunks=(len(x) // 3, k)) for x in spread]
    for form in (spread, lazy, [x[None] for x in spread]):
        result = fs.rank_test(*form, hypothesis=hypothesis)
        assert_allclose(
            [result.statistic, result.pvalue_asymptotic],
            np.reshape([twin.statistic, twin.pvalue], np.shape([result.pvalue] * 2)),
            rtol=1e-6,
        )
        assert_allclose(result.pvalue, plain.pvalue, rtol=1e-5)
        assert (result.df, result.scale, result.hypothesis) == (twin.df, None, hypothesis)


@pytest.mark.parametrize("n", [150, 1500])
def test_each_hypothesis_is_rejected_by_its_own_alternative_alone(n):
    a, b = (fs.sample(fs.Student(3), n, 2, scatter=[[1, 0.6], [0.6, 1]], rng=i) for i in (0, 1))
    for changed, wanted in [(3 * b, [1, 0, 0]), (b * [1, 3], [1, 1, 0]), (b * [1, -1], [1, 1, 1])]:
        rejects = [fs.rank_test(a, changed, hypothesis=h).pvalue < 0.001 for h in ("equal", *TWINS)]
        assert rejects == wanted


@pytest.mark.parametrize(
    "options",
    [
        {"hypothesis": "proportional", "method": "monte-carlo"},
        {"hypothesis": "proportional", "combine": "fisher"},
        {"hypothesis": "correlation", "score": "adaptive"},
        {"hypothesis": "correlation", "location": "pooled"},
        {"hypothesis": "correlation", "shape": np.eye(2)},
    ],
)
def test_what_is_not_valid_is_refused_with_a_remedy_that_works(options):
    groups = groups_of((50, 60), 2)
    with pytest.raises(fs.InputError, match="hypothesis=") as caught:
        fs.rank_test(*groups, **options)
    result = fs.rank_test(*groups, **options | caught.value.remedies[0].options)
    assert result.hypothesis == options["hypothesis"]
    assert_allclose(result.statistic, TWINS[result.hypothesis](*groups).statistic, rtol=1e-6)


def test_one_column_has_no_weaker_hypothesis_and_one_part():
    a, b = groups_of((50, 60), 1)
    with pytest.raises(fs.InputError, match="two columns or more"):
        fs.rank_test(a, b, hypothesis="proportional")
    assert fs.rank_test(a, b, combine="fisher").pvalue == fs.rank_test(a, b).pvalue


@pytest.mark.parametrize(
    "method", ["asymptotic", "monte-carlo", "permutation", "block-permutation"]
)
def test_fishers_statistic_is_scipys_and_each_null_calibrates_it(method):
    a, b = groups_of((300, 400), 3)
    result = fs.rank_test(a, 1.1 * b, combine="fisher", method=method)
    plain = fs.rank_test(a, 1.1 * b, method="asymptotic")
    expected = stats.combine_pvalues([plain.scale.pvalue, plain.shape.pvalue])
    assert_allclose([result.statistic, result.pvalue_asymptotic], expected, rtol=1e-9)
    parts = stats.combine_pvalues([result.scale.pvalue, result.shape.pvalue]).pvalue
    assert result.df == 4 and result.pvalue == pytest.approx(parts, abs=0.03)


def test_fishers_statistic_stays_finite_past_underflow():
    a, b = groups_of((20_000, 20_000), 2)
    result = fs.rank_test(a, 10 * b, combine="fisher", method="asymptotic")
    scale = -2 * (np.log(2) + stats.norm.logsf(result.scale.statistic**0.5))
    assert result.statistic == pytest.approx(scale + result.shape.statistic, rel=1e-9)
