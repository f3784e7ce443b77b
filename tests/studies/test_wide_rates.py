"""Small versions of ``python -m bench.wide``."""

from functools import partial

import numpy as np
import pytest

from bench import wide as study
from generators import like_groups


@pytest.mark.parametrize(
    ("sizes", "k", "kind", "correlated"),
    [
        ((12,) * 5, 100, "lognormal", True),
        ((8, 24), 1000, "t3", False),
        ((12, 18), 60, "sparse", False),
    ],
)
def test_level(sizes, k, kind, correlated):
    rates, _ = study.rates(partial(like_groups, kind, sizes, k, correlated), 300, 19)
    assert np.abs(rates[:3] - 0.05).max() < 3.3 * np.sqrt(0.05 * 0.95 / 300)


def test_power_is_near_that_of_li_and_chen():
    def make(rng):
        x, y = rng.standard_normal((2, 50, 200))
        return [x, study.ALTERNATIVES["moving average, 0.3"](y)]

    rates, _ = study.rates(make, 120)
    assert rates[0] > 0.8 * rates[3] > 0.3


def test_the_baseline_is_unbiased_under_the_null():
    rng = np.random.default_rng(0)
    pvalues = [study.li_chen(*(5 + rng.standard_normal((2, 15, 80)))) for _ in range(400)]
    assert np.mean(pvalues) == pytest.approx(0.5, abs=0.05)
