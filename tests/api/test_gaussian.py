import json
import pickle
from functools import partial

import numpy as np
import pytest

import datasets
import fastscatter as fs
import naive_gaussian as naive

FORMS = {
    "gaussian": fs.gaussian_test,
    "pseudo_gaussian": fs.pseudo_gaussian_test,
    "separate": partial(fs.pseudo_gaussian_test, kurtosis="separate"),
    "schott": fs.schott_test,
    "schott_separate": partial(fs.schott_test, kurtosis="separate"),
    "nagao": partial(fs.schott_test, kurtosis="gaussian"),
    "lrt": partial(fs.likelihood_ratio_test, modified=False),
    "mlrt": fs.likelihood_ratio_test,
    "box_m": fs.box_m_test,
    "box_f": partial(fs.box_m_test, approximation="f"),
}
KINDS = ("gaussian", "separate", "box_m")  # one for each route through the kernels
every_kind = pytest.mark.parametrize("test", [FORMS[name] for name in KINDS], ids=KINDS)
# Small data run in one compiled call, and large data pass by pass.
both_paths = pytest.mark.parametrize("n", [60, 40_001])


def draw(sizes, k, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.standard_t(7, (n, k)) * (1 + 0.1 * i) + i for i, n in enumerate(sizes)]


def three(n):
    return draw((n, n // 2, n + 7), 4)


@pytest.mark.filterwarnings("ignore:Neighbouring rows")  # those of neurocog.csv are alike
@pytest.mark.parametrize("name", ["iris", "penguins", "skulls", "diabetes", "neurocog", "mockjury"])
def test_outside_values(name):
    (values, labels), expected = datasets.load(name), datasets.expected(name)
    for form in ("box_m", "lrt", "mlrt", "gaussian", "pseudo_gaussian"):
        result = FORMS[form](values, groups=labels)
        assert result.statistic == pytest.approx(expected[form], rel=1e-6)
        assert result.df == expected["df"]


@pytest.mark.parametrize(
    ("sizes", "k"),
    [((9, 300), 1), ((20, 31, 257), 3), ((40, 50), 9), ((70_001, 300, 9000), 5), ((200_000, 9), 1)],
)
def test_every_form_matches_numpy(sizes, k):
    groups = draw(sizes, k)
    common, separate = naive.kurtoses(groups)
    expected = {
        "gaussian": naive.pairwise(groups, 0, 0.0),
        "pseudo_gaussian": naive.pairwise(groups, 0, common),
        "separate": naive.wald(groups, 0, separate),
        "schott": naive.wald(groups, 1, [common] * len(sizes)),
        "schott_separate": naive.wald(groups, 1, separate),
        "nagao": naive.nagao(groups),
        "lrt": naive.log_ratio(groups, 0),
        "mlrt": naive.log_ratio(groups, 1),
    }
    for name, value in expected.items():
        assert FORMS[name](*groups).statistic == pytest.approx(value, rel=1e-8), name
    assert FORMS["schott"](*groups).kurtosis == pytest.approx(common)
    assert FORMS["separate"](*groups).kurtosis == pytest.approx(separate)


@pytest.mark.parametrize(
    ("sizes", "k", "first_branch"),
    [((12, 20, 9), 4, True), ((9, 14), 1, False), ((10, 10), 2, False), ((10, 10), 3, True)],
)
def test_box_f_follows_the_published_formula(sizes, k, first_branch):
    groups = draw(sizes, k)
    *expected, branch = naive.box_f(groups)
    result = FORMS["box_f"](*groups)
    assert branch == first_branch
    assert [result.statistic, result.df_denominator, result.pvalue] == pytest.approx(expected)


def test_box_f_matches_statsmodels():
    multivariate = pytest.importorskip("statsmodels.stats.multivariate")
    groups = draw((12, 20, 9), 4)
    theirs = multivariate.test_cov_oneway([np.cov(x.T) for x in groups], [12, 20, 9])
    assert FORMS["box_f"](*groups).pvalue == pytest.approx(theirs.pvalue_f)
    assert fs.box_m_test(*groups).pvalue == pytest.approx(theirs.pvalue_chi2)


def test_box_f_at_its_limits():
    large = np.random.default_rng(0).normal(size=(2, 300_000, 2))
    assert FORMS["box_f"](*large).pvalue == pytest.approx(fs.box_m_test(*large).pvalue, rel=1e-6)
    assert FORMS["box_f"]([0, 1, 3], [0, 1e30, 3e30]).pvalue == 0


@both_paths
@pytest.mark.parametrize(("name", "ddof"), [("separate", 0), ("schott", 1), ("box_m", 1)])
def test_the_result_describes_the_groups(name, ddof, n):
    groups = three(n)
    result = pickle.loads(pickle.dumps(FORMS[name](*groups)))
    _, by_group, pooled = naive.covariances(groups, ddof)
    assert result.scatter_matrices == pytest.approx(by_group)
    assert result.fit.scale**2 * result.fit.shape == pytest.approx(pooled)
    assert result.fit.locations == pytest.approx(np.array([x.mean(axis=0) for x in groups]))
    assert result.fit.n_iter == (1 if name == "box_m" else 2)
    assert json.dumps(result.to_dict(), allow_nan=False)
    if name == "box_m":
        assert result.scale is result.shape is result.contributions is None
    else:
        assert result.scale.statistic + result.shape.statistic == pytest.approx(result.statistic)
        assert result.contributions.sum() / 2 == pytest.approx(result.statistic)


@every_kind
@both_paths
@pytest.mark.filterwarnings("ignore:.*are dependent up to rounding:fastscatter.DataWarning")
def test_affine_maps_change_nothing(test, n):
    groups, rng = three(n), np.random.default_rng(1)
    left, right = (np.linalg.qr(rng.normal(size=(4, 4)))[0] for _ in range(2))
    maps = {
        "mixed": lambda x: x @ left + rng.normal(size=4),
        "units": lambda x: x @ left * [1e-8, 1, 1e8, 1e3],
        "huge": lambda x: x * 1e150,
        "tiny": lambda x: x * 1e-150,
        "offset": lambda x: x + 1e9,
        "condition 1e12": lambda x: x @ (left * [1, 1e-2, 1e-4, 1e-6]) @ right,
        "condition 1e18": lambda x: x @ (left * [1, 1e-9, 1e-9, 1e-9]) @ right,
        "reordered": lambda x: np.asfortranarray(rng.permutation(x)),
    }
    expected = test(*groups).statistic
    for name, change in maps.items():
        assert test(*map(change, groups[::-1])).statistic == pytest.approx(expected, rel=1e-6), name


@both_paths
@pytest.mark.parametrize("thinness", [1e-6, 1e-200])
def test_a_group_that_is_thin_beside_the_others(n, thinness):
    a, b = draw((n, n), 3)
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    matrix = rotation * [[1], [1], [thinness]] if thinness > 1e-9 else thinness * np.eye(3)
    pooled = naive.covariances([a, b @ matrix], 1)[2]
    logs = [np.linalg.slogdet(s)[1] for s in (pooled, np.cov(a.T), np.cov(b.T), matrix)]
    expected = (n - 1) * (2 * logs[0] - logs[1] - logs[2] - 2 * logs[3])
    assert fs.likelihood_ratio_test(a, b @ matrix).statistic == pytest.approx(expected, rel=1e-9)


@every_kind
@both_paths
def test_shifted_copies_give_zero(test, n):
    x = three(n)[0]
    result = test(x, x + 3.3, x - 1e3)
    assert 0 <= result.statistic < 1e-15
    assert result.pvalue == pytest.approx(1)


@pytest.mark.parametrize(
    ("sizes", "k"), [((2000, 2000), 150), ((600, 700), 500), ((20,) * 10_000, 3), ((10**6, 30), 2)]
)
def test_extreme_designs(sizes, k):
    groups = [1e3 * x for x in draw(sizes, k)]
    assert FORMS["mlrt"](*groups).statistic == pytest.approx(naive.log_ratio(groups, 1), rel=1e-7)
    assert FORMS["nagao"](*groups).statistic == pytest.approx(naive.nagao(groups), rel=1e-7)


@every_kind
@both_paths
def test_wild_values_answer_or_name_the_cause(test, n):
    a, b = fs.sample(fs.Student(0.5), 2 * n, 3, rng=0).reshape(2, n, 3)
    assert test(a, b).statistic == pytest.approx(test(b[:, ::-1], a[:, ::-1]).statistic, rel=1e-6)
    a, b, _ = three(n)
    b[5, 1] = 1e100
    assert np.isfinite(test(a, b).statistic)
    for value, cause in [(1e200, "overflows float64"), (1e50, "so far out")]:
        b[5] = value
        with pytest.raises(fs.DegenerateDataError, match=f"{cause}.*rank_test"):
            test(a, b)


@every_kind
@both_paths
def test_flat_columns_are_named(test, n):
    changes = {
        "Column 4 is constant within every group": lambda x: np.c_[x, np.full(len(x), 0.1)],
        "Columns 1, 4 are linearly dependent": lambda x: np.c_[x, x[:, 1]],
        "Columns 0, 2, 4 are linearly dependent": lambda x: np.c_[x, x[:, 0] / 3 + x[:, 2]] + 1e9,
        "Columns 0, 1, 2, 3 are linearly": lambda x: x**2 / (x**2).sum(axis=1, keepdims=True),
        "Column 4 is constant": lambda x: np.c_[x, x[:, 0] * 0.1 / x[:, 0]],
    }
    for message, change in changes.items():
        with pytest.warns(fs.DataWarning, match=message):
            assert len(test(*map(change, three(n))).columns_left_out) == 1


@both_paths
def test_a_singular_group_stops_only_the_determinants(n):
    a, b, c = three(n)
    for column, cause in [(0.7, "Column 2 is constant"), (b[:, 0] / 3, "Columns 0, 2 are linear")]:
        b[:, 2] = column
        with pytest.raises(fs.DegenerateDataError, match=f"{cause}.* in group 1.*pseudo_gaussian"):
            fs.box_m_test(a, b, c)
        assert FORMS["nagao"](a, b, c).statistic == pytest.approx(naive.nagao([a, b, c]))


@pytest.mark.filterwarnings("ignore:14 rows are too few:fastscatter.DataWarning")
def test_groups_with_fewer_rows_than_columns():
    groups = draw((4, 5, 5), 8)
    with pytest.raises(fs.DegenerateDataError, match=r"k = 8.*group 0 has 4.*pseudo_gaussian_test"):
        fs.box_m_test(*groups)
    with pytest.warns(fs.CalibrationWarning, match=r'k = 8.*group 0 has 4.*method="permutation"'):
        fs.pseudo_gaussian_test(*groups)
    result = FORMS["nagao"](*groups, method="permutation", n_resamples=99)
    assert result.statistic == pytest.approx(naive.nagao(groups))
    with pytest.raises(fs.DegenerateDataError, match=r"9 rows.*too few"):
        fs.gaussian_test(*groups[:2])
    with pytest.raises(fs.DegenerateDataError, match="group 1 has 1"):
        fs.schott_test(*draw((9, 1), 2))


def test_a_kurtosis_that_leaves_no_variance_is_refused():
    coin, other = np.tile([0.1, 0.7], 10), draw((20,), 1)[0]
    for flat in (coin, np.ones(20)):
        with pytest.raises(fs.DegenerateDataError, match=r'group 1 lie at one.*kurtosis="common"'):
            FORMS["separate"](other, flat)
        assert fs.pseudo_gaussian_test(other, flat).statistic > 0
    with pytest.raises(fs.DegenerateDataError, match="one distance"):
        fs.pseudo_gaussian_test(coin, coin + 1)


@every_kind
@both_paths
def test_missing_and_infinite_values_are_placed(test, n):
    a, b, _ = three(n)
    for value in (np.inf, np.nan):
        for row in (0, len(b) - 1):
            spoilt = b.copy()
            spoilt[row, 3] = value
            with pytest.raises(ValueError, match="column 3, in group 1"):
                test(a, spoilt)
    assert np.isnan(test(a, spoilt, nan_policy="propagate").pvalue)
    assert test(a, spoilt, nan_policy="omit").statistic == pytest.approx(test(a, b[:-1]).statistic)


@pytest.mark.parametrize(
    ("test", "options"),
    [
        (fs.gaussian_test, {"method": "auto"}),
        (fs.pseudo_gaussian_test, {"kurtosis": "gaussian"}),
        (fs.schott_test, {"kurtosis": 0}),
        (fs.likelihood_ratio_test, {"modified": "no"}),
        (fs.box_m_test, {"approximation": "F"}),
    ],
)
def test_unknown_options_are_named(test, options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        test(*three(20), **options)


@pytest.mark.parametrize("name", ["pseudo_gaussian", "separate", "box_f"])
def test_a_batch_equals_its_data_sets(name):
    a, b = np.random.default_rng(0).normal(size=(2, 6, 30, 3))
    a[4, :, 1] = b[4, :, 1] = 2.0
    with pytest.warns(fs.DataWarning, match="Data set 4: Column 1 is constant"):
        batch = FORMS[name](a, b)
    assert np.isnan(batch.pvalue[4])
    for i in (0, 5):
        alone = FORMS[name](a[i], b[i])
        assert (batch.statistic[i], batch.pvalue[i]) == (alone.statistic, alone.pvalue)
        assert alone.kurtosis is None or np.array_equal(batch.kurtosis[i], alone.kurtosis)


@every_kind
def test_workers_do_not_change_the_bits(test):
    large, small = three(100_000), three(40)
    assert test(*large, workers=1).statistic == test(*large, workers=3).statistic
    one, many = (test(*small, method="bootstrap", n_resamples=3000, workers=w) for w in (1, 3))
    assert np.array_equal(one.null_distribution, many.null_distribution)


@pytest.mark.filterwarnings("ignore:.*no estimate exists")  # a bootstrap can draw constant groups
@pytest.mark.parametrize("method", ["permutation", "bootstrap"])
@pytest.mark.filterwarnings("ignore:With so few rows to permute:fastscatter.DataWarning")
def test_resamples_are_tests_of_the_drawn_residuals(method):
    a, b = np.array([0.0, 1, 5]), np.array([2.0, 4, 13])
    pool = np.r_[a - a.mean(), b - b.mean()]
    resamples = pool[np.indices((6,) * 6).reshape(6, -1).T]
    if method == "permutation":
        resamples = resamples[(np.diff(np.sort(resamples), axis=1) > 0).all(axis=1)]
    u, v = resamples[:, :3].var(axis=1), resamples[:, 3:].var(axis=1)
    exact = 3 * ((u - v) / np.maximum(u + v, 1e-20)) ** 2
    exact[u + v < 1e-20] = np.inf
    result = fs.gaussian_test(a, b, method=method)
    expected = np.mean(exact >= result.statistic * (1 - 1e-9))
    assert result.pvalue == pytest.approx(expected, abs=4 * 0.005)


@pytest.mark.parametrize("method", ["permutation", "bootstrap"])
@pytest.mark.parametrize("name", ["pseudo_gaussian", "box_m"])
def test_resampling_holds_the_level_on_heavy_tails(name, method):
    sets, error = 600, np.sqrt(0.1 * 0.9 / 600)
    rate = partial(
        fs.simulate_power,
        scatters=[np.eye(2)] * 2,
        sizes=[60, 90],
        density=fs.Student(6),
        n_resamples=sets,
        alpha=0.1,
    )
    assert rate(fs.box_m_test) > 0.1 + 4 * error
    resampled = partial(FORMS[name], method=method, n_resamples=99)
    assert rate(resampled) == pytest.approx(0.1, abs=4 * error)
