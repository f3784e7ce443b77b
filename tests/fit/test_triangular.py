"""The cubic steps, on both sides of each edge of their tiles and panels."""

import numpy as np
import pytest

import fastscatter as fs

COLUMNS = [3, 15, 16, 17, 20, 31, 32, 33, 36, 43, 64, 67, 101, 128, 129, 300]


@pytest.mark.parametrize("k", COLUMNS)
def test_rows_are_whitened_by_the_inverse_root(k):
    shape = np.cov(np.random.default_rng(k).normal(size=(k, 2 * k)))
    values, vectors = np.linalg.eigh(shape)
    wanted = vectors / np.sqrt(values) @ vectors.T
    signs, distances = fs.signs_and_distances(np.eye(k), np.zeros(k), shape)
    assert signs * distances[:, None] == pytest.approx(wanted, abs=1e-11)


@pytest.mark.parametrize("k", COLUMNS)
def test_a_fit_has_the_statistic_of_the_reference(k):
    a, b = fs.sample(fs.Student(3), 12 * k, k, scatter=np.eye(k) + 1, rng=k).reshape(2, -1, k)
    result, wanted = fs.rank_test(a, b, method="asymptotic"), fs.reference.rank_test(a, b)
    assert result.statistic == pytest.approx(wanted.statistic, rel=1e-6)
