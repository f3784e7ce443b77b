"""The result object: contributions, JSON, pickling and the summary."""

import dataclasses
import datetime
import itertools
import json
import pickle
import re
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastscatter as fs
from datasets import expected, load
from probes import traced
from public_tests import asymptotic, every_test, ignore_calibration

pytestmark = ignore_calibration
rank_test = asymptotic("rank_test")

SIZES = (30, 40, 50, 60)
CODES = np.repeat(range(4), SIZES)
X = np.random.default_rng(0).normal(size=(180, 3)) * np.array([1, 1, 3, 1])[CODES, None]
BATCH = np.stack([X, X[::-1], X * [1, 1, 0]])  # the last has a constant column


def words(result):
    return " ".join(str(result).split())


def strict_json(result):
    return json.loads(json.dumps(result.to_dict(), allow_nan=False))


def run_batch(test):
    with pytest.warns(fs.DataWarning):
        return test(BATCH, groups=CODES)


def test_contributions_are_the_terms_of_formula_5_5():
    result = rank_test(X, groups=CODES)
    matrices, k = result.scatter_matrices, 3
    big_j = k * (k + 2)
    terms = np.zeros((4, 4))
    for i, j in itertools.permutations(range(4), 2):
        gap = matrices[i] - matrices[j]
        scale = np.trace(gap) ** 2 / (big_j - k * k)
        shape = (np.trace(gap @ gap) - np.trace(gap) ** 2 / k) * k * (k + 2) / (2 * big_j)
        terms[i, j] = SIZES[i] * SIZES[j] / len(X) * (scale + shape)
    assert_allclose(result.contributions, terms, rtol=1e-9)


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("rank_test", {"score": "wilcoxon"}),
        ("gaussian_test", {}),
        ("pseudo_gaussian_test", {"kurtosis": "separate"}),
        ("schott_test", {}),
    ],
)
def test_contributions_add_up_to_the_statistic(name, options, k):
    result = asymptotic(name)(X[:, :k], groups=CODES, **options)
    terms = result.contributions
    assert_array_equal(terms, terms.T)
    assert_array_equal(terms.diagonal(), 0)
    assert_allclose(np.triu(terms).sum(), result.statistic, rtol=1e-9)
    assert_allclose(result.group_contributions.sum(), result.statistic, rtol=1e-9)
    assert result.group_contributions.argmax() == 2


@pytest.mark.parametrize("name", ["likelihood_ratio_test", "box_m_test"])
def test_likelihood_tests_have_no_contributions(name):
    result = asymptotic(name)(X, groups=CODES)
    assert result.contributions is None
    assert result.group_contributions is None
    assert "contributions" not in str(result)


def test_contributions_of_a_batch():
    terms = run_batch(rank_test).contributions
    for b in 0, 1:
        assert_allclose(terms[b], rank_test(BATCH[b], groups=CODES).contributions, rtol=1e-6)
    assert np.isnan(terms[2, 0, 1])


def many_groups(m, n, k):
    x = np.random.default_rng(0).normal(size=(m * n, k))
    return fs.gaussian_test(x, groups=np.arange(m * n) // n)


def test_contributions_need_little_more_than_their_own_memory():
    result = many_groups(1_500, 8, 5)
    terms, peak = traced(lambda: result.contributions)
    assert peak < 2 * terms.nbytes
    assert_allclose(terms.sum() / 2, result.statistic, rtol=1e-9)


def test_very_many_groups():
    result = many_groups(30_000, 4, 1)
    with pytest.raises(ValueError, match=r"m = 30,000.*limit.*group_contributions"):
        _ = result.contributions
    assert len(str(result).splitlines()) < 25
    assert "120,000 rows in 30,000 groups" in words(result)
    assert len(strict_json(result)["group_contributions"]) == 30_000


@every_test
def test_to_dict_holds_the_attributes(test):
    days = np.datetime64("2020-01-01") + CODES
    result = test(X, groups=days)
    record = strict_json(result)
    assert record == result.to_dict()
    assert record["labels"] == ["2020-01-01", "2020-01-02", "2020-01-03", "2020-01-04"]
    for name in "test", "statistic", "df", "pvalue", "method", "sizes", "scatter_matrices":
        assert_array_equal(record[name], getattr(result, name))
    assert_array_equal(record["fit"]["shape"], result.fit.shape)
    assert record["fit"]["converged"] is True
    assert (record["scale"] or {}).get("pvalue") == getattr(result.scale, "pvalue", None)
    assert all(hasattr(result, name) for name in record)
    assert not {"contributions", "null_distribution", "_matrices"} & set(record)


def test_labels_in_json():
    labels = [np.inf, b"\xff", (1, "a"), datetime.time(12)]
    record = strict_json(rank_test(X, groups=[labels[code] for code in CODES]))
    assert record["labels"] == ["inf", "\\xff", "(1, 'a')", "12:00:00"]


@every_test
def test_nan_result(test):
    result = test(X, X * np.nan, X, nan_policy="propagate")
    record = strict_json(result)
    assert record["statistic"] is record["pvalue"] is None
    assert 'nan_policy="omit"' in words(result)
    assert "converge" not in words(result)


@every_test
def test_batch_result(test):
    result = run_batch(test)
    record = strict_json(result)
    assert record["statistic"] == [*result.statistic[:2], None]
    assert record["errors"] == {"2": result.errors[2]}
    for text in "on 3 data sets", "2 of 2", "NaN for 1 data set", "Data set 2: ":
        assert text in words(result)
        assert text in result._repr_html_()
    assert "converge" not in words(result)


def test_batch_with_differing_methods():
    result = fs.rank_test(BATCH[:2], groups=CODES, method="permutation", n_resamples=19)
    assert "floor of its resamples in 2 data sets" in words(result)
    assert np.shape(strict_json(result)["pvalue_interval"]) == (2, 2)
    mixed = dataclasses.replace(
        result, method=("asymptotic", "permutation"), score=("a", "b"), n_resamples=np.r_[0, 19]
    )
    assert "Score: a, b Method: asymptotic, permutation, 19 resamples" in words(mixed)


@every_test
def test_results_pickle_and_are_frozen(test):
    result = test(X, groups=CODES)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.to_dict(), str(copy)) == (result.to_dict(), str(result))
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 0.5


def test_summary_of_iris():
    values, labels = load("iris")
    result = rank_test(values, groups=labels)
    known = expected("iris")
    assert repr(result) == str(result)
    for text in (
        f"overall {known['vdw']:.3f} 20 {result.pvalue:.2e}",
        f"scale {known['vdw_scale']:.3f} 2 ",
        f"shape {known['vdw_shape']:.3f} 18 ",
        "Method: asymptotic (chi-square)",
        "150 rows in 3 groups, 4 columns",
        "setosa (n=50), versicolor (n=50), virginica (n=50)",
    ):
        assert text in words(result)
    assert "Note" not in words(result)


def test_summary_ranks_the_groups():
    result = rank_test(X, groups=np.array(list("abcd"))[CODES])
    share = result.group_contributions[2] / result.statistic
    assert f"Largest contributions share scale shape c {share:.1%}" in words(result)


def test_summary_after_resampling():
    result = fs.rank_test(X, groups=CODES, method="permutation", n_resamples=99)
    low, high = result.pvalue_interval
    assert f"99 resamples; 95% interval for the p-value {low:.3g} to {high:.3g}" in words(result)
    assert f"1/100. The chi-square p-value is {result.pvalue_asymptotic:.2e}" in words(result)
    assert "floor" not in words(dataclasses.replace(result, pvalue=0.02))
    assert "not converge in 7 resamples" in words(dataclasses.replace(result, n_unconverged=7))


def test_summary_reports_dropped_rows_columns_and_an_unconverged_fit():
    x = X.copy()
    x[:2, 0] = np.nan
    with pytest.warns(fs.ConvergenceWarning):
        result = rank_test(x, groups=CODES, columns=[2, 0], nan_policy="omit", max_iter=1)
    for text in "2 incomplete rows dropped", "Columns: 2, 0", "did not converge":
        assert text in words(result)


def test_summary_of_an_underflow_and_of_the_f_approximation():
    result = fs.box_m_test(X, X * 1e6, approximation="f")
    assert result.pvalue == 0
    assert f"6, {result.df_denominator:.1f} < 1e-300" in words(result)
    assert "asymptotic (F)" in words(result)


def test_summary_stays_short_with_many_columns():
    x = np.random.default_rng(0).normal(size=(1_200, 500))
    result = fs.gaussian_test(x, groups=np.arange(1_200) % 2, columns=range(500))
    assert "and 488 more" in words(result)
    assert len(str(result)) < 1_000


def test_labels_are_escaped():
    labels = ["<script>alert(1)</script>", "a\x1b[2J\nb\u202e", "$x$ & y", "long" * 1_000]
    result = rank_test(X, groups=[labels[code] for code in CODES])
    assert all(line.isprintable() and len(line) <= 88 for line in str(result).splitlines())
    assert r"a\x1b[2J\nb\u202e" in str(result)
    page = ET.fromstring(re.sub("<br>", "<br/>", result._repr_html_()))
    assert page.find(".//script") is None
    assert all(label in "".join(page.itertext()) for label in (labels[0], labels[2]))


def test_fields_that_are_drawn_when_read_are_still_fields():
    result = fs.rank_test(*np.random.default_rng(0).normal(size=(2, 1500, 2)))
    assert result.blocks.closed_form
    changed = dataclasses.replace(result, null_distribution=None, pvalue_interval=(0.1, 0.2))
    assert (changed.null_distribution, changed.pvalue_interval) == (None, (0.1, 0.2))
    assert len(dataclasses.replace(result).null_distribution) == result.n_resamples
    assert dataclasses.asdict(result.scale)["pvalue_interval"] == result.scale.pvalue_interval
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue_interval = None


def test_the_warning_about_twin_labels_shows_how_they_differ():
    with pytest.warns(fs.DataWarning, match=re.escape(r"'a\xa0b' (n = 100) and 'a b' (n = 80)")):
        rank_test(X, groups=["a b"] * 80 + ["a\xa0b"] * 100)


def test_labels_that_print_alike_are_told_apart():
    with pytest.warns(fs.DataWarning, match="count as different groups"):
        result = rank_test(X, groups=[1] * 80 + ["1"] * 100)
    assert "1 (n=80), '1' (n=100)" in words(result)
