import itertools

import numpy as np
import pytest
from scipy import stats

import fastscatter as fs
from datasets import expected, load_groups
from fastscatter import reference


def signs_of(residuals, shape):
    z = np.linalg.solve(np.linalg.cholesky(shape), residuals.T).T
    d = np.linalg.norm(z, axis=1)
    return z / d[:, None], d


def parts(result):
    return result.scale_statistic, result.shape_statistic


@pytest.mark.parametrize("name", ["iris", "penguins", "skulls", "diabetes", "neurocog", "mockjury"])
def test_outside_values(name):
    groups, want = load_groups(name), expected(name)
    result = reference.rank_test(*groups)
    assert result.df == want["df"]
    assert parts(result) == pytest.approx((want["vdw_scale"], want["vdw_shape"]), rel=1e-6)
    assert result.pvalue == pytest.approx(stats.chi2.sf(want["vdw"], want["df"]), rel=1e-4, abs=0)
    for column in ("vdw", "wilcoxon", "spearman", "student5"):
        score = fs.Student(5) if column == "student5" else column
        statistic = reference.rank_test(*groups, score=score).statistic
        assert statistic == pytest.approx(want[column], rel=1e-6)


def test_statistic_is_formula_5_1():
    rng, sizes, k = np.random.default_rng(0), np.array([30, 45, 20]), 4
    groups = [fs.sample(fs.Student(3), n, k, rng=rng) for n in sizes]
    residuals = np.vstack([x - reference.hettmansperger_randles(x).location for x in groups])
    U, d = signs_of(residuals, reference.tyler(residuals).shape)
    K = stats.chi2.ppf(stats.rankdata(d) / (len(d) + 1), k)
    label = np.repeat(range(3), sizes)
    weights = (label[:, None] == label) / sizes[label] - 1 / len(d)
    terms = np.outer(K - k, K - k) / (2 * k) + np.outer(K, K) * ((U @ U.T) ** 2 - 1 / k) / 2
    assert reference.rank_test(*groups).statistic == pytest.approx((weights * terms).sum())


@pytest.mark.parametrize("nu", [0.5, 3])
@pytest.mark.parametrize("k", [1, 2, 3, 6])
def test_invariant_under_affine_maps_and_row_order(k, nu):
    rng = np.random.default_rng(k)
    for _ in range(5):
        groups = [fs.sample(fs.Student(nu), n, k, rng=rng) for n in (20, 31)]
        matrix = rng.normal(size=(k, k)) * 10.0 ** rng.integers(-8, 9, k)
        moved = [rng.permutation(x + rng.normal(size=k)) @ matrix for x in groups]
        assert parts(reference.rank_test(*moved)) == pytest.approx(
            parts(reference.rank_test(*groups)), rel=1e-6
        )


def test_fits_solve_the_sign_equations_or_the_subgradient_condition():
    rng, on_a_row = np.random.default_rng(0), 0
    for _ in range(100):
        x = fs.sample(fs.Student(1), 15, 2, rng=rng)
        fit = reference.hettmansperger_randles(x)
        away = np.abs(x - fit.location).max(axis=1) > 1e-12
        U, _ = signs_of(x[away] - fit.location, fit.shape)
        s, moment = U.sum(axis=0), U.T @ U
        if away.all():
            np.testing.assert_allclose(s, 0, atol=1e-6)
        else:
            on_a_row += 1
            assert s @ s <= 1 + 1e-7
            moment += np.outer(s, s) + (1 - s @ s) * np.eye(2) / 2
        np.testing.assert_allclose(moment / 15, np.eye(2) / 2, atol=1e-7)
        assert np.linalg.det(fit.shape) == pytest.approx(1)
    assert on_a_row >= 5


def test_statistic_is_continuous_as_a_row_crosses_the_location():
    a, b = fs.sample(fs.Gaussian(), 40, 2, rng=0).reshape(2, 20, 2)
    centre = reference.hettmansperger_randles(a).location

    def holds_the_location(t):
        x = np.vstack([a, centre + t])
        return np.abs(reference.hettmansperger_randles(x).location - x[-1]).max() < 1e-13

    inside, outside = 0.0, 1.0
    assert holds_the_location(inside) and not holds_the_location(outside)
    while outside - inside > 1e-6:
        t = (inside + outside) / 2
        inside, outside = (t, outside) if holds_the_location(t) else (inside, t)
    before, after = (reference.rank_test(np.vstack([a, centre + t]), b) for t in (inside, outside))
    assert parts(before) == pytest.approx(parts(after), abs=1e-4)


def test_a_lattice_with_a_row_at_its_centre():
    lattice = np.array(list(itertools.product([-1.0, 0, 1], repeat=2)))
    matrix = np.array([[2, 0.3], [-1, 0.35]])
    for fit in (
        reference.hettmansperger_randles(lattice @ matrix),
        reference.tyler(lattice @ matrix),
    ):
        np.testing.assert_allclose(fit.location, 0, atol=1e-9)
        np.testing.assert_allclose(fit.shape, matrix.T @ matrix, atol=1e-7)
    assert reference.rank_test(lattice, lattice + 0.1).statistic < 1e-12


def test_heavily_tied_data_converge_equivariantly():
    groups = load_groups("addhealth")
    moved = [x[:, [0]] * [1, 0.5] + x[:, [1]] * [-0.7, 2] + 3 for x in groups]
    assert parts(reference.rank_test(*moved)) == pytest.approx(parts(reference.rank_test(*groups)))


def test_one_column_is_a_rank_test_on_absolute_deviations():
    rng = np.random.default_rng(0)
    groups = [rng.integers(0, 50, n) for n in (12, 15)]  # whole numbers tie exactly
    ranks = stats.rankdata(np.concatenate([np.abs(x - np.median(x)) for x in groups]))
    want = 12 * 15 / 27 * (2 * (ranks[:12].mean() - ranks[12:].mean()) / 28) ** 2 * 3
    result = reference.rank_test(*(0.1 * x + 0.7 for x in groups), score="wilcoxon")
    assert (result.statistic, result.shape_statistic, result.df) == pytest.approx((want, 0, 1))


def test_a_function_gives_the_same_test_as_its_built_in_twin():
    groups = load_groups("iris")
    custom = reference.rank_test(*groups, score=lambda u: stats.gamma.ppf(u, 1))
    assert parts(custom) == pytest.approx(
        parts(reference.rank_test(*groups, score=fs.PowerExponential(2)))
    )


def test_running_out_of_iterations_warns():
    with pytest.warns(fs.ConvergenceWarning, match="max_iter=2"):
        reference.rank_test(*load_groups("iris"), max_iter=2)
