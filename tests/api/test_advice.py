"""Messages and summaries as a user meets them: following their advice must work."""

import os
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import fastscatter as fs
from datasets import DATA
from fastscatter.cli import main

S1 = np.array([[4.0, 1.0, 0.5], [1.0, 2.0, 0.0], [0.5, 0.0, 1.0]])
S2 = np.array([[9.0, -1.0, 0.2], [-1.0, 2.0, 0.3], [0.2, 0.3, 3.0]])
SIZES = [50, 60]


def draw(n, k, seed=0):
    return np.random.default_rng(seed).normal(size=(2, n, k))


def words(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize(("n", "tests"), [(30, []), (100, ["compare"])])
def test_differences_warns_before_a_long_wait(n, tests):
    """In small groups `compare` can miss this column, so it is not advised there."""
    a, b = draw(n, 5000)
    b[:, 7] *= 30
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # which also spares this test the wait
        with pytest.raises(fs.DataWarning, match=r"12,497,500 correlations.*columns") as said:
            fs.differences(a, b)
        assert fs.differences(a, b, columns=list(range(100))).largest(1) == [(7, 7)]
    assert [remedy.test for remedy in said.value.remedies] == tests
    for test in tests:
        result = getattr(fs, test)(a, b)
        assert result.pvalue < 0.05
        assert result.entry == (7, 7)


@pytest.mark.parametrize("option", ["strata", "covariates"])
def test_differences_says_where_the_options_of_compare_go(option):
    table = pd.DataFrame(draw(200, 3).reshape(-1, 3), columns=list("xyz"))
    table = table.assign(group=np.repeat([0, 1], 200), site=np.tile([0, 1], 200))
    with pytest.raises(TypeError, match=f"Pass {option}= to compare"):
        fs.differences(table, groups="group", **{option: "site"})
    assert fs.compare(table, groups="group", **{option: "site"}).columns == tuple("xyz")


@pytest.mark.parametrize("test", [fs.box_m_test, fs.likelihood_ratio_test])
@pytest.mark.parametrize("form", [np.array, pd.DataFrame, np.tril, lambda s: s * np.eye(3)])
def test_matrices_in_place_of_rows_lead_to_box_m_from_stats(test, form):
    with pytest.raises(fs.DegenerateDataError, match=r"3 × 3 covariance.*box_m_from_stats"):
        test(form(S1), form(S2))


def test_square_groups_of_rows_are_not_taken_for_matrices():
    with pytest.raises(fs.DegenerateDataError, match="needs more than 3 rows"):
        fs.box_m_test(*np.abs(draw(3, 3)))


def test_matrices_as_separate_arguments_are_shown_the_call():
    with pytest.raises(TypeError, match="one list") as said:
        fs.box_m_from_stats(S1, S2, SIZES)
    call = re.search(r"box_m_from_stats\(.*\)", str(said.value))[0]
    assert eval(f"fs.{call}", globals(), {"n1": 50, "n2": 60}).df == 6


@pytest.mark.parametrize("blank", [0.0, np.nan])
@pytest.mark.parametrize("triangle", [np.tril, np.triu])
def test_the_advice_for_a_triangle_restores_the_matrix(triangle, blank):
    half = np.where(triangle(np.ones((3, 3))), S2, blank)
    with pytest.raises(ValueError, match=r"group 1 .* one triangle") as said:
        fs.box_m_from_stats([S1, half], SIZES)
    advice = re.search(r"pass (.*)\.$", str(said.value))[1]
    np.testing.assert_array_equal(eval(advice, {"np": np, "S": half}), S2)


def test_a_triangle_of_short_rows_is_named():
    with pytest.raises(ValueError, match=r"group 0 .* both triangles"):
        fs.box_m_from_stats([[[4], [1, 2]], [[9], [-1, 2]]], SIZES)


@pytest.mark.filterwarnings("ignore::fastscatter.DataWarning")
def test_a_statistic_of_zero_has_no_sign():
    assert re.search(r"shape +0\.000 ", str(fs.wide_test(*draw(2, 5))))


@pytest.mark.parametrize(
    ("k", "hypothesis", "tests"),
    [
        (100, "equal", ["wide_test", "compare"]),
        (6000, "equal", ["wide_test", "compare"]),
        (100, "correlation", ["compare"]),
    ],
)
def test_each_test_that_is_advised_for_many_columns_finds_a_difference(k, hypothesis, tests):
    a, b = draw(20, k)
    b += 3 * b[:, :1]
    with pytest.raises(fs.InputError) as said:
        fs.rank_test(a, b, hypothesis=hypothesis)
    assert [remedy.test for remedy in said.value.remedies] == tests
    for remedy in said.value.remedies:
        assert remedy.options.get("hypothesis", "equal") == hypothesis
        assert getattr(fs, remedy.test)(a, b, **remedy.options).pvalue < 0.05


def test_compare_is_not_advised_where_it_could_not_reject():
    with pytest.raises(fs.InputError) as said:
        fs.rank_test(*draw(6, 100))
    assert [remedy.test for remedy in said.value.remedies] == ["wide_test"]


def test_the_command_line_advises_the_compare_command(capsys):
    arguments = [str(DATA / "failing" / "more_columns_than_rows.csv"), "--group", "group"]
    assert main(["test", *arguments]) == 1
    assert "--test wide, or fastscatter compare." in capsys.readouterr().err
    assert main(["compare", *arguments]) == 0


def test_the_command_line_warns_once_of_a_group_of_one_row(tmp_path, capsys):
    path = tmp_path / "iris.csv"
    path.write_text((DATA / "iris.csv").read_text() + "5,3,1,0.2,odd\n")
    assert main(["test", str(path), "--group", "species", "--pairwise", "--differences"]) == 0
    (line,) = [line for line in capsys.readouterr().err.splitlines() if "'odd'" in line]
    assert "line 152" in line


def test_a_summary_describes_a_direction_only_if_that_part_is_significant():
    only_shape = 0
    for seed in range(12):
        a, b = draw(400, 30, seed)
        result = fs.compare(a, b * np.tile([1.08, 1 / 1.08], 15))
        has_direction = result.parts["direction"] <= 0.05
        assert ("Direction:" in words(result)) == has_direction
        if result.parts["shape"] <= 0.05 and not has_direction:
            assert "no one direction stands out" in words(result)
            only_shape += 1
    assert only_shape


def test_an_spss_file_is_read_without_a_fork(monkeypatch, capsys):
    pytest.importorskip("pyreadstat")
    monkeypatch.delattr(os, "fork", raising=False)
    assert main(["test", str(DATA / "failing" / "iris.sav"), "--group", "Species"]) == 0
    assert "150 rows in 3 groups" in capsys.readouterr().out


@pytest.mark.parametrize("test", [fs.compare, fs.wide_test])
def test_a_test_for_many_columns_warns_of_matrices(test):
    with pytest.warns(fs.DataWarning, match=r"8 × 8 covariance.*box_m_from_stats"):
        test(*(np.cov(x.T) for x in draw(50, 8)))


@pytest.mark.parametrize("rows", [1, 2])
def test_row_scores_warn_of_too_few_rows_and_work_among_others(rows):
    a, b = draw(200, 3)
    result, far = fs.compare(a, 2 * b), np.full((rows, 3), 100.0)
    with pytest.warns(fs.DataWarning, match="together with other rows"):
        result.row_scores(far)
    assert result.row_scores(np.vstack([far, b])).argmax() == 0


def test_pairs_of_compare_are_at_the_floor_only_with_fixed_resamples():
    a, b = draw(60, 3)
    result = fs.pairwise_test(a, 3 * b, test=fs.compare)
    assert result.method == "permutation" and result.pvalue[0] < 1 / (result.n_resamples[0] + 1)
    assert "floor" not in words(result)
    assert fs.pairwise_test(a, 3 * b, test=fs.compare, n_resamples=199).at_floor.all()


def test_subjects_as_a_column_or_as_strata_lead_to_clusters():
    table = pd.DataFrame(draw(80, 3).reshape(-1, 3), columns=list("xyz"))
    table = table.assign(visit=np.repeat(["before", "after"], 80), patient=np.tile(range(80), 2))
    with pytest.warns(fs.DataWarning, match="row id.*take it as clusters"):
        fs.compare(table, groups="visit")
    with pytest.raises(fs.InputError, match="go in clusters instead"):
        fs.compare(table, groups="visit", strata="patient")
    assert "paired" in words(fs.compare(table, groups="visit", clusters="patient"))


def test_wide_test_is_advised_for_tiny_groups_only_where_it_can_reject():
    with pytest.warns(fs.DataWarning, match="Only more rows"):
        fs.compare(*draw(3, 4))
    with pytest.warns(fs.DataWarning, match="use wide_test"):
        fs.compare(*draw(5, 4))
    assert fs.wide_test(*draw(5, 4)).pvalue_floor < 0.05
