"""Whatever the data: a finite, affine-invariant answer, or a refusal whose advice works."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from bench import fuzz
from public_tests import asymptotic, ignore_calibration


@st.composite
def recipes(draw, least=lambda k: 1):
    k = draw(st.integers(1, 9))
    return fuzz.Recipe(
        tuple(draw(st.lists(st.integers(least(k), least(k) + 70), min_size=2, max_size=4))),
        k,
        *(draw(st.sampled_from(words)) for words in (fuzz.TAILS, fuzz.FLAWS, fuzz.DTYPES)),
        draw(st.integers(-500, 500)),
        draw(st.sampled_from(sorted(fuzz.TESTS))),
        draw(st.integers(0, 2**31)),
    )


def is_ordinary(recipe):
    """Data that no test has a reason to refuse."""
    roomy = min(recipe.sizes) >= 3 * recipe.k + 15
    return roomy and recipe.flaw in ("none", "mirrored") and recipe.tail != "t0.5"


seeded = settings(max_examples=400, derandomize=True, deadline=None, database=None)


@seeded
@given(recipes())
def test_any_data_give_a_finite_answer_or_our_own_error(recipe):
    groups = fuzz.make(recipe)
    before = [x.copy() for x in groups]
    result = fuzz.attempt(recipe, groups)  # asserts the figures, and lets foreign errors through
    assert result is not None or not is_ordinary(recipe)
    assert all((x == copy).all() for x, copy in zip(groups, before, strict=True))


@seeded
@given(recipes(least=lambda k: 3 * k + 15))
def test_answers_are_affine_invariant(recipe):
    # In smaller groups the Hettmansperger-Randles equations can have several solutions.
    # And all correlations among dependent columns turn on rounding, or on the one left out.
    assume(recipe.test != "correlation" or recipe.flaw not in ("near-singular", "dependent"))
    outcome = fuzz.outcome(recipe)
    if is_ordinary(recipe) and recipe.test != "wide":
        assert outcome == "invariant"
    assert outcome != "not invariant"


@settings(seeded, max_examples=250)
@given(recipes())
def test_every_remedy_works_on_the_data_that_drew_it(recipe):
    answered, remedies = fuzz.follow_advice(recipe)
    assert all(remedies)
    varying = [np.ptp(x.astype(float), axis=0).any() for x in fuzz.make(recipe) if len(x) > 1]
    # Where rows are too few, the wide test stands in for independent rows and equal scatter alone.
    if not {"hypothesis", "serial"} & fuzz.TESTS[recipe.test][1].keys():
        assert answered or remedies or len(varying) < 2 or not any(varying)


@ignore_calibration
@pytest.mark.filterwarnings("ignore:.*up to rounding")
@pytest.mark.parametrize(
    "recipe",
    [
        ((30, 15, 18), 2, "uniform", "ratings", "float32", -500, "rank", 4469),
        ((5, 4, 4, 6, 8), 2, "gaussian", "ratings", ">f8", 0, "rank, permuted", 18708),
    ],
)
def test_a_location_that_only_just_holds_on_a_row(recipe):
    """Small lattices from the long run of generated data, whose rows there must still tie."""
    groups, rng = fuzz.make(fuzz.Recipe(*recipe)), np.random.default_rng(0)
    test = asymptotic("rank_test")
    statistics = [test(*map(rng.permutation, groups)).statistic for _ in range(20)]
    assert statistics == pytest.approx([statistics[0]] * 20, rel=1e-8)
