"""Inputs that break other packages. Forms of input and their errors are in test_inputs.py."""

import itertools
import warnings

import numpy as np
import pytest

import fastscatter as fs
from datasets import load, load_groups
from probes import traced
from public_tests import asymptotic, every_test, ignore_calibration

pytestmark = [ignore_calibration, pytest.mark.filterwarnings("ignore:.*up to rounding")]
rank_test = asymptotic("rank_test")
both_sizes = pytest.mark.parametrize("n", [60, 12_000])
every_estimator = pytest.mark.parametrize("estimator", [fs.tyler, fs.hettmansperger_randles])
LATTICE = np.array(list(itertools.product([-1.0, 0, 1], repeat=2)))
MIXING = np.array([[0.3, 1.7], [-2.1, 0.9]])


def draw(n, k=3, m=2, nu=6, seed=0):
    rng = np.random.default_rng(seed)
    return [fs.sample(fs.Student(nu), n + 7 * i, k, rng=rng) for i in range(m)]


def rotation(k):
    return np.linalg.qr(np.random.default_rng(k).normal(size=(k, k)))[0]


CHANGES = {
    "units": (lambda x: x * [1e-8, 1, 1e8], 1e-6),
    "huge": (lambda x: x * 1e150, 1e-6),
    "tiny": (lambda x: x * 1e-150, 1e-6),
    "affine": (lambda x: x @ rotation(3) * [1, 5, 0.2] + len(x), 1e-6),
    "condition 1e12": (lambda x: x * [1, 1e-3, 1e-6] @ rotation(3), 1e-6),
}


@every_test
@both_sizes
@pytest.mark.parametrize("change", CHANGES)
def test_changes_of_frame(test, n, change):
    groups, (function, tolerance) = draw(n), CHANGES[change]
    moved = test(*map(function, groups))
    assert moved.statistic == pytest.approx(test(*groups).statistic, rel=tolerance)
    assert np.isfinite(moved.fit.shape).all() and moved.fit.converged


@every_test
@both_sizes
def test_a_large_offset_costs_only_the_inputs_own_rounding(test, n):
    shifted = [x + 1e9 for x in draw(n)]
    wanted = test(*(x - 1e9 for x in shifted)).statistic
    assert test(*shifted).statistic == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("options", [{"location": "pooled"}, {"method": "permutation"}])
def test_changes_of_frame_with_other_options(change, options):
    groups, options = draw(40), {"method": "asymptotic", "n_resamples": 99} | options
    moved, wanted = (
        fs.rank_test(*map(CHANGES[change][0], groups), **options),
        fs.rank_test(*groups, **options),
    )
    assert moved.pvalue == pytest.approx(wanted.pvalue, rel=1e-6)


@every_estimator
@both_sizes
@pytest.mark.parametrize("factor", [1e-150, 1e150])
def test_estimators_at_extreme_scales(estimator, n, factor):
    x = draw(n)[0]
    scaled, plain = estimator(x * factor), estimator(x)
    assert np.allclose(scaled.shape, plain.shape, atol=1e-8)
    assert scaled.scale / factor == pytest.approx(plain.scale)


@pytest.mark.parametrize("kind", ["mirrored", "repeated", "middle values"])
@pytest.mark.parametrize("n", [20, 20_000])
def test_distances_equal_but_for_rounding_are_tied(kind, n):
    a, b = draw(n, k=1 if kind == "middle values" else 2)
    if kind == "mirrored":  # across groups too, so that breaking a tie would move Q
        a, b = np.vstack([a, -a]), np.vstack([a[::2], -a[::2], b, -b])
    elif kind == "repeated":
        a, b = np.vstack([a, a[:5]]), np.vstack([b, b[:5]])
    k = a.shape[1]
    wanted = fs.reference.rank_test(a, b, tol=1e-13).statistic
    for factor in (1, 0.1, 1e7 / 3):
        mixing = factor * MIXING[:k, :k]
        moved = rank_test(a @ mixing + 0.7 * factor, b @ mixing - 1.3 * factor)
        assert moved.statistic == pytest.approx(wanted, rel=1e-6)


@every_test
def test_large_determinants_stay_finite(test):
    a, b = draw(2000, nu=100)
    for result in (test(a, 2 * b), test(*(1e3 * x for x in draw(400, k=150, nu=100)))):
        assert np.isfinite(result.statistic) and np.isfinite(result.fit.shape).all()
        assert np.linalg.slogdet(result.fit.shape)[1] == pytest.approx(0, abs=1e-8)


@every_test
@both_sizes
def test_shifted_copies(test, n):
    x = draw(n)[0]
    result = test(x, x + 3.3, x - [1, 20, 300])
    assert 0 <= result.statistic < 1e-6 and result.pvalue > 0.999999


def test_shifted_copies_under_resampling():
    x = draw(30)[0]
    assert fs.rank_test(x, x + 1).pvalue == 1


def test_a_row_at_the_location():
    fit = fs.hettmansperger_randles(LATTICE @ MIXING + [5, 6])
    assert fit.converged and np.allclose(fit.location, [5, 6], atol=1e-12)
    assert np.allclose(fit.shape, MIXING.T @ MIXING / abs(np.linalg.det(MIXING)))
    x = draw(50)[0]
    assert np.allclose(fs.tyler(np.vstack([x, np.zeros(3)])).shape, fs.tyler(x).shape)
    other = LATTICE * [1, 3]
    moved = rank_test(LATTICE[::-1] @ MIXING + 0.1, other @ MIXING - 7)
    assert moved.statistic == pytest.approx(rank_test(LATTICE, other).statistic, rel=1e-8)


def test_heavy_ties_converge_and_warn():
    values, labels = load("addhealth")
    with pytest.warns(fs.CalibrationWarning, match=r"\d+% of the rows.*block-permutation"):
        result = rank_test(values, groups=labels)
    moved = rank_test(values[::-1] @ MIXING + 0.3, groups=labels[::-1])
    assert result.fit.converged and moved.statistic == pytest.approx(result.statistic, rel=1e-6)


def test_ratings_warn_and_rounded_measurements_do_not():
    with pytest.warns(fs.CalibrationWarning, match="tied"):
        rank_test(*(np.round(x) for x in draw(500, k=2)))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        rank_test(*load_groups("iris"))


@both_sizes
def test_one_row_at_1e200(n):
    a, b = draw(n)
    a[3] *= 1e12
    wanted = rank_test(a, b).statistic
    permuted = fs.rank_test(a, b, method="permutation", n_resamples=99).null_distribution
    a[3] *= 1e188
    assert rank_test(a, b).statistic == pytest.approx(wanted, rel=1e-6)
    result = fs.rank_test(a, b, method="permutation", n_resamples=99)
    np.testing.assert_allclose(result.null_distribution, permuted, rtol=1e-4)


@every_test
def test_the_gaussian_family_answers_or_names_the_overflow(test):
    a, b = draw(60)
    a[3] = 1e200
    try:
        assert np.isfinite(test(a, b).statistic)
    except fs.DegenerateDataError as error:
        assert "overflow" in str(error)


@pytest.mark.parametrize("name", ["rank_test", "pseudo_gaussian_test"])
@pytest.mark.parametrize(
    ("sizes", "k"), [((700, 700), 500), ((20,) * 10_000, 3), ((10**6, 30), 2)], ids=["k", "m", "n"]
)
def test_extreme_designs_work_in_linear_memory(name, sizes, k):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    x = np.random.default_rng(0).normal(size=(len(labels), k))
    test = asymptotic(name)
    test(x, groups=labels)  # compiles
    result, peak = traced(test, x, groups=labels)
    assert result.fit.converged and 0.2 < result.statistic / result.df < 5
    assert peak < 32 * len(x) + 200 * len(sizes) * (k + 2) ** 2 + 2**21


def test_small_groups_need_the_pooled_location():
    groups = [x[:n] for x, n in zip(draw(5, k=8, m=3), (4, 5, 5), strict=True)]
    message = r'k = 8.*group 0 has 4, group 1 has 5, group 2 has 5.*location="pooled"'
    with pytest.raises(ValueError, match=message):
        fs.rank_test(*groups, location="group")
    for method in ("asymptotic", "monte-carlo"):
        with pytest.warns(fs.DataWarning, match="too few for a shape.*wide_test"):
            result = fs.rank_test(*groups, method=method)
        assert result.fit.converged and result.location == "pooled"


@pytest.mark.parametrize("method", ["auto", "asymptotic", "monte-carlo", "permutation"])
def test_fewer_rows_than_columns_under_every_method(method):
    a, b = draw(60, k=30)
    result = fs.rank_test(3 * a[:20], b[:60], location="pooled", method=method, n_resamples=99)
    assert result.scale.pvalue <= 0.01 and result.n_unconverged == 0


@both_sizes
def test_a_column_constant_in_one_group(n):
    groups = draw(n, m=3)
    groups[1][:, 2] = 0.1
    with pytest.raises(ValueError, match=r'olumn 2 is constant in group 1.*location="pooled"'):
        rank_test(*groups, location="group")
    result = rank_test(*groups)
    assert result.location == "pooled" and result.pvalue < 1e-4


@every_estimator
def test_estimators_name_dependent_columns(estimator):
    x = draw(80, k=4)[0]
    x[:, 3] = x[:, 0] - 2 * x[:, 1]
    with pytest.raises(fs.DegenerateDataError, match=r"olumns 0, 1, 3 .* Drop column \d"):
        estimator(x)


@both_sizes
@pytest.mark.parametrize(("columns", "share"), [(3, 0.6), (2, 0.45), (1, 0.75)])
def test_crowded_subspaces_are_diagnosed_within_a_few_passes(n, columns, share):
    a, b = draw(n)
    b[: int(share * len(b)), :columns] = 0
    with pytest.raises(fs.DegenerateDataError, match=r"does not exist for group 1.*point"):
        rank_test(a, b, location="group", max_iter=200)


@both_sizes
def test_running_out_of_passes(n):
    with pytest.warns(fs.ConvergenceWarning, match="group 0.*max_iter=2"):
        result = rank_test(*draw(n), max_iter=2)
    assert not result.fit.converged and np.isfinite(result.statistic)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "exact"}, "method='exact'.*'permutation'"),
        ({"score": "normal"}, "score='normal'.*'vdw'"),
        ({"score": lambda u: 1.0}, "constant"),
        ({"score": lambda u: np.nan * u}, "finite"),
        ({"location": "mean"}, "location='mean'.*'pooled'"),
        ({"location": np.zeros((3, 3))}, r"location must have shape \(2, 3\)"),
        ({"shape": np.ones((3, 3))}, "shape must be symmetric and positive definite"),
        ({"tol": 0}, "tol must be"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"workers": 0}, "workers must be"),
        ({"rng": -1}, "rng must be"),
        ({"n_resamples": 10**9}, "limit of 100,000,000"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        fs.rank_test(*draw(20), **options)


@every_test
def test_limits_are_refused_before_allocating(test):
    wide = np.broadcast_to(np.float64(1), (10**6, 5001))
    with pytest.raises(ValueError, match="limit of 5,000"):
        test(wide, wide)
    with pytest.raises(ValueError, match="limit of 500,000,000"):
        test(*[wide[:, :4000]] * 40)


@pytest.mark.parametrize("n", [12, 40, 3000])
def test_a_group_on_a_line_is_located_at_the_middle_of_its_medians(n):
    a, b = draw(2 * n, k=2)[0][:n], draw(4 * n, k=2)[1]
    a[:, 1] = 0.1
    result = rank_test(a, b, location="pooled")
    assert result.fit.locations[0] == pytest.approx(np.median(a, axis=0), abs=1e-9)
    moved = rank_test(a[::-1] @ MIXING, b @ MIXING, location="pooled")
    assert moved.statistic == pytest.approx(result.statistic, rel=1e-6)
