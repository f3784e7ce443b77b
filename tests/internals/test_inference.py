"""The loop that draws, ties, pooled cuts, the refit's draws, and tails beyond the draws."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from fastscatter._blocks.clusters import Clusters
from fastscatter._blocks.contrast import Contrast
from fastscatter._blocks.design import Design
from fastscatter._blocks.encoder import Encoder, room_for
from fastscatter._blocks.plan import Plan
from fastscatter._blocks.reading import Reader
from fastscatter._blocks.scoring import fit_scoring
from fastscatter._blocks.summary import Summary
from fastscatter._compare.refit import OfRows
from fastscatter._data.opening import open_groups
from fastscatter._inference import looks, tiers
from fastscatter._inference.draws import Resampling, draw
from fastscatter._inference.moments import permutation_curves
from fastscatter._inference.pooling import CUTS, pooled_pvalues
from fastscatter._inference.squares import OfSquares
from fastscatter._inference.stopping import SequentialStop
from fastscatter._inference.tails import Curve, chi_square_log_tail

SEED = 0


def gaussian_rows(sizes, k, **design):
    rng = np.random.default_rng(SEED)
    samples = tuple(rng.standard_normal((n, k)) for n in sizes)
    return open_groups(samples, None, None, "raise", 1, **design)


def plan_for(sizes, k=2, serial=False, **design):
    groups = gaussian_rows(sizes, k, **design).groups
    return Plan(Design(serial), groups, room_for(k, sum(sizes)))


def cut_with(pvalue, floor=0.0):
    return SimpleNamespace(pvalues=np.array([[pvalue]]), floors=np.array([floor]))


def adjusted_pvalues(values, shares):
    """Adjusted and unadjusted, from values (1 + draws, looks)."""
    no_others = np.empty((1, 0, len(shares)))
    return looks.adjusted_pvalues(values.T[None].copy(), shares, no_others)[:, 0, 0]


def numbers(_, draws):
    return np.array(draws)


@pytest.mark.parametrize(("enough", "drawn"), [(1, 10), (11, 95), (1000, 400)])
def test_draws_come_in_order_until_a_stage_is_settled(enough, drawn):
    values = draw(
        numbers,
        None,
        [10, 95, 400],
        7,
        Resampling(None, 0),
        is_settled=lambda values: len(values) >= enough,
        per_short_task=2,
    )
    assert values.tolist() == list(range(drawn))


def test_stages_do_not_change_the_permutations():
    features = np.random.default_rng(0).standard_normal((40, 30))
    permutations = OfSquares(features - features.mean(axis=0), Contrast(np.arange(40) // 20))
    resampling = Resampling(None, 5)
    staged, at_once = (permutations.draw(stages, resampling) for stages in ([999, 4999], [4999]))
    assert (staged == at_once).all()


def test_draws_that_differ_from_the_data_by_rounding_reach_them():
    values = np.random.default_rng(0).chisquare(3, (200, 2))
    values[:10, 0] = 40 * (1 - 3e-7 * np.arange(10))
    adjusted, unadjusted = adjusted_pvalues(values, np.array([0.5, 0.5]))
    assert unadjusted[0] == 10 / 200 <= adjusted[0]


@pytest.mark.parametrize("df", [2, 10])
def test_a_tail_far_beyond_the_draws_is_not_too_small_on_average(df):
    curves = Curve.through(np.random.default_rng(0).chisquare(df, (199, 2000)))
    values = np.linspace(10, 150, 281)[:, None]
    is_rejected = curves.safe_tail(values, 199) <= 1e-5
    assert stats.chi2.sf(values[is_rejected.argmax(axis=0)], df).mean() < 2e-5


def test_the_cube_root_follows_the_chi_square():
    values = stats.chi2.isf([0.5, 0.05, 1e-4], 20)
    assert np.exp(chi_square_log_tail(values, 20)) == pytest.approx([0.5, 0.05, 1e-4], rel=0.1)


@pytest.mark.parametrize("per_task", [1, 7, 300])
def test_a_sequential_rule_stops_at_the_same_draw_for_any_size_of_task(per_task):
    def every_third_reaches(_, draws):
        return np.outer(np.array(draws) % 3 == 2, np.ones(3))

    stop = SequentialStop(np.ones(3))
    values = draw(every_third_reaches, None, [999], per_task, Resampling(None, 0), sequential=stop)
    assert len(values) == 3 * SequentialStop.WANTED.max()


@pytest.mark.parametrize("noise", [0.2, 0.4])
def test_pooled_cuts_neither_exceed_nor_waste_the_level(noise):
    common, *of_cuts = np.random.default_rng(SEED).standard_normal((1 + CUTS, 50_000))
    deviates = np.sqrt(1 - noise) * common + np.sqrt(noise) * np.array(of_cuts)
    assert 0.043 < np.mean(pooled_pvalues(stats.norm.sf(deviates)) <= 0.05) < 0.057


def test_cuts_that_disagree_are_not_pooled_to_less_than_their_floor():
    floor = 0.008
    by_cut = [floor] * (CUTS - 1) + [0.4]
    assert pooled_pvalues(np.array(by_cut)) < floor / 2
    remaining = iter(by_cut)

    def test_cut(*_):
        return cut_with(next(remaining), floor)

    tested = tiers.test_tiers(plan_for((300, 300)), Resampling(None, SEED), test_cut)
    assert len(tested.by_tier[0].further) == CUTS - 1
    assert tested.pvalues.item() == floor


def test_the_refits_draws_give_a_small_group_the_scale_of_a_large_one():
    permutations = OfRows(gaussian_rows((6, 100), 12), Reader(np.ones((1, 1, 12)), 0, "equal"))
    scales = permutations.drawn_contrasts(SEED, range(1, 1001))[..., 0]
    assert abs(scales.mean()) < 0.4 * scales.std()


def test_sampled_pairs_give_the_skewness_of_many_small_groups_on_average():
    contrast = Contrast(np.arange(300) // 2)
    features = np.random.default_rng(SEED).exponential(size=(100, 300, 3))
    features -= features.mean(axis=1, keepdims=True)
    sampled = permutation_curves(features, contrast.counts).skewness[:, 0]
    draws = (OfSquares(each, contrast).draw([2000], Resampling(None, SEED)) for each in features)
    drawn = [stats.skew(values[:, 0]) for values in draws]
    assert sampled.mean() == pytest.approx(np.mean(drawn), rel=0.35)


def test_each_cut_draws_from_a_stream_of_its_own():
    seeds = []

    def test_cut(_, resampling, __):
        seeds.append(resampling.seed)
        return cut_with(0.03)

    tiers.test_tiers(plan_for((300, 300)), Resampling(None, SEED), test_cut)
    assert len(set(seeds)) == CUTS


def test_blocks_of_a_few_rows_are_not_pooled():
    tested = tiers.test_tiers(plan_for((40, 40)), Resampling(None, SEED), lambda *_: cut_with(0.03))
    assert tested.by_tier[0].further == []


def test_the_tier_that_counts_most_is_chosen_with_its_share_of_the_level():
    cuts = iter([cut_with(0.012), cut_with(0.01)])
    plan = plan_for((3000, 3000, 60))
    tested = tiers.test_tiers(plan, Resampling(999, SEED), lambda *_: next(cuts))
    assert tested.weighted.argmin() == 0
    assert tested.pvalues.item() == pytest.approx(tested.weighted.min(), rel=0.01)


def test_the_shares_of_all_tiers_add_up_to_the_level():
    plan = plan_for((3100, 3100), strata=np.arange(6200) % 3100 < 100)
    shares = plan.shares(plan.tiers(SEED))
    assert len(shares) == 3 and shares.sum() == pytest.approx(1)


def test_a_series_gets_longer_blocks_where_each_of_many_strata_has_its_contrast():
    plan = plan_for((5000, 5000), serial=True, strata=np.arange(10_000) // 250 % 20)
    plan.series = SimpleNamespace(length=1.0, gap=lambda _: 0)
    _, by_stratum = plan.tiers(SEED)
    # Neighbouring blocks then raise a chi-square on 60 degrees of freedom by under 0.3 deviations.
    assert 60 * plan.series.length / by_stratum.cut.size < 0.3 * np.sqrt(2 * 60)


def test_families_are_found_among_more_groups_than_one_step_takes():
    row = np.arange(4 * 2000)
    groups = gaussian_rows([4] * 2000, 1, clusters=row % 4 + row // 4 % 1000 * 4).groups
    families = Clusters.of(groups, np.random.default_rng(SEED)).families()
    assert families.tolist() == [*range(1000)] * 2


def test_a_pvalue_that_some_draws_reach_is_counted_and_not_taken_from_a_curve():
    values = np.random.default_rng(SEED).standard_normal((1000, 1)) + 10
    values[:3, 0] = 16, 16.1, 16.2
    assert adjusted_pvalues(values, np.ones(1))[0].item() == 3 / 1000


def blocks_that_differ(blocks_each, by, seed=SEED):
    contrast = Contrast(np.arange(2).repeat(blocks_each))
    z = np.random.default_rng(seed).standard_normal((2 * blocks_each, 1, 500), np.float32)
    z[blocks_each:] *= by
    encoder = Encoder(Reader(np.ones((1, 1, 1)), 0, "equal"), fit_scoring(z))
    return looks.OfBlocks(Summary.of(encoder, encoder.encode(z)).standardised(contrast), contrast)


def test_a_curve_gives_no_pvalue_below_the_floor_of_the_blocks():
    evidence = looks.test_looks(blocks_that_differ(10, by=100), Resampling(None, SEED))
    assert evidence.parts["scale"] == evidence.floor == pytest.approx(2 / 184_756)


def test_a_screen_takes_no_tiny_pvalue_from_its_first_few_draws():
    permutations = blocks_that_differ(32, by=100)
    evidence = looks.test_looks(permutations, Resampling(None, SEED), is_screen=True)
    assert evidence.parts["scale"] < 1e-10 and evidence.n_draws == 199


def test_the_draws_go_on_only_while_the_pvalue_could_be_small():
    stops = set()
    for seed in range(80):
        evidence = looks.test_looks(blocks_that_differ(16, 1, seed), Resampling(None, SEED))
        pvalue, n_draws = evidence.pvalues[0, 0], evidence.n_draws.item()
        assert n_draws == 999 or pvalue * (n_draws + 1) > 39.9
        stops.add(n_draws)
    assert stops == {95, 199, 399, 999}


def test_the_tail_beyond_thousands_of_draws_is_about_right():
    draws = np.random.default_rng(SEED).chisquare(8, (9999, 50))
    tails = Curve.through(draws).matched_tail(stats.chi2.isf(1e-6, 8), draws)
    assert stats.gmean(tails) == pytest.approx(1e-6, rel=0.3)
