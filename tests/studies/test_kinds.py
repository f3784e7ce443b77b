"""Small versions of bench.kinds: the level on awkward columns, and differences that can hide."""

import numpy as np
import pytest

import fastscatter as fs
from bench import kinds
from bench.designs import rates
from bench.kinds import correlated, of_laws, widened, with_covariate, with_gaps
from datasets import SHARED

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def rate(design, test, samples):
    return rates(
        design._replace(options=(design.options or {}) | {"n_resamples": 39}), [test], samples
    )[0]


@pytest.mark.parametrize(
    ("design", "test", "samples"),
    [
        (of_laws([60, 60], 1, "Beta(0.3, 0.3)"), fs.compare, 300),
        (of_laws([8, 8], 1, "exponential"), fs.compare, 600),
        (of_laws([60, 60], 1, "Beta(0.3, 0.3)"), fs.rank_test, 600),
        (of_laws([30, 30], 50, "two subpopulations"), fs.wide_test, 300),
        (
            of_laws([6000, 6000], 5, "Gaussian", "lognormal", hypothesis="correlation"),
            fs.compare,
            60,
        ),
        (of_laws([3000, 3000], 4, "5% flags", "counts", hypothesis="correlation"), fs.compare, 60),
        (of_laws([300, 30], 5, "5% flags", "Gaussian", hypothesis="correlation"), fs.compare, 300),
        (of_laws([2000, 200], 8, "Gaussian", "t3", hypothesis="proportional"), fs.compare, 100),
        (with_covariate(of_laws([1000, 1000], 3, "zero-inflated"), 3, 2), fs.compare, 100),
        (with_covariate(of_laws([1500] * 3, 3, "zero-inflated"), 3), fs.compare, 100),
        (with_gaps(correlated(of_laws([3000, 3000], 4, "lognormal")), 0, 0.5), fs.compare, 60),
        (with_gaps(of_laws([40] * 12, 3, "two modes"), 0.05, 0.3), fs.compare, 60),
        (
            with_gaps(
                correlated(of_laws([2000, 2000], 6, "t3")),
                0,
                0.3,
                pattern="in half the columns at once",
            ),
            fs.compare,
            60,
        ),
        (
            with_gaps(of_laws([3000, 3000], 4, "t3", serial=True), 0, 0.3, pattern="in runs of 50"),
            fs.compare,
            40,
        ),
    ],
    ids=lambda value: getattr(value, "name", getattr(value, "__name__", "")),
)
def test_the_level_holds(design, test, samples):
    assert rate(design, test, samples) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / samples)


@pytest.mark.parametrize(("factor", "least"), [(30, 0.95), (5, 0.5)])
def test_one_column_of_thousands_is_found_in_small_groups(factor, least):
    design = widened(of_laws([30, 30], 5000, "Gaussian"), 1, factor)
    assert rate(design, fs.compare, 24) >= least


def test_one_group_of_hundreds_is_found_and_named():
    design = widened(of_laws([30] * 200, 3, "Gaussian"), 7, 1.5, None)
    found, named, others = kinds.named_groups(design, 7, 20)
    assert found >= named >= 0.7 and others <= 0.2


def test_incomplete_rows_keep_most_of_the_power():
    design = with_gaps(widened(of_laws([1000, 1000], 20, "t4"), 1, 1.2), 0.15)
    assert rate(design, fs.compare, 30) > 0.65


@pytest.mark.skipif(not (SHARED / "activations.npz").exists(), reason="activations.npz is absent")
def test_spiky_columns_do_not_hide_the_others():
    assert rate(kinds.neighbour_column(SHARED), fs.compare, 4) == 1


@pytest.mark.parametrize(("sizes", "law"), [([100, 100], "Gaussian"), ([2000, 500], "t3")])
def test_each_part_speaks_of_its_own_kind_of_difference(sizes, law):
    design = of_laws(sizes, 5, law)
    scaled = kinds.part_rates(widened(correlated(design), 1, 1.8, None), 30)
    assert scaled.pop("scale") > 0.9 and max(scaled.values()) < 0.2
    one_correlation = kinds.part_rates(correlated(design, first_pair=0.3), 30)
    assert one_correlation["scale"] < 0.2 and one_correlation["direction"] > 0.9


def test_ratios_of_flags_are_those_of_their_standard_deviations():
    design, deviations = of_laws([3000, 3000], 3, "5% flags", "15% flags"), (0.218, 0.357)
    distance, direction, largest, covered = kinds.coverage(design, deviations, 80)
    assert 1.5 < distance < 1.8 and 1.5 < direction < 1.8 and largest < 2.5 and covered > 0.87
