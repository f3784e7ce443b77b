"""Post-hoc tests of each pair of groups."""

import functools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import fastscatter as fs
from datasets import load, load_groups, path_of
from internals.switches import set_limits

ASYMPTOTIC = {"method": "asymptotic"}


def gaussian_groups(scales, n=60, batch=()):
    rng = np.random.default_rng(0)
    return [scale * rng.standard_normal((*batch, n, 2)) for scale in scales]


@pytest.mark.parametrize("name", ["rank_test", "pseudo_gaussian_test", "box_m_test"])
def test_each_pair_is_the_two_sample_test(name):
    test = getattr(fs, name)
    frame = pd.read_csv(path_of("penguins"))
    result = fs.pairwise_test(frame, groups="species", nan_policy="omit", test=test, **ASYMPTOTIC)
    a, c, g = load_groups("penguins")
    assert result.pairs == (("Adelie", "Chinstrap"), ("Adelie", "Gentoo"), ("Chinstrap", "Gentoo"))
    assert result.n_dropped == 2
    direct = [test(*pair, **ASYMPTOTIC) for pair in [(a, c), (a, g), (c, g)]]
    np.testing.assert_allclose(result.statistic, [r.statistic for r in direct], rtol=1e-9)
    np.testing.assert_allclose(result.pvalue, [r.pvalue for r in direct], rtol=1e-7)
    if name == "box_m_test":
        assert result.scale is None
    else:
        np.testing.assert_allclose(result.shape.pvalue, [r.shape.pvalue for r in direct], rtol=1e-7)


@pytest.mark.parametrize(
    ("adjust", "theirs"), [("bonferroni", "bonferroni"), ("holm", "holm"), ("bh", "fdr_bh")]
)
def test_adjustments_match_statsmodels_in_each_data_set(adjust, theirs):
    rows = np.random.default_rng(0).standard_normal((5, 8, 60, 2))
    groups = [x * spread for x, spread in zip(rows, [1, 1, 1.1, 1.3, 1.6], strict=True)]
    groups.append(groups[0])  # which ties some p-values
    result = fs.pairwise_test(*groups, test=fs.box_m_test, adjust=adjust)
    expected = [multipletests(pvalues, method=theirs)[1] for pvalues in result.pvalue]
    np.testing.assert_allclose(result.pvalue_adjusted, expected)


def test_no_adjustment_leaves_the_pvalues():
    result = fs.pairwise_test(*gaussian_groups([1, 1.2, 1.4]), adjust="none", **ASYMPTOTIC)
    np.testing.assert_array_equal(result.pvalue_adjusted, result.pvalue)


def test_known_locations_are_cut_to_the_pair():
    a, b, c = gaussian_groups([1, 1, 2])
    known = np.array([[0.1, 0], [0, 0.2], [-0.3, 0]])
    result = fs.pairwise_test(a, b, c, location=known.tolist(), **ASYMPTOTIC)
    assert result.statistic[1] == fs.rank_test(a, c, location=known[[0, 2]], **ASYMPTOTIC).statistic
    with pytest.raises(ValueError, match=r"location must have shape \(3, 2\)"):
        fs.pairwise_test(a, b, c, location=known[:2])


class Nested(functools.partial):
    """Python merges plain partials, but not one with attributes or a call of its own."""

    def __call__(self, *args, **keywords):
        return super().__call__(*args, **keywords)


@pytest.mark.parametrize("name", ["groups", "columns", "clusters", "nan_policy", "location"])
def test_a_partials_keywords_count_as_given(name):
    x = np.random.default_rng(0).standard_normal((360, 3))
    x[5] = np.nan
    given = {
        "groups": np.arange(360) // 120,
        "columns": [0, 2],
        "clusters": np.arange(360) // 4,
        "nan_policy": "omit",
        "location": np.arange(6).reshape(3, 2) / 10,
    }
    expected = fs.pairwise_test(x, n_resamples=99, **given).to_dict()
    inner = Nested(fs.rank_test, **{name: given.pop(name)})
    for test in inner, functools.partial(inner, n_resamples=5):
        assert fs.pairwise_test(x, test=test, n_resamples=99, **given).to_dict() == expected


def test_data_described_twice_must_agree():
    groups = gaussian_groups([1, 1, 2])
    test = functools.partial(fs.rank_test, columns=[0], **ASYMPTOTIC)
    assert fs.pairwise_test(*groups, test=test, columns=[0]).columns == (0,)
    with pytest.raises(ValueError, match="columns= is given both"):
        fs.pairwise_test(*groups, test=test, columns=[1])
    with pytest.raises(TypeError, match="holds samples"):
        fs.pairwise_test(*groups, test=functools.partial(fs.rank_test, groups[0]))


def test_two_locations_in_a_partial_serve_every_pair():
    a, b, c = gaussian_groups([1, 1, 2])
    test = functools.partial(fs.rank_test, location=np.eye(2), **ASYMPTOTIC)
    assert fs.pairwise_test(a, b, c, test=test).statistic[2] == test(b, c).statistic


def test_a_refit_that_stopped_early_is_drawn_further_for_a_large_family(monkeypatch):
    a, b = (group[:, 0] for group in gaussian_groups([1, 30], n=200))
    alone = fs.rank_test(a, b)
    assert alone.n_resamples < 9999 and alone.pvalue == 1 / 10_000
    set_limits(monkeypatch, resamples_per_pair=10_500)  # as for 105 pairs
    assert fs.pairwise_test(a, b).pvalue[0] == 1 / 10_500


def test_a_users_function_gets_arrays():
    def first_column(a, b):
        return fs.box_m_test(a[:, 0], b[:, 0])

    x, labels = load("iris")
    result = fs.pairwise_test(x, groups=labels, test=first_column)
    ours = fs.pairwise_test(x[:, 0], groups=labels, test=functools.partial(fs.box_m_test))
    np.testing.assert_allclose(result.statistic, ours.statistic)


def test_many_pairs_can_still_reject_by_resampling():
    # With 253 pairs, even 9,999 resamples leave a floor of 0.025 after adjustment.
    groups = gaussian_groups([1] * 22 + [30], n=12)
    result = fs.pairwise_test(*(group[:, 0] for group in groups))
    assert result.n_resamples.min() > 0
    outlying = np.array([pair[1] == 22 for pair in result.pairs])
    assert np.median(result.pvalue_adjusted[outlying]) < 0.02
    assert np.median(result.n_resamples[~outlying]) <= 9999


def test_too_few_resamples_for_the_family_draw_a_warning():
    groups = gaussian_groups([1, 1, 1, 9])
    with pytest.warns(fs.CalibrationWarning, match="6 pairs. Pass n_resamples=599"):
        result = fs.pairwise_test(*groups, method="permutation", n_resamples=39)
    assert (result.n_resamples == 39).all()
    result = fs.pairwise_test(*groups, method="permutation", n_resamples=599)
    assert result.pvalue_adjusted.min() == pytest.approx(0.01)


def test_a_batch_is_adjusted_within_each_data_set():
    groups = gaussian_groups([1, 1.2, 1.5], batch=(4,))
    result = fs.pairwise_test(*groups, **ASYMPTOTIC)
    third = fs.pairwise_test(*(group[2] for group in groups), **ASYMPTOTIC)
    np.testing.assert_allclose(result.pvalue_adjusted[2], third.pvalue_adjusted, rtol=1e-6)
    frame = result.to_frame()
    np.testing.assert_array_equal(frame[frame.data_set == 2].statistic, result.statistic[2])
    assert "of 4" in repr(result)


def test_a_missing_value_reaches_only_its_own_pairs():
    groups = gaussian_groups([1, 1, 2])
    groups[2][5, 1] = np.nan
    with pytest.raises(ValueError, match=r"row 5 .* group 2"):
        fs.pairwise_test(*groups)
    result = fs.pairwise_test(*groups, nan_policy="propagate", **ASYMPTOTIC)
    assert np.isnan(result.pvalue_adjusted).tolist() == [False, True, True]
    assert result.to_dict()["pvalue"][1] is None


def test_the_result_prints_pickles_and_converts():
    labels = np.repeat(np.array(["<b>", "$a$\x1b", 3], dtype=object), 60)
    x = np.concatenate(gaussian_groups([1, 1, 2]))
    result = pickle.loads(pickle.dumps(fs.pairwise_test(x, groups=labels, **ASYMPTOTIC)))
    assert "<b> vs 3" in repr(result) and "Holm" in repr(result) and "\x1b" not in repr(result)
    assert f"{result.statistic[1]:.3f}" in repr(result)
    assert "&lt;b&gt; vs 3" in result._repr_html_() and "$a$" not in result._repr_html_()
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert plain["pairs"][1] == ["<b>", 3]
    assert plain["pvalue_adjusted"] == result.pvalue_adjusted.tolist()
    for backend in ("pandas", "polars", "pyarrow"):
        frame = result.to_frame(backend)
        assert type(frame).__module__.startswith(backend)
        np.testing.assert_array_equal(frame["pvalue_adjusted"], result.pvalue_adjusted)


def test_a_long_table_shows_the_pairs_that_differ_most():
    result = fs.pairwise_test(*gaussian_groups([1] * 11 + [5]), test=fs.box_m_test)
    assert repr(result).count(" vs ") == 30 and repr(result).count(" vs 11") == 11


def test_bad_input_is_named():
    a, b = gaussian_groups([1, 1])
    with pytest.raises(ValueError, match=r"adjust='fdr'.*'bh'"):
        fs.pairwise_test(a, b, adjust="fdr")
    with pytest.raises(TypeError, match="test must be a function"):
        fs.pairwise_test(a, b, test="rank")
    with pytest.raises(TypeError, match="test must return"):
        fs.pairwise_test(a, b, test=stats.levene)
    with pytest.raises(ValueError, match="past the limit"):
        fs.pairwise_test(np.zeros(4000), groups=np.arange(4000) // 2)
    with pytest.raises(fs.DegenerateDataError, match="In the pair 0 and 2"):
        fs.pairwise_test(a, b, np.ones((60, 2)), **ASYMPTOTIC)


@pytest.mark.parametrize("backend", ["polars", "pyarrow"])
def test_crossed_labels_convert_to_a_frame(backend):
    pytest.importorskip(backend)
    x = np.random.default_rng(0).normal(size=(40, 2))
    result = fs.pairwise_test(x, groups=[("a", 1), ("b", 2)] * 20, test=fs.box_m_test)
    assert str(result.to_frame(backend)["group2"][0]) == "('b', 2)"
