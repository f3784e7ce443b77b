"""A user's score function: its units, and what is refused."""

import math

import numpy as np
import pytest
from scipy import special

import fastscatter as fs


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_a_functions_units_do_not_matter(unit):
    a, b = fs.sample(fs.Student(3), 120, 2, rng=0).reshape(2, 60, 2)
    result = fs.rank_test(a, b, score=lambda u: unit * u, method="asymptotic")
    assert result.statistic == pytest.approx(
        fs.reference.rank_test(a, b, score="wilcoxon").statistic
    )


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (lambda u: 2, ValueError, "constant"),
        (lambda u: 0 * u, ValueError, "constant"),
        (lambda u: np.sin(u) ** 2 + np.cos(u) ** 2, ValueError, "constant"),
        (special.ndtri, ValueError, "integrates to 0"),
        (lambda u: u**-0.5, ValueError, "not square-integrable"),
        (lambda u: 1 / (1 - u), ValueError, "not square-integrable"),
        (lambda u: np.abs(u * u - 0.2) ** -0.6, ValueError, "square-integrable|must be finite"),
        (lambda u: np.log(u - 0.5), ValueError, "must be finite .* is nan"),
        (lambda u: math.log(u - 0.5), ValueError, "at u = 0.001"),
        (lambda u, k: u * k, TypeError, "one argument"),
        (lambda u: 1j * u, TypeError, "real numbers"),
        (lambda u: None, TypeError, "real number"),
        ("normal", ValueError, "'vdw', 'wilcoxon', 'spearman', 'adaptive'"),
        ("adaptive", ValueError, "only in rank_test"),
        (fs.Gaussian, TypeError, r"Gaussian\(\)"),
        (5, TypeError, "score=5"),
    ],
)
def test_bad_scores_are_refused(given, error, message):
    with pytest.raises(error, match=message):
        fs.null_distribution((10, 10), 2, score=given)
