"""The simulated null, against the paper and an enumerated law."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import fastscatter as fs
from probes import traced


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


def test_one_column_follows_the_enumerated_rank_sum_law():
    exact = Counter(abs(sum(ranks) - 12) for ranks in itertools.combinations(range(1, 8), 3))
    null = fs.null_distribution((4, 3), 1, "wilcoxon", 70_000)
    gaps = np.sqrt(null / (3 * (1 / 3 + 1 / 4))) * 4
    np.testing.assert_allclose(gaps, gaps.round(), rtol=0, atol=1e-12)
    expected = [2000 * exact[gap] for gap in range(7)]
    assert stats.chisquare(np.bincount(gaps.round().astype(int)), expected).pvalue > 1e-4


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
