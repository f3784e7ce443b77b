"""Redundant and nearly dependent columns, small groups, and advice that works."""

import warnings
from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import pytest

import fastscatter as fs
from datasets import DATA, load_groups
from fastscatter.cli import main
from generators import shares
from public_tests import asymptotic, every_test

pytestmark = pytest.mark.filterwarnings("error::fastscatter.DataWarning")
rank_test = asymptotic("rank_test")


def draw(*sizes, k=3, seed=0):
    rng = np.random.default_rng(seed)
    return [fs.sample(fs.Student(6), n, k, rng=rng) for n in sizes]


def padded(x):
    """With a constant first, and a copy last."""
    return np.concatenate([0 * x[..., :1] + 0.1, x, 3 * x[..., 1:2]], axis=-1)


def table(name):
    return pd.read_csv(DATA / "failing" / f"{name}.csv")


@every_test
@pytest.mark.parametrize("n", [60, 60_000])
def test_redundant_columns_are_left_out_in_one_step(test, n):
    groups = draw(n, n + 9)
    totals = [np.c_[padded(x), x.sum(axis=1)] + i for i, x in enumerate(groups)]
    with pytest.warns(fs.DataWarning, match="Column 0 is constant.*Left out") as caught:
        result = test(*totals)
    assert len(caught) == 1 and caught[0].message.columns == result.columns_left_out
    assert sorted(result.columns + result.columns_left_out) == [*range(6)]
    assert result.df == 6 and result.statistic == pytest.approx(test(*groups).statistic, rel=1e-6)
    assert "Left out" in repr(result)


@pytest.mark.parametrize("column", [0, 4])
def test_one_exception_among_many_rows_keeps_its_column(column):
    a, b = map(padded, draw(150_000, 150_000))
    a[1, column] += 1.0  # between the rows that a diagnosis samples
    with pytest.warns(fs.DataWarning):
        assert fs.gaussian_test(a, b).columns_left_out == (4 - column,)


def test_known_locations_and_a_single_remaining_column():
    a, b = draw(30, 30)
    known = np.zeros((2, 3))
    with pytest.warns(fs.DataWarning):
        result = rank_test(padded(a), padded(b), location=padded(known))
        single = rank_test(a[:, [0, 0]], b[:, [0, 0]], combine="fisher")
    assert result.statistic == pytest.approx(rank_test(a, b, location=known).statistic)
    assert single.pvalue == pytest.approx(rank_test(a[:, 0], b[:, 0]).pvalue)


@pytest.mark.parametrize("sets", [3, 100])
def test_a_batch_leaves_out_what_all_its_data_sets_can_spare(sets):
    x = np.random.default_rng(0).normal(size=(2, sets, 20, 3))
    with pytest.warns(fs.DataWarning, match="Left out columns 0, 4"):
        assert rank_test(*padded(x)).statistic == pytest.approx(rank_test(*x).statistic)
    x[:, 1, :, 2] = 0
    with pytest.warns(fs.DataWarning, match="1 of .* could not be tested.*columns=\\[0, 1\\]"):
        assert list(rank_test(*x).errors) == [1]


def test_a_batch_keeps_a_column_that_one_data_set_needs():
    x = np.random.default_rng(0).normal(size=(2, 2, 30, 4))
    x[:, 0, :, 0] = x[:, 1, :, 1] = 7
    with pytest.warns(fs.DataWarning, match="2 of 2 data sets could not be tested"):
        result = rank_test(*x)
    assert result.columns_left_out == () and "Column 1 is constant" in result.errors[1]


def test_a_batch_finds_the_column_that_unlike_relations_share():
    x = np.random.default_rng(0).normal(size=(2, 2, 30, 3))
    x[:, 0, :, 1], x[:, 1, :, 2] = x[:, 0, :, 0], x[:, 1, :, 0]
    with pytest.warns(fs.DataWarning, match="Left out column 0"):
        result = rank_test(*x)
    assert result.statistic == pytest.approx(rank_test(*x[..., 1:]).statistic)


@pytest.mark.parametrize("k", [1, 3])
def test_dask_leaves_out_columns_and_lone_rows(k):
    lone, *groups = draw(1, 40, 50, k=k)
    x = np.vstack([lone, *groups])
    x, labels = np.c_[x, 2 * x[:, 0], np.ones(91)], np.repeat([0, 1, 2], [1, 40, 50])
    with pytest.warns(fs.DataWarning):
        result = rank_test(da.from_array(x, chunks=(25, -1)), groups=labels)
    assert (result.groups_left_out, result.columns_left_out) == ((0,), (k, k + 1))
    assert result.statistic == pytest.approx(rank_test(*groups).statistic, rel=1e-6)


def test_pairs_leave_out_their_own_columns_with_one_warning():
    groups = [padded(x) for x in draw(40, 40, 40)]
    groups[2][:, 0] = draw(40, k=1, seed=1)[0][:, 0]
    with pytest.warns(fs.DataWarning, match="3 of 3 pairs") as caught:
        pairs = fs.pairwise_test(*groups, test=fs.pseudo_gaussian_test)
    assert len(caught) == 1 and pairs.columns_left_out == (4,) and pairs.columns == (0, 1, 2, 3)
    assert pairs.to_frame()["df"].tolist() == [6, 10, 10] and "6 to 10 df" in repr(pairs)


@pytest.mark.parametrize(
    "test",
    [partial(rank_test, location="pooled"), fs.box_m_test, fs.wide_test, fs.pairwise_test],
)
def test_a_group_of_one_row(test):
    a, lone, b = draw(30, 1, 30)
    with pytest.warns(fs.DataWarning, match="no spread: group 1 has 1"):
        result = test(a, lone, b)
    assert (result.labels, result.groups_left_out) == ((0, 2), (1,))
    assert result.statistic == test(a, b).statistic
    with pytest.raises(fs.DegenerateDataError, match="'a' has 100, group 'b' has 1"):
        test(table("one_row_group"), groups="group")


def test_one_row_has_a_spread_about_a_known_location():
    assert rank_test(*draw(30, 1), location=np.zeros((2, 3))).labels == (0, 1)


@every_test
@pytest.mark.filterwarnings("ignore::fastscatter.CalibrationWarning")
@pytest.mark.parametrize(("name", "exact"), [("procrustes_exact", 3), ("shares_1dp_vs_2dp", 0)])
def test_nearly_dependent_columns(test, name, exact):
    with pytest.warns(fs.DataWarning) as caught:
        result = test(table(name), groups="group")
    (near,) = (w.message for w in caught if "in 1 direction" in str(w.message))
    assert len(result.columns_left_out) == exact and result.pvalue < 0.01
    assert test(table(name), groups="group", **near.remedies[0].options).pvalue > 0.05


@pytest.mark.parametrize("involved", [2, 80])
def test_one_nearly_dependent_column_among_many(involved):
    groups = draw(500, 500, k=81)
    assert rank_test(*groups).columns_left_out == ()
    for x in groups:
        x[:, -1] = x[:, :involved].sum(axis=1) / involved**0.5 + 0.01 * x[:, -1]
    with pytest.warns(fs.DataWarning, match="in 1 direction"):
        rank_test(*groups)


def test_nearly_dependent_columns_in_a_batch():
    rng = np.random.default_rng(0)
    x = np.array([shares(rng), rng.normal(size=(2, 40, 5))]).swapaxes(0, 1)
    with pytest.warns(fs.DataWarning, match="1 of 2 data sets.*Data set 0.*nearly constant"):
        fs.gaussian_test(*x)


def test_correlated_measurements_and_outliers_draw_no_warning():
    a, b = draw(80, 80, k=6)
    factor = [x + 25 * x[:, :1] for x in (a, b)]
    pair = [np.c_[x, x[:, 0] + 0.05 * x[::-1, 1]] for x in (a, b)]
    for groups in (factor, pair, load_groups("penguins"), (np.vstack([a[2:], 1e4 * a[:2]]), b)):
        assert fs.gaussian_test(*groups).columns_left_out == ()


@pytest.mark.filterwarnings("ignore:Neighbouring rows")  # these sets are in no random order
def test_scikit_learns_data():
    datasets = pytest.importorskip("sklearn.datasets")
    for x, labels in (
        datasets.load_wine(return_X_y=True),
        datasets.load_breast_cancer(return_X_y=True),
    ):
        assert fs.pseudo_gaussian_test(x, groups=labels).columns_left_out == ()
    x, labels = datasets.load_digits(return_X_y=True)
    with pytest.raises(fs.DegenerateDataError, match=r"columns 0, 32, 39.*wide_test"):
        fs.box_m_test(x, groups=labels)
    assert fs.wide_test(x, groups=labels, n_resamples=99).shape.pvalue == 0.01


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("rare_dummy", "column 'x4'"),
        ("mostly_tied_rows", "lie on one point"),
        ("more_columns_than_rows", "k = 100.*'a' has 12.*wide_test"),
        ("shares_three_parts_1dp", "sum of them is nearly constant"),
    ],
)
def test_each_remedy_of_a_refusal_works(name, cause):
    with pytest.raises(fs.DegenerateDataError, match=cause) as refusal:
        fs.rank_test(table(name), groups="group")
    assert refusal.value.remedies
    for remedy in refusal.value.remedies:
        test = getattr(fs, remedy.test or "rank_test")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fs.DataWarning)
            assert test(table(name), groups="group", n_resamples=99, **remedy.options).pvalue > 0.01


@pytest.mark.filterwarnings(
    "ignore::fastscatter.ConvergenceWarning", "ignore:.*too few for a shape"
)
def test_auto_is_the_papers_fit_where_that_exists_and_else_pooled():
    warnings.filterwarnings("ignore", ".*too few for a shape")
    x = np.random.default_rng(0).normal(size=(2, 30, 6, 4))
    batch = rank_test(*x)
    assert set(batch.location) == {"group", "pooled"}
    for b, location in enumerate(batch.location):
        assert batch.statistic[b] == pytest.approx(rank_test(*x[:, b], location=location).statistic)
        if location == "pooled":
            assert "Locations: pooled" in repr(rank_test(*x[:, b]))
            with pytest.raises(fs.DegenerateDataError, match='location="pooled"'):
                rank_test(*x[:, b], location="group")


def test_six_rows_warn_of_their_power():
    with pytest.warns(fs.DataWarning, match="too few for a shape.*wide_test"):
        rank_test(*draw(6, 6, k=4), location="pooled")


@pytest.mark.filterwarnings("ignore::fastscatter.DataWarning")
def test_the_command_plots_what_it_tested(tmp_path, capsys):
    path, image = str(DATA / "failing" / "procrustes_exact.csv"), tmp_path / "out.png"
    assert (
        main(["test", path, "--group", "group", "--plot", str(image), "--plot-kind", "distances"])
        == 0
    )
    assert "Left out" in capsys.readouterr().out and image.stat().st_size > 0
