"""The values and moments of scores, against closed forms far into both tails."""

import math
import pickle

import numpy as np
import pytest
from scipy import special, stats

import fastscatter as fs
from fastscatter._rank_scores.functions import resolve_score
from fastscatter._rank_scores.quadrature import integrate

BUILT_IN = [
    "vdw",
    "wilcoxon",
    "spearman",
    fs.PowerScore(0.2),
    fs.Student(0.5),
    fs.Student(5),
    fs.PowerExponential(0.4),
    fs.PowerExponential(5),
]
TAIL = 2.0 ** -np.arange(1, 46)
U, V = np.append(TAIL, 1 - TAIL), np.append(1 - TAIL, TAIL)
LOG_V = np.append(np.log1p(-TAIL), np.log(TAIL))


@pytest.mark.parametrize("k", [1, 2, 5, 200])
@pytest.mark.parametrize("given", BUILT_IN, ids=repr)
def test_moments_are_the_integrals_of_the_values(given, k):
    score = resolve_score(given)
    J, L = score.moments(k)
    assert integrate(lambda u, v: score.values(u, v, k)) == pytest.approx(k, rel=1e-9)
    assert integrate(lambda u, v: score.values(u, v, k) ** 2) == pytest.approx(J, rel=1e-9)
    assert integrate(lambda u, v: (score.values(u, v, k) - k) ** 2) == pytest.approx(L, rel=1e-8)


@pytest.mark.parametrize(
    ("given", "k", "exact"),
    [
        ("vdw", 2, -2 * LOG_V),
        ("vdw", 1, 2 * np.append(special.erfinv(TAIL), special.erfcinv(TAIL)) ** 2),
        ("spearman", 3, 9 * U**2),
        (fs.Student(0.5), 2, -2.5 * np.expm1(4 * LOG_V)),
        (fs.Student(50), 2, -52 * np.expm1(LOG_V / 25)),
        (fs.Student(1), 1, 2 * np.sin(np.pi * U / 2) ** 2),
        (fs.Student(1e200), 2, -2 * LOG_V),
        (fs.PowerExponential(3), 6, -6 * LOG_V),
    ],
)
def test_values_match_closed_forms_in_both_tails(given, k, exact):
    np.testing.assert_allclose(resolve_score(given).values(U, V, k), exact, rtol=1e-13)


def test_student_score_is_the_papers_f_form():
    u = np.linspace(0.01, 0.99, 30)
    f = stats.f.ppf(u, 4, 7)
    ours = resolve_score(fs.Student(7)).values(u, 1 - u, 4)
    np.testing.assert_allclose(ours, 4 * 11 * f / (7 + 4 * f), rtol=1e-10)


def test_built_in_scores_are_values():
    scores = [resolve_score(given) for given in BUILT_IN]
    assert len(set(scores)) == len({score.name for score in scores}) == len(BUILT_IN)
    assert pickle.loads(pickle.dumps(scores)) == scores
    assert all(score.smooth for score in scores)
    assert resolve_score(fs.Gaussian()) == resolve_score(fs.PowerExponential(1)) == scores[0]
    assert resolve_score(fs.PowerScore(1)) == scores[1]
    assert (scores[0].name, scores[5].name) == ("van der Waerden", "Student(5)")


@pytest.mark.parametrize(
    ("function", "mean", "variance", "accuracy"),
    [
        (lambda u: stats.chi2.ppf(u, 3), 3, 6, 1e-9),
        (math.sqrt, 2 / 3, 1 / 18, 1e-12),
        (lambda u: u > 0.3, 0.7, 0.21, 1e-12),
        (lambda u: 1 if u > 0.999 else 0, 0.001, 0.000999, 1e-10),
        (lambda u: np.floor(64 * u), 31.5, (64**2 - 1) / 12, 1e-12),
        (lambda u: (1 - u) ** -0.25, 4 / 3, 2 / 9, 1e-7),
        (lambda u: u**-0.4, 5 / 3, 20 / 9, 1e-5),
        (lambda u: 1e6 + u, 1e6 + 0.5, 1 / 12, 1e-8),
        (lambda u: -u, -0.5, 1 / 12, 1e-12),
    ],
)
def test_a_function_is_rescaled_and_integrated(function, mean, variance, accuracy):
    score = resolve_score(function)
    L = 9 * variance / mean**2
    assert not score.smooth
    assert score.moments(3) == pytest.approx((9 + L, L), rel=accuracy, abs=0)
    u = np.array([0.1, 0.5, 0.9995])
    exact = [3 * function(point) / mean for point in u]
    np.testing.assert_allclose(score.values(u, 1 - u, 3), exact, rtol=accuracy)


def test_a_function_that_overwrites_its_argument_does_no_harm():
    u = np.array([0.25, 0.5])
    values = resolve_score(lambda u: np.square(u, out=u)).values(u, 1 - u, 1)
    np.testing.assert_allclose(values, [3 / 16, 3 / 4])
    assert u.tolist() == [0.25, 0.5]
