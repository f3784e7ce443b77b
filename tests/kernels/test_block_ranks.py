"""Ranks within blocks, and the filling of gaps, against SciPy and NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from fastscatter._blocks.filling import filled
from fastscatter._blocks.ranks import rank_scores


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("size", [1, 2, 17, 128, 1000])
def test_mid_ranks_are_exact_in_short_blocks_and_close_in_long_ones(size, dtype):
    values = np.random.default_rng(size).poisson(9, (3, 2, size)).astype(dtype)
    expected = stats.rankdata(values, axis=2) / (size + 1)
    assert_allclose(rank_scores(values, lambda u: u), expected, atol=1e-6 if size <= 128 else 0.13)


def test_a_gap_gets_its_blocks_median_or_its_prediction():
    rng = np.random.default_rng(0)
    z = np.where(rng.random((4, 3, 9)) < 0.3, np.nan, rng.normal(size=(4, 3, 9)))
    assert_allclose(filled(z, 0), np.where(np.isnan(z), np.nanmedian(z, 2, keepdims=True), z))
    z[:, 2] = rng.normal(size=(4, 9))
    exact = 3 + z[:, 2:] * [[2], [-5], [1]] - [[0], [0], [3]]
    assert_allclose(filled(np.where(np.isnan(z), np.nan, exact), 1), exact, atol=1e-6)
