"""Numerical steps whose small errors no public result would show, against exact values."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from fastscatter._data.rows.cut import Cut
from fastscatter._differences import estimates
from fastscatter._differences.units import Units
from fastscatter._inference.moments import permutation_curves
from fastscatter._inference.tails import Curve, tail_bound
from fastscatter._wide import blocks as wide_blocks

# Blocks and `compare`


@pytest.mark.parametrize("counts", [(2, 2, 3), (1, 6), (3, 3), (1, 1, 1, 4)])
def test_the_moments_are_those_of_all_permutations(counts):
    counts = np.array(counts)
    f = np.random.default_rng(0).lognormal(size=(counts.sum(), 3))
    f -= f.mean(axis=0)
    orders = np.array(list(itertools.permutations(range(len(f)))))
    squares = (np.add.reduceat(f[orders], counts.cumsum() - counts, 1) ** 2 / counts[:, None]).sum(
        1
    )
    exact = Curve.through(np.column_stack([squares.sum(1), squares[:, 0], squares[:, 1:].sum(1)]))
    assert_allclose(np.array(permutation_curves(f[None], counts))[:, 0], exact, rtol=1e-8)


def test_the_cut_is_a_uniform_order_whichever_rows_are_asked_for():
    cuts = [Cut("random", 1, np.array([7]), seed) for seed in range(7000)]
    turns = np.array([cut.blocks_of(0, 7, 0, 7) for cut in cuts])
    assert (np.sort(turns) == np.arange(7)).all()
    pairs = np.unique(turns[:, :2] @ [7, 1], return_counts=True)[1]
    assert len(pairs) == 42 and stats.chisquare(pairs).pvalue > 1e-4
    assert_array_equal(cuts[3].blocks_of(0, 7, 2, 4), turns[3, 2:6])


@pytest.mark.parametrize("shape", [(30, 3, 4), (8, 11, 5), (6, 50, 3)])
def test_block_features_have_the_inner_products_of_the_sign_matrices(shape, monkeypatch):
    monkeypatch.setattr(wide_blocks, "_STRIP", 300)
    signs = np.random.default_rng(0).normal(size=shape)
    features = wide_blocks._with_inner_products(signs)
    matrices = np.einsum("nib,njb->nij", signs, signs).reshape(len(signs), -1)
    matrices -= matrices.mean(axis=0)
    assert np.allclose(features @ features.T, matrices @ matrices.T)


# Refits


def test_failed_fits_and_few_distinct_values_rule_out_a_stop():
    pilot = np.random.default_rng(0).chisquare(2, (199, 3))
    pilot[0, 1] = np.inf
    pilot[:, 2] = pilot[:, 2] > 1
    assert np.isfinite(tail_bound(pilot, 1e-4)).tolist() == [True, False, False]


# `differences`


@pytest.mark.parametrize("decimals", [0, 15])
def test_the_variance_of_tau_is_the_jackknifes(decimals):
    x = (np.random.default_rng(0).standard_t(4, (300, 2)) @ np.tri(2).T).round(decimals)
    units = Units(np.array([300]))
    ranked = estimates.measure_columns([x], units, 1).ranked
    variance = estimates.taus(ranked, np.array([[0, 1]]), units, 1).covariances.item()
    left_out = [stats.kendalltau(*np.delete(x, i, axis=0).T).statistic for i in range(300)]
    assert variance == pytest.approx(299 * np.var(left_out), rel=0.01)
