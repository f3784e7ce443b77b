"""The rank test against outside values, the reference, formula (5.1) and its own invariances."""

import functools
import pickle

import numpy as np
import pytest
from scipy import stats

import fastscatter as fs
from datasets import expected, load, load_groups

rank_test = functools.partial(fs.rank_test, method="asymptotic")
SCORES = {"vdw": "vdw", "wilcoxon": "wilcoxon", "spearman": "spearman", "student5": fs.Student(5)}
DENSITIES = [fs.Gaussian(), fs.Student(3), fs.Student(0.5), fs.PowerExponential(4)]
# The first designs run in one compiled call, and the last ones pass by pass.
DESIGNS = [
    ((30, 41), 1),
    ((60, 45), 2),
    ((40, 55, 33), 3),
    ((300, 200), 13),
    ((30_001, 20_000), 1),
    ((20_000, 9_000, 50), 2),
    ((7_000, 300), 9),
    ((500, 700), 60),
]
# The reference fits groups one by one, so many groups get one density only.
CASES = [(density, *design) for density in DENSITIES for design in DESIGNS]
CASES.append((fs.Student(0.5), (25,) * 400, 3))


def draw(density, sizes, k, seed):
    rng = np.random.default_rng(seed)
    mixing = rng.normal(size=(k, k)) + 2 * np.eye(k)
    return [fs.sample(density, n, k, rng=rng) @ mixing + rng.normal(size=k) for n in sizes]


@pytest.mark.filterwarnings("ignore::fastscatter.CalibrationWarning")
@pytest.mark.parametrize("name", ["iris", "penguins", "skulls", "diabetes", "neurocog", "mockjury"])
def test_outside_values(name):
    (values, labels), wanted = load(name), expected(name)
    for column, score in SCORES.items():
        result = rank_test(values, groups=labels, score=score)
        assert result.statistic == pytest.approx(wanted[column], rel=1e-6)
    result = rank_test(values, groups=labels)
    assert result.df == wanted["df"]
    assert result.scale.statistic == pytest.approx(wanted["vdw_scale"], rel=1e-6)
    assert result.shape.statistic == pytest.approx(wanted["vdw_shape"], rel=1e-6)
    assert result.pvalue == pytest.approx(stats.chi2.sf(wanted["vdw"], wanted["df"]), rel=1e-4)


@pytest.mark.parametrize(("density", "sizes", "k"), CASES, ids=lambda value: str(value)[:20])
@pytest.mark.filterwarnings("ignore:.*are dependent up to rounding:fastscatter.DataWarning")
def test_agrees_with_the_reference_and_under_affine_maps(density, sizes, k):
    groups = draw(density, sizes, k, seed=k)
    result, reference = rank_test(*groups), fs.reference.rank_test(*groups, tol=1e-11)
    assert result.statistic == pytest.approx(reference.statistic, rel=1e-6)
    assert result.scale.statistic == pytest.approx(reference.scale_statistic, rel=1e-5, abs=1e-6)
    assert (result.df, result.shape is None) == (reference.df, k == 1)
    rng = np.random.default_rng(1)
    mixing = rng.normal(size=(k, k))
    moved = [rng.permutation(x) @ mixing + rng.normal(size=k) for x in reversed(groups)]
    assert rank_test(*moved).statistic == pytest.approx(result.statistic, rel=1e-6)


@pytest.mark.parametrize("n", [80, 30_000])
@pytest.mark.parametrize(
    "score",
    ["spearman", fs.PowerScore(0.3), fs.Student(0.5), fs.PowerExponential(3), lambda u: u - 0.2],
)
def test_every_kind_of_score(score, n):
    groups = draw(fs.Student(3), (n, n // 2), 3, seed=n)
    wanted = fs.reference.rank_test(*groups, score=score, tol=1e-11).statistic
    assert rank_test(*groups, score=score).statistic == pytest.approx(wanted, rel=1e-6)


def quadratic_form(groups, locations, shape):
    """Formula (5.1), a double sum over the rows, for the van der Waerden score."""
    k, sizes = len(shape), np.array([len(x) for x in groups])
    values, vectors = np.linalg.eigh(shape)
    z = np.concatenate([x - at for x, at in zip(groups, locations, strict=True)])
    z = z @ vectors / np.sqrt(values)
    d = np.linalg.norm(z, axis=1)
    scores = stats.chi2.ppf(stats.rankdata(d) / (len(d) + 1), k)
    cosines = (z / d[:, None]) @ (z / d[:, None]).T
    kernel = np.outer(scores - k, scores - k) / (2 * k)
    kernel += np.outer(scores, scores) * (cosines**2 - 1 / k) / 2
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return ((np.equal.outer(owner, owner) / sizes[owner] - 1 / len(d)) * kernel).sum()


@pytest.mark.parametrize("density", DENSITIES, ids=repr)
@pytest.mark.parametrize("location", ["group", "pooled", "known"])
@pytest.mark.parametrize("shape", [None, np.diag([1.0, 4, 9]) + 0.5])
def test_formula_5_1(density, location, shape):
    groups = draw(density, (70, 90, 50), 3, seed=5)
    known = np.arange(9.0).reshape(3, 3) / 9
    result = rank_test(*groups, location=known if location == "known" else location, shape=shape)
    wanted = quadratic_form(groups, result.fit.locations, result.fit.shape)
    assert result.statistic == pytest.approx(wanted, rel=1e-8)
    assert np.linalg.det(result.fit.shape) == pytest.approx(1)
    if location == "known":
        assert np.array_equal(result.fit.locations, known)
    if shape is not None:
        assert np.allclose(result.fit.shape, shape / np.linalg.det(shape) ** (1 / 3))


@pytest.mark.parametrize(("sizes", "k"), [((20, 60), 30), ((50, 60, 70), 4), ((9000, 14_000), 5)])
@pytest.mark.filterwarnings("ignore:.*are dependent up to rounding:fastscatter.DataWarning")
def test_pooled_locations_solve_their_equations(sizes, k):
    groups = draw(fs.Student(3), sizes, k, seed=2)
    result = rank_test(*groups, location="pooled")
    pairs = zip(groups, result.fit.locations, strict=True)
    signs, distances = zip(
        *(fs.signs_and_distances(*p, result.fit.shape) for p in pairs), strict=True
    )
    assert max(np.abs(u.mean(axis=0)).max() for u in signs) < 1e-8
    pooled = np.concatenate(signs)
    assert np.allclose(k * pooled.T @ pooled / len(pooled), np.eye(k), atol=1e-8)
    assert result.fit.scale == pytest.approx(np.median(np.concatenate(distances)))
    mixing = np.random.default_rng(0).normal(size=(k, k))
    moved = rank_test(*(x @ mixing + i for i, x in enumerate(groups)), location="pooled")
    assert moved.statistic == pytest.approx(result.statistic, rel=1e-6)


@pytest.mark.parametrize("options", [{"location": "pooled"}, {"shape": np.eye(2) + 1}, {}])
@pytest.mark.parametrize("known", [False, True])
def test_large_fits_agree_with_the_single_call(options, known):
    groups = draw(fs.Student(3), (20_000, 15_000), 2, seed=3)
    if known:
        options = options | {"location": np.ones((2, 2))}
    batch = rank_test(*(x[None] for x in groups), **options)
    assert rank_test(*groups, **options).statistic == pytest.approx(batch.statistic[0], rel=1e-6)


@pytest.mark.parametrize(
    ("sizes", "k"), [((150_000, 90_000), 3), ((40,) * 500, 4), ((900, 800), 90)]
)
def test_the_same_bits_for_any_workers(sizes, k):
    groups = draw(fs.Student(3), sizes, k, seed=4)
    first, *others = (rank_test(*groups, workers=workers) for workers in (1, 2, 7))
    for other in others:
        assert other.statistic == first.statistic
        assert np.array_equal(other.fit.shape, first.fit.shape)
        assert np.array_equal(other.fit.locations, first.fit.locations)


def test_the_result_is_small_and_pickles():
    result = rank_test(*draw(fs.Gaussian(), (50_000, 50_000), 2, seed=0))
    stored = pickle.dumps(result)
    assert len(stored) < 3000
    assert pickle.loads(stored).to_dict() == result.to_dict()


def test_nan_policies():
    groups = load_groups("iris")
    holed = [groups[0].copy(), *groups[1:]]
    holed[0][7, 2] = np.nan
    with pytest.raises(ValueError, match=r'row 7.*column 2.*nan_policy="omit"'):
        rank_test(*holed)
    omitted = rank_test(*holed, nan_policy="omit")
    assert omitted.n_dropped == 1
    wanted = rank_test(np.delete(groups[0], 7, axis=0), *groups[1:]).statistic
    assert omitted.statistic == pytest.approx(wanted, rel=1e-10)
    propagated = fs.rank_test(*holed, nan_policy="propagate")
    assert np.isnan([propagated.statistic, propagated.pvalue, propagated.shape.pvalue]).all()
