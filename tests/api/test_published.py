"""Box's M from matrices is Box's M from the rows behind them."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import fastscatter as fs
from datasets import expected, path_of

IRIS = pd.read_csv(path_of("iris"))
A, B = np.array([[4.0, 1], [1, 2]]), np.array([[9.0, -1], [-1, 2]])


def covariances(samples):
    return [np.atleast_2d(np.cov(sample.T)) for sample in samples]


@pytest.mark.parametrize("approximation", ["chi2", "f"])
@pytest.mark.parametrize(("sizes", "k"), [((30, 45), 1), ((7, 9, 200), 5), ((9, 9), 2)])
def test_it_equals_the_test_on_the_rows(sizes, k, approximation):
    rng = np.random.default_rng(0)
    samples = [rng.normal(size=(n, k)) @ rng.normal(size=(k, k)) for n in sizes]
    on_rows = fs.box_m_test(*samples, approximation=approximation)
    result = fs.box_m_from_stats(covariances(samples), sizes, approximation)
    for name in ("statistic", "df", "pvalue", "scatter_matrices"):
        assert getattr(result, name) == pytest.approx(getattr(on_rows, name), rel=1e-9, abs=0)
    assert result.df_denominator == on_rows.df_denominator
    assert result.fit.shape == pytest.approx(on_rows.fit.shape)
    assert result.fit.scale == pytest.approx(on_rows.fit.scale)
    assert str(result) == str(on_rows) == str(pickle.loads(pickle.dumps(result)))
    assert json.loads(json.dumps(result.to_dict())).keys() == on_rows.to_dict().keys()


def test_frames_and_sizes_are_matched_by_name():
    frame = IRIS[7:]
    matrices = {name: part.cov(numeric_only=True) for name, part in frame.groupby("species")}
    matrices["virginica"] = matrices["virginica"].iloc[::-1, ::-1]
    result = fs.box_m_from_stats(matrices, frame["species"].value_counts())
    assert str(result) == str(fs.box_m_test(frame, groups="species"))


@pytest.mark.parametrize("unit", [1, 1e-150, 1e150])
def test_it_matches_r_in_any_unit(unit):
    samples = np.split(IRIS.iloc[:, :4].to_numpy() * unit * [1, 1e-3, 1e3, 1], 3)
    result = fs.box_m_from_stats(covariances(samples), [50] * 3)
    assert result.statistic == pytest.approx(expected("iris")["box_m"], rel=1e-6)


def test_equal_matrices_give_no_evidence():
    result = fs.box_m_from_stats([A, A, A], [10, 10**6, 37])
    assert 0 <= result.statistic < 1e-6 and result.pvalue == pytest.approx(1)


def test_correlation_matrices_draw_a_warning():
    with pytest.warns(fs.DataWarning, match="correlation matrices"):
        fs.box_m_from_stats([np.eye(2), [[1, 0.5], [0.5, 1]]], [20, 20])


@pytest.mark.parametrize(
    ("matrices", "sizes", "words"),
    [
        ([A], [9], "at least two"),
        (A, [9, 9], r"first has shape \(2,\)"),
        (None, [9, 9], "one matrix per group"),
        ([A, B], [9, 9, 9], "sizes names 3 groups"),
        ([A, B], [9, 9.5], "integer"),
        ([A, B], {0: 9, 1: 9}, "same form"),
        ([A, B], [9, 2], "Group 1 has 2 rows"),
        ([A, np.eye(3)], [9, 9], r"group 1 must have shape \(2, 2\)"),
        ([A, np.tril(B)], [9, 9], "group 1 .* asymmetric"),
        ([A, np.ones((2, 2))], [9, 9], "group 1 .* smallest eigenvalue"),
        ([A * np.nan, B], [9, 9], "group 0 must be finite"),
        ({"a": A, "b": B}, {"a": 9, "c": 9}, "'a', 'c'"),
        ([pd.DataFrame(A), pd.DataFrame(B, columns=[0, 2])], [9, 9], "columns 0, 2"),
    ],
)
def test_bad_input_is_named(matrices, sizes, words):
    with pytest.raises((ValueError, TypeError), match=words):
        fs.box_m_from_stats(matrices, sizes)
