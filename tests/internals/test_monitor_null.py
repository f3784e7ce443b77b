"""The monitor's contrasts and the tail of its null, against exact values."""

import numpy as np
import pytest
from scipy import stats

from fastscatter._inference.tails import excess_tail
from fastscatter._monitor import cutting
from fastscatter._monitor.null import CachedNull, Moments


def contrast(reference, window, most_correlation=0.0):
    edges, are_neighbours = np.array([0, reference.shape[1]]), np.ones(len(reference) - 1, bool)
    moments = Moments.of(np.float32(reference), edges, are_neighbours, most_correlation)
    return moments.contrasts(np.float32([window]))[0]


def test_no_block_both_fits_and_calibrates():
    for count in (12, 50, 801, 20_000):
        fitting, calibrating = cutting._share_out(count, 62, 4, 10, 2048)
        both = np.concatenate([fitting, calibrating])
        assert len(set(both)) == len(both) and both.min() >= 0 and both.max() < count


def test_a_windows_contrast_is_a_two_sample_t_statistic():
    rng = np.random.default_rng(0)
    reference, window = rng.normal(size=(40, 1)), rng.normal(size=(5, 1)) / 4 + 0.5
    t = stats.ttest_ind(window, reference).statistic[0]
    explained = contrast(reference, window).item() ** 2 * 39 / 44
    assert explained == pytest.approx(t**2 / (t**2 + 43))


def test_one_block_counts_for_no_more_than_the_references_farthest():
    reference = np.linspace(-1, 1, 41)[:, None]
    lone = [contrast(reference, np.array([[size], [0], [0], [0]])).item() for size in (1.0, 1e6)]
    assert lone[0] == pytest.approx(lone[1])
    assert contrast(reference, np.full((4, 1), 9.0)) > 1.5 * contrast(reference, np.ones((4, 1)))


def test_correlated_neighbours_shrink_a_contrast():
    noise = np.random.default_rng(0).normal(size=(401, 50))
    feature, window = noise[1:] + noise[:-1], np.ones((4, 50))
    ratios = (contrast(feature, window, 0.0) / contrast(feature, window, 1.0)) ** 2
    assert ratios == pytest.approx(1 + 2 * 0.5 * 3 / 4, rel=0.03)


def test_the_tail_beyond_the_draws_is_right_on_average():
    rng, rates = np.random.default_rng(0), []
    evidence = np.linspace(5, 20, 1501)
    for _ in range(400):
        draws = np.sort(rng.exponential(size=1000))
        rates.append(np.exp(-evidence[(excess_tail(evidence, draws) <= 1e-4).argmax()]))
    assert np.mean(rates) == pytest.approx(1e-4, rel=0.15)


def test_few_blocks_widen_the_tail_as_in_students_law():
    strongest = np.sort(np.random.default_rng(0).exponential(size=1000))
    curves, shares, value = np.array([[2.0], [2.0], [2.0]]), np.ones(1), np.array([14.0])
    few, many = (CachedNull(curves, shares, strongest, n, 0.0).pvalues(value)[0] for n in (20, 1e9))
    assert few == pytest.approx(stats.t.sf(stats.norm.isf(many), 20)) and few > 2 * many
