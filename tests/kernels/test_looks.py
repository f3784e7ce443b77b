"""The kernels that score permutations, against their definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import naive_blocks
from fastscatter._blocks.contrast import Contrast
from fastscatter._blocks.features import layout_of
from fastscatter._inference.looks import adjusted_pvalues
from fastscatter._inference.parts import Look
from fastscatter._inference.table import Table, table_for
from fastscatter_kernels.statistics.eigenvalues import STEPS
from fastscatter_kernels.statistics.looks import EIGENVALUE


@pytest.mark.parametrize("counts", [(7, 4), (3, 5, 4)])
@pytest.mark.parametrize("k", [2, 5, 11, 40])
def test_each_draw_has_the_statistics_of_its_permuted_blocks(k, counts):
    rng, layout = np.random.default_rng(k), layout_of(k, k)
    contrast = Contrast(np.arange(len(counts)).repeat(counts))
    features = rng.normal(size=(2, sum(counts), layout.width)).astype(np.float32) / 10
    weights = rng.random((2, layout.width), np.float32)
    table, (_, _, edges, factors) = table_for(layout, "equal", len(counts)), contrast.sums
    members, units = contrast.draw_members(3, range(59)), 1 + rng.random(len(factors))
    values = table.of_draws(features, weights, np.array([1]), members, (edges, factors, units))

    contrasts = np.add.reduceat(features[1][members], edges[:-1], axis=1) * factors[:, None]
    assert_allclose(contrast.contrasts(features)[1], contrasts[0], atol=1e-6)
    for look, of_look in zip(table.looks, values[0], strict=True):
        place = layout.places[look.feature]
        arms = contrasts[..., place]
        arms = np.split(arms * units[:, None] ** 0.5, len(units), 1) if look.is_single else [arms]
        by_arm = [naive_blocks.statistic(look.statistic, arm, weights[1, place]) for arm in arms]
        is_bound = look.statistic == EIGENVALUE and k > STEPS
        assert_allclose(of_look, np.max(by_arm, axis=0), 0.2 if is_bound else 2e-3, 1e-9)


def test_a_draw_keeps_each_block_in_its_stratum_and_takes_it_once():
    strata = np.arange(24) // 6
    contrast = Contrast(np.arange(24) % 3, strata)
    members = contrast.draw_members(0, range(600))
    assert (np.sort(members) == np.arange(24)).all()
    assert (strata[members] == strata[members[0]]).all()
    assert_allclose(np.bincount(members[:, :8].ravel()) / 600, 1 / 3, atol=0.07)


@pytest.mark.parametrize("k", [1, 2, 5, 12, 40, 150])
def test_the_kernel_finds_the_largest_eigenvalue(k):
    rng = np.random.default_rng(k)
    noise, spikes = rng.normal(size=(6, k, k)), rng.normal(size=(6, k, 1))
    matrices = noise + noise.mT
    matrices += spikes * spikes.mT * np.array([-1, 1, -2, 2, 0, 0])[:, None, None]
    matrices[5] = 0
    triangles = matrices[None, :, None, *np.tril_indices(k)]
    table = Table([Look("matrix", EIGENVALUE, 1)], {"matrix": slice(0, k * (k + 1) // 2)})
    largest = np.sqrt(table.of_contrasts(triangles, np.ones(triangles.shape[::3], "f4"))[0, 0])
    exact = np.abs(np.linalg.eigvalsh(matrices)).max(axis=1)
    assert_allclose(largest[:4], exact[:4], rtol=2e-3)
    assert 0.9 * exact[4] < largest[4] < 1.001 * exact[4] and largest[5] < 1e-12


@pytest.mark.parametrize("seed", range(3))
def test_the_adjusted_pvalues_are_those_of_westfall_and_young(seed):
    values = np.random.default_rng(seed).chisquare([1, 4, 30], (101, 3))
    values[0], shares = (3, 9, 38), np.array([0.5, 0.2, 0.3])
    pvalues = adjusted_pvalues(values.T[None].copy(), shares, np.empty((1, 0, 3)))[:, 0, 0]
    assert_allclose(pvalues[0], naive_blocks.adjusted_pvalues(values, shares), atol=0.011)
    assert_allclose(pvalues[1], (values >= values[0]).mean(axis=0))
