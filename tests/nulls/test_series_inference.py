"""The p-values of `Monitor` and `change_points`, and the blocks that a series gets."""

import math
import re

import numpy as np
import pytest
from scipy import stats

import fastscatter as fs
from generators import autoregressive

SEED = 0
quietly = pytest.mark.filterwarnings("ignore::fastscatter.CalibrationWarning")


def noise(n, k, sample=0):
    return np.random.default_rng([SEED, sample]).standard_normal((n, k))


def window_pvalues(monitor, stream):
    return np.array([window.pvalue for window in monitor.update(stream)])


@quietly
def test_a_monitor_allows_for_the_dependence_between_neighbouring_blocks():
    pvalues = []
    for x in autoregressive(0.93, (3, 40_000, 60), SEED):
        monitor = fs.Monitor(x[:24_000], window=160)
        pvalues.extend(window_pvalues(monitor, x[24_000:]))
    assert np.mean(pvalues) > 0.37


def test_a_sorted_reference_of_independent_rows_raises_no_false_alarms():
    reference = noise(6000, 3)
    in_order = reference[reference[:, 0].argsort()]
    monitor = fs.Monitor(in_order, window=200, serial=False)
    pvalues = window_pvalues(monitor, noise(10_000, 3, sample=1))
    assert np.mean(pvalues <= 0.01) < 0.15


def with_distant_rows(x, step, distance):
    moved = x.copy()
    moved[::step] *= distance / np.linalg.norm(x[::step], axis=1, keepdims=True)
    return moved


def test_a_few_far_outliers_count_for_more_than_four_times_as_many_rows_at_the_edge():
    edge = stats.chi.isf(0.013, 4)
    leads = []
    for sample in range(12):
        reference, stream = np.split(noise(56_000, 4, sample), [40_000])
        monitor = fs.Monitor(reference, window=2000, serial=False)
        far = monitor.update(with_distant_rows(stream, 100, 10))
        near = monitor.update(with_distant_rows(stream, 25, edge))
        far_deviates = stats.norm.isf([window.parts["tails"] for window in far])
        near_deviates = stats.norm.isf([window.parts["tails"] for window in near])
        leads.append(np.median(far_deviates) - np.median(near_deviates))
    assert np.mean(leads) > 1.25


def test_many_true_changes_bring_few_false_ones():
    spreads = np.repeat([1, 3] * 4, 300)[:, None]
    counts = []
    for sample in range(12):
        changes = fs.change_points(spreads * noise(2400, 2, sample), alpha=0.2, serial=False)
        counts.append(len(changes.positions))
    assert min(counts) >= 7
    assert sum(counts) - 7 * 12 <= 12


def test_each_change_in_a_slow_drift_is_significant_between_its_neighbours():
    spreads = np.geomspace(1, 4, 1200)[:, None]
    for sample in range(30):
        changes = fs.change_points(spreads * noise(1200, 2, sample), serial=False)
        assert changes.pvalues.max() <= changes.alpha


@pytest.mark.filterwarnings("ignore:.*no change can be found:fastscatter.DataWarning")
@pytest.mark.parametrize("blocks", [8, 12])
def test_a_gross_change_in_a_short_series_is_as_rare_as_its_order_of_blocks(blocks):
    x = noise(4 * blocks, 6)
    x[2 * blocks :] *= 100
    changes = fs.change_points(x, serial=False)
    either_order = 2 / math.comb(blocks, blocks // 2)
    assert changes.block_size == 4
    assert changes.pvalue_floor == pytest.approx(either_order)
    assert changes.pvalue >= changes.pvalue_floor


def test_a_long_series_gets_blocks_well_above_the_least_that_its_dependence_calls_for():
    a, b = autoregressive(0.9, (2, 10_000, 3), SEED)
    with pytest.warns(fs.CalibrationWarning, match="calls for blocks of") as caught:
        fs.rank_test(a, b, serial=True, block_size=5)
    least_size = int(re.search(r"blocks of (\d+) rows", str(caught[0].message))[1])
    assert fs.rank_test(a, b, serial=True).blocks.size > 2.5 * least_size
