import pickle

import numpy as np
import pytest
from scipy import integrate, special, stats

import fastscatter as fs

DENSITIES = [
    fs.Gaussian(),
    fs.Student(0.5),
    fs.Student(9),
    fs.PowerExponential(0.3),
    fs.PowerExponential(4),
]
SCATTER = np.array([[4.0, 1.0, -1.0], [1.0, 2.0, 0.5], [-1.0, 0.5, 3.0]])


def distance_cdf(density, d, k):
    match density:
        case fs.Student(nu):
            law, ratio = stats.f(k, nu), d**2 / k
            # Older SciPy's cdf loses digits in the upper tail.
            return np.where(ratio < 1, law.cdf(ratio), 1 - law.sf(ratio))
        case fs.PowerExponential(eta):
            return stats.gamma.cdf(d ** (2 * eta) / 2, k / (2 * eta))
    return stats.chi.cdf(d, k)


@pytest.mark.parametrize("density", DENSITIES, ids=repr)
def test_samples_have_the_stated_distances_and_uniform_signs(density):
    x = fs.sample(density, 20_000, 3, location=[5, -2, 0], scatter=SCATTER, rng=0)
    z = np.linalg.solve(np.linalg.cholesky(SCATTER), (x - [5, -2, 0]).T).T
    d = np.linalg.norm(z, axis=1)
    assert stats.kstest(distance_cdf(density, d, 3), "uniform").pvalue > 1e-4
    for coordinate in z.T / d:  # on the sphere in three dimensions, each is uniform
        assert stats.kstest(coordinate, "uniform", (-1, 2)).pvalue > 1e-4


@pytest.mark.parametrize(
    ("density", "factor"),
    [
        (fs.Gaussian(), 1),
        (fs.Student(9), 9 / 7),
        (fs.PowerExponential(1), 1),
        (fs.PowerExponential(2), 2**0.5 * special.gamma(5 / 4) / (3 * special.gamma(3 / 4))),
    ],
)
def test_covariance_is_the_documented_multiple_of_the_scatter(density, factor):
    x = fs.sample(density, 200_000, 3, scatter=SCATTER, rng=0)
    np.testing.assert_allclose(np.cov(x.T) / factor, SCATTER, atol=0.08)


@pytest.mark.parametrize("k", [1, 2, 7])
@pytest.mark.parametrize("density", DENSITIES, ids=repr)
def test_radial_quantile_inverts_the_distribution_function(density, k):
    u = np.array([1e-12, 1e-3, 0.3, 0.5, 0.9, 0.999])
    d = np.exp(density.radial_log_quantile(u, 1 - u, k))
    np.testing.assert_allclose(distance_cdf(density, d, k), u, rtol=1e-11)


@pytest.mark.parametrize("nu", [1e-3, 0.5, 5])
def test_radial_quantile_far_in_both_tails(nu):
    # For k = 2, P(d > r) = (1 + r²/ν)^(-ν/2).
    u = np.array([1e-200, 2.0**-45, 0.5, 1 - 2.0**-45, 1.0])
    v = np.array([1.0, 1 - 2.0**-45, 0.5, 2.0**-45, 1e-200])
    t = -2 / nu * np.append(np.log1p(-u[:2]), np.log(v[2:]))
    exact = (np.log(nu) + t + np.log(-np.expm1(-t))) / 2
    np.testing.assert_allclose(fs.Student(nu).radial_log_quantile(u, v, 2), exact, rtol=1e-12)


def test_a_very_large_eta_is_uniform_on_the_ball():
    density, u = fs.PowerExponential(1e8), np.array([1e-9, 0.2, 0.9])
    np.testing.assert_allclose(density.radial_log_quantile(u, 1 - u, 2), np.log(u) / 2, atol=1e-7)
    assert stats.kstest((fs.sample(density, 5000, 2, rng=0) ** 2).sum(1), "uniform").pvalue > 1e-4


@pytest.mark.parametrize("k", [1, 4, 300])
@pytest.mark.parametrize("density", [fs.Student(12), fs.PowerExponential(0.7), fs.Gaussian()])
def test_kurtosis_matches_the_moments_of_the_distance(density, k):
    def moment(order):
        def integrand(t):
            u, v = special.expit([t]), special.expit([-t])
            return (u * v * np.exp(order * density.radial_log_quantile(u, v, k))).item()

        return integrate.quad(integrand, -50, 50, points=[0])[0]

    kappa = k * moment(4) / ((k + 2) * moment(2) ** 2) - 1
    assert density.kurtosis(k) == pytest.approx(kappa, abs=1e-8)


def test_densities_are_values():
    assert len({fs.Student(5), fs.Student(np.float32(5)), fs.PowerExponential(5)}) == 2
    assert pickle.loads(pickle.dumps(DENSITIES)) == DENSITIES
    with pytest.raises(AttributeError):
        fs.Student(5).nu = 3


def test_a_seed_repeats_and_none_does_not():
    np.testing.assert_array_equal(*(fs.sample(fs.Student(3), 5, 2, rng=1) for _ in range(2)))
    assert (fs.sample(fs.Student(3), 5, 2) != fs.sample(fs.Student(3), 5, 2)).all()


@pytest.mark.parametrize("value", [0, -1, np.inf, np.nan])
@pytest.mark.parametrize(
    ("family", "name"), [(fs.Student, "nu"), (fs.PowerExponential, "eta"), (fs.PowerScore, "a")]
)
def test_parameters_must_be_positive(family, name, value):
    with pytest.raises(ValueError, match=f"{name} must be finite and greater than 0"):
        family(value)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"density": "gaussian"}, TypeError, r"Gaussian\(\)"),
        ({"density": fs.Student(1e-4)}, ValueError, "overflowed"),
        ({"density": fs.PowerExponential(1e-4)}, ValueError, "overflowed"),
        ({"n": -1}, ValueError, "n must be at least 0"),
        ({"k": 2.5}, TypeError, "k must be an integer"),
        ({"location": [1, 2, 3]}, ValueError, "location must have shape"),
        ({"scatter": [[1, 2], [2, 1]]}, ValueError, "scatter must be .* positive definite"),
    ],
)
def test_sample_refuses_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        fs.sample(**{"density": fs.Gaussian(), "n": 10, "k": 2, "rng": 0, **options})
