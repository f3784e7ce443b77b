"""Errors and warnings carry their facts, and point at the caller."""

import pickle

import numpy as np
import pytest

import fastscatter as fs

A, B = fs.sample(fs.Gaussian(), 80, 3, rng=0).reshape(2, 40, 3)


def test_a_missing_value_has_its_place_and_a_remedy_that_works():
    b = B.copy()
    b[5, 2] = np.nan
    with pytest.raises(fs.InputError) as caught:
        fs.box_m_test(A, b)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert (error.group, error.row, error.columns) == (1, 5, (2,))
        assert str(error) == str(caught.value)
        (remedy,) = error.remedies
        assert remedy.test is None and fs.box_m_test(A, b, **remedy.options).n_dropped == 1


def test_the_facts_of_a_pair_survive():
    with pytest.raises(fs.DegenerateDataError, match="In the pair 0 and 2") as caught:
        fs.pairwise_test(A, B, A * [1, 0, 1], test=fs.box_m_test)
    assert (caught.value.group, caught.value.columns) == (2, (1,))


def test_a_warning_points_at_the_caller():
    with pytest.warns(fs.ConvergenceWarning) as caught:
        fs.rank_test(A, B, method="asymptotic", max_iter=1)
    assert (caught[0].filename, caught[0].message.group) == (__file__, 0)
