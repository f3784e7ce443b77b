"""The encoder and its summaries, and the kernels that read blocks, against their definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import naive_blocks
from fastscatter._blocks import jumps, residuals
from fastscatter._blocks.contrast import Contrast
from fastscatter._blocks.encoder import Encoder
from fastscatter._blocks.reading import Reader
from fastscatter._blocks.scoring import fit_scoring
from fastscatter._blocks.summary import Summary


def blocks_of(count, k, size):
    rng = np.random.default_rng([count, k, size])
    mixing = np.eye(k) + np.tri(k) / k
    return (mixing @ rng.standard_t(4, (count, k, size))).astype(np.float32)


def encoder_for(z, hypothesis="equal", sets=1, most_columns=1024):
    reader = Reader(np.ones((sets, 1, z.shape[1])), 0, hypothesis)
    return Encoder(reader, fit_scoring(z, sets, most_columns))


@pytest.mark.parametrize("hypothesis", ["equal", "proportional", "correlation"])
@pytest.mark.parametrize(
    ("shape", "most_columns"),
    [
        ((8, 1, 9), 9),
        ((8, 4, 20), 9),
        ((9, 7, 128), 9),
        ((9, 40, 33), 99),
        ((3, 30, 5), 99),
        ((4, 50, 6), 20),
    ],
)
def test_the_features_are_those_of_their_definitions(shape, most_columns, hypothesis):
    z = blocks_of(*shape)
    encoder = encoder_for(z, hypothesis, most_columns=most_columns)
    summary = Summary.of(encoder, encoder.encode(z))
    expected = naive_blocks.features(z, encoder.scoring, hypothesis)
    assert_array_equal(z, blocks_of(*shape))
    for name in summary.places:
        assert_allclose(summary[name][0], expected[name], rtol=1e-3, atol=2e-5, err_msg=name)


@pytest.mark.parametrize("k", [5, 40])
def test_the_whitener_makes_the_rows_round(k):
    z = blocks_of(64, k, 200)
    y, squares = fit_scoring(z).whiten(z)
    values = np.linalg.eigvalsh(np.einsum("bir,bjr,br->ij", y, y, 1 / squares))
    assert values.max() < 1.3 * values.min()


def test_an_entry_weighs_one_over_its_variance():
    z = blocks_of(100, 4, 50) * np.float32([[1], [1], [2], [3]])
    encoder = encoder_for(z, "proportional")
    summary = Summary.of(encoder, encoder.encode(z))
    for name in "marginals", "spreads", "columns":
        weights = encoder.scoring.weights[0, summary.places[name]]
        products = (weights * summary[name][0].var(axis=0))[weights > 0]
        assert products.max() < 2 * products.min()


def test_each_data_set_of_a_stack_gets_the_features_that_it_would_get_alone():
    z = blocks_of(24, 4, 20)
    together = encoder_for(z, sets=3).encode(z).features
    alone = [encoder_for(of_set).encode(of_set).features for of_set in np.split(z, 3)]
    assert_array_equal(together, np.concatenate(alone))


@pytest.mark.parametrize("n_strata", [1, 2])
def test_a_summary_is_never_changed(n_strata):
    z, strata = blocks_of(8, 4, 20), np.arange(8) * n_strata // 8
    encoder = encoder_for(z)
    summary = Summary.of(encoder, encoder.encode(z))
    standardised = summary.standardised(Contrast(np.arange(8) % 2, strata))["columns"][0]
    assert_array_equal(summary.features[0], encoder.encode(z).features)
    assert (standardised**2).sum() == pytest.approx(1)
    assert_allclose(standardised[strata == 0].sum(axis=0), 0, atol=1e-6)


def test_what_covariates_leave_has_the_products_of_least_squares_residuals():
    z = blocks_of(3, 6, 21).astype(np.float64)
    for block, left in zip(z, residuals.without_covariates(z.copy(), 2), strict=True):
        design = np.column_stack([np.ones(21), *block[4:]])
        expected = block[:4] - (design @ np.linalg.lstsq(design, block[:4].T)[0]).T
        assert_allclose(left @ left.T, expected @ expected.T)


@pytest.mark.parametrize(("kind", "over_columns"), [(0, np.max), (1, np.sum)])
def test_a_jumps_gain_is_the_share_of_squares_between_its_sides(kind, over_columns):
    z = blocks_of(8, 4, 20)
    scoring = fit_scoring(z)
    y, squares = scoring.whiten(z)
    weighted = (y if kind else z) / np.sqrt(squares + 5 * scoring.damping)[:, None]
    gains = jumps._gains(z, scoring)[kind]
    for row in range(1, 20):
        gaps = weighted[..., :row].mean(axis=2) - weighted[..., row:].mean(axis=2)
        between = over_columns(gaps**2, axis=1) * row * (20 - row) / 20
        assert_allclose(gains[:, row - 1], between / (20 * weighted.var(axis=2).sum(axis=1)), 1e-4)
