"""The simulated null, against the paper, exact moments and plain NumPy."""

import itertools
import signal
import threading
import time
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import fastscatter as fs
from bench.speed.null_baseline import numpy_null_distribution
from fastscatter._nulls import monte_carlo
from fastscatter._nulls.base import Resampling
from fastscatter._statistics.scores.functions import resolve_score
from naive_streams import naive_key, naive_normals, naive_words
from probes import traced

VDW = resolve_score("vdw")


def simulate_parts(sizes, k, score, count, seed):
    resampling = Resampling(count, seed, None, None, False)
    return monte_carlo.simulate(np.array(sizes), k, score, resampling, parts=True)[:, 1:]


def naive_parts(sizes, k, seed, replicate):
    """The pairwise sum (5.5) in float64, on the draws that the kernel makes."""
    sizes, n, key = sorted(sizes), sum(sizes), naive_key(seed, replicate)
    scores = stats.chi2.ppf(np.arange(1, n + 1) / (n + 1), k)
    for i, word in enumerate(naive_words(key, -1 - np.arange(n - sizes[-1])).tolist()):
        j = i + (word * (n - i) >> 64)
        scores[[i, j]] = scores[[j, i]]
    pairs = [naive_normals(key, p * n + np.arange(n)) for p in range((k + 1) // 2)]
    z = np.vstack(pairs)[:k].T
    z *= np.sqrt(scores / (z * z).sum(axis=1))[:, None]
    means = [(len(g), g.T @ g / len(g)) for g in np.split(z, np.cumsum(sizes)[:-1])]
    parts = np.zeros(2)
    for (n_a, a), (n_b, b) in itertools.combinations(means, 2):
        square = np.trace(a - b) ** 2 / k
        parts += n_a * n_b / n * np.array([square, ((a - b) ** 2).sum() - square]) / 2
    return parts


@pytest.mark.parametrize(
    ("sizes", "k"),
    [
        ((1, 1), 3),
        ((7, 30), 1),
        ((100, 100), 2),
        ((257, 16, 600, 256), 2),
        ((513, 33), 5),
        ((3,) * 40, 4),
        ((20, 300), 131),
    ],
)
def test_each_replicate_equals_the_plain_formula(sizes, k):
    parts = simulate_parts(sizes, k, VDW, 5, 11)
    expected = np.array([naive_parts(sizes, k, 11, b) for b in range(5)])
    np.testing.assert_allclose(parts[:, 0], expected[:, 0], rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(parts[:, 1], expected[:, 1], rtol=2e-5, atol=1e-6)
    np.testing.assert_array_equal(fs.null_distribution(sizes, k, "vdw", 5, 11), parts.sum(axis=1))


@pytest.mark.parametrize(
    ("score", "published"),
    [
        ("vdw", 7.2117),
        (fs.Student(5), 7.6351),
        (fs.Student(2), 7.7473),
        (fs.Student(0.5), 7.7636),
        ("spearman", 7.6773),
    ],
)
def test_critical_values_match_section_7(score, published):
    value = fs.critical_value((100, 100), 2, score=score, n_resamples=10**6)
    assert value == pytest.approx(published, abs=0.1)


@pytest.mark.parametrize(
    ("sizes", "k", "count"),
    [((5, 9, 40), 3, 10**5), ((20,) * 10_000, 2, 100), ((10**6, 30), 3, 100), ((40, 60), 500, 50)],
)
def test_parts_have_their_exact_means(sizes, k, count):
    n, m = sum(sizes), len(sizes)
    scores = 2 * k * np.arange(1, n + 1) / (n + 1)
    scale = (m - 1) * scores.var(ddof=1) / (k * k / 3)
    shape = (m - 1) * (scores**2).mean() * (1 - 1 / k) * k * (k + 2) / (2 * 4 * k * k / 3)
    parts = simulate_parts(sizes, k, resolve_score("wilcoxon"), count, 0)
    assert (stats.ttest_1samp(parts, [[scale, shape]]).pvalue > 1e-4).all()


@pytest.mark.parametrize(("sizes", "k"), [((4, 6), 2), ((10, 5, 20), 7)])
def test_law_matches_numpy_with_its_own_generator(sizes, k):
    ours = fs.null_distribution(sizes, k, n_resamples=50_000)
    assert stats.ks_2samp(ours, numpy_null_distribution(sizes, k, 50_000, 0)).pvalue > 1e-4


def test_one_column_follows_the_enumerated_rank_sum_law():
    exact = Counter(abs(sum(ranks) - 12) for ranks in itertools.combinations(range(1, 8), 3))
    parts = simulate_parts((4, 3), 1, resolve_score("wilcoxon"), 70_000, 0)
    gaps = np.sqrt(parts[:, 0] / (3 * (1 / 3 + 1 / 4))) * 4
    np.testing.assert_allclose(gaps, gaps.round(), rtol=0, atol=1e-12)
    expected = [2000 * exact[gap] for gap in range(7)]
    assert stats.chisquare(np.bincount(gaps.round().astype(int)), expected).pvalue > 1e-4
    assert not parts[:, 1].any()


def test_custom_score_equals_its_named_twin():
    custom = fs.null_distribution((30, 20), 3, lambda u: 5 * u**2, 100)
    np.testing.assert_allclose(custom, fs.null_distribution((30, 20), 3, "spearman", 100), 1e-5)


def test_bits_depend_on_the_seed_alone():
    def run(count=30_000, **options):
        return fs.null_distribution((60, 45, 70), 3, n_resamples=count, **options)

    serial = run(workers=1)
    np.testing.assert_array_equal(run(workers=5), serial)
    np.testing.assert_array_equal(run(777), serial[:777])
    assert abs(np.corrcoef(run(rng=1), serial)[0, 1]) < 0.025
    assert abs(np.corrcoef(serial[1:], serial[:-1])[0, 1]) < 0.025


def test_critical_value_agrees_with_the_monte_carlo_pvalue():
    null = fs.null_distribution((20, 20), 2, n_resamples=999)
    value = fs.critical_value((20, 20), 2, alpha=0.05, n_resamples=999)
    assert (null >= value).sum() + 1 == 51
    assert (null > value).sum() + 1 == 50


def test_a_thin_tail_warns():
    with pytest.warns(fs.CalibrationWarning, match="n_resamples=1000 or more"):
        fs.critical_value((20, 20), 2, alpha=0.01, n_resamples=200)


def test_memory_does_not_grow_with_replicates_times_rows():
    fs.null_distribution((5000, 5000), 2, n_resamples=1)
    _, peak = traced(fs.null_distribution, (5000, 5000), 2, n_resamples=4000, workers=2)
    assert peak < 2e6  # the draws would take 320 MB


def test_progress_counts_replicates(capsys):
    fs.null_distribution((20, 20), 2, n_resamples=12_345, progress=True)
    assert "12345/12345" in capsys.readouterr().err


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_raises_the_flag_at_which_the_kernel_returns(monkeypatch):
    before, finished, parts = fs.null_distribution((9, 9), 2), [], monte_carlo._replicate

    def interrupted(design, replicates):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        while not design.stop[0]:
            time.sleep(0.001)
        finished.append(parts(design, replicates))
        return finished[0]

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(monte_carlo, "_replicate", interrupted)
        fs.null_distribution((500_000, 500_000), 1000, "wilcoxon", 1)
    assert not finished[0].any()
    np.testing.assert_array_equal(fs.null_distribution((9, 9), 2), before)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"sizes": (10,)}, ValueError, "at least two groups"),
        ({"sizes": (10, 0)}, ValueError, "sizes must be at least 1"),
        ({"sizes": (10**12, 5)}, ValueError, "limit of 100,000,000"),
        ({"k": 2.5}, TypeError, "k must be an integer"),
        ({"k": 10**6}, ValueError, "limit of 5,000"),
        ({"n_resamples": 10**12}, ValueError, "limit of 100,000,000"),
        ({"n_resamples": 10}, ValueError, "cannot resolve alpha=0.05"),
        ({"alpha": 5}, ValueError, "alpha must lie"),
        ({"score": "adaptive"}, ValueError, "only in rank_test"),
        ({"rng": -1}, ValueError, "rng must be"),
        ({"workers": 0}, ValueError, "workers must be"),
        ({"executor": 4}, TypeError, "executor must be"),
    ],
)
def test_bad_input_is_named(options, error, message):
    with pytest.raises(error, match=message):
        fs.critical_value(**{"sizes": (10, 10), "k": 2, **options})
