"""Score tables and their piecewise polynomials, against exact scores."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from fastscatter._rank_scores import tables
from fastscatter._rank_scores.densities import PowerExponential, Student
from fastscatter._rank_scores.functions import PowerScore, resolve_score
from fastscatter._rank_scores.tables import piecewise, ranks_to_scores, score_table

VDW = resolve_score("vdw")
USUAL = ["vdw", "wilcoxon", "spearman", PowerScore(0.3), PowerScore(50), Student(0.5), Student(5)]
USUAL += [Student(1e6), PowerExponential(0.2), PowerExponential(5)]
STEEP = [PowerScore(1e6), Student(1e-3), PowerExponential(1e4)]


def assert_close(scores, exact, k):
    assert (np.abs(scores - exact) / np.maximum(np.abs(exact), k)).max() <= 1e-10


@pytest.mark.parametrize("n", [1, 2, 200, 1024, 1025, 20_000])
def test_tables_match_scipy(n):
    u = np.arange(2, 2 * n + 1) / (2 * (n + 1))
    f = stats.f.ppf(u, 3, 5)
    expected = {"vdw": stats.chi2.ppf(u, 3), "wilcoxon": 6 * u, Student(5): 24 * f / (5 + 3 * f)}
    for score, exact in expected.items():
        table = score_table(resolve_score(score), 3, n)
        assert table.shape == (2 * n - 1,) and table.dtype == np.float64
        assert table.flags.c_contiguous and table.flags.writeable
        assert_close(table, exact, 3)


@pytest.mark.parametrize("k", [1, 2, 10, 500])
@pytest.mark.parametrize("score", USUAL + STEEP, ids=str)
def test_accuracy_in_both_tails(score, k):
    if score in USUAL:
        assert piecewise(resolve_score(score), k) is not None
    score, total = resolve_score(score), 10**11
    low = np.round(2 * np.geomspace(1, (total + 1) / 2, 5000)) / 2
    ranks = np.concatenate([low, total + 1 - low])
    exact = score.values(ranks / (total + 1), (total + 1 - ranks) / (total + 1), k)
    ranks_to_scores(ranks, score, k, total)
    assert_close(ranks, exact, k)


def test_a_score_that_fails_the_check_is_evaluated_exactly():
    score, n = resolve_score(PowerExponential(1e-7)), 5000
    assert piecewise(score, 2) is None
    ranks = np.arange(2, 2 * n + 1) / 2
    exact = score.values(ranks / (n + 1), (n + 1 - ranks) / (n + 1), 2)
    np.testing.assert_array_equal(score_table(score, 2, n), exact)


def test_ranks_beyond_the_polynomial_are_scored_exactly():
    ranks = np.array([1e14])
    ranks_to_scores(ranks, VDW, 2, 10**14)
    assert ranks[0] == pytest.approx(2 * np.log(1e14), rel=1e-13)


def test_custom_scores_are_exact_and_not_cached():
    score, n = resolve_score(lambda u: np.abs(u - 0.5)), 40_000
    table = score_table(score, 2, n)
    np.testing.assert_array_equal(table, score.values(np.arange(2, 2 * n + 1) / (2 * n + 2), 0, 2))
    assert score_table(score, 2, n) is not table


def test_cache_tells_scores_apart_by_value():
    table = score_table(PowerScore(3), 2, 50)
    assert score_table(PowerScore(3.0), 2, 50) is table
    assert score_table(PowerScore(3), 3, 50) is not table
    assert score_table(resolve_score(Student(3)), 2, 50) is not table


@pytest.mark.parametrize(("limit", "value"), [("_CACHE_BYTES", 5000), ("_CACHE_TABLES", 3)])
def test_cache_stays_bounded_under_threads(monkeypatch, limit, value):
    monkeypatch.setattr(tables, "_tables", {})
    monkeypatch.setattr(tables, limit, value)
    sizes = [*range(100, 140), 1000] * 10
    with ThreadPoolExecutor(8) as pool:
        built = list(pool.map(lambda n: score_table(PowerScore(1), 1, n), sizes))
    for n, table in zip(sizes, built, strict=True):
        assert_close(table, np.arange(2, 2 * n + 1) / (n + 1), 1)
    assert 1 <= len(tables._tables) <= 3


def test_small_tables_load_no_kernel():
    code = (
        "import sys; from fastscatter._rank_scores import functions, tables;"
        "tables.score_table(functions.resolve_score('vdw'), 3, 1000);"
        "assert 'fastscatter_kernels.ranks.piecewise' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
