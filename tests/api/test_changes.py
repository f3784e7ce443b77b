"""`change_points` finds changes in scatter and nothing else, and says when it cannot."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import fastscatter as fs
from generators import series

quietly = pytest.mark.filterwarnings("ignore::fastscatter.CalibrationWarning")


def noise(n=2000, k=3, seed=0):
    return np.random.default_rng(seed).standard_normal((n, k))


def doubled(n=2000, k=3):
    x = noise(n, k)
    x[3 * n // 5 :, -1] *= 2
    return x


def assert_near(result, truth, rows=40):
    assert len(result.positions) == len(truth)
    assert np.abs(result.positions - truth).max() <= rows


@quietly
def test_volatility_counts_as_change_only_without_serial():
    each = [series("GARCH(0.08, 0.9)", 2000, 4, seed)[0] for seed in range(30)]
    assert sum(fs.change_points(x, serial=False).pvalue <= 0.05 for x in each[:5]) >= 4
    assert sum(fs.change_points(x).pvalue <= 0.05 for x in each) <= 5


def test_changes_that_mask_each_other():
    x = noise(8000) * np.repeat([1, 1.6] * 8, 500)[:, None]
    result = fs.change_points(x, alpha=0.01)
    assert_near(result, np.arange(500, 8000, 500), 60)
    assert result.pvalues.max() <= 0.01


def test_each_change_is_described():
    x = noise(6000, 4)
    x[1500:, 1] = 0.8 * x[1500:, 0] + 0.6 * x[1500:, 1]
    x[3000:, 3] *= 2
    x[4500:] *= 2
    result = fs.change_points(pd.DataFrame(x, columns=list("abcd")), alpha=0.01)
    assert_near(result, [1500, 3000, 4500])
    assert result.descriptions[:2] == ("covariance of a and b", "spread of d")
    assert float(result.descriptions[2].removeprefix("overall spread × ")) == pytest.approx(2, 0.06)
    assert [comparison.labels for comparison in result.comparisons] == [("before", "after")] * 3
    sizes_before = [comparison.sizes[0] for comparison in result.comparisons]
    assert sizes_before == [*np.diff(result.positions, prepend=0)]
    assert "spread of d" in repr(result) and "spread of d" in result._repr_html_()


def test_a_gross_change_is_placed_on_its_row():
    x = noise(3000, 8)
    x[1237:] *= 10
    assert fs.change_points(x, alpha=0.01).positions.tolist() == [1237]


def test_a_change_of_tails_alone():
    x = np.vstack([noise(2000, 4), fs.sample(fs.Student(2), 2000, 4, rng=0) / 1.2])
    result = fs.change_points(x, alpha=0.01)
    ((low, high),) = result.intervals
    assert 1800 < low <= 2000 <= high < 2200
    assert result.descriptions == ("tails",)


@pytest.mark.parametrize(
    ("hypothesis", "truth"),
    [("equal", [1000, 2000, 3000]), ("proportional", [2000, 3000]), ("correlation", [3000])],
)
def test_a_hypothesis_leaves_some_changes_free(hypothesis, truth):
    x = noise(4000)
    x[3000:, 1] = 0.8 * x[3000:, 0] + 0.6 * x[3000:, 1]
    x[2000:, 2] *= 3
    x[1000:] *= 3
    assert_near(fs.change_points(x, alpha=0.01, hypothesis=hypothesis), truth)


def test_min_size_keeps_changes_apart():
    x = noise(3000)
    x[1000:1200] *= 3
    x[2850:] *= 3
    assert_near(fs.change_points(x, alpha=0.01), [1000, 1200, 2850])
    result = fs.change_points(x, min_size=500)
    assert len(result.positions) and np.diff([0, *result.positions, 3000]).min() >= 500


@pytest.mark.parametrize(
    "form",
    [
        lambda x: x * [1e150, 1e-150, 1],
        lambda x: x + 1e9,
        lambda x: np.asfortranarray(x, np.float32),
        lambda x: np.column_stack([x, np.ones(len(x))]),
        lambda x: np.where(np.arange(len(x))[:, None] == 0, 1e200, x),
        lambda x: x[:, -1],
    ],
)
def test_hard_forms_of_the_same_series(form):
    x = form(doubled())
    before = x.copy()
    assert_near(fs.change_points(x, alpha=0.01), [1200])
    np.testing.assert_array_equal(x, before)


def test_a_constant_stretch_is_a_change():
    x = noise()
    x[700:1300] = 0
    assert_near(fs.change_points(x, alpha=0.01), [700, 1300], 10)


def test_more_columns_than_rows():
    x = noise(200, 1100)
    x[120:] *= 1.2
    assert fs.change_points(x, alpha=0.01).positions.tolist() == [120]


def test_workers_do_not_matter_and_results_can_be_stored():
    one, two = (fs.change_points(doubled(), workers=workers) for workers in (1, 2))
    stored = pickle.dumps(two)
    assert b"fastscatter._" not in stored
    assert json.dumps(pickle.loads(stored).to_dict(), allow_nan=False) == json.dumps(one.to_dict())


@pytest.mark.parametrize("as_index", [True, False])
def test_times_and_positions_count_omitted_rows(as_index):
    days = pd.date_range("2020-01-01", periods=2000)
    frame = pd.DataFrame(doubled(), columns=list("abc")).assign(day=days)
    frame.loc[100:299, "a"] = np.nan
    frame = frame.set_index("day") if as_index else frame
    with pytest.raises(fs.InputError, match=r"row 100 .*'a'.*nan_policy=\"omit\""):
        fs.change_points(frame)
    result = fs.change_points(frame, alpha=0.01, nan_policy="omit")
    complete = fs.change_points(frame.dropna(), alpha=0.01)
    assert result.positions.tolist() == (complete.positions + 200).tolist() != []
    assert (result.n, result.n_dropped) == (2000, 200)
    assert result.times[0] == days[result.positions[0]]
    assert list(result.time_intervals[0]) == list(days[result.intervals[0]])
    assert result.to_dict()["times"] == [str(day.date()) for day in days[result.positions]]
    assert fs.change_points(frame, columns=["b"], alpha=0.01).times.shape == (0,)
    assert fs.change_points(doubled()).times is None


def test_unsorted_times_draw_a_warning():
    frame = pd.DataFrame(noise(300), index=pd.date_range("2020-01-01", periods=300))
    with pytest.warns(fs.DataWarning, match="out of order"):
        fs.change_points(frame.sample(frac=1, random_state=0))


@pytest.mark.parametrize("n", [2, 3, 9, 16, 30])
def test_a_series_that_is_too_short_says_so(n):
    x = noise(n)
    x[n // 2 :] *= 100
    with pytest.warns(fs.DataWarning, match="no change can be found.*longer series"):
        result = fs.change_points(x)
    assert result.pvalue >= result.pvalue_floor > 0.05 and result.intervals.shape == (0, 2)
    assert "too short to tell" in repr(result)


def test_advice_works():
    with pytest.warns(fs.DataWarning, match="no change can be found") as caught:
        fs.change_points(doubled(), min_size=1500)
    assert_near(fs.change_points(doubled(), **caught[0].message.remedies[0].options), [1200])
    swinging = series("GARCH(0.08, 0.9)", 1000, 5, 0)[0]
    with pytest.warns(fs.CalibrationWarning, match="stays high or low") as caught:
        fs.change_points(swinging)
    with warnings.catch_warnings(action="error"):
        assert len(fs.change_points(swinging, **caught[0].message.remedies[0].options).positions)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.ones((50, 2)), {}, "Every column is constant"),
        (noise(1), {}, "two complete rows"),
        (noise(60).reshape(2, 30, 3), {}, "batch of 2"),
        (np.where(noise() > 3, np.inf, 0), {"nan_policy": "omit"}, "infinite"),
        (noise(), {"alpha": 5}, "alpha"),
        (noise(), {"min_size": 0}, "min_size"),
        (noise(), {"nan_policy": "propagate"}, "'raise', 'omit'"),
        (noise(k=1), {"hypothesis": "correlation"}, "two columns"),
    ],
)
def test_bad_input(x, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.change_points(x, **options)


def test_times_that_fall_draw_a_warning():
    x = np.random.default_rng(0).normal(size=(400, 2))
    newest_first = pd.DataFrame(x, index=pd.date_range("2020-01-01", periods=400)[::-1])
    with pytest.warns(fs.DataWarning, match="before and after are swapped"):
        fs.change_points(newest_first)
    fs.change_points(newest_first.sort_index())


def test_a_constant_column_is_named():
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 2)), columns=["a", "b"])
    with pytest.warns(fs.DataWarning, match="No value differs in column 'b', so"):
        fs.change_points(x.assign(b=1.5))
    fs.change_points(x.assign(b=np.arange(400) == 7))
