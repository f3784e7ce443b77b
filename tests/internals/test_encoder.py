"""The encoder and its summaries, and the kernel that looks for jumps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fastscatter._blocks.contrast import Contrast
from fastscatter._blocks.encoder import Encoder
from fastscatter._blocks.reading import Reader
from fastscatter._blocks.scoring import fit_scoring
from fastscatter._blocks.summary import Summary
from fastscatter_kernels.blocks.jumps import jump_gains

Z = np.random.default_rng(0).standard_normal((3, 8, 4, 20), np.float32)


def encoder_for(hypothesis):
    return Encoder(Reader(np.ones((1, 4)), 0, hypothesis), fit_scoring(Z[0]))


@pytest.mark.parametrize("hypothesis", ["equal", "correlation"])
def test_a_leading_axis_gives_each_data_set_its_own_features(hypothesis):
    encoder, z = encoder_for(hypothesis), Z.copy()
    together = encoder.encode(z)
    assert (z == Z).all() and together["columns"].shape == (3, 8, 10)
    for b, blocks in enumerate(Z):
        for name, feature in encoder.encode(blocks).items():
            assert_allclose(together[name][b], feature, rtol=1e-5, atol=1e-7)


def test_a_summary_is_never_changed():
    encoder = encoder_for("equal")
    summary = Summary.of(encoder, encoder.encode(Z[0]))
    strata = np.arange(8) // 4
    standardised = summary.standardised(Contrast(np.arange(8) % 2, strata)).features["columns"]
    assert (summary.features["columns"] == encoder.encode(Z[0])["columns"]).all()
    assert (standardised**2).sum() == pytest.approx(1)
    assert_allclose(standardised[strata == 1].sum(axis=0), 0, atol=1e-6)
    with pytest.raises(ValueError, match="read-only"):
        summary.features["scale"] += 1


@pytest.mark.parametrize(("in_any_direction", "over_columns"), [(True, np.sum), (False, np.max)])
def test_a_jumps_gain_is_the_share_of_squares_between_its_sides(in_any_direction, over_columns):
    z, weights = Z[0], 1 / (1 + np.abs(Z[1, :, 0]))
    gains = np.empty((8, 19), np.float32)
    jump_gains(z, weights, in_any_direction, gains)
    weighted = z * weights[:, None]
    for row in range(1, 20):
        gaps = weighted[..., :row].mean(axis=2) - weighted[..., row:].mean(axis=2)
        between = over_columns(gaps**2, axis=1) * row * (20 - row) / 20
        assert_allclose(gains[:, row - 1], between / (20 * weighted.var(axis=2).sum(axis=1)), 1e-4)
