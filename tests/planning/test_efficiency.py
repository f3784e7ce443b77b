import numpy as np
import pytest

import fastscatter as fs


def test_closed_forms():
    assert fs.are("wilcoxon", fs.Gaussian(), 1) == pytest.approx(6 / np.pi**2, rel=1e-9)
    assert fs.are("wilcoxon", fs.Gaussian(), 2) == pytest.approx(3 / 4, rel=1e-9)
    assert fs.are("wilcoxon", fs.Gaussian(), 2, "shape") == pytest.approx(27 / 32, rel=1e-9)


@pytest.mark.parametrize("against", ["scale", "shape"])
@pytest.mark.parametrize("density", [fs.Student(0.1), fs.Student(6), fs.PowerExponential(3)])
def test_no_score_beats_the_densitys_own(density, against):
    for score in ("vdw", "spearman", fs.Student(1), fs.PowerScore(7), lambda u: u > 0.5):
        assert 0 < fs.are(score, density, 3, against, versus=density) < 1


@pytest.mark.parametrize("k", [1, 3, 40, 10**6])
def test_van_der_waerden_never_loses_to_the_pseudo_gaussian_test(k):
    assert fs.are("vdw", fs.Gaussian(), k) == pytest.approx(1)
    for density in (fs.Student(4.1), fs.Student(30), *map(fs.PowerExponential, (0.3, 8))):
        assert fs.are("vdw", density, k) > 1


def test_a_mix_is_the_convex_combination():
    scale, shape, mix = (fs.are("spearman", fs.Student(8), 4, xi) for xi in ("scale", "shape", 0.3))
    assert mix == pytest.approx(0.7 * scale + 0.3 * shape)


def test_a_function_gives_the_same_efficiency_as_its_built_in_twin():
    twin = fs.are("spearman", fs.Student(5), 3, 0.5)
    assert fs.are(lambda u: 7 * u * u, fs.Student(5), 3, 0.5) == pytest.approx(twin, rel=1e-9)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"density": fs.Student(4)}, ValueError, "nu > 4.*versus='vdw'"),
        ({"density": "t5"}, TypeError, "density must be"),
        ({"k": 1, "against": "shape"}, ValueError, "k ≥ 2"),
        ({"k": 0}, ValueError, "k must be at least 1"),
        ({"against": 1.5}, ValueError, "against=1.5"),
        ({"against": "both"}, ValueError, "'scale', 'shape'"),
        ({"against": None}, TypeError, "against must be"),
        ({"score": "adaptive"}, ValueError, "only in rank_test"),
        ({"versus": "box"}, ValueError, "versus='box'.*'pseudo-gaussian'"),
        ({"density": fs.Student(2), "versus": lambda u: u - u * u}, ValueError, "no local power"),
    ],
)
def test_undefined_efficiencies_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        fs.are(**{"score": "vdw", "density": fs.Gaussian(), "k": 2, **options})
