"""The monitor's false alarms and power: small versions of bench/monitor.py."""

import numpy as np
import pytest
from scipy import stats

import fastscatter as fs
from bench.monitor import SERIES, built, null_pvalues
from fastscatter._nulls import cached
from fastscatter._nulls.cached import CachedNull, Pool


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    """As few as wide data get, which is quicker and leans harder on the tail beyond them."""
    monkeypatch.setattr(cached, "_MOST_DRAWS", cached._FEWEST_DRAWS)


@pytest.mark.parametrize("name", SERIES)
def test_false_alarms(name):
    pvalues = null_pvalues(SERIES[name], k=3, window=300, length=50, references=8, windows=60)[0]
    # About three standard errors, which the shared references widen.
    assert 0.1 < (pvalues <= 0.2).mean() < 0.3
    assert (pvalues <= 0.01).mean() < 0.025


def test_false_alarms_with_many_columns():
    """Calibrating on the fitted rows would make nearly every window an alarm here."""
    pvalues = null_pvalues(SERIES["t3"], k=60, window=100, length=20, references=3, windows=40)[0]
    assert 0.35 < pvalues.mean() < 0.7
    assert (pvalues <= 0.01).sum() <= 5


def test_power_is_near_that_of_compare():
    found = []
    for seed in range(10):
        x = fs.sample(fs.Student(3), 7000, 4, rng=seed)
        x[5000:, 0] *= 1.2
        monitor = built(x[:5000], 500, false_alarm=0.01)[0]
        for window in np.split(x[5000:], 4):
            whole = fs.compare(x[:5000], window, serial=True, n_resamples=199)
            found.append([monitor.update(window)[0].alarm, whole.pvalue <= 0.01])
    own, other = np.mean(found, axis=0)
    assert own > max(other - 0.2, 0.4)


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
