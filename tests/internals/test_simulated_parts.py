"""The scale and shape parts of the simulated null, of which a result holds only the sum."""

import itertools
import signal
import threading
import time

import numpy as np
import pytest
from scipy import stats

import fastscatter as fs
from fastscatter._inference.draws import Resampling
from fastscatter._rank import monte_carlo
from fastscatter._rank_scores.functions import resolve_score
from naive_streams import naive_key, naive_normals, naive_words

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


def test_one_column_has_no_shape_part():
    assert not simulate_parts((4, 3), 1, resolve_score("wilcoxon"), 70_000, 0)[:, 1].any()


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
