"""Fits to small resamples, which run side by side in the lanes of a vector."""

import numpy as np
import pytest

import fastscatter as fs
from internals.switches import set_limits, wrap_step


@pytest.fixture
def shares(monkeypatch):
    """For each call, the share of its fits that the lanes finished."""
    seen = []

    def recorded(solve, chosen, *arguments):
        solve(chosen, *arguments)
        seen.append(arguments[-1][chosen].mean())

    wrap_step(monkeypatch, "solve_in_lanes", recorded)
    return seen


def null(groups, **options):
    return fs.rank_test(*groups, method="permutation", n_resamples=203, **options).null_distribution


def exact_null(monkeypatch, groups, **options):
    """From the solver alone, run far past a resample's tolerance."""
    set_limits(monkeypatch, lane_columns=0, resample_tolerance=1e-12)
    return null(groups, **options)


@pytest.mark.parametrize("location", ["group", "pooled"])
@pytest.mark.parametrize(
    ("sizes", "k"), [((100, 100), 2), ((15, 61, 40), 3), ((50, 50, 50), 4), ((60, 150), 8)]
)
@pytest.mark.parametrize("law", ["lognormal", "standard_cauchy"])
def test_lanes_agree_with_the_solver(sizes, k, law, location, shares, monkeypatch):
    draw = getattr(np.random.default_rng(0), law)
    groups = [draw(size=(n, k)) for n in sizes]
    draws = null(groups, location=location)
    if location == "group":
        assert max(shares) > 0.9
    assert draws == pytest.approx(exact_null(monkeypatch, groups, location=location), rel=1e-6)


def test_fits_that_sit_on_a_row_are_left_to_the_solver(shares, monkeypatch):
    x = np.random.default_rng(0).standard_cauchy((24, 2))
    draws = null([x[:12], x[12:]])
    assert 0 < min(shares) < 1
    assert draws == pytest.approx(exact_null(monkeypatch, [x[:12], x[12:]]), rel=1e-6)
