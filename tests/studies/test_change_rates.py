"""Small versions of ``python -m bench.changes``."""

import numpy as np
import pytest

import fastscatter as fs
from bench import changes as study


@pytest.mark.filterwarnings("ignore::fastscatter.CalibrationWarning")
@pytest.mark.parametrize("law", ["lognormal", "tied", "AR(0.8)", "GARCH(0.1, 0.85)"])
def test_few_false_changes_despite_jumps_in_location(law):
    # At a level of 0.05, more than 5 of 30 has a chance of 0.003.
    assert study.false_rate(law, 1500, 3, jumps=3, samples=30) <= 5 / 30


def test_jumps_cost_no_power_and_intervals_cover():
    plain, jumpy = (study.accuracy("t3", 1500, 3, 1, jumps, 0.8, 20) for jumps in (0, 4))
    assert min(plain[0], jumpy[0]) >= 0.9  # found
    assert min(plain[3], jumpy[3]) >= 0.8  # covered
    assert jumpy[4] < 1.5 * plain[4] < 450  # as wide


@pytest.mark.filterwarnings("ignore:New behaviour")
@pytest.mark.parametrize("peer", ["ruptures", "changeforest"])
def test_beside_a_peer(peer):
    pytest.importorskip(peer)
    for law in ("Gaussian", "t3"):
        ours, other = (
            study.tally(study.FINDERS[name], law, 1000, 3, 1, 2, 2)
            for name in ("fastscatter", peer)
        )
        assert len(ours.distances) >= max(len(other.distances), 1)
        assert ours.false <= max(other.false, 1)


def test_runs_in_a_flag_are_not_taken_for_jumps():
    flags = (np.random.default_rng([seed, 1]).random(2000) < 0.3 for seed in range(150))
    pvalues = [fs.change_points(1.0 * x, serial=False).pvalue for x in flags]
    assert np.mean(np.array(pvalues) <= 0.05) < 0.1
