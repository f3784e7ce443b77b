import itertools
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import fastscatter as fs

I2 = np.eye(2)
SCALE = [I2, 1.6 * I2]
MIXED = [np.eye(3), np.diag([1.15, 1, 0.9]), 1.1 * np.eye(3) + 0.05]


def test_power_is_the_pairwise_formula_about_the_pooled_scatter():
    sizes, k, nu = np.array([300, 500, 200]), 3, 5
    inverse = np.linalg.inv(np.average(MIXED, axis=0, weights=sizes))
    J = k * (k + 2) * (k + nu) / (k + nu + 2)
    noncentrality = 0
    for i, j in itertools.combinations(range(3), 2):
        D = inverse @ (MIXED[i] - MIXED[j])
        scale, shape = (np.trace(D) / k) ** 2, np.trace(D @ D) - np.trace(D) ** 2 / k
        term = (J - k * k) / 4 * scale + J / (2 * k * (k + 2)) * shape
        noncentrality += sizes[i] * sizes[j] / sizes.sum() * term
    want = stats.ncx2.sf(stats.chi2.isf(0.01, 12), 12, noncentrality)
    assert fs.power(MIXED, sizes, fs.Student(nu), fs.Student(nu), 0.01) == pytest.approx(want)


def test_power_is_affine_invariant():
    matrix = np.random.default_rng(0).normal(size=(3, 3)) * [[1e-8], [1], [1e8]]
    moved = [matrix @ scatter @ matrix.T for scatter in MIXED]
    assert fs.power(moved[::-1], 400) == pytest.approx(fs.power(MIXED, 400))


def test_power_runs_from_the_level_to_one():
    assert fs.power([I2, I2], 100, alpha=0.1) == pytest.approx(0.1)
    assert fs.power(SCALE, 10**15) == 1
    assert fs.power([1, 2], 50) == fs.power([[[1]], [[2]]], [50, 50])


@pytest.mark.parametrize(
    ("density", "score"), [(fs.Student(1), "wilcoxon"), (fs.PowerExponential(2), "vdw")]
)
def test_power_predicts_the_simulated_rate_in_large_groups(density, score):
    sizes = [490, 630, 350]
    simulated = fs.simulate_power(fs.rank_test, MIXED, sizes, density, 1000, score=score)
    assert 0.2 < simulated < 0.97
    assert fs.power(MIXED, sizes, density, score) == pytest.approx(simulated, abs=4 * 0.016)


@pytest.mark.parametrize("target", [0.3, 0.8, 0.999])
def test_sample_size_is_the_smallest_that_reaches_the_target(target):
    options = {"density": fs.Student(3), "score": "spearman", "alpha": 0.01}
    n = fs.sample_size(MIXED, target, **options)
    assert fs.power(MIXED, n - 1, **options) < target <= fs.power(MIXED, n, **options)


def test_sample_sizes_stand_in_the_ratio_of_the_efficiency():
    size = partial(fs.sample_size, [I2, 1.01 * I2], density=fs.Student(5))
    assert size(score="pseudo-gaussian") / size() == pytest.approx(2.551, abs=1e-3)


def test_sample_size_can_be_fitted():
    assert fs.sample_size([np.eye(30), 100 * np.eye(30)]) == 34


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (partial(fs.power, [I2], 10), ValueError, "at least two matrices"),
        (partial(fs.power, I2, 10), ValueError, "one k × k matrix for each group"),
        (partial(fs.power, 2.0, 10), TypeError, "scatters must be a sequence"),
        (partial(fs.power, [I2, np.eye(3)], 10), ValueError, r"scatters\[1\] must have shape"),
        (partial(fs.power, [I2, -I2], 10), ValueError, r"scatters\[1\] .* positive definite"),
        (partial(fs.power, SCALE, [5, 5, 5]), ValueError, "sizes has 3 entries"),
        (partial(fs.power, SCALE, 10, alpha=5), ValueError, "alpha must lie"),
        (partial(fs.sample_size, [MIXED[2], MIXED[2]]), ValueError, "scatters are equal"),
        (partial(fs.sample_size, SCALE, power=0.01), ValueError, "greater than the level"),
        (partial(fs.simulate_power, "rank", SCALE, 10), TypeError, "test must be a function"),
        (partial(fs.simulate_power, lambda a, b: 0.5, SCALE, 10), TypeError, r"\.pvalue"),
        (partial(fs.simulate_power, fs.rank_test, SCALE, 10**10), ValueError, "past the limit"),
        (
            partial(fs.simulate_power, fs.rank_test, SCALE, 2, location="group"),
            ValueError,
            "location=",
        ),
    ],
)
def test_bad_input_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_simulation_matches_an_exact_power():
    def f_test(a, b):
        return SimpleNamespace(pvalue=stats.f.sf(b.var(ddof=1) / a.var(ddof=1), 29, 19))

    exact = stats.f.sf(stats.f.isf(0.1, 29, 19) / 2, 29, 19)
    simulated = fs.simulate_power(f_test, [1, 2], [20, 30], n_resamples=2500, alpha=0.1)
    assert simulated == pytest.approx(exact, abs=4 * 0.01)


def test_the_data_depend_only_on_the_problem_and_the_seed():
    rate = partial(fs.simulate_power, scatters=SCALE, sizes=[50, 60], n_resamples=601)
    want = rate(fs.box_m_test, workers=1)
    assert rate(fs.box_m_test, workers=3) == want
    assert rate(lambda a, b: fs.box_m_test(a, b)) == want
    with ThreadPoolExecutor(2) as executor:
        assert rate(fs.box_m_test, executor=executor) == want
    assert len({rate(fs.box_m_test, rng=seed) for seed in range(4)}) > 1


def test_options_reach_the_test_either_way():
    rate = partial(fs.simulate_power, scatters=SCALE, sizes=100, n_resamples=300)
    want = rate(fs.rank_test, score=fs.Student(0.5), method="asymptotic")
    assert rate(partial(fs.rank_test, score=fs.Student(0.5))) == want
    assert want < rate(fs.rank_test) - 0.2


def test_a_resampling_method_is_honoured():
    # Box's M rejects a true null most of the time on these tails, unless it permutes.
    rate = partial(
        fs.simulate_power, scatters=[I2, I2], sizes=40, density=fs.Student(2), n_resamples=150
    )
    assert rate(fs.box_m_test) > 0.5
    assert rate(partial(fs.box_m_test, method="permutation", n_resamples=39)) < 0.2


def test_failed_data_sets_are_reported_and_count_as_not_rejected():
    def fragile(a, b):
        if a[0, 0] > 0:
            raise np.linalg.LinAlgError("singular")
        return SimpleNamespace(pvalue=0.0)

    with pytest.warns(fs.DataWarning, match="LinAlgError: singular") as caught:
        rate = fs.simulate_power(fragile, SCALE, 5, n_resamples=200)
    assert 0.3 < rate < 0.7
    assert f"failed on {round(200 * (1 - rate))} of 200" in str(caught[0].message)
    with pytest.raises(fs.DegenerateDataError, match=r"all 8 data sets.*NaN"):
        fs.simulate_power(lambda a, b: SimpleNamespace(pvalue=np.nan), SCALE, 5, n_resamples=8)
