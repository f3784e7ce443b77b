"""Large fits stop early, by a rule that must leave the statistic good to 1e-6."""

import numpy as np
import pytest

import fastscatter as fs


@pytest.mark.parametrize("law", ["lognormal", "standard_cauchy", "standard_normal"])
@pytest.mark.parametrize(
    ("n", "k", "m"), [(200_000, 2, 2), (200_000, 10, 2), (100_000, 10, 200), (9000, 120, 3)]
)
def test_the_default_tolerance_is_enough(n, k, m, law):
    groups = np.split(getattr(np.random.default_rng(0), law)(size=(n, k)), m)
    result, wanted = (fs.rank_test(*groups, method="asymptotic", tol=tol) for tol in (None, 1e-12))
    assert result.fit.n_iter < wanted.fit.n_iter
    assert result.statistic == pytest.approx(wanted.statistic, rel=1e-6)
