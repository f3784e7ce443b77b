"""Spreads and correlations by column: their values, their errors, and hard inputs."""

import dataclasses
import itertools
import json
import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastscatter as fs
from datasets import load, path_of
from generators import autoregressive

FIGURES = [field.name for field in dataclasses.fields(fs.Differences)][:8]


def groups_of(*sizes, k=3, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.standard_t(4, (n, k)) @ np.tri(k).T for n in sizes]


def assert_same(a, b, rtol=1e-9):
    for name in FIGURES:
        assert_allclose(getattr(a, name), getattr(b, name), rtol=rtol, atol=1e-12, err_msg=name)


def words(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("decimals", [0, 3, 15])
@pytest.mark.parametrize("n", [5, 64, 1024, 17_000])
def test_correlations_are_those_of_kendalls_tau(n, decimals):
    groups = [x.round(decimals) for x in groups_of(n, 65)]
    for x, correlation in zip(groups, fs.differences(*groups).correlation, strict=True):
        for a, b in itertools.product(range(3), repeat=2):
            tau = stats.kendalltau(x[:, a], x[:, b]).statistic
            assert correlation[a, b] == pytest.approx(np.sin(np.pi / 2 * tau), abs=1e-12)


def test_spreads_are_mean_distances_between_trimmed_values():
    groups, sizes = groups_of(80, 200), [80, 200]
    distances = []
    for x, n in zip(groups, sizes, strict=True):
        kept = np.sort(x, axis=0)[(cut := round(0.075 * n)) : -cut]
        distances.append(np.abs(kept[:, None] - kept).mean(axis=(0, 1)))
    result = fs.differences(*groups)
    pooled = stats.gmean(distances, weights=np.c_[sizes])
    assert_allclose(result.spread, distances / pooled, rtol=1e-12)
    assert_allclose(result.scale, stats.gmean(result.spread, axis=1), rtol=1e-12)


def test_rows_of_equal_influence_leave_an_interval_its_width():
    result = fs.differences(*np.random.default_rng(221).standard_normal((2, 6, 30)))
    widths = np.ptp(result.correlation_interval[:, *np.triu_indices(30, 1)], axis=-1)
    assert result.correlation_pvalue.min() > 0.05 and widths.min() > 0.1


def test_one_row_with_two_rare_values_is_no_find():
    a, b = np.zeros((2, 40, 2))
    a[0], b[0, 0], b[1, 1] = 1, 1, 1  # as one sample in 40 has it by chance
    assert fs.differences(a, b, adjust="none").correlation_pvalue[0, 1] > 1 / 40


def test_the_summary_says_where_tails_differ():
    rng = np.random.default_rng(0)
    light, heavy = rng.standard_normal((2, 2000, 12))
    heavy[:, 3] = rng.standard_cauchy(2000)
    result = fs.differences({"light": light, "few": heavy[:20], "heavy": heavy / 9})
    assert "heavier in group heavy than in group light" in words(result)
    assert words(pickle.loads(pickle.dumps(result))) == words(result)


def test_a_wider_column_is_found_and_moves_nothing_else():
    a, b = groups_of(300, 200)
    plain, wider = (
        fs.differences(a, b, adjust="none"),
        fs.differences(a, b * [1, 2, 1], adjust="none"),
    )
    assert_allclose(
        wider.spread[1] / wider.spread[0], plain.spread[1] / plain.spread[0] * [1, 2, 1]
    )
    assert_array_equal(wider.correlation_interval, plain.correlation_interval)
    assert_array_equal(wider.correlation_pvalue, plain.correlation_pvalue)
    assert wider.spread_pvalue[1] < 1e-8 and wider.largest(1) == [(1, 1)]
    assert "differ in 1 of 3 spreads" in words(wider) and "p-value spread of 0" in words(wider)


def test_the_adjustment_is_over_spreads_and_correlations_together():
    values, labels = load("iris")
    raw, adjusted = (
        fs.differences(values, groups=labels, adjust=a) for a in ("none", "bonferroni")
    )
    assert_allclose(adjusted.spread_pvalue, np.minimum(10 * raw.spread_pvalue, 1))
    assert_allclose(adjusted.correlation_pvalue, np.minimum(10 * raw.correlation_pvalue, 1))


def test_subjects_in_both_groups_sharpen_the_comparison():
    a, noise = groups_of(300, 300)
    b, subjects = 1.05 * (a + 0.05 * noise), np.arange(300)
    assert fs.differences(a, b).spread_pvalue.min() > 0.5
    assert fs.differences(a, b, clusters=[subjects, subjects]).spread_pvalue.max() < 1e-4
    copies = fs.differences(a, a + 1, clusters=[subjects, subjects])
    assert copies.spread_pvalue.min() > 0.99 and copies.correlation_pvalue.min() > 0.99


def test_series_are_noticed_and_short_ones_doubted():
    a, b = autoregressive(0.8, (2, 3000, 2))
    with pytest.warns(fs.CalibrationWarning, match="Neighbouring") as caught:
        naive = fs.differences(a, b)
    result = fs.differences(a, b, **caught[0].message.remedies[0].options)
    assert np.ptp(result.scale_interval[0]) > 1.5 * np.ptp(naive.scale_interval[0])
    with pytest.warns(fs.CalibrationWarning, match="Longer series"):
        fs.differences(*autoregressive(0.98, (2, 300, 4)), serial=True)


def test_units_order_and_form_do_not_matter():
    a, b = groups_of(12_000, 90)
    result = fs.differences(a, b)
    assert_same(
        fs.differences(a[::-1] * [1e-150, 1, 1e150], b * [1e-150, 1, 1e150] + [0, 9, 0]), result
    )
    assert_same(fs.differences(a + 1e9, b + 1e9), result, rtol=1e-3)
    assert_same(fs.differences(a, b, workers=1), result, rtol=0)
    assert_same(fs.differences(da.from_array(a, (5000, 3)), da.from_array(b)), result)
    assert fs.differences({"x": a, "y": b}).labels == ("x", "y")


@pytest.mark.parametrize("n", [14, 20, 40, 100])
def test_a_wild_row_counts_like_any_far_one(n):
    a, b = groups_of(n, 100)
    far, wild = a.copy(), a.copy()
    far[0], wild[0] = 1e3, 1.7e308
    assert_same(fs.differences(wild, b), fs.differences(far, b))


def test_one_column_more_columns_than_rows_and_copies():
    a, b = groups_of(30, 30, k=70)
    assert np.isfinite(fs.differences(a, b).correlation_interval).all()
    one = fs.differences(a[:, 0], 9 * b[:, 0])
    assert one.spread_pvalue[0] < 1e-6 and "1 of 1 spread." in words(one)
    c = groups_of(200)[0]
    assert (
        fs.differences(a[:, [0, 0]] ** [1, 3], c[:, [0, 0]] ** [1, 3]).correlation_pvalue[0, 1] == 1
    )
    assert fs.differences(a[:, [0, 0]] ** [1, 3], c[:, :2]).correlation_pvalue[0, 1] < 1e-6


def test_a_rare_value_still_has_a_spread():
    rng = np.random.default_rng(0)
    a, b = (rng.random((4000, 1)) < p for p in (0.02, 0.06))
    result = fs.differences(a * 1.0, b * 1.0)
    assert result.spread[1, 0] / result.spread[0, 0] == pytest.approx(b.var() / a.var())


def test_a_constant_column_and_a_tiny_group_are_named():
    a, b, c = groups_of(50, 60, 70)
    c[:, 1] = 7
    with pytest.warns(fs.DataWarning, match="column 1 are equal within group 2"):
        result = fs.differences(a, b, c, adjust="none")
    assert result.spread[2, 1] == 0 and np.isnan(result.correlation[2, 0, 1])
    assert_allclose(result.spread[:2, 1], fs.differences(a, b).spread[:, 1])
    assert np.isfinite(result.scale_interval).all() and "all equal: column 1." in words(result)
    json.dumps(result.to_dict(), allow_nan=False)
    with pytest.warns(fs.DataWarning, match="leaves out 1, with 3"):
        assert fs.differences(a, b[:3], b).labels == (0, 2)


def test_bad_input():
    a, b = groups_of(50, 50)
    for message, samples, options in [
        ("confidence", (a, b), {"confidence": 95}),
        ("adjust", (a, b), {"adjust": "sidak"}),
        ("batch of 1", (a[None], b[None]), {}),
        ("fewer than two groups", (a, b[:4]), {}),
        ('nan_policy="omit"', (a, np.where(b > 2, np.nan, b)), {}),
        ("infinite", (a, np.where(b > 2, np.inf, b)), {"nan_policy": "omit"}),
        ("not both", (a, b), {"serial": True, "clusters": np.arange(100)}),
        ("2 clusters in a group", (a, b), {"clusters": np.arange(100) // 50}),
    ]:
        with pytest.raises(ValueError, match=message):
            fs.differences(*samples, **options)


@pytest.mark.parametrize("backend", ["pandas", "polars", "pyarrow"])
def test_the_frame_holds_every_figure(backend):
    result = fs.differences(pd.read_csv(path_of("penguins")), groups="species", nan_policy="omit")
    frame = result.to_frame(backend)
    frame = frame if backend == "pandas" else frame.to_pandas()
    assert len(frame) == 3 * (1 + 4 + 6)
    rows = frame[frame.group == "Gentoo"].set_index(["measure", "column", "other_column"])
    *_, row = rows.to_numpy()[:, 1:].tolist()
    assert rows.index[-1] == ("correlation", "flipper_length_mm", "body_mass_g")
    ends = result.correlation_interval[2, 2, 3]
    assert row == [result.correlation[2, 2, 3], *ends, result.correlation_pvalue[2, 3]]
    assert_array_equal(
        frame.high[frame.measure == "spread"], result.spread_interval[..., 1].T.ravel()
    )


def test_it_prints_briefly_pickles_and_keeps_text_as_text():
    x = np.random.default_rng(0).normal(size=(4000, 30))
    labels = np.array([f"<b>{i}\x1b" for i in range(40)]).repeat(100)
    result = fs.differences(x, groups=labels)
    assert "does not prove them equal" in words(result) and len(str(result).splitlines()) < 22
    assert "\x1b" not in str(result) and "&lt;b&gt;" in result._repr_html_()
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
