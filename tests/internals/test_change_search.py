"""The steps of `change_points` whose errors would only blur its results."""

import numpy as np

from fastscatter._blocks.encoder import fit_quickly
from fastscatter._blocks.grid import Grid
from fastscatter._blocks.levelling import without_jumps
from fastscatter._blocks.summary import summarise
from fastscatter._changes import scan
from fastscatter._changes.gaps import wanted_gap
from fastscatter._inference.parts import LARGEST, Look
from generators import series


def noise(n=2000, k=3):
    return np.random.default_rng(0).standard_normal((n, k))


def test_jumps_are_taken_out_to_the_row():
    x = noise()
    moved = x + np.repeat([[0, 0, 0], [30, 0, 0], [30, 1e9, -8]], [333, 1001, 666], axis=0)
    assert np.abs(without_jumps(moved, 1) - x).max() < 0.5


def test_changes_do_not_pass_for_dependence():
    assert wanted_gap(series("t3", 4000, 5, 0, changes=9, strength=3)[0]) == 0
    calm, changing = (series("AR(0.8)", 4000, 5, 0, c, strength=3)[0] for c in (0, 5))
    assert 3 <= wanted_gap(calm) <= 10 and 3 <= wanted_gap(changing) <= 10
    assert wanted_gap(noise(4000) + np.arange(4000)[:, None] / 50) == 0


def test_contrasts_are_before_against_after():
    blocks = Grid(0, 24, 10, 10).rows_of(noise(240, 60), 1)
    summary = summarise(blocks, fit_quickly(blocks, "equal"))
    feature = summary["spreads"][0]  # so wide that it is screened in a shortened form
    scales = scan.scales_of(24, range(24))
    splits = scan.OfSplits(summary, [Look("spreads", LARGEST, 1.0)], scales)
    for scale, (*_, contrasts) in zip(scales, splits._contrasts(0, range(1)), strict=True):
        naive = [
            (feature[a:t].mean(axis=0) - feature[t:b].mean(axis=0))
            / np.sqrt(1 / (t - a) + 1 / (b - t))
            for a, t, b in scale.splits
        ]
        naive.sort(key=np.linalg.norm)
        np.testing.assert_allclose(contrasts[0], naive[-scale.kept :], atol=1e-7)
