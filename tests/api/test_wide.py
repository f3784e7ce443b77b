"""The test for any number of columns."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import pytest

import fastscatter as fs
from datasets import DATA
from fastscatter.cli import main
from generators import like_groups
from probes import traced

wide_test = partial(fs.wide_test, n_resamples=99)
both_methods = pytest.mark.parametrize("method", ["permutation", "block-permutation"])


def draw(sizes, k, kind="t3", correlated=False, seed=0):
    return like_groups(kind, sizes, k, correlated, np.random.default_rng(seed))


def figures(result):
    return [result.statistic, result.scale.statistic, result.shape.statistic, result.pvalue]


@pytest.mark.parametrize(("sizes", "k"), [((20, 31), 700), ((5, 9, 14), 40), ((40, 17), 3)])
@pytest.mark.parametrize(("kind", "correlated"), [("Cauchy", False), ("lognormal", True)])
def test_agrees_with_the_reference(sizes, k, kind, correlated):
    groups = draw(sizes, k, kind, correlated)
    twin = fs.reference.wide_test(*groups, n_resamples=0)
    wanted = [twin.statistic, twin.scale_statistic, twin.shape_statistic]
    assert figures(wide_test(*groups))[:3] == pytest.approx(wanted, rel=1e-7, abs=1e-9)


def test_the_pvalue_agrees_with_the_references_own_permutations():
    a, b = draw((12, 15), 60)
    b = b + 0.3 * b[:, ::-1]
    ours, twin = fs.wide_test(a, b, n_resamples=9999), fs.reference.wide_test(a, b, n_resamples=599)
    error = np.sqrt(ours.pvalue * (1 - ours.pvalue) / 599)
    assert abs(ours.pvalue - twin.pvalue) < 4 * error + 1 / 600
    assert ours.pvalue == (1 + (ours.null_distribution >= ours.statistic - 1e-9).sum()) / 10_000


@both_methods
def test_units_locations_and_constant_columns_change_nothing(method):
    groups, rng = draw((16, 24), 90), np.random.default_rng(1)
    units = rng.choice([-1, 1], 90) * 10.0 ** rng.uniform(-150, 150, 90)
    moved = [np.c_[(x + 100 * rng.normal(size=90)) * units, np.ones(len(x))] for x in groups]
    wanted = figures(wide_test(*groups, method=method))
    assert figures(wide_test(*moved, method=method)) == pytest.approx(wanted, rel=1e-7)


def test_the_refit_does_not_depend_on_the_order_of_rows_or_groups():
    a, b = draw((16, 24), 90)
    assert figures(wide_test(b[::-1], a))[:3] == pytest.approx(figures(wide_test(a, b))[:3])


@both_methods
def test_one_row_at_1e200_leaves_the_difference_in_sight(method):
    a, b = draw((40, 40), 100, "Gaussian")
    a[3] *= 1e200
    assert fs.wide_test(a, b + b[:, ::-1], method=method).shape.pvalue <= 0.02


@pytest.mark.parametrize("n", [20, 300])
def test_a_constant_column_beside_a_single_one_changes_no_pvalue(n):
    a, b = draw((n, n), 1)
    alone = fs.wide_test(a, 1.3 * b)
    padded = fs.wide_test(np.c_[a, np.ones(n)], np.c_[1.3 * b, np.zeros(n)])
    assert (padded.pvalue, padded.pvalue_asymptotic) == (alone.pvalue, alone.pvalue_asymptotic)


def test_cells_within_donors_draw_a_warning_and_hold_the_level_as_clusters():
    def donors(seed):
        rng = np.random.default_rng(seed)
        rows = rng.normal(size=(160, 60)) + rng.normal(size=(16, 60)).repeat(10, axis=0)
        return np.split(rows, 2)

    with pytest.warns(fs.CalibrationWarning, match="clusters"):
        assert fs.wide_test(*donors(0)).pvalue < 0.01
    ids = np.arange(16).repeat(10)
    pvalues = [wide_test(*donors(seed), clusters=ids, rng=seed).pvalue for seed in range(400)]
    assert 0.02 < np.mean(np.array(pvalues) <= 0.05) < 0.08
    a, b = donors(0)
    assert fs.wide_test(a, 3 * b, clusters=ids).pvalue < 0.01


@pytest.mark.parametrize(("n", "k"), [(10, 120_000), (40_000, 6)])
def test_the_larger_square_is_never_held(n, k):
    groups = draw((n, n), k, "Gaussian")
    wide_test(*draw((9, 9), 3)), wide_test(*draw((30, 30), 3), block_size=3)  # compiles
    result, peak = traced(wide_test, 1.1 * groups[0], groups[1])
    assert result.scale.pvalue == 0.01 and peak < 8 * 8 * 2 * n * k


@both_methods
def test_every_input_form_and_any_workers(method):
    a, b = draw((14, 18), 50)
    x, labels = np.vstack([a, b]), np.repeat(["a", "b"], [14, 18])
    test = partial(wide_test, method=method, n_resamples=999)
    wanted = figures(test(a, b, workers=1))
    with ThreadPoolExecutor(2) as executor:
        results = [
            test({"a": a, "b": b}, workers=3),
            test(pd.DataFrame(x).assign(g=labels), groups="g", executor=executor),
            test(da.from_array(x, chunks=(9, 50)), groups=labels),
            test(np.vstack([a, np.full(50, np.nan)]), b, nan_policy="omit"),
        ]
    assert [figures(result) for result in results] == [wanted] * 4


def test_batches_pairs_and_missing_values():
    x = np.array(draw((12,) * 6, 40)).reshape(3, 2, 12, 40)
    pairs = fs.pairwise_test(*x[:, 0], test=wide_test)
    assert pairs.statistic[1] == wide_test(x[0, 0], x[2, 0]).statistic
    x[0, 1, 2, 7] = np.nan
    batch = wide_test(*x, nan_policy="propagate")
    assert batch.pvalue[0] == wide_test(*x[:, 0]).pvalue and np.isnan(batch.pvalue[1])
    with pytest.raises(fs.InputError, match=r"row 2 .*column 7"):
        wide_test(*x[:, 1])


def test_the_result_has_no_matrices():
    result = pickle.loads(pickle.dumps(wide_test(*draw((9, 9, 9), 30))))
    assert result.fit.shape is result.scatter_matrices is result.group_contributions is None
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["pvalue"] == result.pvalue
    assert "30 columns" in repr(result) and result.fit.locations.shape == (3, 30)
    assert wide_test(*draw((9, 9), 1)).shape is None


def test_too_few_blocks_draw_a_warning_whose_remedy_has_power():
    a, b = draw((7, 7), 400, "sparse")
    with pytest.warns(fs.DataWarning, match="no p-value can be below") as caught:
        assert fs.wide_test(a, 100 * b).pvalue > 0.05
    assert fs.wide_test(a, 100 * b, **caught[0].message.remedies[0].options).pvalue < 0.05


@pytest.mark.filterwarnings("ignore:With so few rows:fastscatter.DataWarning")
def test_refusals():
    with pytest.raises(fs.DegenerateDataError, match="Every column is constant"):
        wide_test(np.ones((5, 9)), np.zeros((5, 9)))
    with pytest.raises(fs.InputError, match="limit of 2,000,000"):
        wide_test(*np.broadcast_to(1.0, (2, 5, 2_000_001)))
    for sizes in ((2, 9), (2000, 2000)):
        with pytest.raises(fs.InputError) as refusal:
            wide_test(*draw(sizes, 2), method="permutation")
        assert wide_test(*draw(sizes, 2), **refusal.value.remedies[0].options).blocks.size >= 2


def test_the_command_finds_a_thousandfold_spread_in_tiny_groups(capsys):
    path = str(DATA / "failing" / "tiny_groups_sd_x1000.csv")
    assert main(["test", path, "--group", "group"]) == 0
    assert "--test wide" in capsys.readouterr().err
    assert main(["test", path, "--group", "group", "--test", "wide", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["pvalue"] < 0.01
