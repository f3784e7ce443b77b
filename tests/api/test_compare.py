"""`compare`: against its plain twin, its invariances, what it finds, and every design."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fastscatter as fs

PARTS = ["scale", "tails", "shape", "direction", "entry"]


def student(sizes, k, seed=0, degrees=3):
    rows = fs.sample(fs.Student(degrees), sum(sizes), k, rng=seed)
    return np.split(rows, np.cumsum(sizes)[:-1])


def figures(result):
    return [
        *result.parts.values(),
        *result.direction_spread,
        *result.direction_spread_interval.flat,
    ]


def level(test, samples):
    return np.mean([test(np.random.default_rng(seed), seed) <= 0.05 for seed in range(samples)])


@pytest.mark.parametrize("change", [[1.02] * 5, [1.07, 1, 1, 1, 1], [0.97, 1.04, 1, 1.04, 0.97]])
def test_agrees_with_the_twin_on_the_same_blocks(change):
    a, b = student((1200, 1200), 5, degrees=6)
    ours = fs.compare(a, b * change, serial=True, n_resamples=4999)
    size = fs.rank_test(a, b * change, serial=True).blocks.size
    twin = fs.reference.compare(a, b * change, block_size=size, serial=True, n_resamples=1999)
    assert list(ours.parts) == list(twin) == PARTS and 0.001 < ours.pvalue < 0.6
    deviates = [stats.norm.isf(np.clip([*parts.values()], 0, 0.9)) for parts in (ours.parts, twin)]
    assert_allclose(*deviates, atol=0.3)


@pytest.mark.parametrize(("sizes", "k"), [((30, 40), 4), ((700, 900), 6), ((25, 30), 300)])
@pytest.mark.parametrize("hypothesis", ["equal", "proportional", "correlation"])
def test_units_and_locations_change_nothing(sizes, k, hypothesis):
    groups, rng = student(sizes, k), np.random.default_rng(1)
    groups[1] = groups[1] + 0.2 * groups[1][:, ::-1]
    units = rng.choice([-1, 1], k) * 10.0 ** rng.uniform(-140, 140, k)
    moved = [(x + 100 * rng.normal(size=k)) * units for x in groups]
    result, expected = (fs.compare(*x, hypothesis=hypothesis) for x in (moved, groups))
    assert_allclose(figures(result), figures(expected), rtol=5e-3)
    assert_allclose(np.abs(result.direction * units), np.abs(expected.direction), atol=1e-3)
    assert result.entry == expected.entry


def test_the_weaker_hypotheses_leave_their_spreads_free():
    a, b = student((600, 600), 4)
    for hypothesis, factors, parts in [
        ("proportional", 1e4, PARTS[2:]),
        ("correlation", [1e-5, 1, 30, 1e7], PARTS[2:]),
    ]:
        result, plain = (fs.compare(a, b * f, hypothesis=hypothesis) for f in (factors, 1))
        assert list(result.parts) == parts and result.pvalue == pytest.approx(
            plain.pvalue, abs=0.15
        )
        assert fs.compare(a, (b + 0.4 * b[:, ::-1]) * factors, hypothesis=hypothesis).pvalue < 1e-4
    assert fs.compare(a, b * [2, 1, 1, 1], hypothesis="proportional").entry == (0, 0)


def test_it_names_the_column_the_pair_and_the_direction():
    a, b = student((2000, 2000), 30)
    names = [f"x{j}" for j in range(30)]
    frames = {"old": pd.DataFrame(a, columns=names), "new": pd.DataFrame(b, columns=names)}
    wider = fs.compare(frames | {"new": frames["new"].assign(x7=1.3 * b[:, 7])})
    assert wider.entry == ("x7", "x7") and "the spread of x7 differs most" in str(wider)
    mixed = fs.compare(frames | {"new": frames["new"].assign(x7=0.3 * b[:, 3] + 0.95 * b[:, 7])})
    assert mixed.entry == ("x3", "x7") and mixed.parts["entry"] < 1e-6
    v = np.repeat([0.5, -0.5, 0], [2, 2, 26])
    result = fs.compare(a * 1000, (b + 0.6 * np.outer(b @ v, v)) * 1000)
    assert abs(result.direction @ v) > 0.9 * np.linalg.norm(result.direction)
    assert result.direction_spread[1] / result.direction_spread[0] == pytest.approx(1.6, rel=0.12)
    assert result.parts["direction"] < 1e-6 and result.parts["tails"] > 0.05


@pytest.mark.parametrize("factor", [1, 1.5])
def test_the_interval_covers_the_spread_in_the_direction_that_the_data_chose(factor):
    spreads, covered = np.r_[factor, np.ones(9)], []
    for seed in range(300):
        a, b = student((300, 200), 10, seed)
        result = fs.compare(a, b * spreads, n_resamples=99, rng=seed)
        ratio = np.linalg.norm(result.direction * spreads) / np.linalg.norm(result.direction)
        low, high = result.direction_spread_interval[1]
        covered.append(low <= ratio**0.6 <= high)
    assert 0.91 < np.mean(covered) < 0.985


def test_foreign_rows_get_the_highest_scores():
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(8, 60))
    a, b = rng.normal(size=(2, 1000, 8)) @ factors + 0.3 * rng.normal(size=(2, 1000, 60))
    b[:40] += 0.35 * rng.normal(size=(40, 60))
    result = fs.compare(a, b)
    scores = result.row_scores(b + 1e4)
    assert result.parts["tails"] < 0.01
    assert stats.mannwhitneyu(scores[:40], scores[40:]).statistic / (40 * 960) > 0.95


def test_row_scores_follow_an_entry_and_match_columns_by_name():
    a, b = (pd.DataFrame(x, columns=[*"pqrs"]) for x in student((900, 900), 4, degrees=30))
    result = fs.compare(a, b.assign(r=1.5 * b.r))
    scores = result.row_scores(b[[*"srqp"]].assign(label="x"))
    assert stats.spearmanr(scores, np.abs(b.r - b.r.median())).statistic > 0.9
    b.iloc[3, 0] = np.nan
    assert np.flatnonzero(np.isnan(result.row_scores(b))).tolist() == [3]
    with pytest.raises(ValueError, match="'s'"):
        result.row_scores(b[[*"pqr"]])


def test_tails_are_told_from_scale():
    gaussian = np.random.default_rng(0).normal(size=(3000, 4))
    a, b = student((3000, 3000), 4, degrees=5)
    tails = fs.compare(gaussian, b * np.sqrt(3 / 5))
    assert tails.parts["tails"] < 1e-6 and "depends on how" in " ".join(str(tails).split())
    assert tails.distance_ratio[0] / tails.distance_ratio[1] > 1.15
    assert tails.deviation_ratio == pytest.approx([1, 1], abs=0.03)
    scale = fs.compare(a, 2 * b)
    assert scale.parts["scale"] < 1e-6 and scale.parts["tails"] > 0.05
    assert scale.distance_ratio[1] / scale.distance_ratio[0] == pytest.approx(2, rel=0.06)


def two_factors(rng, factor=1.0):
    site = np.repeat([0, 1, 0, 1], [200, 50, 50, 200])
    x = rng.lognormal(size=(500, 3)) * np.where(site[:, None], [3, 1, 1], 1) + 5 * site[:, None]
    x[250:, 1] *= factor
    return pd.DataFrame(x, columns=[*"xyz"]).assign(g=np.repeat(["a", "b"], 250), site=site)


def test_strata_hold_the_level_and_keep_the_power():
    def pvalue(rng, seed, factor=1.0, n_resamples=99):
        table = two_factors(rng, factor)
        return fs.compare(
            table, groups="g", strata="site", n_resamples=n_resamples, rng=seed
        ).pvalue

    assert 0.025 < level(pvalue, 400) < 0.08
    assert level(lambda *sample: pvalue(*sample, factor=2.0, n_resamples=None), 20) > 0.7
    table = two_factors(np.random.default_rng(0))
    assert (
        fs.compare(table.drop(columns="site").sample(frac=1, random_state=0), groups="g").pvalue
        < 0.05
    )


def test_covariates_hold_the_level_and_keep_the_power():
    def result(rng, seed, factor=1.0):
        age = np.r_[rng.normal(size=300), 3 * rng.exponential(size=60)]
        x = rng.standard_t(4, (360, 3)) * np.repeat([1, factor], [300, 60])[:, None]
        x += np.outer(age, [1e3, -2, 1])
        labels = np.repeat([0, 1], [300, 60])
        return fs.compare(x, groups=labels, covariates=age, n_resamples=99, rng=seed)

    assert 0.025 < level(lambda *sample: result(*sample).pvalue, 400) < 0.08
    wider = result(np.random.default_rng(0), 0, 2.0)
    assert wider.pvalue == 0.01 and wider.direction.shape == (3,)


def test_a_group_that_shares_no_stratum_is_named():
    a, b = student((50, 50), 2)
    with pytest.raises(fs.InputError, match="No stratum has 2 rows of group 0"):
        fs.compare(a, b, strata=np.repeat([0, 1], 50))


def test_strata_go_with_clusters_series_covariates_and_pairs():
    rng = np.random.default_rng(0)
    table = two_factors(rng, 4.0).assign(who=np.arange(500) // 2, age=rng.normal(size=500))
    options = {"groups": "g", "columns": [*"xyz"], "strata": "site"}
    for more in ({"clusters": "who"}, {"serial": True}, {"covariates": "age"}):
        result = fs.compare(table, **options, **more)
        assert result.pvalue < 0.01 and result.entry == ("y", "y") and result.columns == (*"xyz",)
        assert fs.pairwise_test(table, test=fs.compare, **options, **more).pvalue == [result.pvalue]


@pytest.mark.parametrize(("sizes", "k"), [((6000, 9000, 40), 3), ((300, 260), 40)])
def test_every_input_form_and_any_workers_give_the_same(sizes, k, tmp_path):
    groups = student(sizes, k)
    labels = np.random.default_rng(0).permutation(np.arange(len(sizes)).repeat(sizes))
    table = np.lib.format.open_memmap(tmp_path / "rows.npy", "w+", float, (len(labels), k))
    table[labels.argsort(kind="stable")] = np.vstack(groups)
    expected = figures(fs.compare(*groups, workers=1, n_resamples=199))
    frame = pd.DataFrame(np.array(table)).rename(columns=str).assign(g=labels)
    with ThreadPoolExecutor(2) as executor:
        for x, options in [
            (table, {"groups": labels, "workers": 3}),
            (frame, {"groups": "g", "executor": executor}),
            (da.from_array(np.array(table), chunks=(len(table) // 5, k)), {"groups": labels}),
            (dd.from_pandas(frame, 4), {"groups": "g"}),
        ]:
            assert_allclose(figures(fs.compare(x, **options, n_resamples=199)), expected, rtol=1e-4)


def test_a_batch_keeps_its_failures_apart():
    a, b = (x.reshape(3, 60, 3) for x in student((180, 180), 3))
    a[1, 4, 2] = np.inf
    with pytest.warns(fs.DataWarning, match="Data set 1.*infinite"):
        batch = fs.compare(a, 2 * b)
    alone = fs.compare(a[2], 2 * b[2])
    assert figures(batch[2]) == figures(alone) and batch.parts["scale"][2] == alone.parts["scale"]
    assert np.isnan(batch.pvalue[1]) and list(batch.errors) == [1]
    assert batch.direction.shape == (3, 3) and "2 of 2 data sets" in " ".join(str(batch).split())
    assert json.loads(json.dumps(batch.to_dict(), allow_nan=False))["entry"][1] is None


def test_missing_values():
    a, b = student((200, 200), 3)
    gappy = np.vstack([a, [0, np.nan, 0]])
    with pytest.raises(fs.InputError, match=r"row 200 .*column 1"):
        fs.compare(gappy, b)
    assert fs.compare(gappy, b, nan_policy="omit").pvalue == fs.compare(a, b).pvalue
    assert "no answer" in str(fs.compare(gappy, b, nan_policy="propagate"))


@pytest.mark.filterwarnings("ignore::fastscatter.DataWarning")
@pytest.mark.parametrize(
    "change",
    [
        lambda x: x[:, :1],
        lambda x: np.c_[x, x[:, 0], x.sum(axis=1), np.ones(len(x))],
        lambda x: np.round(x / 2),
        lambda x: np.where(np.arange(len(x))[:, None] == 3, 1e200, x),
        lambda x: x * (np.arange(len(x)) % 3 == 0)[:, None],
        lambda x: x.astype(np.float32)[::-1],
    ],
    ids=["one column", "dependent", "tied", "wild row", "sparse", "float32"],
)
@pytest.mark.parametrize("n", [60, 900])
def test_needs_no_estimator_to_exist(change, n):
    a, b = student((n, n), 3)
    result = fs.compare(change(a), change(8 * b))
    assert result.pvalue < 0.01 and np.isfinite(figures(result)).all()
    assert np.isfinite(result.row_scores(change(b))).all()


def test_more_columns_than_a_matrix_may_have_are_screened_and_say_so():
    a, b = student((30, 30), 3000, degrees=30)
    b[:, 1234] *= 8
    result = fs.compare(a, b)
    assert result.entry == (1234, 1234) and "at no correlation" in " ".join(str(result).split())
    assert fs.compare(a, b + np.outer(b[:, 0], np.ones(3000))).parts["direction"] < 0.01


def test_refusals():
    with pytest.raises(fs.DegenerateDataError, match="Every column is constant"):
        fs.compare(np.ones((50, 3)), np.zeros((50, 3)))
    with pytest.raises(fs.InputError, match=r"past its limit of 100,000,000.*wide_test"):
        fs.compare(*np.broadcast_to(1.0, (200, 5, 800)))
    with pytest.raises(fs.InputError, match="needs two columns"):
        fs.compare(*student((50, 50), 1), hypothesis="correlation")


def test_the_result_pickles_by_public_names_and_is_json():
    a, b = student((200, 200), 3)
    result = fs.compare({"<a>": a, "b": 2 * b})
    stored = pickle.dumps(result)
    assert b"fastscatter._" not in stored
    assert_allclose(pickle.loads(stored).row_scores(b), result.row_scores(b))
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["parts"] == result.parts
    assert "&lt;a&gt;" in result._repr_html_() and result.pvalue == min(result.parts.values())


def test_groups_too_small_for_blocks_are_sent_to_a_test_that_has_some_power():
    a, b = student((5, 5), 20, degrees=30)
    with pytest.warns(fs.DataWarning, match="no p-value can be below 0.33") as caught:
        fs.compare(a, 100 * b)
    assert getattr(fs, caught[0].message.remedies[0].test)(a, 100 * b).scale.pvalue < 0.05


def test_each_data_set_of_a_stack_gets_the_result_that_it_would_get_alone():
    a, b = fs.sample(fs.Student(4), 24_000, 3, rng=0).reshape(2, 30, 400, 3)
    b[::3, :, 0] *= 1.2
    b[4, 7, 1] = np.nan
    a[5, :, 2] = b[5, :, 2] = 1.0
    a[6], b[6] = a[6] > 1, b[6] > 1
    with pytest.warns(fs.DataWarning, match="1 of 30 data sets drew a warning. Data set 5"):
        batch = fs.compare(a, b, nan_policy="omit")
    assert max(batch.n_resamples) > 999  # some were pooled
    for i in {*range(30)} - {5}:
        assert batch[i].to_dict() == fs.compare(a[i], b[i], nan_policy="omit").to_dict(), i
