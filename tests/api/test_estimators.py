import numpy as np
import pytest
from scipy import linalg

import fastscatter as fs
from datasets import load_groups

CASES = [(25, 1), (26, 1), (70_000, 1), (40, 2), (300, 7), (60_000, 3), (900, 70)]


def draw(n, k, seed=0, nu=2):
    rng = np.random.default_rng(seed)
    return fs.sample(fs.Student(nu), n, k, rng=rng) @ (rng.normal(size=(k, k)) + 2 * np.eye(k))


def assert_same(ours, wanted):
    assert ours.converged
    assert np.allclose(ours.location, wanted.location, rtol=0, atol=1e-7 * wanted.scale)
    assert np.allclose(linalg.eigvalsh(ours.shape, wanted.shape), 1, rtol=0, atol=1e-7)
    assert ours.scale == pytest.approx(wanted.scale, rel=1e-7)


@pytest.mark.parametrize("nu", [0.5, 5])
@pytest.mark.parametrize(("n", "k"), CASES)
def test_against_the_reference(n, k, nu):
    x, at = draw(n, k, nu=nu), np.full(k, 0.1)
    assert_same(fs.tyler(x), fs.reference.tyler(x, tol=1e-11))
    assert_same(fs.tyler(x, at), fs.reference.tyler(x, at, tol=1e-11))
    assert_same(fs.hettmansperger_randles(x), fs.reference.hettmansperger_randles(x, tol=1e-11))


def test_skewed_data_need_the_safeguard_and_converge():
    rng = np.random.default_rng(0)
    for k in (2, 3, 8):
        x = np.exp(3 * rng.normal(size=(400, k)))
        assert_same(fs.hettmansperger_randles(x), fs.reference.hettmansperger_randles(x, tol=1e-12))


def test_a_location_on_or_near_a_row_is_found_quickly():
    on_a_row = 0
    for seed in range(300):
        x = draw(30, 2, seed)
        fit = fs.hettmansperger_randles(x)
        assert fit.converged and fit.n_iter < 60
        if (x == fit.location).all(axis=1).any():
            on_a_row += 1
            signs, _ = fs.signs_and_distances(x, fit.location, fit.shape)
            assert np.linalg.norm(signs.sum(axis=0)) <= 1  # the subgradient condition
    assert on_a_row >= 5
    assert fs.hettmansperger_randles(load_groups("iris")[0]).n_iter < 40  # 900 plain steps


def test_the_statistic_is_continuous_as_a_location_reaches_a_row():
    a, b = draw(30, 2, 1), draw(30, 2, 1)[::-1] * [1, 2]
    centre = fs.hettmansperger_randles(a[1:]).location
    statistics, on_the_row = [], []
    for shift in np.linspace(0, 0.6, 1201):
        a[0] = centre + shift
        # A smooth score of few ranks would still jump at rank swaps, so look at the pooled shape.
        fit = fs.rank_test(a, b, method="asymptotic").fit
        statistics.append(fit.shape[0, 1])
        on_the_row.append(np.array_equal(fit.locations[0], a[0]))
    assert on_the_row[0] and not on_the_row[-1]
    steps = np.abs(np.diff(statistics))
    leaving = on_the_row.index(False) - 1
    assert steps[leaving] <= 2 * max(steps[leaving - 1], steps[leaving + 1])


def test_signs_and_distances_use_the_symmetric_root():
    x, shape, at = draw(700, 5), np.diag([1.0, 2, 3, 4, 5]) + 0.7, np.arange(5.0)
    x[3], x[4] = at, 1e200
    signs, distances = fs.signs_and_distances(x, at, shape)
    assert np.allclose(at + distances[:, None] * signs @ linalg.sqrtm(shape), x, rtol=1e-9)
    assert np.allclose(np.linalg.norm(signs, axis=1), np.arange(700) != 3)
    assert distances[3] == 0


@pytest.mark.parametrize("estimator", [fs.tyler, fs.hettmansperger_randles])
@pytest.mark.parametrize("n", [100, 50_000])
def test_missing_values_and_running_out_of_passes(estimator, n):
    x = draw(n, 3)
    with pytest.warns(fs.ConvergenceWarning, match="max_iter=2"):
        assert not estimator(x, max_iter=2).converged
    holed = np.vstack([x, [[0, np.nan, 0]]])
    with pytest.raises(ValueError, match=f"row {n} .*column 1"):
        estimator(holed)
    assert np.allclose(estimator(holed, nan_policy="omit").shape, estimator(x).shape)
    assert np.isnan(estimator(holed, nan_policy="propagate").shape).all()


@pytest.mark.parametrize("estimator", [fs.tyler, fs.hettmansperger_randles])
def test_a_batch_is_fitted_sample_by_sample(estimator):
    x = fs.sample(fs.Student(3), 300 * 40, 3, rng=0).reshape(300, 40, 3)
    x[7, 3, 1] = np.nan
    fit = estimator(x, nan_policy="omit")
    assert fit.converged.all()
    for b in (0, 7, 299):
        alone = getattr(fs.reference, estimator.__name__)(x[b][~np.isnan(x[b]).any(axis=1)])
        for name, expected in alone._asdict().items():
            np.testing.assert_allclose(getattr(fit, name)[b], expected, atol=1e-7)
    with pytest.raises(fs.InputError, match=r"Data set 7: .* row 3"):
        estimator(x)
