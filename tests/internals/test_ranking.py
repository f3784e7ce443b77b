"""Ranks, scores and order statistics, against SciPy, NumPy's sort and the reference."""

import numpy as np
import pytest
from scipy import stats

from fastscatter._data.rows import buckets
from fastscatter._data.rows.ranking import rank_jobs, score_in_place, settle
from fastscatter._data.rows.selection import order_statistics
from fastscatter._rank_scores.functions import Score, resolve_score
from fastscatter._rank_scores.tables import RankToScore
from fastscatter.reference._rank import _mid_ranks as mid_ranks
from fastscatter_kernels import layout
from fastscatter_kernels.ranks.ranking import new_rank_scratch, score_sets, select
from fastscatter_kernels.runtime.jit import kernel
from probes import traced

VDW = resolve_score("vdw")


def near_ties(rng, n, levels):
    return rng.integers(1, levels + 1, n) * (1 + 2.0**-52 * rng.integers(-8, 9, n))


def chains(rng, n):
    """Runs far wider than the tolerance, which cross many buckets."""
    gaps = np.where(rng.random(n) < 3 / n, 3e-10, 4e-11)
    return rng.permutation(1 + np.cumsum(gaps))


KINDS = {
    "chi": lambda rng, n: np.sqrt(rng.chisquare(3, n)),
    "heavy": lambda rng, n: np.abs(rng.standard_t(0.2, n)).clip(1e-280, 1e280),
    "every octave": lambda rng, n: 10 ** rng.uniform(-280, 280, n),
    "concentrated": lambda rng, n: 30 + 1e-5 * rng.standard_normal(n),
    "outliers": lambda rng, n: np.append([1e280, 0, 1e-280], 1 + 1e-3 * rng.random(n))[:n],
    "clusters": lambda rng, n: 1e50 ** rng.integers(-4, 5, n) * (1 + 1e-4 * rng.random(n)),
    "nested": lambda rng, n: 1 + 2 ** rng.uniform(-52, 0, n),
    "sorted": lambda rng, n: np.arange(n, dtype=float),
    "reversed": lambda rng, n: np.arange(n, 0, -1, dtype=float),
    "periodic": lambda rng, n: np.arange(n) % 64 + 1e-3 * rng.random(n),
    "equal": lambda rng, n: np.full(n, 0.7),
    "zeros": lambda rng, n: np.zeros(n),
    "half zeros": lambda rng, n: rng.random(n) * (rng.random(n) < 0.5),
    "few values": lambda rng, n: rng.integers(0, 5, n).astype(float),
    "short runs": lambda rng, n: near_ties(rng, n, n // 3 + 1),
    "near ties": lambda rng, n: near_ties(rng, n, 3),
    "one near tie": lambda rng, n: 1.1 * near_ties(rng, n, 1),
    "chains": chains,
}
every_kind = pytest.mark.parametrize("kind", KINDS)


def draw(kind, n):
    return KINDS[kind](np.random.default_rng(n), n)


def rows_in_long_runs(ranks):
    lengths = np.unique(ranks, return_counts=True)[1]
    return lengths[lengths >= 4].sum()


class Rank(Score):
    """The rank itself, when k is n + 1."""

    smooth = False
    name = "rank"

    def values(self, u, v, k):
        return np.round(2 * k * u) / 2

    def variance(self, k):
        return k * k / 12


@kernel
def call_select(values, position):
    return select(values, position)


def report_for(tie_tolerance):
    report = np.zeros(layout.REPORT_FIELDS)
    report[layout.TIE] = tie_tolerance
    return report


def small_ranks(values, tie_tolerance):
    n, ranks, report = len(values), values.copy(), report_for(tie_tolerance)
    guarded = np.full(len(new_rank_scratch(n)) + 8, -7)
    score_sets(np.arange(1), ranks, np.arange(2, 2 * n + 1) / 2, report[None], guarded[:-8])
    assert (guarded[-8:] == -7).all()
    return ranks, report[layout.SCALE], report[layout.TIED_ROWS]


def large_ranks(values, tie_tolerance):
    n, ranks, report = len(values), values.copy(), report_for(tie_tolerance)
    score_in_place(ranks, RankToScore(Rank(), n + 1, n), report, 2)
    return ranks, report[layout.SCALE], report[layout.TIED_ROWS]


def score(values, workers):
    score_in_place(values, RankToScore(VDW, 3, len(values)), report_for(1e-10), workers)


both_rankers = pytest.mark.parametrize("ranker", [small_ranks, large_ranks])


@both_rankers
@every_kind
def test_ranks_match_the_reference(ranker, kind):
    for n in (1, 2, 3, 5, 24, 25, 26, 200, 3001, 150_001):
        values = draw(kind, n)
        ranks, median, tied_rows = ranker(values, 1e-10)
        expected = mid_ranks(values)
        np.testing.assert_array_equal(ranks, expected)
        assert median == pytest.approx(np.median(values), rel=1e-10, abs=0)
        assert tied_rows == rows_in_long_runs(expected)


@both_rankers
@every_kind
def test_no_tolerance_gives_scipys_ranks(ranker, kind):
    values = draw(kind, 20_000)
    np.testing.assert_array_equal(ranker(values, 0.0)[0], stats.rankdata(values))


@both_rankers
@pytest.mark.parametrize("tolerance", [1e-13, 2.0**-30, 1e-6])
@pytest.mark.parametrize("start", [1.0, 1.999999, 1e-280])
def test_gaps_on_either_side_of_the_tolerance(ranker, tolerance, start):
    rng = np.random.default_rng(1)
    steps = rng.choice([0, 0.9, 1.1], 3000)
    repeats = np.where(rng.random(3000) < 0.01, 2000, 1)
    values = np.repeat(start * np.cumprod(1 + tolerance * steps), repeats)
    expected = stats.rankdata(np.repeat(np.cumsum(steps > 1), repeats))
    order = rng.permutation(len(values))
    ranks, _, tied_rows = ranker(values[order], tolerance)
    np.testing.assert_array_equal(ranks, expected[order])
    assert tied_rows == rows_in_long_runs(expected)


def test_values_from_a_failed_fit_stay_inside_the_scratch():
    values = np.resize([np.nan, -np.nan, np.inf, -0.0, -1.0, 5e-324, 2.0], 500)
    ranks = small_ranks(values, 1e-10)[0]
    assert ranks.sum() == 500 * 501 / 2


@every_kind
def test_scores_ignore_workers_and_row_order(kind):
    n = 100_000
    values = draw(kind, n)
    order = np.random.default_rng(0).permutation(n)
    serial, threaded = values.copy(), values[order]
    score(serial, workers=1)
    score(threaded, workers=3)
    np.testing.assert_array_equal(threaded, serial[order])
    exact = stats.chi2.ppf(mid_ranks(values)[::50] / (n + 1), 3)
    np.testing.assert_allclose(serial[::50], exact, rtol=1e-10, atol=3e-10)


def test_a_poor_sample_changes_nothing(monkeypatch):
    values = draw("short runs", 100_000)
    monkeypatch.setattr(buckets, "_GOLDEN", 0.0)  # samples the first row only
    ranks, median, _ = large_ranks(values, 1e-10)
    np.testing.assert_array_equal(ranks, mid_ranks(values))
    assert median == np.median(values)
    selected = order_statistics(values, np.array([5, 70_000]), workers=2)
    np.testing.assert_array_equal(selected, np.sort(values)[[5, 70_000]])


def test_ranks_beyond_32_bits():
    values, total, report = np.array([3.0, 1.0, 2.0, 2.0, 0.5]), 10**11, report_for(1e-13)
    # One bucket of five rows, above one that holds all the other rows.
    summaries = rank_jobs(values, np.array([[0, 5, 0, total - 5]]), total, 1e-13, 1)
    summaries = np.vstack([[0, 0, total - 5, total - 5, 0, 0, 0], summaries])
    values[[4, 0]] = settle(summaries, np.array([total - 5, 5]), report)[1]
    RankToScore(VDW, 4, total).apply(values)
    exact = stats.chi2.isf(np.array([1, 4, 2.5, 2.5, 5]) / (total + 1), 4)
    np.testing.assert_allclose(values, exact, rtol=1e-10)


@every_kind
def test_memory_per_row(kind):
    n = 1_000_000
    values = draw(kind, n)
    order_statistics(values, np.array([n // 2]), workers=2)
    score(values.copy(), 2)  # compiling allocates too
    assert traced(order_statistics, values, np.array([n // 2]), workers=2)[1] < 3 * n
    assert traced(score, values, 2)[1] < 14 * n


@every_kind
def test_order_statistics(kind):
    for n in (1, 1000, 200_001):
        values = draw(kind, n)
        before, ordered = values.copy(), np.sort(values)
        for wanted in ([], [n // 2], [n - 1, 0, n // 2, n // 2, n // 10], range(0, n, 9973)):
            selected = order_statistics(values, np.array(wanted, int), workers=2)
            np.testing.assert_array_equal(selected, ordered[list(wanted)])
        np.testing.assert_array_equal(values, before)


def test_the_median_survives_a_misleading_sample():
    n = 200_001
    values = np.random.default_rng(0).random(n)
    values[buckets.scattered(np.arange(n), 8 * int(n**0.5))] += 1
    assert order_statistics(values, np.array([n // 2]), workers=2) == np.median(values)


@every_kind
def test_select_partitions(kind):
    for n in (1, 2, 3, 10, 201, 100_000):
        values = draw(kind, n)
        values -= np.median(values)
        ordered = np.sort(values)
        for position in {0, n // 3, n // 2, n - 1}:
            work = values.copy()
            assert call_select(work, position) == work[position] == ordered[position]
            assert (work[:position] <= work[position]).all()
            assert (work[position:] >= work[position]).all()
            np.testing.assert_array_equal(np.sort(work), ordered)
