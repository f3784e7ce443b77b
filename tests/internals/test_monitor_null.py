"""The monitor's contrasts and the tail of its null, against exact values."""

import numpy as np
import pytest
from scipy import stats

from fastscatter._engine.monitoring import cutting
from fastscatter._nulls.cached import CachedNull, Pool


def test_no_block_both_fits_and_calibrates():
    for count in (12, 50, 801, 20_000):
        fitting, calibrating = cutting._share_out(count, 62, 4, 10, 2048)
        both = np.concatenate([fitting, calibrating])
        assert len(set(both)) == len(both) and both.min() >= 0 and both.max() < count


def test_a_windows_contrast_is_a_two_sample_t_statistic():
    rng = np.random.default_rng(0)
    reference, window = rng.normal(size=(40, 1)), rng.normal(size=(5, 1)) / 4 + 0.5
    t = stats.ttest_ind(window, reference).statistic[0]
    pool = Pool.of(reference.copy(), np.ones(39, bool), 0.0)
    explained = pool.contrast(window - pool.mean).item() ** 2 * 39 / 44
    assert explained == pytest.approx(t**2 / (t**2 + 43))


def test_one_block_counts_for_no_more_than_the_references_farthest():
    pool = Pool.of(np.linspace(-1, 1, 41)[:, None], np.ones(40, bool), 0.0)
    lone = [pool.contrast(np.array([[size], [0], [0], [0]])).item() for size in (1.0, 1e6)]
    assert lone[0] == pytest.approx(lone[1])
    assert pool.contrast(np.full((4, 1), 9.0)) > 1.5 * pool.contrast(np.ones((4, 1)))


def test_correlated_neighbours_shrink_a_contrast():
    noise = np.random.default_rng(0).normal(size=(401, 50))
    feature, window = noise[1:] + noise[:-1], np.ones((4, 50))
    plain, wary = (Pool.of(feature.copy(), np.ones(399, bool), most) for most in (0.0, 1.0))
    ratios = (plain.contrast(window) / wary.contrast(window)) ** 2
    assert ratios == pytest.approx(1 + 2 * 0.5 * 3 / 4, rel=0.03)


def test_the_tail_beyond_the_draws_is_right_on_average():
    rng, rates = np.random.default_rng(0), []
    evidence = np.linspace(5, 20, 1501)
    for _ in range(400):
        null = CachedNull(None, None, np.sort(rng.exponential(size=1000)), 0, 0.0)
        rates.append(np.exp(-evidence[(null._tail(evidence) <= 1e-4).argmax()]))
    assert np.mean(rates) == pytest.approx(1e-4, rel=0.15)
